"""The minutes as CSV. A year is five million rows, so they are made a table at a time."""

import csv
import io
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, fields

import numpy as np
from pydantic_core import to_json
from scipy.special import ndtr

from sgwmon.core.names import ALPHAS, STATISTICS
from sgwmon.core.timescale import utc_text
from sgwmon.correlation.estimates import Estimate, is_defined
from sgwmon.ledger.cuts import Cuts
from sgwmon.ledger.saved import IntervalTable
from sgwmon.physics import limits
from sgwmon.results.snapshot import Snapshot
from sgwmon.results.span import Span

FIGURES = tuple(field.name for field in fields(Estimate))[2:]
"""The fields of an estimate that follow its statistic and α."""

_OUTSIDE = 1 - 0.95
_FAR_BELOW_ZERO = -10  # σ; rare, and well short of where the normal tail underflows
_HALVINGS = 32  # as in `limits.feldman_cousins_limit`


@dataclass(frozen=True)
class EstimateTable:
    """A row for each estimate that the sums define, in order. The first three are indices into the sums."""

    minute: np.ndarray
    statistic: np.ndarray
    alpha: np.ndarray
    figures: np.ndarray
    """Indexed [row, `FIGURES`]."""


def _each(function: Callable[[float], float], values: np.ndarray) -> np.ndarray:
    return np.fromiter(map(function, values.tolist()), float, len(values))


def _p_values(snr: np.ndarray) -> np.ndarray:
    """`limits.p_value` for an array. SciPy's erfc would differ in the last digit."""
    return _each(math.erfc, snr / math.sqrt(2)) / 2


def _bayesian_limits(snr: np.ndarray) -> np.ndarray:
    """`limits.bayesian_limit` for an array. That function itself takes the far tail, where it has another formula."""
    far, found = snr < _FAR_BELOW_ZERO, np.empty_like(snr)
    found[far] = _each(limits.bayesian_limit, snr[far])
    found[~far] = snr[~far] + _each(limits.snr_for, _OUTSIDE * _p_values(-snr[~far]))
    return found


def _feldman_cousins_limits(snr: np.ndarray) -> np.ndarray:
    """`limits.feldman_cousins_limit` for an array, by the same bisection."""
    widest, below_zero = limits.snr_for(_OUTSIDE / 2), snr[snr < 0]
    low, high = np.zeros_like(below_zero), np.full_like(below_zero, widest)
    for _ in range(_HALVINGS):
        mean = (low + high) / 2
        too_low = ndtr(-np.sqrt(mean**2 - 2 * below_zero * mean)) + ndtr(below_zero - mean) > _OUTSIDE
        low, high = np.where(too_low, mean, low), np.where(too_low, high, mean)
    found = snr + widest
    found[snr < 0] = high
    return found


def estimate_table(sums: np.ndarray) -> EstimateTable:
    """From S, R and V, indexed [minute, sum, statistic, α]."""
    defined = is_defined(sums, axis=1)
    correlation, response, variance = (sums[:, part][defined] for part in range(3))
    sigma, snr = np.sqrt(variance) / response, correlation / np.sqrt(variance)
    figures = {
        "omega": snr * sigma,
        "sigma": sigma,
        "snr": snr,
        "p_value": _p_values(snr),
        "upper_limit_95": _feldman_cousins_limits(snr) * sigma,
        "bayesian_upper_limit_95": _bayesian_limits(snr) * sigma,
    }
    minute, statistic, alpha = np.nonzero(defined)
    return EstimateTable(minute, statistic, alpha, np.stack([figures[name] for name in FIGURES], axis=-1))


_MINUTES_AT_ONCE = 512  # no step then holds Python's lock for more than a few milliseconds
_KINDS = np.array([[f"{statistic},{alpha},".encode() for alpha in ALPHAS] for statistic in STATISTICS], object)


def _line(cells: Iterable[object]) -> bytes:
    text = io.StringIO()
    csv.writer(text).writerow(cells)
    return text.getvalue().encode()


def _as_text(cell: str) -> str:
    """A spreadsheet would run a cell that starts like a formula."""
    return f"'{cell}" if cell.lstrip().startswith(("=", "+", "-", "@")) or cell.startswith(("\t", "\r")) else cell


def number_cells(numbers: np.ndarray) -> list[bytes]:
    """Each row of a [row, column] array, with every number as `repr` writes it and a comma after it.

    Pydantic finds the same digits ten times as fast. Only its exponents differ: 1e-7 for 1e-07, and 0.00001 for 1e-05.
    """
    size, cells = np.abs(numbers), numbers.astype(object)
    spelt_alike = (size < 1e-5) | ((size >= 1e-4) & (size < 1e15))
    cells[~spelt_alike] = list(map(repr, numbers[~spelt_alike].tolist()))
    text = to_json(cells.tolist())[2:-2].replace(b'"', b"").replace(b"],[", b",\n") + b","
    for digit in b"6789":
        text = text.replace(b"e-%c," % digit, b"e-0%c," % digit)
    return text.split(b"\n") if len(numbers) else []


def _exclusion_cells(snapshot: Snapshot, baseline: str, gps: np.ndarray) -> np.ndarray:
    """The end of each minute's rows: whether it is excluded, and why."""
    reasons: dict[int, tuple[str, ...]] = {}
    for span in snapshot.exclusions:
        touched = Cuts(timed=(span.cut,)).excludes(gps) & span.applies_to(baseline)
        for minute in np.flatnonzero(touched).tolist():
            reasons[minute] = (*reasons.get(minute, ()), span.reason)
    written = {own: _line([True, _as_text("; ".join(own))]) for own in set(reasons.values())}
    written[()] = _line([False, ""])
    return np.array([written[reasons.get(minute, ())] for minute in range(len(gps))], object)


def _rows(snapshot: Snapshot, baseline: str, minutes: IntervalTable) -> bytes:
    labels = ",".join(map(str, [*snapshot.labels.values(), baseline]))
    times = zip(minutes.gps.tolist(), minutes.live_seconds.tolist(), strict=True)
    heads = np.array([f"{labels},{gps},{utc_text(gps)},{seconds},".encode() for gps, seconds in times], object)
    table = estimate_table(minutes.sums)
    parts = np.empty((len(table.minute), 4), object)
    parts[:, 0] = heads[table.minute]
    parts[:, 1] = _KINDS[table.statistic, table.alpha]
    parts[:, 2] = number_cells(table.figures)
    parts[:, 3] = _exclusion_cells(snapshot, baseline, minutes.gps)[table.minute]
    return b"".join(parts.ravel().tolist())


def minutes_csv(spans: Sequence[Span]) -> Iterator[bytes]:
    """The header, then a row for each minute and estimate."""
    snapshot = spans[0].snapshot
    minute = ("baseline", "gps", "utc", "live_seconds")
    yield _line([*snapshot.labels, *minute, "statistic", "alpha", *FIGURES, "excluded", "exclusion_reason"])
    for span in spans:
        for table in span.minutes():
            for first in range(0, len(table.gps), _MINUTES_AT_ONCE):
                yield _rows(snapshot, span.name, table[first : first + _MINUTES_AT_ONCE])
