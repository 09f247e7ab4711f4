"""The timing of samples from a column of their times, which may be rounded, start at zero, or have holes."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain, pairwise
from pathlib import Path

import numpy as np

from sgwmon.core.block import GRID_TOLERANCE, SAMPLE_RATES
from sgwmon.core.timescale import EARLIEST_GPS, LATEST_GPS
from sgwmon.errors import SgwmonError
from sgwmon.io.strain.timing import NAME_IT, EvenRows, Timing, spectrum_error, stated_by_name

_HEAD_ROWS = 1 << 18  # give the rate: to 1 Hz in 16384 when times are in milliseconds
_FLOAT_ERROR = 1e-6  # seconds: a few units in the last place of a GPS time
_ROUNDINGS = (1e-2, 1e-3, 1e-4, 1e-5, 1e-6)  # seconds to which printed times may have been rounded
_MOST_HOLES = 10_000
_SLOWEST_STEP = 1 / 512  # seconds; a column that rises from near zero in larger steps is frequency


@dataclass
class _Growing:
    """A run, with the earliest and the latest start that its rows imply, in seconds after the column's first."""

    row: int
    count: int = 0
    earliest: float = math.inf
    latest: float = -math.inf


def _rounding(times: np.ndarray) -> float:
    """The coarsest decimal unit that all times are multiples of."""
    fits = (unit for unit in _ROUNDINGS if np.all(np.abs(times - np.round(times / unit) * unit) < 4e-7))
    return next(fits, 0.0)


def _rate(path: Path, times: np.ndarray, rounding: float) -> float:
    """The most usual rate that fits the longest stretch with no hole."""
    steps = np.diff(times)
    if not steps.any():
        raise SgwmonError(f"{path}: its times do not advance; they have lost their digits, as in single precision")
    holes = np.flatnonzero(np.abs(steps - np.median(steps)) > max(1.01 * rounding, np.median(steps) / 2)) + 1
    first, last = max(pairwise([0, *holes.tolist(), len(times)]), key=lambda rows: rows[1] - rows[0])
    count, seconds = last - 1 - first, float(times[last - 1] - times[first])
    if not seconds > 1e-9:
        raise SgwmonError(f"{path}: its times are not evenly spaced; they may have lost their digits")
    rate = count / seconds
    for usual in (*SAMPLE_RATES, *(round(rate, -digits) for digits in (3, 2, 1, 0))):
        if usual and abs(seconds - count / usual) <= max(rounding + _FLOAT_ERROR, 0.25 / usual):
            return usual
    return rate


def _runs(path: Path, pieces: Iterable[np.ndarray], origin: float, rate: int, rounding: float) -> list[_Growing]:
    """Cut wherever a step is longer than rounding explains."""
    runs, row, previous = [_Growing(0)], 0, origin - 1 / rate
    tolerance = max(rounding + _FLOAT_ERROR, 0.5 / rate)
    for times in pieces:
        excess = np.diff(times, prepend=previous) - 1 / rate
        if (excess < -tolerance).any():
            at = int(np.argmax(excess < -tolerance))
            raise SgwmonError(f"{path}: its times are not evenly spaced: {times[at]:.6f} repeats or steps back")
        for first, last in pairwise([0, *np.flatnonzero(excess > tolerance).tolist(), len(times)]):
            if first == last:
                continue
            if excess[first] > tolerance:
                runs.append(_Growing(row + first))
            run = runs[-1]
            starts = times[first:last] - origin - (run.count + np.arange(last - first)) / rate
            run.count += last - first
            run.earliest, run.latest = min(run.earliest, starts.min()), max(run.latest, starts.max())
            if run.latest - run.earliest > tolerance or len(runs) > _MOST_HOLES:
                raise SgwmonError(f"{path}: its times are not evenly spaced at {rate} Hz, near {times[first]:.6f}")
        row, previous = row + len(times), times[-1]
    return runs


def _start(run: _Growing, origin: float, rate: int, rounding: float) -> float:
    """The middle of what the rows allow, or the sample of the GPS grid if they allow that."""
    middle = origin + (run.earliest + run.latest) / 2
    on_grid = round(middle * rate) / rate
    doubt = abs(rounding - (run.latest - run.earliest)) / 2
    return float(on_grid if abs(on_grid - middle) <= doubt + GRID_TOLERANCE else middle)


def _offset(path: Path, first: float, stated: float | None) -> float:
    """The GPS time that the column counts from."""
    if first > EARLIEST_GPS:
        return 0.0
    named = stated_by_name(path)
    start = stated or (stated if named.start is None else named.start)
    if start is None:
        raise SgwmonError(f"{path} does not say when it starts: its times are not GPS; {NAME_IT}{path.suffix}")
    if first < -GRID_TOLERANCE:  # counted from an event, or from the middle
        raise SgwmonError(f"{path}: its times begin at {first:g} s, so it is not clear what they count from; use GPS")
    return start


def _finite(path: Path, pieces: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
    for times in pieces:
        if not np.all(np.abs(times) < LATEST_GPS):
            raise SgwmonError(f"{path}: its times are not evenly spaced: one is missing, or is not in seconds")
        if len(times):
            yield np.asarray(times, float)


def from_times(path: Path, pieces: Iterable[np.ndarray], stated_start: float | None = None) -> Timing:
    """`pieces` is the column in seconds, some rows at a time. It is never held whole."""
    pieces, head = _finite(path, pieces), np.empty(0)
    for piece in pieces:
        head = np.append(head, piece)
        if len(head) >= _HEAD_ROWS:
            break
    if len(head) < 2:
        raise SgwmonError(f"{path} holds no samples of strain")
    origin, rounding = float(head[0]), _rounding(head)
    if origin < EARLIEST_GPS and np.median(np.diff(head)) > max(_SLOWEST_STEP, 0):
        raise spectrum_error(path)
    offset = _offset(path, origin, stated_start)
    rate = Timing.even(path, 0, _rate(path, head, rounding), len(head)).rate
    if rounding and round(1 / rounding) % rate == 0:  # every step is a whole number of units: nothing was lost
        rounding = 0.0
    runs = _runs(path, chain([head], pieces), origin, rate, rounding)
    if rounding and origin % 1 == 0 and runs[0].latest < _FLOAT_ERROR and runs[0].earliest < -0.75 * rounding:
        offset += rounding / 2  # no time is ever late: they were cut to their digits, not rounded
    return Timing.checked(
        path, rate, [EvenRows(r.row, r.count, _start(r, offset + origin, rate, rounding)) for r in runs]
    )
