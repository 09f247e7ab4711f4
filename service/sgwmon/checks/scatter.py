"""`scatter`: minutes and hours must scatter as their σ says."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sgwmon.checks import chance
from sgwmon.checks.check import Finding, SpanSums
from sgwmon.checks.deviations import Deviations, deviates
from sgwmon.conditioning.grid import BAND, INTERVAL
from sgwmon.core.names import ALPHAS
from sgwmon.core.timescale import utc_text
from sgwmon.correlation.estimates import RESPONSE, SIGNAL

PASSED = "The minutes and hours scatter as their errors say."

_FEWEST_MINUTES = 5  # fewer say next to nothing of a scatter
# A month of minutes would resolve an error of 2% in σ, and real noise has shown up to 10%.
_TOLERANCE = 1.1
_TESTS = 5  # that `_tests` makes


class _Test(NamedTuple):
    log_chance: float
    fault: str
    """What a failure would mean."""


def measure(span: SpanSums) -> Finding | None:
    if span.deviations.freedom < _FEWEST_MINUTES - 1:
        return None
    log_chance, fault = min(_tests(span.deviations))
    return Finding(chance.significance(log_chance, _TESTS * len(ALPHAS)), fault, (BAND,))


def _burst(deviate: float, count: int, start: int, end: int) -> _Test:
    """For the largest of `count` deviates, which is that of the GPS span from `start` to `end`."""
    fault = (
        f"Ω from GPS {start} ({utc_text(start)}) to {end} lies {deviate:.1f}σ from the rest: a burst of correlation. "
        "Find what happened at both sites then, and exclude that time and any like it."
    )
    return _Test(chance.log_normal_tail(deviate / _TOLERANCE) + math.log(2 * count), fault)


def _excess(chi_squared: float, freedom: int, what: str, start: int) -> _Test:
    """For the scatter of all the minutes or hours, of which the worst is at GPS `start`."""
    fault = (
        f"The {what} scatter {math.sqrt(chi_squared / freedom):.2f} times as much as their errors say, so σ is too "
        f"small. Look in the history for correlation that comes and goes, first at GPS {start} ({utc_text(start)}), "
        "and exclude it."
    )
    return _Test(chance.log_chi_squared_tail(chi_squared / _TOLERANCE**2, freedom), fault)


def _tests(found: Deviations) -> Iterator[_Test]:
    size, gps = found.worst
    yield _burst(size, found.freedom, gps, gps + INTERVAL)
    yield _excess(float(found.chi_squared.max()), found.freedom, "minutes", gps)

    # Chernoff's bound on the lower tail. Too wide an error bar does less harm, so it has twice the tolerance.
    ratio = float(found.chi_squared.min()) / found.freedom
    allowed = min(max(ratio * _TOLERANCE**4, 1e-9), 1)
    yield _Test(
        found.freedom / 2 * (math.log(allowed) + 1 - allowed),
        f"The minutes scatter only {math.sqrt(ratio):.2f} times as much as their errors say, so they are not "
        "independent. Check that no strain is being sent twice.",
    )

    if len(found.sums) > 1:
        whole = found.sums.sum(axis=0)
        hours = deviates(found.sums.swapaxes(0, 1), whole[SIGNAL] / whole[RESPONSE])
        sizes = np.abs(hours).max(axis=-1)
        start, end = found.spans[sizes.argmax()].tolist()
        yield _burst(float(sizes.max()), len(hours), start, end)
        yield _excess(float(np.sum(hours**2, axis=0).max()), len(hours) - 1, "hours", start)
