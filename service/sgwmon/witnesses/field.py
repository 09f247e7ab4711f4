"""The cross-spectrum of the magnetic field at two sites, over the time in which both have strain."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from sgwmon.conditioning.grid import INTERVAL
from sgwmon.correlation.additive import Additive
from sgwmon.correlation.response import CELLS_PER_HZ
from sgwmon.witnesses.transforms import BAND_BINS, FREQUENCY, LOWEST, SEGMENT, STARTS, Transforms, window

_CELL_BINS = SEGMENT // CELLS_PER_HZ
FIELD_FREQUENCY = LOWEST + (np.arange(len(FREQUENCY) // _CELL_BINS) + 0.5) / CELLS_PER_HZ
"""The centres of the cells in which the estimate has its weights, in Hz."""

_COARSE_RATE = 16  # samples a second that draw a window well enough


@dataclass(frozen=True)
class Field(Additive):
    """Sums over segments, in the magnetometers' own counts, so that a corrected scale mends the past."""

    cross: np.ndarray
    """The one-sided cross-spectrum, by cell."""
    variance: np.ndarray
    """Of its real part, by cell, and raised so that cells can be added as if they were independent."""
    segments: np.ndarray
    """How many were added, by band."""
    seconds: np.ndarray
    """The time that they cover, as one number."""

    @property
    def cell_segments(self) -> np.ndarray:
        """`segments`, by cell."""
        return np.repeat(self.segments, BAND_BINS // _CELL_BINS).astype(float)


@cache
def shared_noise(good: tuple[bool, ...]) -> tuple[float, float]:
    """For these segments of a minute: how many times over they and their bins share noise, and the seconds covered."""
    squared, weight = window(_COARSE_RATE) ** 2, np.zeros(INTERVAL * _COARSE_RATE)
    covered = np.zeros(INTERVAL, bool)
    for start in np.compress(good, STARTS):
        weight[start * _COARSE_RATE :][: len(squared)] += squared
        covered[start : start + SEGMENT] = True
    return len(squared) * np.sum(weight**2) / (sum(good) * np.sum(squared) ** 2), float(covered.sum())


def cross_field(first: Transforms, second: Transforms, observing: np.ndarray) -> Field | None:
    """Over the segments that both magnetometers have and `observing` marks, or None if there is none.

    Glitches count in full, since lightning that reaches both sites adds to Ω. Clipping would hide some of the field.
    """
    good = first.good & second.good & observing
    if not good.any() or "clipped" in (first.condition, second.condition):
        return None
    inflation, seconds = shared_noise(tuple(good.tolist()))
    with np.errstate(all="ignore"):
        products = first.transforms()[good].conj() * second.transforms()[good]
        variance = np.sum(products.real**2 + products.imag**2, axis=0) * inflation / 2
    if not np.all(variance < 1e200):  # wild values, which no later sum could recover from
        return None
    return Field(
        products.sum(axis=0).reshape(-1, _CELL_BINS).mean(axis=-1),
        variance.reshape(-1, _CELL_BINS).mean(axis=-1) / _CELL_BINS,
        ((first.floor[good] > 0) & (second.floor[good] > 0)).sum(axis=0).astype(np.float32),
        np.array(seconds),
    )
