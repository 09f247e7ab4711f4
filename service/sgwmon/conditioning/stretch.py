"""An unbroken stretch of one detector's strain, turned into scored strides as it grows."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sgwmon.conditioning import decimation, lines, spectrum, wavelets, whitening
from sgwmon.conditioning.bounds import LARGEST_DROP, Flaw, Rejection
from sgwmon.conditioning.grid import (
    CLEANED,
    FRAME,
    LAYERS,
    LINEAR,
    MARGIN,
    RATE,
    RAW,
    SIGN,
    STRIDE,
    round_down,
    round_up,
)
from sgwmon.conditioning.profiles import LEAST_FILLED, find_profiles, score_with_profiles
from sgwmon.conditioning.scores import GAUSSIAN_RESPONSE, signs
from sgwmon.conditioning.spectrum import SEGMENT, SEGMENT_STEP
from sgwmon.conditioning.weights import noise_levels

SHORTEST_STRETCH = 16
"""Seconds that give an estimate wherever they start."""

BATCH = 16
"""Strides that are conditioned together. More would only leave the cache."""

# In seconds: of the first spectrum, of every later one, and for which a filter is used.
_FIRST_SPECTRUM, _SPECTRUM_SPAN, _FILTER_LIFE = 12, 64, 40
_MARGIN_SAMPLES = MARGIN * RATE - decimation.REACH
_LOUDEST_WHITENED = 1e5  # rms; noise is near 1, and the loudest glitches reach 10³
_MOST_PEAKED = 2.0  # noise that jumps threefold within a stride reaches 1.6


@dataclass(frozen=True)
class Stride:
    """One detector's 4 s. Coefficients follow one another layer after layer, as `Layer.part` finds them."""

    gps: int
    scores: np.ndarray
    """The cleaned view, times `profile`, indexed [statistic, coefficient]."""
    profile: np.ndarray
    """One over the noise's amplitude in each eighth of a second, relative to the stride's. It is 0 in a hole."""
    raw: np.ndarray
    """The raw view's coefficients, in which noise has unit variance."""
    response: np.ndarray
    """The slope r of the scores against the whitened strain, indexed [statistic, layer]."""
    rms: np.ndarray
    """Of the cleaned view, by layer."""
    weight: np.ndarray
    """One over the noise's amplitude, in √Hz, indexed [statistic, layer]."""
    dulling: np.ndarray
    """A factor for `response`, where the scores are used with that weight."""
    whitener: whitening.Whitener

    @property
    def raw_signs(self) -> np.ndarray:
        return signs(self.raw)


@dataclass(frozen=True)
class Rejected:
    """A stride whose seconds passed the screen, but whose spectrum or layers show that it is no strain."""

    gps: int
    rejection: Rejection


def first_stride(sample: int) -> int:
    """The GPS time of the first stride whose margin starts at or after a decimated sample."""
    return round_up(sample + _MARGIN_SAMPLES, STRIDE * RATE) // RATE


class Stretch:
    def __init__(self, first_sample: int, designer: whitening.Designer) -> None:
        self.end = first_sample
        """Decimated samples are counted from GPS 0."""
        self.next_stride = first_stride(first_sample)
        self.warming_up = True
        self._designer = designer
        self._samples = np.empty(0)
        self._first_segment = self._next_segment = round_up(first_sample, SEGMENT_STEP * RATE) // RATE
        self._periodograms: dict[int, np.ndarray] = {}
        self._whiteners: dict[int, whitening.Whitener] = {}

    def extend(self, samples: np.ndarray) -> list[Stride | Rejected]:
        """Take the next decimated samples, and give the strides that they complete."""
        oldest = min(self.next_stride - lines.SEGMENT, self._next_segment) * RATE
        self._samples = np.concatenate([self._samples[oldest - self.end :], samples])
        self.end += len(samples)
        ready = range(self.next_stride, (self.end - _MARGIN_SAMPLES) // RATE - STRIDE + 1, STRIDE)
        if not ready or self.end < (self._first_segment + _FIRST_SPECTRUM) * RATE:
            return []
        self.warming_up = False
        self._take_periodograms()
        strides = [s for at in range(0, len(ready), BATCH) for s in self._condition(ready[at : at + BATCH])]
        self.next_stride = ready[-1] + STRIDE
        needed = self._spectrum_end(ready[-1]) - _SPECTRUM_SPAN - _FILTER_LIFE
        self._periodograms = {gps: power for gps, power in self._periodograms.items() if gps >= needed}
        return strides

    def fine_spectrum(self, last: Stride) -> lines.FineSpectrum:
        """Of the segment that ends with one of the strides that `extend` has just given."""
        end, length = last.gps + STRIDE, lines.SEGMENT * RATE
        (strain,) = self._windows(end * RATE - length, length, 1, 1)
        return lines.fine_spectrum(strain, last.whitener.continuum, end)

    def _windows(self, first: int, length: int, step: int, count: int) -> np.ndarray:
        """Overlapping views of the strain, indexed [window, sample]. The arguments are in samples."""
        offset = first - (self.end - len(self._samples))
        size = self._samples.itemsize  # `sliding_window_view` costs a hundredth of the whole engine
        return np.ndarray((count, length), self._samples.dtype, self._samples.data, offset * size, (step * size, size))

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
            self._whiteners = {end: self._designer.design([self._periodograms[start] for start in starts])}
        return self._whiteners[end]

    def _condition(self, times: range) -> list[Stride | Rejected]:
        windows = self._windows(
            times[0] * RATE - _MARGIN_SAMPLES, STRIDE * RATE + 2 * _MARGIN_SAMPLES, STRIDE * RATE, len(times)
        )
        with np.errstate(all="ignore"):  # a stride whose numbers overflow is rejected as too loud
            return list(map(self._unless_quiet_start, _strides(times, windows, [self._whitener(gps) for gps in times])))

    def _unless_quiet_start(self, stride: Stride | Rejected) -> Stride | Rejected:
        """The screen may have had no past to judge the first strides by, but their spectrum is from after them."""
        if isinstance(stride, Rejected) or stride.gps >= self._spectrum_end(stride.gps):
            return stride
        drop = np.median(stride.weight[SIGN] * stride.whitener.amplitude)
        return Rejected(stride.gps, Rejection(Flaw.DROPOUT)) if drop > LARGEST_DROP else stride


def _strides(times: range, windows: np.ndarray, whiteners: list[whitening.Whitener]) -> Iterator[Stride | Rejected]:
    """From the strain of strides with their margins, indexed [stride, sample]."""
    frames = np.zeros((len(times), FRAME))
    # An offset would make a step at each end, loud enough to show through single precision.
    np.subtract(windows, windows[:, :1], out=frames[:, decimation.REACH : -decimation.REACH])
    layers = wavelets.decompose(whitening.whiten(frames, whiteners))
    filled = np.array([whitener.filled for whitener in whiteners])
    profiles = find_profiles([layer[:, CLEANED] for layer in layers], filled)
    scored = [score_with_profiles(layer[:, CLEANED], profiles) for layer in layers]
    raw = np.concatenate([layer[:, RAW] for layer in layers], axis=-1)
    scores = np.concatenate([layer.scores for layer in scored], axis=-1)
    response = np.stack([layer.response for layer in scored], axis=-1)
    scales = np.stack([layer.scale for layer in scored], axis=-1)
    peakedness = np.stack([layer.peakedness for layer in scored], axis=-1)
    levels = noise_levels(scales, filled)
    weight = 1 / (levels.noise * np.array([whitener.amplitude for whitener in whiteners])[:, np.newaxis])
    # The noise by the density at zero, which a loud edge beside a quiet part does not raise.
    core_levels = GAUSSIAN_RESPONSE[SIGN] / response[:, SIGN] / np.sqrt(filled)
    figures = zip(scales[:, LINEAR].max(axis=-1).tolist(), core_levels.tolist(), peakedness.tolist(), strict=True)
    for row, (gps, whitener, own) in enumerate(zip(times, whiteners, figures, strict=True)):
        if rejection := _rejection(whitener, *own):
            yield Rejected(gps, rejection)
        else:
            yield Stride(
                gps=gps,
                scores=scores[row],
                profile=profiles[row],
                raw=raw[row],
                response=response[row],
                rms=scales[row, LINEAR],
                weight=weight[row],
                dulling=levels.dulling[row],
                whitener=whitener,
            )


def _rejection(
    whitener: whitening.Whitener, largest_rms: float, level: list[float], peakedness: list[float]
) -> Rejection | None:
    """What one second's spectrum is too coarse to show. The figures are the cleaned view's; the lists go by layer."""
    if whitener.too_quiet:
        return Rejection(Flaw.FILTERED, whitener.too_quiet)
    if not largest_rms < _LOUDEST_WHITENED:
        return Rejection(Flaw.OVER_CEILING)
    alive = [position for position, filled in enumerate(whitener.filled.tolist()) if filled > LEAST_FILLED]
    top = alive[-1] if alive else len(LAYERS) - 1
    # A dropout too ragged to be masked crowds coefficients near zero. The highest layer shows it most sharply.
    if peakedness[top] == np.inf or (peakedness[top] > _MOST_PEAKED and level[top] * _MOST_PEAKED < 1):
        return Rejection(Flaw.DROPOUT)
    usual, headroom = min(1, max((level[at] for at in alive), default=1)), whitener.headroom.tolist()
    for cause, quiet in (
        (Flaw.FILTERED, [LAYERS[at] for at in alive if level[at] * headroom[at] < 1]),
        (Flaw.DROPOUT, [LAYERS[at] for at in alive if level[at] * LARGEST_DROP < usual]),
    ):
        if quiet:
            return Rejection(cause, tuple((float(layer.f_low), float(layer.f_high)) for layer in quiet))
    return None
