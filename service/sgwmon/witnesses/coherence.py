"""The coherence of a witness with its site's strain, and how surprising it would be by chance."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sgwmon.correlation.additive import Additive
from sgwmon.witnesses.transforms import BAND_BINS, HIGHEST, LOWEST, SEGMENT, Transforms

CELL_FREQUENCY = np.arange(LOWEST, HIGHEST) + 0.5
"""The centres of the cells of 1 Hz over which broadband coherence is added up in phase."""

# Neighbouring segments share an amplitude of 0.27. For a steady line that raises a sum's variance by up to √2 × 0.27.
_LINE_INFLATION = 1.38
# For noise it raises it by 1.1, and the Hann window makes neighbouring bins share their noise 1.94 times over.
_CELL_INFLATION = 1.1 * 1.94
_GLITCH_FLOOR = 2**0.5  # times the minute's lowest floor, in amplitude; noise alone seldom passes it


@dataclass(frozen=True)
class Coherence(Additive):
    """Sums over whitened segments, in single precision."""

    cross: np.ndarray
    """Strain's conjugate times the witness, by bin."""
    strain_power: np.ndarray
    witness_power: np.ndarray
    """By bin, as is that of the strain. Noise adds 1 for each segment."""
    segments: np.ndarray
    """How many were added, by band."""


def _power(transforms: np.ndarray) -> np.ndarray:
    """By bin, added over transforms indexed [segment, bin]."""
    return np.sum(transforms.real**2 + transforms.imag**2, axis=0)


def cohere(strain: Transforms, witness: Transforms) -> Coherence | None:
    """Over the segments that both have, or None if there is none.

    A band in which the strain has a glitch is left out: one in the witness at that moment would pass for a coupling.
    """
    both = strain.good & witness.good
    if not both.any():
        return None
    floor = strain.floor[both]
    seen = (witness.floor[both] > 0) & (floor <= _GLITCH_FLOOR * floor.min(axis=0))
    kept = np.repeat(seen, BAND_BINS, axis=-1)
    first, second = strain.whitened[both] * kept, witness.whitened[both] * kept
    cross = np.sum(first.conj() * second, axis=0)
    return Coherence(cross, _power(first), _power(second), seen.sum(axis=0, dtype=np.float32))


@dataclass(frozen=True)
class CoherenceTest:
    """Sums read as coherence. A score is −ln of the chance of so much coherence, if there were no coupling."""

    sums: Coherence

    @cached_property
    def _segments(self) -> np.ndarray:
        return np.repeat(self.sums.segments, BAND_BINS)

    @cached_property
    def _coherency(self) -> np.ndarray:
        scale = np.sqrt(self.sums.strain_power) * np.sqrt(self.sums.witness_power)
        return self.sums.cross / np.where(scale > 0, scale, np.inf)

    @cached_property
    def coherence(self) -> np.ndarray:
        """From 0 to 1, by bin."""
        return np.minimum(self._coherency.real**2 + self._coherency.imag**2, 1 - 1e-6)

    @cached_property
    def bin_scores(self) -> np.ndarray:
        """With N averages, a bin's coherence passes g with a chance of (1 − g)^(N − 1)."""
        return -np.maximum(self._segments - 1, 0) * np.log1p(-self.coherence) / _LINE_INFLATION

    @cached_property
    def _smooth_bins(self) -> np.ndarray:
        """Those with no line in either channel, indexed [cell, bin within it]."""
        count = self._segments
        loudest = np.maximum(self.sums.strain_power, self.sums.witness_power)
        # Twice the floor, which slopes within a band, and five times the scatter of noise.
        return (loudest < 2 * count + 5 * np.sqrt(count)).reshape(-1, SEGMENT)

    @cached_property
    def cell_coherence(self) -> np.ndarray:
        """Of the noise between the lines, by cell."""
        summed = np.sum(self._coherency.reshape(-1, SEGMENT) * self._smooth_bins, axis=-1)
        return np.abs(summed / np.maximum(self._smooth_bins.sum(axis=-1), 1)) ** 2

    @cached_property
    def cell_scores(self) -> np.ndarray:
        """By cell. Without a coupling, each is a unit exponential."""
        return self.cell_coherence * self._smooth_bins.sum(axis=-1) * self._segments[::SEGMENT] / _CELL_INFLATION

    def reaches(self, bands: Iterable[tuple[float, float]]) -> bool:
        """Whether the witness is fast enough to see some of these bands, whose edges are in Hz."""
        return any(low < LOWEST + self.seen_cells.sum() for low, _ in bands)

    @property
    def seen_cells(self) -> np.ndarray:
        """Which cells the witness reaches: none above its Nyquist frequency."""
        return self._segments[::SEGMENT] > 0
