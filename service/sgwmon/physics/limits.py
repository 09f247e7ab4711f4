"""Significance and 95% upper limits of a Gaussian measurement of something that cannot be negative."""

import math
from statistics import NormalDist

_CONFIDENCE = 0.95
_NORMAL = NormalDist()


def p_value(snr: float) -> float:
    """The chance that noise alone gives this SNR or more."""
    return math.erfc(snr / math.sqrt(2)) / 2


def snr_for(chance: float) -> float:
    """The inverse of `p_value`."""
    return -_NORMAL.inv_cdf(chance)


def feldman_cousins_limit(snr: float) -> float:
    """The upper end of the Feldman–Cousins interval, in units of σ."""
    high = snr_for((1 - _CONFIDENCE) / 2)
    if snr >= 0:
        return snr + high
    low = 0.0
    for _ in range(32):
        mean = (low + high) / 2
        # The acceptance region of `mean` that starts at the measurement ends where the
        # likelihood ratio is the same again.
        excluded = p_value(math.sqrt(mean**2 - 2 * snr * mean)) + p_value(mean - snr)
        low, high = (mean, high) if excluded > 1 - _CONFIDENCE else (low, mean)
    return high


def bayesian_limit(snr: float) -> float:
    """The upper limit for a flat prior from zero, in units of σ."""
    if snr < -30:  # the normal tail underflows, and the posterior is exponential
        return math.log(1 - _CONFIDENCE) / snr
    return snr + snr_for((1 - _CONFIDENCE) * p_value(-snr))
