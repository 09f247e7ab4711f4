"""How high one site's own lines go, frequency by frequency, as the run has shown it.

A resonance comes and goes, and growth only comes. So a level becomes a habit once the site has come down from it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from sgwmon.conditioning.lines import BINS, SEGMENT, Line, bin_of

_GRIDS = (50, 60)  # Hz
_GRID_STRAYS = 0.002  # of its frequency; each site's grid wanders on its own


def is_mains(frequency: float) -> bool:
    return any(abs(frequency - grid * round(frequency / grid)) < _GRID_STRAYS * frequency for grid in _GRIDS)


def drift(frequency: float) -> float:
    """How far a line may move and still be the same one, in Hz. Harmonics of the mains wander in proportion."""
    return 0.3 + frequency / 1000


def _band(line: Line) -> slice:
    """Its bins, and one more on each side."""
    low, high = bin_of(np.array([line.f_low - 1 / SEGMENT, line.f_high + 1 / SEGMENT]))
    return slice(low, high + 1)


@dataclass(frozen=True)
class _Seen:
    """Some lines, as arrays."""

    centres: np.ndarray
    """Each line's bin."""
    rms: np.ndarray
    at_least: np.ndarray
    """With the power less 2σ, so that noise on a weak line does not pass for its level."""
    bins: np.ndarray
    """The bins of each line's band, one line after another."""
    counts: np.ndarray

    @classmethod
    def of(cls, lines: Sequence[Line]) -> "_Seen":
        rows = [(each.frequency, each.f_low, each.f_high, each.power, each.error, each.resolution) for each in lines]
        frequency, f_low, f_high, power, error, resolution = np.array(rows).reshape(-1, 6).T
        strays = np.min([np.abs(frequency - grid * np.rint(frequency / grid)) for grid in _GRIDS], axis=0)
        reach = np.where(strays < _GRID_STRAYS * frequency, 0.3, 1 / SEGMENT)
        centres, low, high = bin_of(np.array([frequency, f_low - reach, f_high + reach]))
        counts = high - low + 1
        bins = np.arange(counts.sum()) + np.repeat(low - (np.cumsum(counts) - counts), counts)
        at_least = power - 2 * np.sqrt(error**2 + resolution * power)
        rms, least_rms = np.sqrt(np.maximum([power, at_least], 0)).astype(np.float32)
        return cls(centres, rms, least_rms, bins, counts)

    def most(self, by_bin: np.ndarray) -> np.ndarray:
        """For each line, the largest value in its band."""
        starts = np.cumsum(self.counts) - self.counts
        return np.maximum.reduceat(by_bin[self.bins], starts) if len(starts) else by_bin[:0]


@dataclass(eq=False)
class Habits:
    """Each array is by bin of the search for lines. Levels are rms strain, which fits in single precision."""

    usual: np.ndarray = field(default_factory=lambda: np.zeros(BINS, np.float32))
    """The highest level that counts as normal."""
    peak: np.ndarray = field(default_factory=lambda: np.zeros(BINS, np.float32))
    """The highest that the site has not yet come down from."""
    rose: np.ndarray = field(default_factory=lambda: np.zeros(BINS, np.uint32))
    """The GPS time since which a line has stood above what is usual, or 0."""

    def power_at(self, line: Line) -> float:
        return float(self.usual[_band(line)].max()) ** 2

    def high_since(self, line: Line) -> int | None:
        return int(self.rose[bin_of(line.frequency)]) or None

    def teach(self, lines: Sequence[Line], noisy: bool = False) -> None:
        """These are normal as they stand."""
        seen = _Seen.of(lines)
        np.maximum.at(self.usual, seen.centres, seen.at_least if noisy else seen.rms)

    def watch(
        self, gps: int, brief: Sequence[Line], lasting: Sequence[Line], factor: float, held: Sequence[Line] | None
    ) -> None:
        """Follow one minute's lines of the short and the long window. One that is newly high is dated to `gps`.

        A peak is learned when the power is down by `factor`: but not around the `held` lines, and with None, nowhere.
        """
        short, long = _Seen.of(brief), _Seen.of(lasting)
        for seen in (short, long):
            np.maximum.at(self.peak, seen.centres, seen.at_least)
        high = long.bins[np.repeat(long.rms > factor**0.25 * long.most(self.usual), long.counts)]
        since = np.where(self.rose[high], self.rose[high], gps)
        if held is not None:
            self.rose[:] = 0
            present = np.zeros(BINS, np.float32)
            for seen in (short, long):
                np.maximum.at(present, seen.bins, np.repeat(seen.rms, seen.counts))
            down = self.peak > factor**0.5 * present
            for line in held:
                down[self._around(line)] = False
            self._learn(np.flatnonzero(down))
        self.rose[high] = since

    def settle(self, line: Line, learn: bool) -> None:
        """The end of an alert, whose peak becomes a habit or is forgotten."""
        around = self._around(line)
        if learn:
            self._learn(around)
        self.peak[around] = self.rose[around] = 0

    def _learn(self, bins: np.ndarray | slice) -> None:
        self.usual[bins] = np.maximum(self.usual[bins], self.peak[bins])
        self.peak[bins] = 0

    @staticmethod
    def _around(line: Line) -> slice:
        reach = drift(line.frequency)
        low, high = bin_of(np.array([line.f_low - reach, line.f_high + reach]))
        return slice(low, high + 1)
