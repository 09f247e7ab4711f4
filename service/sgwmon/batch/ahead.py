"""Works out an iterator's next items on another core, while the last are used."""

import gc
import mmap
import os
import pickle
import signal
import sys
import traceback
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from itertools import cycle, pairwise
from pathlib import Path
from typing import BinaryIO, NoReturn, TypeVar

from sgwmon.errors import SgwmonError

Item = TypeVar("Item")
Ahead = Callable[[Iterator[Item]], AbstractContextManager[Iterator[Item]]]
"""Gives the same items, of which none may be None."""

_SLOTS, _SLOT_BYTES = 2, 4 << 20  # 64 s of strides and spectra take under 3 MB
_PROC = Path("/proc/self")


@contextmanager
def in_thread(items: Iterator[Item]) -> Iterator[Iterator[Item]]:
    """It shares Python's lock, so little is gained but on packed files."""

    def taken() -> Iterator[Item]:
        coming = thread.submit(next, items, None)
        while (item := coming.result()) is not None:
            coming = thread.submit(next, items, None)
            yield item

    with ThreadPoolExecutor(1) as thread:
        yield taken()


@contextmanager
def in_process(items: Iterator[Item]) -> Iterator[Iterator[Item]]:
    """In a fork of this one, so `items` must not yet have opened anything. Failing that, in a thread."""
    with ExitStack() as stack:
        (items_in, items_out), (freed_in, freed_out) = os.pipe(), os.pipe()
        pipe = stack.enter_context(os.fdopen(items_in, "rb"))
        for descriptor in (freed_in, freed_out):  # both stay open, so that a child that is done breaks no pipe
            stack.callback(os.close, descriptor)
        slots = [memoryview(mmap.mmap(-1, _SLOT_BYTES)) for _ in range(_SLOTS)]
        if (child := _fork()) == 0:
            _send(items, slots, items_out, freed_in)
        os.close(items_out)
        if child:
            stack.callback(_end, child)
        yield _received(pipe, slots, freed_out) if child else stack.enter_context(in_thread(items))


def _fork() -> int | None:
    """Another thread might hold a lock, and elsewhere than on Linux the system's libraries may not outlive a fork."""
    with suppress(OSError):  # as at a limit on processes
        if sys.platform == "linux" and len(list(_PROC.joinpath("task").iterdir())) == 1:
            return os.fork()
    return None


def _end(child: int) -> None:
    with suppress(ProcessLookupError, ChildProcessError):  # where SIGCHLD is ignored
        if not os.waitpid(child, os.WNOHANG)[0]:
            os.kill(child, signal.SIGKILL)
            os.waitpid(child, 0)


def _let_go(*kept: int) -> None:
    """Of what the parent has opened, such as the state folder's lock. What it was handed may be a file of strain."""
    gc.freeze()  # its objects are not ours to finalise
    for descriptor in {int(each.name) for each in _PROC.joinpath("fd").iterdir()} - {0, 1, 2, *kept}:
        with suppress(OSError):  # the listing's own
            if not os.get_inheritable(descriptor):
                os.close(descriptor)


def _packed(item: object, slot: memoryview) -> tuple[bytes, list[int]]:
    """Arrays go through the shared slot, which is several times as quick as the pipe. The list has their ends."""
    ends = [0]

    def stays_in_the_pickle(buffer: pickle.PickleBuffer) -> bool:
        data = buffer.raw()
        if fits := ends[-1] + len(data) <= len(slot):
            ends.append(ends[-1] + len(data))
            slot[ends[-2] : ends[-1]] = data
        return not fits

    return pickle.dumps(item, 5, buffer_callback=stays_in_the_pickle), ends


def _send(items: Iterator[object], slots: list[memoryview], items_out: int, freed_in: int) -> NoReturn:
    """To their end, or until the pipes close, as they do however the parent ends."""
    try:
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        os.nice(6)  # a quarter of the weight, for a quarter of the work: the parent has most, and should keep its core
        _let_go(items_out, freed_in)
        pipe = os.fdopen(items_out, "wb")
        for number, slot in enumerate(cycle(slots)):
            try:
                item = next(items, None)
            except Exception as error:
                error.add_note("".join(traceback.format_tb(error.__traceback__)))
                item = error
            if number >= len(slots) and not os.read(freed_in, 1):
                break
            pickle.dump(_packed(item, slot), pipe)
            pipe.flush()
            if item is None:
                break
            del item
    finally:
        os._exit(0)


def _received(pipe: BinaryIO, slots: list[memoryview], freed_out: int) -> Iterator[Item]:
    for slot in cycle(slots):
        try:
            data, ends = pickle.load(pipe)
        except (EOFError, pickle.UnpicklingError):
            raise SgwmonError(
                "a process of the analysis was killed, perhaps for lack of memory; with OMP_NUM_THREADS=1 there is "
                "only one, and with --state-dir it resumes"
            ) from None
        item = pickle.loads(data, buffers=(bytearray(slot[start:end]) for start, end in pairwise(ends)))
        if item is None:
            return
        if isinstance(item, Exception):
            raise item
        os.write(freed_out, b".")
        yield item
