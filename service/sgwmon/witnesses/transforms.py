"""One minute of one channel, strain or witness, as three Fourier transforms at 1/32 Hz.

The segments lie within their minute, so a minute needs no other, and minutes can be taken in any order.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Literal

import numpy as np
from scipy import fft

from sgwmon.conditioning.grid import BAND, INTERVAL, LAYERS, round_down
from sgwmon.core.block import TICKS, Block

SEGMENT = 32
"""Seconds, and so bins a hertz."""

STARTS = (0, 14, 28)
"""Of each segment, in seconds from the minute's start."""

LOWEST, HIGHEST = LAYERS[0].f_low, int(BAND[1])
FREQUENCY = np.arange(LOWEST * SEGMENT, HIGHEST * SEGMENT) / SEGMENT
"""Of each bin, in Hz."""

BAND_BINS = 4 * SEGMENT
"""A band of 4 Hz has one noise floor."""

BANDS = len(FREQUENCY) // BAND_BINS

Condition = Literal["ok", "gaps", "not_finite", "flat", "clipped"]

_OUT_OF_ORDER = 3600  # seconds; an earlier count that lies further ahead than this was of a stray block
_FLAT_SECONDS = 1 / 4  # even a coarsely digitised channel changes within this
_CLIPPED_SHARE = 0.05  # of samples at the two extremes; Gaussian noise cut like this loses 5% of its gain
_DEEPEST_FLOOR = 1e-24  # of the loudest bin's power; below it there is only rounding


@dataclass(frozen=True)
class Transforms:
    whitened: np.ndarray
    """Each transform over its own floor, so that noise has a mean power of 1. Indexed [segment, bin]."""
    floor: np.ndarray
    """In the channel's units per √Hz, indexed [segment, band]. It is 0 for a bad segment, and above Nyquist."""
    condition: Condition
    """What is wrong with the minute, if anything."""
    rate: int

    @property
    def good(self) -> np.ndarray:
        """Which segments there are."""
        return self.floor[:, 0] > 0

    def transforms(self) -> np.ndarray:
        """In the channel's units per √Hz, so that a square is a one-sided spectrum. Indexed [segment, bin]."""
        return self.whitened * np.repeat(self.floor, BAND_BINS, axis=-1)


@cache
def window(rate: int) -> np.ndarray:
    """Hann's, scaled for a one-sided spectrum."""
    hann = np.hanning(SEGMENT * rate + 1)[:-1]
    return hann * np.sqrt(2 / rate / np.sum(hann**2))


def by_minute(block: Block) -> Iterator[tuple[int, Block]]:
    """The block's piece of each minute that it touches, with the GPS time at which that minute starts."""
    for minute in range(round_down(block.start // TICKS, INTERVAL), -(-block.end // TICKS), INTERVAL):
        if len((piece := block.between(minute * TICKS, (minute + INTERVAL) * TICKS)).samples):
            yield minute, piece


def _laid_out(blocks: Sequence[Block], minute: int) -> tuple[np.ndarray, bool]:
    """The minute's samples at its commonest rate, with NaN where there are none; and whether all came."""
    rate = max({block.rate for block in blocks}, key=lambda rate: (_ticks(blocks, rate), rate))
    samples, count = np.full(INTERVAL * rate, np.nan), 0
    for block in blocks:
        if block.rate == rate and block.usable:
            first = (block.start - minute * TICKS) // block.step
            with np.errstate(invalid="ignore"):  # a signalling NaN
                samples[first : first + len(block.samples)] = block.samples
            count += len(block.samples)
    return samples, count == len(samples)


def _ticks(blocks: Sequence[Block], rate: int) -> int:
    return sum(block.end - block.start for block in blocks if block.rate == rate)


def _transform(samples: np.ndarray, rate: int) -> tuple[np.ndarray, np.ndarray]:
    """One segment's whitened transform by bin and its floor by band, as far as the Nyquist frequency."""
    peak = np.abs(samples).max()  # squares of strain, or of a wild value, would leave the range of a float
    scaled = samples / peak
    transform = fft.rfft((scaled - scaled.mean()) * window(rate))
    bands = transform[LOWEST * SEGMENT : min(HIGHEST, rate // 2) * SEGMENT].reshape(-1, BAND_BINS)
    power = bands.real**2 + bands.imag**2
    median = np.sort(power.astype(np.float32))[:, BAND_BINS // 2] / np.log(2)
    floor = np.sqrt(np.maximum(median, max(_DEEPEST_FLOOR * power.max(), 1e-100), dtype=float))
    return (bands / floor[:, np.newaxis]).ravel(), floor * peak


def segments_of(blocks: Sequence[Block], minute: int) -> Transforms:
    """From the blocks within the minute that starts at this GPS time. They must not overlap."""
    samples, whole = _laid_out(blocks, minute)
    rate = len(samples) // INTERVAL
    whitened = np.zeros((len(STARTS), len(FREQUENCY)), np.complex64)
    floor = np.zeros((len(STARTS), BANDS))
    condition: Condition = "ok"
    for row, start in enumerate(STARTS):
        part = samples[start * rate : (start + SEGMENT) * rate]
        runs = part.reshape(-1, int(_FLAT_SECONDS * rate))
        lows, highs = runs.min(axis=-1), runs.max(axis=-1)
        if not np.all(np.isfinite([lows, highs])):
            condition = "not_finite" if whole else "gaps"
        elif np.any(lows == highs):
            condition = "flat"
        else:
            bins, bands = _transform(part, rate)
            whitened[row, : len(bins)], floor[row, : len(bands)] = bins, bands
            if np.count_nonzero((part == lows.min()) | (part == highs.max())) > _CLIPPED_SHARE * len(part):
                condition = "clipped"
    return Transforms(whitened, floor, condition, rate)


@dataclass(frozen=True)
class ChannelProgress:
    """How far a channel has come, and how much of it was good."""

    minute: int
    """The GPS start of the newest minute, which the condition and the rate are of."""
    condition: Condition
    rate: int
    segments: int
    """The good ones; for a witness, those in which its site's strain was good too."""
    unsafe: bool = False
    level: float | None = None
    """The noise at 20 to 60 Hz in its newest good minute, in counts per √Hz."""

    @classmethod
    def of(cls, minute: int, own: Transforms, strain: Transforms) -> "ChannelProgress":
        level = float(np.median(own.floor[own.good, 1:11])) if own.good.any() else None
        return cls(minute, own.condition, own.rate, int((own.good & strain.good).sum()), level=level)

    def plus(self, other: "ChannelProgress | None") -> "ChannelProgress":
        """With what was counted before it."""
        if other is None:
            return self
        newest = other if 0 < other.minute - self.minute <= _OUT_OF_ORDER else self
        level = newest.level or self.level or other.level
        return replace(newest, segments=self.segments + other.segments, level=level)
