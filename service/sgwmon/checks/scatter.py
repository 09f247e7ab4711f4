"""`scatter`: minutes and hours must scatter as their σ says."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sgwmon.checks import chance
from sgwmon.checks.check import Finding, SpanSums
from sgwmon.checks.deviations import Deviations, deviates, extremes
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


class _Outlier(NamedTuple):
    deviate: float
    start: int
    end: int

    @property
    def when(self) -> str:
        return f"from GPS {self.start} ({utc_text(self.start)}) to {self.end}"


def _tests_of(what: str, chi_squared: float, freedom: int, worst: _Outlier, loudest: _Outlier) -> Iterator[_Test]:
    """For the worst of the minutes or hours, and for the scatter of them all. The cleaner time is never blamed."""
    fault = f"Ω {worst.when} lies {worst.deviate:.1f}σ from the rest"
    advice = (
        "That time is nearer zero, so it is likely the cleaner: keep it. Take the repair that the status proposes, "
        "or look in the history for when the correlation came or went."
    )
    if worst == loudest:
        burst = "a burst of correlation. Find what happened at both sites then, and exclude that time and any like it."
        fault = f"{fault}: {burst}"
        advice = f"Look in the history for correlation that comes and goes, first {worst.when}, and exclude it."
    else:
        fault, advice = f"{fault}. {advice}", f"The worst is {worst.when}. {advice}"
    yield _Test(chance.log_normal_tail(worst.deviate / _TOLERANCE) + math.log(2 * (freedom + 1)), fault)
    yield _Test(
        chance.log_chi_squared_tail(chi_squared / _TOLERANCE**2, freedom),
        f"The {what} scatter {math.sqrt(chi_squared / freedom):.2f} times as much as their errors say, so σ is too "
        f"small. {advice}",
    )


def _tests(found: Deviations) -> Iterator[_Test]:
    minutes = (_Outlier(size, gps, gps + INTERVAL) for size, gps in (found.worst, found.loudest))
    yield from _tests_of("minutes", float(found.chi_squared.max()), found.freedom, *minutes)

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
        omega = whole[SIGNAL] / whole[RESPONSE]
        hours = deviates(found.sums.swapaxes(0, 1), omega)
        outliers = (_Outlier(size, *found.spans[at].tolist()) for size, at in extremes(hours, found.sums, omega))
        yield from _tests_of("hours", float(np.sum(hours**2, axis=0).max()), len(hours) - 1, *outliers)
