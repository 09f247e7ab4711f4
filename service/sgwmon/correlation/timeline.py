"""The strides that both detectors have, laid out in time with zeros for those that are missing."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sgwmon.conditioning.grid import STRIDE, Layer
from sgwmon.conditioning.stretch import Stride

PAST = 64
"""Seconds before an interval that its samples are paired with."""

SPAN = 128
"""Seconds in a timeline: the past, the interval, and padding to a power of two."""

StridePair = tuple[Stride, Stride]


@dataclass(frozen=True)
class Timeline:
    start: int
    """GPS start of the interval."""
    pairs: Sequence[StridePair]
    """In order, from `PAST` seconds before the interval."""

    @cached_property
    def new_pairs(self) -> list[StridePair]:
        return [pair for pair in self.pairs if pair[0].gps >= self.start]

    @property
    def live_seconds(self) -> int:
        return STRIDE * len(self.new_pairs)

    @cached_property
    def slots(self) -> np.ndarray:
        return np.array([(first.gps - self.start + PAST) // STRIDE for first, _ in self.pairs])

    @cached_property
    def _series(self) -> np.ndarray:
        series = np.zeros((2, 4, SPAN // STRIDE, self.pairs[0][0].raw_signs.size), np.float32)
        for slot, pair in zip(self.slots, self.pairs, strict=True):
            for detector, stride in enumerate(pair):
                series[detector, 0, slot] = stride.raw_signs
                series[detector, 1:, slot] = stride.scores
        return series

    def signs(self, layer: Layer) -> np.ndarray:
        """Indexed [detector, view, time]."""
        return self._series[:, :2, :, layer.part(STRIDE)].reshape(2, 2, -1)

    def scores(self, layer: Layer) -> np.ndarray:
        """The cleaned view, indexed [detector, statistic, time]."""
        return self._series[:, 1:, :, layer.part(STRIDE)].reshape(2, 3, -1)
