"""Ω and its significance from the sums S, R and V (section 5 of the paper)."""

import math
from dataclasses import dataclass

import numpy as np

from sgwmon.core.names import ALPHAS, STATISTICS
from sgwmon.physics import limits

SUMS_SHAPE = (3, len(STATISTICS), len(ALPHAS))
"""Of the small sums, indexed [sum, statistic, α]."""

SIGNAL, RESPONSE, VARIANCE = range(3)
"""Places on an axis of sums: the weighted correlation S, its mean R for Ω = 1, and its variance V.

Their scale is that of the weights, which cancels: Ω = S / R and σ = √V / R.
"""


@dataclass(frozen=True)
class Estimate:
    """Ω at 25 Hz for one statistic and spectral index, with its 1σ error and 95% upper limits."""

    statistic: str
    alpha: float
    omega: float
    sigma: float
    snr: float
    p_value: float
    upper_limit_95: float
    bayesian_upper_limit_95: float


def is_defined(sums: np.ndarray, axis: int = 0) -> np.ndarray:
    """Whether sums give an estimate. `axis` is that of S, R and V, and the result has the others."""
    return (sums.take(RESPONSE, axis) > 0) & (sums.take(VARIANCE, axis) > 0)


def estimates(sums: np.ndarray) -> list[Estimate]:
    """Every estimate that the sums define. They have `SUMS_SHAPE`."""
    found = []
    for statistic, by_alpha in zip(STATISTICS, np.moveaxis(sums, 0, -1).tolist(), strict=True):
        for alpha, (correlation, response, variance) in zip(ALPHAS, by_alpha, strict=True):
            if response > 0 and variance > 0:
                sigma, snr = math.sqrt(variance) / response, correlation / math.sqrt(variance)
                upper, bayesian = limits.feldman_cousins_limit(snr), limits.bayesian_limit(snr)
                found.append(
                    Estimate(
                        statistic, alpha, snr * sigma, sigma, snr, limits.p_value(snr), upper * sigma, bayesian * sigma
                    )
                )
    return found
