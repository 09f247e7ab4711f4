"""S, R and V by frequency, before the listed notches, so that any notch can be applied when they are read.

The weights for every α are those for α = 0 times (f / 25 Hz)^α. So one spectrum of S serves all three.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy import fft

from sgwmon.conditioning.grid import BAND, LAYERS
from sgwmon.core.names import ALPHAS, STATISTICS
from sgwmon.correlation.additive import Additive
from sgwmon.correlation.notches import LONGEST_LAG, Notch, listed_mask
from sgwmon.correlation.response import CELLS_PER_HZ
from sgwmon.correlation.timeline import SPAN
from sgwmon.physics.background import REFERENCE_FREQUENCY

RANK = STATISTICS.index("rank")
"""The statistic that is kept in most detail, and that the checks read: nearly ideal, and deaf to glitches."""

BINS_PER_HZ = 2 * LONGEST_LAG
"""A notch's weights reach over lags of ±32 s, and this resolution holds exactly those."""

COHERENCE_BINS_PER_HZ = 32  # as in pygwb's standard search
LOWEST, HIGHEST = LAYERS[0].f_low, int(BAND[1]) + 2
"""The ends of the stored frequency axis, in Hz."""

FREQUENCY = np.arange(LOWEST * BINS_PER_HZ, HIGHEST * BINS_PER_HZ) / BINS_PER_HZ
"""Of each bin. A layer's bins also hold the aliases of frequencies just beyond its edges."""

_ALL_CELLS = (np.arange(LOWEST * CELLS_PER_HZ, LAYERS[-1].f_high * CELLS_PER_HZ) + 0.5) / CELLS_PER_HZ
TILT = (_ALL_CELLS / REFERENCE_FREQUENCY) ** np.array(ALPHAS)[:, np.newaxis]
"""The weight for each α over that for α = 0, indexed [α, cell], through all the layers."""

CELL_FREQUENCY = _ALL_CELLS[_ALL_CELLS < HIGHEST]


def mirror_of(frequency: np.ndarray) -> np.ndarray:
    """The frequency that a layer hears as this one: its image about the nearer edge. Each is the other's image."""
    low = 2 ** np.floor(np.log2(frequency))
    return np.where(frequency < 4 / 3 * low, 2 * low, 4 * low) - frequency


MIRROR_FREQUENCY = mirror_of(CELL_FREQUENCY)

_BINS_PER_CELL = BINS_PER_HZ // CELLS_PER_HZ


@dataclass(frozen=True)
class _ByFrequency(Additive):
    """Sums over time for α = 0, in single precision, with the automatic notches applied."""

    signal: np.ndarray
    """S, indexed [statistic, bin]."""
    imaginary: np.ndarray
    """The imaginary counterpart of the rank statistic's S, by bin."""
    rank_response: np.ndarray
    """The rank statistic's R by bin, which also says how every other R lies within a cell."""
    rank_variance: np.ndarray
    """The same for V."""
    response: np.ndarray
    """The α = 0 weights times the response to each α, indexed [statistic, α, cell]."""
    variance: np.ndarray
    """V, indexed [statistic, cell]."""
    coherence: np.ndarray
    """The linear scores' cross-spectrum (real, imaginary) and two power spectra at 1/32 Hz, with no notch at all."""


@dataclass(frozen=True)
class FineSums(_ByFrequency):
    """At 1/64 Hz, on `FREQUENCY`."""


@dataclass(frozen=True)
class RawSums(_ByFrequency):
    """As the engine makes them: at 1/128 Hz, through all the layers."""

    def shortened(self) -> FineSums:
        """Without the lags that no notch needs, and the frequencies above the band."""
        rows = np.vstack([self.signal, self.imaginary, self.rank_response, self.rank_variance])
        bins = np.hstack([_halve_resolution(rows[:, layer.part(SPAN // 2)]) for layer in LAYERS])[:, : len(FREQUENCY)]
        cells = len(CELL_FREQUENCY)
        coherence = self.coherence[:, : (HIGHEST - LOWEST) * COHERENCE_BINS_PER_HZ]
        return FineSums(
            bins[:3], bins[3], bins[4], bins[5], self.response[..., :cells], self.variance[:, :cells], coherence
        )


def _halve_resolution(values: np.ndarray) -> np.ndarray:
    """Half as many bins, whose sum under any notch's mask is the same. Indexed [row, bin] within one layer.

    The last two rows are R and V. Their lags fade out, since the ripple of a sharp cut would swamp their small values.
    """
    half = values.shape[-1] // 2
    even = np.pad(values, ((0, 0), (0, 1)))
    even[:, 0] *= 2  # a cosine transform gives its two end points half weight
    lags = fft.dct(even, type=1)[:, : half + 1]
    lags[-2:, -half // 4 :] *= np.cos(np.linspace(0, np.pi / 2, half // 4, dtype=np.float32)) ** 2
    coarse = fft.idct(lags, type=1)
    coarse[:, 0] /= 2
    coarse[:, -2] += coarse[:, -1] / 2
    return coarse[:, :-1]


@lru_cache(maxsize=8)
def mask(notches: tuple[Notch, ...]) -> np.ndarray:
    """From 1 (kept) to 0 (dropped), on `FREQUENCY`."""
    return np.concatenate([listed_mask(layer, notches)[::2] for layer in LAYERS])[: len(FREQUENCY)]


def by_cell(values: np.ndarray) -> np.ndarray:
    """Sums over each cell's bins, which replace the last axis."""
    return values.reshape(*values.shape[:-1], -1, _BINS_PER_CELL) @ np.ones(_BINS_PER_CELL)


def _shares(profile: np.ndarray) -> np.ndarray:
    """Each bin's part of its cell."""
    positive = np.maximum(profile, 0).astype(float) + 1e-100
    return positive / np.repeat(by_cell(positive), _BINS_PER_CELL)


@dataclass(frozen=True)
class Cells:
    """Notched sums with the α = 0 weights. The last axis is `CELL_FREQUENCY`, or `FREQUENCY` from `by_bin`."""

    signal: np.ndarray
    """Indexed [statistic, cell]. Ω(f) = signal / response[:, 0], and σ(f) = √variance / response[:, 0]."""
    imaginary: np.ndarray
    """For the rank statistic."""
    response: np.ndarray
    """Indexed [statistic, α, cell]."""
    variance: np.ndarray
    """Indexed [statistic, cell]."""


@dataclass(frozen=True)
class Notched:
    """Sums by frequency, seen through a list of notches."""

    bare: FineSums
    notches: tuple[Notch, ...]

    @property
    def mask(self) -> np.ndarray:
        """By bin of `FREQUENCY`."""
        return mask(self.notches)

    @cached_property
    def cells(self) -> Cells:
        bare, kept = self.bare, self.mask
        return Cells(
            by_cell(bare.signal * kept),
            by_cell(bare.imaginary * kept),
            bare.response * by_cell(_shares(bare.rank_response) * kept),
            bare.variance * by_cell(_shares(bare.rank_variance) * kept**2),
        )

    def by_bin(self) -> Cells:
        """Add an even number of neighbours before use: the cut at ±32 s leaves a ripple that alternates in sign."""
        bare, kept = self.bare, self.mask
        return Cells(
            bare.signal * kept,
            bare.imaginary * kept,
            np.repeat(bare.response, _BINS_PER_CELL, axis=-1) * _shares(bare.rank_response) * kept,
            np.repeat(bare.variance, _BINS_PER_CELL, axis=-1) * _shares(bare.rank_variance) * kept**2,
        )

    @cached_property
    def mirror_share(self) -> np.ndarray:
        """By cell, the part of the rank response that comes from `MIRROR_FREQUENCY`.

        That part adds to the real sum, but is taken from the imaginary one. The responses to two α tell it apart.
        """
        flat, steep = self.bare.response[RANK, [0, -1]].astype(float)
        own, image = ((each / REFERENCE_FREQUENCY) ** ALPHAS[-1] for each in (CELL_FREQUENCY, MIRROR_FREQUENCY))
        return np.divide(steep - own * flat, (image - own) * flat, out=np.zeros_like(flat), where=flat > 0)

    def applied(self) -> FineSums:
        """As if they had been made with these notches, so that they add to sums of other times."""
        bare, kept, cells = self.bare, self.mask, self.cells
        by_bin = bare.signal * kept, bare.imaginary * kept, bare.rank_response * kept, bare.rank_variance * kept**2
        return FineSums(*by_bin, cells.response.astype(np.float32), cells.variance.astype(np.float32), bare.coherence)

    @property
    def sums(self) -> np.ndarray:
        """S, R and V over all frequencies, indexed [sum, statistic, α]."""
        cells, tilt = self.cells, TILT[:, : len(CELL_FREQUENCY)]
        return np.stack([cells.signal @ tilt.T, np.vecdot(cells.response, tilt), cells.variance @ tilt.T**2])
