"""No strain may end the service: the journal would replay the same fault at every restart."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import fields, is_dataclass

import numpy as np

FAILURES = (ArithmeticError, ValueError)
"""What numbers alone can raise. `math` and `int` answer a NaN or a negative root with ValueError."""


@contextmanager
def strictly() -> Iterator[None]:
    """Within it, NumPy raises where it would go on with NaN or infinity."""
    with np.errstate(divide="raise", over="raise", invalid="raise"):
        np.setbufsize(1024)  # or it would copy rows of up to 8192 values before it broadcasts; `errstate` resets it
        yield


def require_finite(record: object) -> None:
    """Raises FloatingPointError unless every array in a nest of records is finite. Transforms raise nothing."""
    if isinstance(record, np.ndarray):
        if not np.isfinite(record).all():
            raise FloatingPointError("a sum is not finite")
    elif is_dataclass(record):
        for field in fields(record):
            require_finite(getattr(record, field.name))
