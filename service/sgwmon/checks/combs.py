"""Regular sets of bins that stand out together, though each may be too weak to see."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from sgwmon.checks import chance
from sgwmon.checks.bin_power import BinPower
from sgwmon.checks.comb_fit import Comb, between_bins, fitted_comb
from sgwmon.checks.comb_spacing import HARMONICS, NARROWEST, WIDEST, likeliest_spacing
from sgwmon.conditioning.grid import LAYERS
from sgwmon.correlation.fine import BINS_PER_HZ, LOWEST

# In Hz. Real combs fade out, mostly towards high frequencies.
_BANDS = ((20, 36), (20, 64), (20, 128), (20, 448), (128, 448))
_LOUDEST = 12.0  # a bin's power counts up to this, so that one or two loud lines cannot make a comb
_ALIAS_REACH = 0.25  # of an edge's frequency; further from it, the wavelet passes under 0.3%
_LEAST_MEAN = 0.7  # of the bins' power; a lower one is not made up for
_MULTIPLES = (1 / 3, 1 / 2, *range(2, 17))  # of a spacing, which the harmonic sums can take for it


@dataclass(frozen=True, order=True)
class _Fold:
    """A trial comb, in bins from the start of the band in which it was tried."""

    log_chance: float
    spacing: float
    first: int
    total: float
    count: int


def _noise_of_power(cycles: np.ndarray) -> np.ndarray:
    """Neighbouring bins share their noise, which makes it fall towards the higher harmonics."""
    return 1 + 0.9 * np.cos(2 * np.pi * cycles)


def _fold(power: np.ndarray, searched: np.ndarray, spacing: float) -> _Fold:
    """The best offset for one spacing. `power` is 0 where it is not `searched`."""
    teeth = np.rint(np.arange(0, len(power), spacing)).astype(int)
    places = np.minimum(teeth[:, np.newaxis] + np.arange(math.ceil(spacing)), len(power) - 1)
    totals, counts = power[places].sum(axis=0), searched[places].sum(axis=0)
    mean = np.maximum(totals / np.maximum(counts, 1), 1)
    best = int(np.argmax((counts >= 3) * counts * (mean - 1 - np.log(mean))))
    total, count = float(totals[best]), int(counts[best])
    return _Fold(chance.log_gamma_tail(total, count) if count >= 3 else 0.0, spacing, best, total, count)


def _best_fold(power: np.ndarray, searched: np.ndarray, spacing: float, reach: float) -> _Fold:
    """Over the spacings whose last tooth lies within `reach` bins of that of `spacing`."""
    drifts = np.arange(-math.ceil(reach), math.ceil(reach) + 1)
    return min(_fold(power, searched, spacing * (1 + drift / len(power))) for drift in drifts)


def _candidates(power: np.ndarray, searched: np.ndarray, peaks: np.ndarray) -> Iterator[_Fold]:
    """`peaks` are the bins of loud lines, whose distances find a comb with few teeth."""
    spacings = [(float(gap), min(len(power) / gap, 40)) for gap in _repeated_gaps(peaks)]
    if spacing := likeliest_spacing((power - power[searched].mean()) * searched, _noise_of_power):
        spacings.append((spacing, 2 + spacing / HARMONICS))
    for spacing, reach in spacings:
        best = _best_fold(power, searched, spacing, reach)
        yield best
        if best.log_chance < -math.log(_trials(len(power))):
            for multiple in _MULTIPLES:
                if NARROWEST <= (related := best.spacing * multiple) <= min(WIDEST, len(power) / 2):
                    yield _best_fold(power, searched, related, 1)


def _fullest(folds: list[_Fold]) -> _Fold | None:
    """The most significant comb, unless chance has favoured every second or third tooth of a finer one."""
    best = min(folds, default=None)
    for finer in sorted(folds):
        if best and finer.count > 1.5 * best.count:
            total, count = finer.total - best.total, finer.count - best.count
            as_loud = total / count - 1 > (best.total / best.count - 1) / 3
            if as_loud and chance.log_gamma_tail(total, count) < math.log(0.01):
                return replace(finer, log_chance=best.log_chance)
    return best


def _repeated_gaps(peaks: np.ndarray) -> list[float]:
    """The commonest distance between loud lines, if there is one. Aliases and other lines may lie between teeth."""
    gaps = np.sort(np.subtract.outer(peaks, peaks).ravel())
    gaps = gaps[(gaps >= NARROWEST) & (gaps <= WIDEST + 1)]
    if len(gaps) < 2:
        return []
    ends = np.searchsorted(gaps, gaps + 1, side="right")
    first = int(np.argmax(ends - np.arange(len(gaps))))
    return [float(gaps[first : ends[first]].mean())] if ends[first] - first > 1 else []


def _trials(bins: int) -> float:
    """A comb is fixed by its first tooth and its last. For each number n of teeth there are (bins / n)² of those."""
    return len(_BANDS) * bins * (WIDEST - NARROWEST) / 4


def _is_coincidence(fold: _Fold, power: np.ndarray) -> bool:
    """Whether teeth drawn at random from these very bins could do as well, as they can among many loud lines."""
    slopes = np.linspace(0.1, 1.5, 15)
    bound = fold.count * np.log(np.mean(np.exp(np.outer(slopes, power)), axis=-1)) - slopes * fold.total
    return bool(bound.min() + math.log(_trials(len(power))) > 0)


def _without_aliases(excess: BinPower, searched: np.ndarray, teeth: np.ndarray) -> np.ndarray:
    """Every second or third tooth, if the others stand out only where the layers' edges mirror those. All in bins."""
    places = np.minimum(np.rint(teeth).astype(int), len(searched) - 1)
    power, seen = np.minimum(excess.power[places], _LOUDEST), searched[places] & excess.whole[places]
    for step in (2, 3):
        if len(teeth) >= 4 * step:
            first = int(np.argmax([np.mean(np.sqrt(excess.power[places[phase::step]])) for phase in range(step)]))
            own = np.arange(len(teeth)) % step == first
            mirrored = np.zeros(len(teeth), bool)
            for layer in LAYERS[1:]:
                edge, reach = (layer.f_low - LOWEST) * BINS_PER_HZ, _ALIAS_REACH * layer.f_low * BINS_PER_HZ
                aliases = 2 * edge - teeth[own & (np.abs(teeth - edge) < reach)]
                mirrored |= np.any(np.abs(teeth[:, np.newaxis] - aliases) < 3, axis=-1)
            rest = ~own & ~mirrored & seen
            explained = np.any(mirrored & ~own) and rest.sum() >= 3 and np.any(own & seen)
            if explained and power[rest].mean() - 1 < (power[own & seen].mean() - 1) / 5:
                return teeth[own]
    return teeth


def best_comb(
    excess: BinPower, searched: np.ndarray, peaks: Sequence[int], least_significance: float
) -> tuple[float, Comb | None]:
    """The logarithm of the best comb's chance after all trials, and the comb if it is significant enough to name."""
    found = []
    for low, high in _BANDS:
        start, end = ((edge - LOWEST) * BINS_PER_HZ for edge in (low, high))
        # Teeth past the end fall on one more bin, which counts for nothing.
        used = np.append(searched[start:end] & excess.whole[start:end], False)
        if used.sum() > NARROWEST * 3:
            power = np.append(excess.power[start:end], 0) * used
            # In the first hour a bin's power is under 1 on average, since its own noise is part of its σ.
            power /= max(float(np.mean(np.minimum(power[used], _LOUDEST))), _LEAST_MEAN)
            power = np.minimum(power, _LOUDEST + np.log1p(power) / 10)  # the slope keeps a loud tooth's centre
            inside = np.array([peak - start for peak in peaks if start <= peak < end], int)
            if best := _fullest(list(_candidates(power, used, inside))):
                found.append((best.log_chance + math.log(_trials(len(power))), start, end, best, power[used]))
    if not found:
        return 0.0, None
    log_chance, start, end, fold, power = min(found, key=lambda each: each[0])
    if chance.significance(log_chance) < least_significance or _is_coincidence(fold, power):
        return log_chance, None
    teeth = np.arange(start + fold.first, end, fold.spacing)
    # The size, not the power, so that one loud line near a tooth cannot pull the whole comb.
    size = np.sqrt(np.abs(between_bins(excess.amplitude * searched)) ** 2 + 2 * _LOUDEST)

    def squared_sizes(heights: np.ndarray) -> np.ndarray:
        """Less what noise adds."""
        return np.maximum(heights**2 - 2 * _LOUDEST - 3, 0.01)

    return log_chance, fitted_comb(size, _without_aliases(excess, searched, teeth), squared_sizes)
