"""Dense combs whose teeth all push Ω one way. Their sum shows before their power does, and they do the most harm.

Either way counts alike, so the choice still cannot bias Ω.
"""

import math
from dataclasses import dataclass

import numpy as np

from sgwmon.checks import chance
from sgwmon.checks.bin_power import BinPower, noise_of_amplitude
from sgwmon.checks.comb_fit import Comb, between_bins, fitted_comb
from sgwmon.checks.comb_spacing import NARROWEST, likeliest_spacing
from sgwmon.conditioning.grid import BAND
from sgwmon.correlation.fine import BINS_PER_HZ, LOWEST

_TOPS = (32, 44, 64)  # Hz, of the bands that are tried; nearly all of the weight for α = 0 lies below the last
_WIDEST = 2 * BINS_PER_HZ  # the power of a sparser comb shows before it has moved Ω by 3σ
_FEWEST_TEETH = 12
_LARGEST = 2.5  # σ up to which a bin counts, so that loud lines cannot make a comb
_LEAST_RMS = 0.8  # in the first hour a bin's own noise is part of its σ, which lowers its size
_MULTIPLES = (1 / 3, 1 / 2, 1, 2, 3)  # of a spacing, which the harmonic sums can take for it
_REACH = 4  # bins by which the last tooth may lie off the first guess


@dataclass(frozen=True)
class _Sum:
    deviate: float
    """The teeth's real parts together, in σ, with their sign."""
    teeth: np.ndarray
    """In bins from the start of the band."""


def _best_offset(values: np.ndarray, used: np.ndarray, spacing: float) -> _Sum:
    """Both arrays are by bin, and are 0 in their last one, on which teeth past the end fall."""
    teeth = np.arange(0, len(values), spacing)
    places = np.minimum(np.rint(teeth).astype(int)[:, np.newaxis] + np.arange(math.ceil(spacing)), len(values) - 1)
    counts = used[places].sum(axis=0)
    deviates = values[places].sum(axis=0) / np.sqrt(np.maximum(counts, 1)) * (counts >= _FEWEST_TEETH)
    best = int(np.argmax(np.abs(deviates)))
    return _Sum(float(deviates[best]), (teeth + best)[teeth + best < len(values)])


def _best_sum(real: np.ndarray, used: np.ndarray) -> _Sum | None:
    """In one band, from the bins' real parts and which of them count."""
    if used.sum() < _FEWEST_TEETH * NARROWEST:
        return None
    values = real.clip(-_LARGEST, _LARGEST)
    values = np.append((values - values[used].mean()) * used, 0)
    values /= max(math.sqrt(values @ values / used.sum()), _LEAST_RMS)
    if (guess := likeliest_spacing(values, noise_of_amplitude)) is None:
        return None
    drifts = 1 + np.arange(-_REACH, _REACH + 1) / len(values)
    spacings = (guess * each for each in _MULTIPLES if 1.001 * guess * each >= NARROWEST and guess * each <= _WIDEST)
    sums = (_best_offset(values, np.append(used, False), each * drift) for each in spacings for drift in drifts)
    return max(sums, key=lambda each: abs(each.deviate), default=None)


def best_aligned_comb(excess: BinPower, searched: np.ndarray, least_significance: float) -> tuple[float, Comb | None]:
    """As `best_comb`: the logarithm of its chance after all trials, and the comb if it is significant enough."""
    start, used, found = int((BAND[0] - LOWEST) * BINS_PER_HZ), searched & excess.whole, []
    for top in _TOPS:
        band = slice(start, (top - LOWEST) * BINS_PER_HZ)
        if best := _best_sum(excess.amplitude.real[band], used[band]):
            # Both signs, and every first and last tooth.
            trials = 2 * len(_TOPS) * (band.stop - start) * (_WIDEST - NARROWEST)
            found.append((chance.log_normal_tail(abs(best.deviate)) + math.log(trials), best))
    if not found:
        return 0.0, None
    log_chance, best = min(found, key=lambda each: each[0])
    if chance.significance(log_chance) < least_significance:
        return log_chance, None
    size = np.sign(best.deviate) * between_bins(excess.amplitude * used).real
    squared = best.deviate**2 / len(best.teeth)
    return log_chance, fitted_comb(size, start + best.teeth, lambda heights: np.full(len(heights), squared))
