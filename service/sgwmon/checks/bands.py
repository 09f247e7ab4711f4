"""The rank statistic's notched sums in bands of several widths, for the checks of a spectrum's smooth form."""

from dataclasses import dataclass

import numpy as np

from sgwmon.conditioning.grid import BAND, LAYERS
from sgwmon.core.names import ALPHAS
from sgwmon.correlation.fine import CELL_FREQUENCY, RANK, Notched
from sgwmon.physics.background import REFERENCE_FREQUENCY

WIDTHS = (16, 8, 4, 1)
"""Of the bands that are tried, in sixteenths of an octave's width."""

SHORTEST = 40
"""Seconds of live time. With less, a band's sum is not yet Gaussian."""

EDGES = np.unique([np.linspace(layer.f_low, layer.f_high, WIDTHS[0] + 1) for layer in LAYERS])
"""Of the narrowest bands, in Hz."""

_IN_BAND = (EDGES[:-1] >= BAND[0]) & (EDGES[1:] <= BAND[1])
_USED_CELLS = int(np.searchsorted(CELL_FREQUENCY, BAND[1]))
_FIRST_CELLS = np.searchsorted(CELL_FREQUENCY, EDGES[:-1][_IN_BAND])
# Where a band is all but notched, what remains is mostly ripple from its neighbours, which its V does not hold.
_LEAST_KEPT, _LEAST_OF_LAYER = 0.02, 1e-5


def narrow_sums(cells: np.ndarray) -> np.ndarray:
    """From cells to the narrowest bands, along the last axis. Those outside the analysed band hold 0."""
    sums = np.zeros((*cells.shape[:-1], len(_IN_BAND)))
    sums[..., _IN_BAND] = np.add.reduceat(cells[..., :_USED_CELLS], _FIRST_CELLS, axis=-1, dtype=float)
    return sums


def widened(values: np.ndarray, width: int) -> np.ndarray:
    """Sums over `width` of the narrowest bands, along the last axis."""
    return values.reshape(*values.shape[:-1], -1, width).sum(axis=-1)


def edges_of(band: int, width: int) -> tuple[float, float]:
    """The low and the high edge, in Hz, of one of the bands that `widened` gives."""
    return max(BAND[0], float(EDGES[band * width])), min(BAND[1], float(EDGES[(band + 1) * width]))


@dataclass(frozen=True)
class Bands:
    """Each array's last axis is the narrowest bands. A band with too little left holds 0 throughout."""

    signal: np.ndarray
    """S, with the α = 0 weights."""
    imaginary: np.ndarray
    """The same sum over the cross-spectrum's imaginary part."""
    variance: np.ndarray
    """V, which is the variance of each of those."""
    usable: np.ndarray
    spectrum: Notched

    @classmethod
    def of(cls, spectrum: Notched) -> "Bands":
        cells = spectrum.cells
        variance, bare = narrow_sums(cells.variance[RANK]), narrow_sums(spectrum.bare.variance[RANK])
        largest = np.repeat(bare.reshape(len(LAYERS), -1).max(axis=-1), WIDTHS[0])
        usable = variance > np.maximum(_LEAST_KEPT * bare, _LEAST_OF_LAYER * largest)
        parts = (narrow_sums(cells.signal[RANK]), narrow_sums(cells.imaginary), variance)
        signal, imaginary, variance = (part * usable for part in parts)
        return cls(signal, imaginary, variance, usable, spectrum)

    def power_laws(self, alphas: np.ndarray) -> np.ndarray:
        """What Ω(f) = (f / 25 Hz)^α adds to `signal`, indexed [α, band]."""
        flat, steep = self.spectrum.cells.response[RANK, [0, -1]]
        ratio = CELL_FREQUENCY / REFERENCE_FREQUENCY
        # A cell near a layer's edge also holds an alias. The stored α = 3 shows its effect, which is linear in α.
        alias = (steep / ratio ** ALPHAS[-1] - flat) / ALPHAS[-1]
        tilt = np.exp(np.outer(alphas, np.log(ratio)))
        return (narrow_sums(tilt * flat) + alphas[:, np.newaxis] * narrow_sums(tilt * alias)) * self.usable
