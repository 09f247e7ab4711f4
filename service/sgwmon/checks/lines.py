"""`lines`: no bin of the cross-spectrum may stand out, alone or in a comb. What does gets a proposed notch."""

import math
from dataclasses import dataclass

import numpy as np

from sgwmon.checks import chance
from sgwmon.checks.aligned_combs import best_aligned_comb
from sgwmon.checks.bin_power import BinPower, open_bins
from sgwmon.checks.check import Finding, ProposedNotch, SpanSums
from sgwmon.checks.comb_fit import Comb
from sgwmon.checks.combs import best_comb
from sgwmon.core.names import pair
from sgwmon.correlation.fine import BINS_PER_HZ, FREQUENCY, mask
from sgwmon.correlation.notches import Notch

PASSED = "No line or comb is coherent between the sites."

_SHORTEST = 100  # seconds; with less, a bin's own power is too poor a measure of its noise
_WORTH_A_NOTCH = 3.0  # σ after trials: under every level that clears the check, so accepting does clear it
_LOUD = 12.0  # power at which a peak may be a tooth; noise gives one in six spectra
_MOST_COMBS, _MOST_LINES, _MOST_NAMED, _MOST_BANDS = 4, 200, 3, 20
_MOST_TEETH_TRIED = 40
_PLAIN = -25.0  # the logarithm of a chance: 6.7σ
_HALF_WIDTH = 1 / BINS_PER_HZ  # of the narrowest notch
_PLACE_SLACK = 0.004  # Hz off a notch's centre at which 1% of a line leaks
_LEAK_ALLOWANCE = 0.1  # a notch's mask at its listed edge


@dataclass(frozen=True)
class _Search:
    """What stands out, seen through some notches."""

    excess: BinPower
    notches: tuple[Notch, ...]

    @property
    def searched(self) -> np.ndarray:
        return open_bins(mask(self.notches))

    def peaks(self) -> tuple[np.ndarray, np.ndarray]:
        """The bins of the peaks, loudest first, and their power. One on a notch's slope counts as far as it leaks."""
        power = self.excess.power
        leak = np.where(self.searched, 1, np.maximum(mask(self.notches) - _LEAK_ALLOWANCE, 0))
        heard = power * leak**2 * (power >= np.roll(power, 1)) * (power > np.roll(power, -1))
        bins = np.flatnonzero(heard >= min(_LOUD, heard.max()))
        bins = bins[np.argsort(-heard[bins])][:_MOST_LINES]
        return bins, heard[bins]

    def comb(self) -> tuple[float, Comb | None]:
        """As `best_comb`: the logarithm of its chance, and the comb if it is worth a notch."""
        bins, power = self.peaks()
        loud = bins[power >= _LOUD][:_MOST_TEETH_TRIED].tolist()
        by_power, comb = best_comb(self.excess, self.searched, loud, _WORTH_A_NOTCH)
        by_sum, aligned = best_aligned_comb(self.excess, self.searched, _WORTH_A_NOTCH)
        # The power sees more of a comb's teeth, and so names it better, once it sees them as well.
        best = comb if comb and (not aligned or by_power < max(by_sum, _PLAIN)) else aligned
        return min(by_power, by_sum) + math.log(2), best

    def through(self, proposals: list[ProposedNotch]) -> "_Search":
        return _Search(self.excess, self.notches + tuple((each.f_low, each.f_high) for each in proposals))


def _line_significance(power: float) -> float:
    return chance.significance(-power, 2 * len(FREQUENCY))  # twice: combs are the other half of the trials


def _comb_notches(comb: Comb) -> list[ProposedNotch]:
    teeth, errors = comb.teeth()
    half_widths = _HALF_WIDTH + np.clip(errors - _PLACE_SLACK, 0, _HALF_WIDTH / 2)
    return [
        ProposedNotch(round(tooth - half, 4), round(tooth + half, 4), str(comb))
        for tooth, half in zip(teeth.tolist(), half_widths.tolist(), strict=True)
    ]


def _line_notch(power: np.ndarray, peak: int) -> ProposedNotch:
    """Centred between the bins, and wider than the narrowest notch only if the line is."""
    before, top, after = np.log(power[peak - 1 : peak + 2] + 1e-9)
    centre = FREQUENCY[peak] + (after - before) / (2 * (2 * top - before - after)) / BINS_PER_HZ
    low = high = peak
    skirt = max(_LOUD / 2, power[peak] / 50)
    while power[low - 1] > skirt and low > peak - BINS_PER_HZ:
        low -= 1
    while power[high + 1] > skirt and high < peak + BINS_PER_HZ:
        high += 1
    f_low = min(centre - _HALF_WIDTH, FREQUENCY[low] + _HALF_WIDTH)
    f_high = max(centre + _HALF_WIDTH, FREQUENCY[high] - _HALF_WIDTH)
    return ProposedNotch(round(float(f_low), 4), round(float(f_high), 4), f"line at {centre:.3f} Hz")


def _line_notches(search: _Search) -> list[ProposedNotch]:
    """The loudest first. A few at a time, since a notch also removes its line's alias from the next layer."""
    proposals: list[ProposedNotch] = []
    while len(proposals) < _MOST_LINES:
        bins, power = search.through(proposals).peaks()
        if _line_significance(float(power[0])) < _WORTH_A_NOTCH:
            break
        found = [
            _line_notch(search.excess.power, int(peak))
            for peak, own in zip(bins, power, strict=True)
            if own > power[0] / 2 and _line_significance(float(own)) >= _WORTH_A_NOTCH
        ]
        if not (new := [notch for notch in found if notch not in proposals]):
            break
        proposals += new
    return proposals[:_MOST_LINES]


def _loudest_bands(excess: BinPower, proposals: list[ProposedNotch]) -> tuple[Notch, ...]:
    def power(notch: ProposedNotch) -> float:
        return float(excess.power[np.searchsorted(FREQUENCY, (notch.f_low + notch.f_high - _HALF_WIDTH) / 2)])

    return tuple((each.f_low, each.f_high) for each in sorted(proposals, key=power, reverse=True)[:_MOST_BANDS])


def measure(span: SpanSums) -> Finding | None:
    if span.spectrum is None or span.spectrum_seconds < _SHORTEST or not open_bins(span.spectrum.mask).any():
        return None
    search = _Search(BinPower.of(span.spectrum.bare, span.spectrum.mask), span.spectrum.notches)
    log_chance, comb = search.comb()
    significance = max(_line_significance(float(search.peaks()[1][0])), chance.significance(log_chance + math.log(2)))
    proposals: list[ProposedNotch] = []
    for _ in range(_MOST_COMBS):
        if comb is None:
            break
        proposals += _comb_notches(comb)
        _, comb = search.through(proposals).comb()
    proposals += _line_notches(search.through(proposals))

    names = [f"a {reason}" for reason in dict.fromkeys(notch.reason for notch in proposals)]
    shown = [*names[:_MOST_NAMED], *([f"{len(names) - _MOST_NAMED} more"] if len(names) > _MOST_NAMED else [])]
    fault = f"{' and '.join(pair(span.baseline))} share " + (
        f"{' and '.join(shown)}. Accept the proposed notches to repair the whole run, then look for the source."
        if proposals
        else "many weak lines, which fit no one comb. Look at the coherence, and notch what stands out."
    )
    return Finding(significance, fault, _loudest_bands(search.excess, proposals), tuple(proposals))
