"""The strides that both detectors have in one interval and before it, and their places in time."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sgwmon.conditioning.bounds import Band, joined
from sgwmon.conditioning.grid import STRIDE
from sgwmon.conditioning.profiles import LEAST_FILLED, PIECES
from sgwmon.conditioning.stretch import Stride

PAST = 64
"""Seconds before an interval that its samples are paired with."""

SPAN = 128
"""Seconds in a timeline: the past, the interval, and padding to a power of two."""

SLOTS = SPAN // STRIDE

_AT_LONG_LAGS = 0.05  # about the part of V that notches put at lags beyond a stride

StridePair = tuple[Stride, Stride]


@dataclass(frozen=True)
class Timeline:
    start: int
    """GPS start of the interval."""
    pairs: Sequence[StridePair]
    """In order, from `PAST` seconds before the interval."""

    @cached_property
    def new_pairs(self) -> list[StridePair]:
        """Those in the interval itself."""
        return [pair for pair in self.pairs if pair[0].gps >= self.start]

    @property
    def live_seconds(self) -> int:
        return STRIDE * len(self.new_pairs)

    @cached_property
    def slots(self) -> np.ndarray:
        """Each pair's place on the timeline, in strides."""
        return np.array([(first.gps - self.start + PAST) // STRIDE for first, _ in self.pairs])

    @cached_property
    def scores(self) -> np.ndarray:
        """The cleaned view, indexed [pair, detector, statistic, coefficient]."""
        return np.array([[stride.scores for stride in pair] for pair in self.pairs])

    @cached_property
    def raw(self) -> np.ndarray:
        """The raw view's coefficients, indexed [detector, pair, coefficient]."""
        return np.array([[stride.raw for stride in own] for own in zip(*self.pairs, strict=True)])

    @cached_property
    def rms(self) -> np.ndarray:
        """Of the cleaned view, indexed [detector, pair, layer]."""
        return np.array([[stride.rms for stride in own] for own in zip(*self.pairs, strict=True)])

    @cached_property
    def slopes(self) -> np.ndarray:
        """Σ r₁ r₂ over the interval, indexed [statistic, layer]."""
        return np.sum([first.response * second.response for first, second in self.new_pairs], axis=0)

    @cached_property
    def dead(self) -> tuple[Band, ...]:
        """The bands in which some stride of the interval holds no strain."""
        return joined(tuple({band for pair in self.new_pairs for stride in pair for band in stride.whitener.dead}))

    @property
    def touched(self) -> tuple[Band, ...]:
        """The bands that a filter seems to have touched, in some stride of the interval."""
        return joined(tuple({band for pair in self.new_pairs for stride in pair for band in stride.whitener.touched}))

    @cached_property
    def crowding(self) -> np.ndarray:
        """By layer, the v that comes of dead bands: scores have unit variance, so the rest of a layer holds it all."""
        first, second = (np.maximum(stride.whitener.filled, LEAST_FILLED) for stride in self.new_pairs[-1])
        return 1 / (first * second)

    @cached_property
    def overlaps(self) -> np.ndarray:
        """What the profiles do to each new pair's response and variance, indexed [pair, 1, 1]."""
        profiles = np.array([first.profile * second.profile for first, second in self.new_pairs], float)
        return np.mean(profiles**2, axis=-1).reshape(-1, 1, 1)

    @cached_property
    def weights(self) -> np.ndarray:
        """Factors for the scores, indexed [pair, detector, statistic, layer].

        Over the interval, the product of the two detectors' weighted scores has a mean square of 1.
        """
        weights = np.array([[stride.weight for stride in pair] for pair in self.pairs])
        first_new = len(self.pairs) - len(self.new_pairs)
        # A quieter past must not swamp the interval through the long lags of the notches.
        weights = np.minimum(weights / weights[first_new:].max(axis=0), 1)
        variance = np.mean(np.prod(weights[first_new:], axis=1) ** 2 * np.maximum(self.overlaps, 1 / PIECES), axis=0)
        return weights / variance**0.25

    @property
    def new_weights(self) -> np.ndarray:
        """The `weights` of `new_pairs`."""
        return self.weights[-len(self.new_pairs) :]

    @cached_property
    def variance_factor(self) -> np.ndarray:
        """The variance of the weighted correlation over that of its time slides, indexed [statistic, layer].

        It is above 1 if the two detectors are quiet at the same moments, which sliding undoes.
        """
        filled = np.mean(np.array([[stride.profile for stride in pair] for pair in self.new_pairs]) ** 2, axis=-1)
        slid = np.prod(np.mean(self.new_weights**2 * filled[..., np.newaxis, np.newaxis], axis=0), axis=0)
        return (1 - _AT_LONG_LAGS) / slid + _AT_LONG_LAGS
