"""Every cross-spectrum among a baseline's two strains and its magnetometers, over the time that all of them have."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sgwmon.conditioning.grid import BAND
from sgwmon.correlation.additive import Additive
from sgwmon.correlation.response import CELLS_PER_HZ
from sgwmon.witnesses.field import shared_noise
from sgwmon.witnesses.transforms import BAND_BINS, HIGHEST, LOWEST, SEGMENT, Transforms

_FINE_UP_TO = 128  # Hz
EDGES = np.concatenate([np.arange(BAND[0], _FINE_UP_TO, 1 / CELLS_PER_HZ), np.arange(_FINE_UP_TO, HIGHEST + 1)])
"""Of the cells, in Hz. Where Ω has its weight they are as fine as its own, so that a notched comb can be left out."""

_FIRST_BINS = np.round((EDGES[:-1] - LOWEST) * SEGMENT).astype(int)
_BINS, _BAND_OF = np.diff(EDGES) * SEGMENT, _FIRST_BINS // BAND_BINS
_BURST, _CALM = 2.0, 1.3  # times the minute's lowest floor, in amplitude

Layout = tuple[str, ...]
"""The channels of a matrix: a site, which stands for its strain, and its magnetometers; then the other site's."""


@dataclass(frozen=True)
class SpectralMatrix(Additive):
    """Sums over segments, in each channel's own units, weighted as Ω is: by one over both strains' noise."""

    products: np.ndarray
    """One channel's conjugate times another, indexed [cell, channel, channel]."""
    weight: np.ndarray
    """By band."""
    weight_squared: np.ndarray
    """By band, and raised so that bins can be added as if they were independent."""
    seconds: np.ndarray
    """The time that they cover, as one number."""

    def mean(self) -> tuple[np.ndarray, np.ndarray]:
        """The one-sided spectra, and the number of independent averages in each cell."""
        weight, squared = self.weight[_BAND_OF], self.weight_squared[_BAND_OF]
        divisor = np.where(squared > 0, weight, np.inf)
        return self.products / divisor[:, np.newaxis, np.newaxis], _BINS * weight**2 / np.where(squared, squared, 1)


def _noise(strain: np.ndarray) -> np.ndarray:
    """From the floors of the bands to each side: a weight that followed its own band's noise would bias the sums."""
    beside = np.pad(strain, ((0, 0), (1, 1)), "edge")
    return np.maximum(beside[:, :-2] * beside[:, 2:], (strain / 3) ** 2)


def spectral_matrix(first: Sequence[Transforms], second: Sequence[Transforms]) -> SpectralMatrix | None:
    """From one minute of each site's strain and then its magnetometers. None if they share no good segment.

    A burst in one site's field is left out, as it adds only noise. Lightning reaches both, and counts in full.
    """
    channels = [*first, *second]
    good = np.all([each.good for each in channels], axis=0)
    if not good.any() or any(each.condition == "clipped" for each in channels):
        return None
    floors = np.array([each.floor[good] for each in channels])  # indexed [channel, segment, band]
    inflation, seconds = shared_noise(tuple(good.tolist()))
    with np.errstate(all="ignore"):
        rises = floors / floors.min(axis=1, keepdims=True)
        by_site = np.array([rises[1 : len(first)].max(axis=0), rises[len(first) + 1 :].max(axis=0)])
        kept = np.all(floors > 0, axis=0) & ~((by_site.max(axis=0) > _BURST) & (by_site.min(axis=0) < _CALM))
        weight = np.where(kept, 1 / (_noise(floors[0]) * _noise(floors[len(first)])), 0)
        scales = np.repeat(floors * np.sqrt(weight), BAND_BINS, axis=-1)
        values = (np.array([each.whitened[good] for each in channels]) * scales).T  # [bin, segment, channel]
        values = values.reshape(-1, SEGMENT // CELLS_PER_HZ * good.sum(), len(channels))
        fine = values.conj().mT @ values
        products = np.add.reduceat(fine, _FIRST_BINS * CELLS_PER_HZ // SEGMENT) / _BINS[:, np.newaxis, np.newaxis]
        squared = np.sum(weight**2, axis=0) * inflation
        if not np.all(np.abs(products) < 1e280) or not np.all(squared < 1e280):  # no later sum could recover
            return None
    return SpectralMatrix(products, weight.sum(axis=0), squared, np.array(seconds))
