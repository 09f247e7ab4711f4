"""Settings that only a process of our own may have: the C allocator's habits, and imports that it is spared."""

import ctypes
import dataclasses
import importlib.util
import os
import sys
import time
from collections.abc import Callable
from functools import cache, lru_cache
from typing import Any

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -3, -8  # from glibc's malloc.h
_TRIM_EVERY = 20  # seconds
_STARTED = time.monotonic()
_LIBC = ctypes.CDLL(None) if sys.platform == "linux" else None


def usable_cores() -> int:
    """Those that this process may run on, unless OMP_NUM_THREADS grants fewer, as HTCondor has it do."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    granted = os.environ.get("OMP_NUM_THREADS", "")
    return min(cores, int(granted) or cores) if granted.isdecimal() else cores


def keep_freed_memory() -> None:
    """Spare handing those arrays back and faulting them in again. Only for a process of our own."""
    if mallopt := getattr(_LIBC, "mallopt", None):
        mallopt(_M_MMAP_THRESHOLD, 32 << 20)
        mallopt(_M_TRIM_THRESHOLD, 128 << 20)
        mallopt(_M_ARENA_MAX, 1)


def release_freed_memory() -> None:
    """Hand back the holes between live arrays, so that they cannot add up over a long run.

    Filling them again costs a third as much as a minute of strain, so calls in quick succession count as one.
    """
    _trim_once(int((time.monotonic() - _STARTED) // _TRIM_EVERY))


@lru_cache(maxsize=1)
def _trim_once(period: int) -> None:
    if period and (malloc_trim := getattr(_LIBC, "malloc_trim", None)):
        malloc_trim(0)


# SciPy touches every name of NumPy, which loads these, and with them `unittest` and a Fortran parser.
_UNUSED = ("f2py", "testing", "polynomial")


def defer_unused_numpy() -> None:
    """Have those parts of NumPy load when they are first used. Call it before SciPy is imported."""
    import numpy as np

    for name in _UNUSED:
        spec = None if f"numpy.{name}" in sys.modules else importlib.util.find_spec(f"numpy.{name}")
        if spec is not None and spec.loader is not None:
            spec.loader = importlib.util.LazyLoader(spec.loader)
            module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
            spec.loader.exec_module(module)
            setattr(np, name, module)


def defer_dataclass_methods() -> None:
    """Have a dataclass's methods compiled when they are first called, which most never are.

    Up to Python 3.12 each is compiled on its own, and that is a fifth of the time that `analyze` takes to start.
    """
    if (create := getattr(dataclasses, "_create_fn", None)) is None:
        return

    def deferred(name: str, *arguments: Any, **options: Any) -> Callable[..., Any]:
        if name == "__init__":  # its signature is read
            return create(name, *arguments, **options)
        compiled = cache(lambda: create(name, *arguments, **options))

        def method(*values: Any) -> Any:
            return compiled()(*values)

        method.__name__ = name
        return method

    vars(dataclasses)["_create_fn"] = deferred
