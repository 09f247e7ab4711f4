"""How far each bin of the rank statistic's cross-spectrum stands out from its surroundings, whatever its phase."""

from dataclasses import dataclass

import numpy as np

from sgwmon.conditioning.grid import BAND, LAYERS
from sgwmon.correlation.fine import BINS_PER_HZ, FREQUENCY, RANK, FineSums

# Blackman's window over lags of ±32 s: 1/37 Hz wide, with side lobes of 0.1%, so a notched line stays in its notch.
KERNEL = np.array([0.04, 0.25, 0.42, 0.25, 0.04])
# A minute's periodogram smears a line of one site, so V at its centre comes out up to a quarter too low.
_PEAK_CORRECTION = 1.35
_LEVEL_HZ = 2  # far wider than a line, and too narrow for a background to bend in
_LEVEL_NOISE = 1.03  # what subtracting the median of 2 Hz can add to a bin's variance
_WHOLE = 0.5  # of its neighbours' response
_LEAST_OF_LAYER = 1e-5  # of its largest V; near a zero of γ a bin holds only what leaks from the rest
_LAYER_STARTS = np.searchsorted(FREQUENCY, [layer.f_low for layer in LAYERS])
_OPEN = 0.9
"""Where a notch's mask is under this, a bin is not searched."""

_IN_BAND = (BAND[0] <= FREQUENCY) & (BAND[1] >= FREQUENCY)


def open_bins(mask: np.ndarray) -> np.ndarray:
    """Which bins of `FREQUENCY` are searched, given the notches' mask on them."""
    return _IN_BAND & (mask >= _OPEN)


def noise_of_amplitude(cycles: np.ndarray) -> np.ndarray:
    """The power in the transform over frequency of `BinPower.amplitude`, against cycles a bin."""
    return np.maximum(np.cos(2 * np.pi * np.outer(cycles, np.arange(-2, 3))) @ KERNEL, 0.1) ** 2


def _smoothed(values: np.ndarray, kernel: np.ndarray = KERNEL) -> np.ndarray:
    return np.convolve(values, kernel, "same")


def _level(values: np.ndarray, usable: np.ndarray, hertz: int) -> np.ndarray:
    """The median of the usable bins in each block of `hertz`, joined by straight lines."""
    size = hertz * BINS_PER_HZ
    ordered = np.sort(np.where(usable, values, np.inf).astype(np.float32).reshape(-1, size))
    counts = usable.reshape(-1, size).sum(axis=-1)
    blocks = np.flatnonzero(counts >= size // 8)
    if not len(blocks):
        return np.zeros(len(values))
    medians = (ordered[blocks, (counts[blocks] - 1) // 2] + ordered[blocks, counts[blocks] // 2]) / 2
    return np.interp(np.arange(len(values)), (blocks + 0.5) * size, medians)


@dataclass(frozen=True)
class BinPower:
    """On `FREQUENCY`, before the listed notches."""

    amplitude: np.ndarray
    """Complex, with unit variance in each part."""
    power: np.ndarray
    """Half its squared size. Without a shared line, a unit exponential or less."""
    whole: np.ndarray
    """Whether a bin has most of its weight: the automatic notches and the cleaning take it from some."""

    @classmethod
    def of(cls, sums: FineSums, mask: np.ndarray) -> "BinPower":
        """`mask` is that of the listed notches, whose bins are left out of the surroundings."""
        searched = open_bins(mask)
        variance = _smoothed(sums.rank_variance, KERNEL**2)
        # A bin that the automatic notches have emptied is judged by its neighbours' σ: by what it can do to Ω.
        usual = _level(variance, _IN_BAND, 1)
        largest = np.maximum.reduceat(usual, _LAYER_STARTS)[
            np.searchsorted(_LAYER_STARTS, np.arange(len(usual)), "right") - 1
        ]
        weighted = usual > _LEAST_OF_LAYER * np.abs(largest)
        sigma = np.sqrt(np.where(weighted, usual, np.inf))
        deviates = [_smoothed(part) / sigma for part in (sums.signal[RANK], sums.imaginary)]
        # A background fills each bin in proportion to its response, which has the automatic notches' holes.
        response = _smoothed(sums.rank_response)
        filled = np.clip(response / np.maximum(_level(response, _IN_BAND, 1), 1e-100), 0, 1.5)
        real, imaginary = (part - filled * _level(part, searched, _LEVEL_HZ) for part in deviates)
        spread = np.sqrt(_LEVEL_NOISE * (1 + _PEAK_CORRECTION * np.maximum(variance / sigma**2 - 1, 0)))
        amplitude = (real + 1j * imaginary) / spread * _IN_BAND
        return cls(amplitude, (amplitude.real**2 + amplitude.imag**2) / 2, weighted & (filled > _WHOLE))
