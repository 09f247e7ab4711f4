"""`magnetic`: what the shared magnetic field adds to Ω must be small beside σ."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import gammaincc, ndtri

from sgwmon.checks.check import Check
from sgwmon.core.names import ALPHAS, STATISTICS, alpha_label
from sgwmon.correlation.estimates import Estimate
from sgwmon.witnesses.budget import Shift, in_quadrature

MATTERS_AT = 0.5
"""The budget over σ. Such a bias moves a one-sided 95% limit's true coverage to 87%."""

MEASURED_AT = 4.0
"""The budget over its own error. Looked at every minute for 30 days, noise passes it in under 1 run of 100."""

_LEAST_COVERAGE = 0.5  # with less, most of the shift would be assumed
_RANK = STATISTICS.index("rank")


def unjudged(summary: str) -> Check:
    return Check("magnetic", "total", None, None, summary)


def _significance(pairs: Sequence[Shift], column: int) -> float:
    """Of all pairs together for one α, in Gaussian σ."""
    pulls = [pair.omega[_RANK, column] / sigma for pair in pairs if 0 < (sigma := pair.sigma[_RANK, column]) < math.inf]
    squares = float(np.sum(np.square(pulls)))
    chance = gammaincc(len(pulls) / 2, squares / 2) if pulls else 1.0
    return abs(float(ndtri(chance / 2))) if chance > 1e-300 else math.sqrt(squares)


def _judged(
    shift: Shift, pairs: Sequence[Shift], estimates: Sequence[Estimate], covered: bool, basis: str, advice: str
) -> Check:
    """Over the α for which the shift is known. The check's significance is its size, in σ of Ω."""
    sigmas = {each.alpha: each.sigma for each in estimates if each.statistic == "rank"}
    known = np.isfinite(shift.sigma[_RANK])
    if len(sigmas) < len(ALPHAS) or not known.any():
        return unjudged("The magnetometers cover none of the live time yet.")
    sizes, errors = (
        np.where(known, np.abs(part[_RANK]), 0) / [sigmas[alpha] for alpha in ALPHAS]
        for part in (shift.omega, shift.sigma)
    )
    significances = np.array([_significance(pairs, column) for column in range(len(ALPHAS))])
    failing = (sizes > MATTERS_AT) & (significances > MEASURED_AT)
    worst = int(np.argmax(sizes * failing if failing.any() else sizes))
    summary = (
        f"The shared magnetic field moves Ω by {abs(shift.omega[_RANK, worst]):.2g}, which is {sizes[worst]:.2f} ± "
        f"{errors[worst]:.2f} of its σ (α = {alpha_label(ALPHAS[worst])}; {basis})."
    )
    passed: bool | None = True
    if failing.any():
        passed, summary = False, f"{summary} {advice}"
    elif not covered or not known[0] or errors.max() > 1 or sizes.max() > 1:
        passed, summary = None, f"{summary} That is too little to judge by."
    return Check("magnetic", "total", passed, round(float(sizes[worst]), 2), summary)


def judge(pairs: Sequence[Shift], estimates: Sequence[Estimate], coverage: float) -> Check:
    """By the budget. `pairs` has each pair of magnetometers' shift, indexed [statistic, α]."""
    basis = f"the magnetometers cover {coverage:.0%} of the live time"
    advice = "Nothing is subtracted: quote this beside Ω, and measure the coupling again."
    return _judged(in_quadrature(pairs), pairs, estimates, coverage >= _LEAST_COVERAGE, basis, advice)


def judge_measured(shift: Shift | None, estimates: Sequence[Estimate], coverage: Sequence[float]) -> Check | None:
    """By the measured part, if there is one. `coverage` is its share of the weight, by α."""
    advice = "Quote Ω less that part: export it with --less-magnetic, or with less_magnetic=true on a route."
    covered = coverage[0] >= _LEAST_COVERAGE
    return _judged(shift, [shift], estimates, covered, "as measured, with no coupling given", advice) if shift else None
