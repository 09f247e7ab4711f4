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

_LEAST_COVERAGE = 0.5  # of the live time; with less, most of the budget would be assumed
_RANK = STATISTICS.index("rank")


def unjudged(summary: str) -> Check:
    return Check("magnetic", "total", None, None, summary)


def _significance(pairs: Sequence[Shift], column: int) -> float:
    """Of all pairs together for one α, in Gaussian σ."""
    pulls = [pair.omega[_RANK, column] / sigma for pair in pairs if 0 < (sigma := pair.sigma[_RANK, column]) < math.inf]
    squares = float(np.sum(np.square(pulls)))
    chance = gammaincc(len(pulls) / 2, squares / 2) if pulls else 1.0
    return abs(float(ndtri(chance / 2))) if chance > 1e-300 else math.sqrt(squares)


def judge(pairs: Sequence[Shift], estimates: Sequence[Estimate], coverage: float) -> Check:
    """`pairs` has each pair of magnetometers' shift, indexed [statistic, α]. A coupling has no sign, so size counts.

    The check's significance is that size, in σ of Ω.
    """
    budget = in_quadrature(pairs)
    sigmas = {each.alpha: each.sigma for each in estimates if each.statistic == "rank"}
    if len(sigmas) < len(ALPHAS) or not np.isfinite(budget.sigma[_RANK]).all():
        return unjudged("The magnetometers cover none of the live time yet.")
    sizes, errors = (np.abs(part[_RANK]) / [sigmas[alpha] for alpha in ALPHAS] for part in (budget.omega, budget.sigma))
    significances = np.array([_significance(pairs, column) for column in range(len(ALPHAS))])
    failing = (sizes > MATTERS_AT) & (significances > MEASURED_AT)
    worst = int(np.argmax(sizes * failing if failing.any() else sizes))
    moves = (
        f"moves Ω by {abs(budget.omega[_RANK, worst]):.2g}, which is {sizes[worst]:.2f} ± {errors[worst]:.2f} of its σ "
        f"(α = {alpha_label(ALPHAS[worst])}; the magnetometers cover {coverage:.0%} of the live time)"
    )
    passed: bool | None = True
    summary = f"The shared magnetic field {moves}."
    if failing.any():
        passed = False
        summary += " Nothing is subtracted: quote this beside Ω, and measure the coupling again."
    elif coverage < _LEAST_COVERAGE or errors.max() > 1 or sizes.max() > 1:
        passed = None
        summary += " That is too little to judge by."
    return Check("magnetic", "total", passed, round(float(sizes[worst]), 2), summary)
