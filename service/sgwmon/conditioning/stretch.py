"""An unbroken stretch of one detector's strain, turned into scored strides as it grows."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sgwmon.conditioning import decimation, spectrum, wavelets, whitening
from sgwmon.conditioning.grid import MARGIN, RATE, STRIDE, round_down, round_up
from sgwmon.conditioning.scores import score, signs
from sgwmon.conditioning.spectrum import SEGMENT, SEGMENT_STEP

SHORTEST_STRETCH = 16
"""Seconds that give an estimate wherever they start."""

_FIRST_SPECTRUM = 12
_SPECTRUM_SPAN = 64
_FILTER_LIFE = 20
_MARGIN_SAMPLES = MARGIN * RATE - decimation.REACH
_BATCH = 16
# Whitened noise is near 1 and the loudest glitches reach 10⁴. Outside these bounds the data is damaged.
_WHITENED_PEAK = (1e-4, 1e6)


@dataclass(frozen=True)
class Stride:
    gps: int
    strain: np.ndarray
    scores: np.ndarray
    """The cleaned view, indexed [statistic, coefficient], layer after layer."""
    raw_signs: np.ndarray
    response: np.ndarray
    """Indexed [statistic, layer]."""
    whitener: whitening.Whitener


def first_stride(sample: int) -> int:
    """The GPS time of the first stride whose margin starts at or after a decimated sample."""
    return round_up(sample + _MARGIN_SAMPLES, STRIDE * RATE) // RATE


class Stretch:
    def __init__(self, first_sample: int) -> None:
        self.end = first_sample
        self.next_stride = first_stride(first_sample)
        self.warming_up = True
        self._samples = np.empty(0)
        self._first_segment = self._next_segment = round_up(first_sample, SEGMENT_STEP * RATE) // RATE
        self._periodograms: dict[int, np.ndarray] = {}
        self._whiteners: dict[int, whitening.Whitener] = {}

    def extend(self, samples: np.ndarray) -> list[Stride]:
        self._samples = np.concatenate([self._samples, samples])
        self.end += len(samples)
        ready = range(self.next_stride, (self.end - _MARGIN_SAMPLES) // RATE - STRIDE + 1, STRIDE)
        if not ready or self.end < (self._first_segment + _FIRST_SPECTRUM) * RATE:
            return []
        self.warming_up = False
        self._take_periodograms()
        strides = [s for at in range(0, len(ready), _BATCH) for s in self._condition(ready[at : at + _BATCH])]
        self.next_stride = ready[-1] + STRIDE
        oldest = min(self.next_stride - MARGIN, self._next_segment) * RATE
        self._samples = self._samples[oldest - self.end :].copy()
        needed = self._spectrum_end(ready[-1]) - _SPECTRUM_SPAN - _FILTER_LIFE
        self._periodograms = {gps: power for gps, power in self._periodograms.items() if gps >= needed}
        return strides

    def _windows(self, first: int, length: int, step: int, count: int) -> np.ndarray:
        offset = first - (self.end - len(self._samples))
        return sliding_window_view(self._samples[offset:], length)[::step][:count]

    def _take_periodograms(self) -> None:
        starts = range(self._next_segment, self.end // RATE - SEGMENT + 1, SEGMENT_STEP)
        if starts:
            segments = self._windows(starts[0] * RATE, SEGMENT * RATE, SEGMENT_STEP * RATE, len(starts))
            self._periodograms.update(zip(starts, spectrum.periodograms(segments), strict=True))
            self._next_segment = starts[-1] + SEGMENT_STEP

    def _spectrum_end(self, gps: int) -> int:
        """A stride is whitened by the past alone, since its own spectrum would whiten signal away.

        The first two have no past. While the spectrum is young, every stride renews it.
        """
        if gps < self._first_segment + _SPECTRUM_SPAN:
            return max(gps, self._first_segment + _FIRST_SPECTRUM)
        return round_down(gps, _FILTER_LIFE)

    def _whitener(self, gps: int) -> whitening.Whitener:
        end = self._spectrum_end(gps)
        if end not in self._whiteners:
            starts = range(max(self._first_segment, end - _SPECTRUM_SPAN), end - SEGMENT + 1, SEGMENT_STEP)
            self._whiteners = {end: whitening.design([self._periodograms[start] for start in starts])}
        return self._whiteners[end]

    def _condition(self, times: range) -> list[Stride]:
        frames = np.zeros((len(times), whitening.FRAME))
        frames[:, decimation.REACH : -decimation.REACH] = self._windows(
            times[0] * RATE - _MARGIN_SAMPLES, STRIDE * RATE + 2 * _MARGIN_SAMPLES, STRIDE * RATE, len(times)
        )
        whiteners = [self._whitener(gps) for gps in times]
        edge = MARGIN * RATE - wavelets.PADDING
        white = whitening.whiten(frames, whiteners)[..., edge:-edge]
        peak = np.abs(white[:, 1, decimation.REACH : -decimation.REACH]).max(axis=-1)
        sound = np.flatnonzero((peak > _WHITENED_PEAK[0]) & (peak < _WHITENED_PEAK[1]))
        if not len(sound):
            return []
        layers = wavelets.decompose(white[sound].astype(np.float32))
        scored = [score(layer[:, 1]) for layer in layers]
        raw_signs = signs(np.concatenate([layer[:, 0] for layer in layers], axis=-1))
        scores = np.concatenate([layer.scores for layer in scored], axis=-1)
        response = np.stack([layer.response for layer in scored], axis=-1)
        strain = frames[sound, MARGIN * RATE : -MARGIN * RATE]
        return [
            Stride(times[at], strain[row], scores[row], raw_signs[row], response[row], whiteners[at])
            for row, at in enumerate(sound)
        ]
