"""What the columns of a table are: row numbers, times, or samples."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sgwmon.core.text import words
from sgwmon.core.timescale import EARLIEST_GPS

MOST_COLUMNS = 64
HEAD_ROWS = 4096
"""As many as are needed to tell the columns apart."""

TIME_WORDS = {"t", "time", "times", "gps", "gpstime", "timestamp", "timestamps", "seconds", "xindex"}
_FREQUENCY_WORDS = {"f", "freq", "freqs", "frequency", "frequencies", "hz"}
_SPECTRUM_WORDS = {"psd", "psds", "asd", "asds", "spectrum", "spectra", "spectral", "fft"}


@dataclass(frozen=True)
class ColumnRoles:
    """Columns by their position."""

    time: int | None
    samples: dict[int, str]
    """With their names: a header's, or else their numbers from 1."""


def names_frequency(name: str) -> bool:
    return bool(words(name)) and words(name)[0] in _FREQUENCY_WORDS


def names_spectrum(text: str) -> bool:
    return bool(_SPECTRUM_WORDS.intersection(words(text)))


def _rises(column: np.ndarray) -> bool:
    """As an axis does. Strain may rise for a while too, but never by a microunit."""
    with np.errstate(all="ignore"):
        return bool(
            column[0] > EARLIEST_GPS or (np.median(column) - column[0] > 1e-6 and np.mean(np.diff(column) >= 0) > 0.99)
        )


def _counts_rows(column: np.ndarray) -> bool:
    return bool(np.all(np.abs(column) < 2**31) and np.all(column % 1 == 0) and np.median(np.diff(column)) == 1)


def layout(head: np.ndarray, names: Sequence[str] = ()) -> ColumnRoles:
    """From the first rows, indexed [row, column], and from the header if there is one."""
    left = {at: (names[at] if names else "") for at in range(head.shape[1])}
    time = None
    if len(left) > 1:
        # pandas writes its index first, and a second one if the table was read and saved again.
        while (
            len(left) > 1
            and len(head) > 1
            and _counts_rows(head[:, min(left)])
            and not names_frequency(left[min(left)])
        ):
            del left[min(left)]
        named = [at for at, name in left.items() if TIME_WORDS.intersection(words(name))]
        axes = [at for at in left if len(left) > 1 and _rises(head[:, at])]
        # Of a time from zero and a GPS time, the second says more.
        time = max(
            axes or named[: len(left) - 1], key=lambda at: (head[0, at] > EARLIEST_GPS, at in named), default=None
        )
        left = {at: name for at, name in left.items() if at != time and at not in axes}
    unique = len(set(left.values())) == len(left)
    return ColumnRoles(
        time, {at: name if name and unique and not name.isdigit() else str(at + 1) for at, name in left.items()}
    )
