"""Narrow lines in one detector's own spectrum, at 1/32 Hz."""

from bisect import bisect_left
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from functools import partial

import numpy as np
from scipy import fft

from sgwmon.conditioning import spectrum
from sgwmon.conditioning.grid import BAND, LAYERS, RATE, layer_of

SEGMENT = 32
"""Seconds."""

SEGMENT_ENDS = (28, 44, 0)
"""Where in its interval a segment ends, in seconds. Three overlap by half and cover the minute."""

THRESHOLD = 3.7
"""Gaussian σ at which a peak counts as a line."""

_BINS = slice(LAYERS[0].f_low * SEGMENT, int(BAND[1]) * SEGMENT)
_FREQUENCY = np.arange(_BINS.start, _BINS.stop) / SEGMENT
BINS = len(_FREQUENCY)
_CELL = 8  # bins that share one weight
_CELL_FREQUENCY = _FREQUENCY.reshape(-1, _CELL).mean(axis=-1)
_ALONG_CELL = np.arange(BINS) % _CELL / _CELL
_WINDOW = np.hanning(SEGMENT * RATE + 1)[:-1]
_WINDOW *= np.sqrt(2 / RATE / np.sum(_WINDOW**2))
_LOUDEST = 1e20  # times the continuum, to stay within single precision
_LIFTED = 8  # times the noise beneath it; by chance, one hertz in a million looks like that
_LIFT_REACH = 3  # Hz, over which the continuum comes down again
_QUIET_PART = 0.6  # of the time
_QUIET_NOISE = 1 + (1 / _QUIET_PART - 1) * np.log(1 - _QUIET_PART)  # the mean of noise in that part, over the floor
_SKIRT = 2  # bins on each side of a peak that count as its own
_NEIGHBOURHOOD = 6  # bins on each side of a valley in which its two peaks must stand


def _over_neighbours(combine: np.ufunc, values: np.ndarray, reach: int) -> np.ndarray:
    """Each value with those within so many bins. Beyond the ends there are zeros."""
    padded = np.zeros(len(values) + 2 * reach, values.dtype)
    padded[reach:-reach] = values
    combined = padded[: len(values)].copy()
    for shift in range(1, 2 * reach + 1):
        combine(combined, padded[shift : shift + len(values)], out=combined)
    return combined


@dataclass(frozen=True)
class _RunningMean:
    bins: int
    worth: float
    """In independent bins, far out in the tail. The window makes neighbours share their noise."""

    def of(self, ratio: np.ndarray) -> np.ndarray:
        """Of a spectrum over its floor, by bin."""
        return _over_neighbours(np.add, ratio, self.bins // 2) / self.bins

    def significance(self, mean: np.ndarray, averages: np.ndarray) -> np.ndarray:
        """Gaussian σ of a mean of gamma variates, by Wilson and Hilferty's cube root."""
        shape = averages * self.worth
        return (np.cbrt(mean) - 1 + 1 / (9 * shape)) * 3 * np.sqrt(shape)

    def threshold(self, averages: np.ndarray) -> np.ndarray:
        """For each bin, the mean whose significance is `THRESHOLD`. `averages` is by cell."""
        shape = averages * self.worth
        root = 1 - 1 / (9 * shape) + THRESHOLD / (3 * np.sqrt(shape))
        return np.repeat((root * root * root).astype(np.float32), _CELL)


_NARROW, _WIDE = _RunningMean(3, 1.5), _RunningMean(9, 4.0)


@dataclass(frozen=True)
class FineSpectrum:
    """Of one segment."""

    end: int
    """Its GPS time."""
    ratio: np.ndarray
    """The periodogram over its floor, indexed [bin of a cell, cell], in which order it is quick to weight."""
    weight: np.ndarray
    """One over the floor, in Hz, by cell. So a segment with a glitch counts for little."""
    transform: np.ndarray
    """By bin, in 1/√Hz."""


@dataclass(frozen=True)
class Course:
    """One frequency at two detectors, in each segment that both have."""

    ends: np.ndarray
    """The segments' GPS times, in order."""
    amplitudes: np.ndarray
    """Complex, in 1/√Hz, indexed [detector, segment]."""
    noise: np.ndarray
    """The mean square that noise alone would give to each."""


@dataclass(frozen=True)
class Line:
    frequency: float
    f_low: float
    f_high: float
    """With `f_low`, the band in which it stands out from the noise. A loud line's is wide."""
    power: float
    """Mean square strain."""
    error: float
    """The scatter of `power` that noise alone would give."""
    resolution: float
    """A line of power P adds P times this to the variance of `power`."""
    significance: float
    share: float
    """Its part of the layer's whitened power, if it were the layer's only line."""
    spread: float = 0.0
    """The rms width of its peak in Hz, however loud it is. A steady tone has 0.015."""
    lasting: float = 1.0
    """Its power without the loudest of the time, over that with it. A burst, such as scattered light, has about 0."""


def _local_median(values: np.ndarray, hertz: int) -> np.ndarray:
    """The medians of bands so many hertz wide, joined by straight lines. It takes bins and gives cells."""
    size = hertz * SEGMENT
    medians = spectrum.sorted_median(values.reshape(-1, size))
    return np.maximum(np.interp(_CELL_FREQUENCY, _FREQUENCY[size // 2 :: size], medians), 1e-12)


def _lift(ratio: np.ndarray, continuum: np.ndarray) -> np.ndarray | None:
    """By how much the continuum is too high, from the lowest bin to the last that is. None if it is nowhere.

    Loud lines side by side, such as the calibration lines under 18 Hz, pass for continuum at 1/4 Hz. Beside that false
    hill plain noise would stand out as lines, at every site alike. The segment itself resolves them.
    """
    medians = spectrum.sorted_median(ratio.reshape(-1, SEGMENT))
    lifted = medians < min(1.0, float(spectrum.sorted_median(medians))) / _LIFTED
    if not lifted.any():
        return None
    near = _widen(lifted, _LIFT_REACH)
    bins = slice(min(BINS, (np.flatnonzero(near)[-1] + 2) * SEGMENT))
    frequency, middles = _FREQUENCY[bins], _FREQUENCY[bins][SEGMENT // 2 :: SEGMENT]
    power = (ratio[bins] * continuum[bins]).reshape(-1, SEGMENT)
    own = np.log(spectrum.sorted_median(power) / np.log(2) + continuum[bins][::SEGMENT] / _LOUDEST)
    own[1:-1] = (own[:-2] + 2 * own[1:-1] + own[2:]) / 4
    too_high = np.log(continuum[bins]) - np.interp(frequency, middles, own)
    return np.exp(too_high * np.interp(frequency, middles, near[: len(middles)]))


def fine_spectrum(strain: np.ndarray, continuum: np.ndarray, end: int) -> FineSpectrum:
    """From the strain of a segment that ends at that GPS time, and the whitening's continuum."""
    transform = fft.rfft(strain * _WINDOW)[_BINS]
    # The continuum has a value at the edge of each cell.
    edges = continuum[_BINS.start // _CELL : _BINS.stop // _CELL + 1]
    return spectrum_of(transform, np.repeat(np.diff(edges), _CELL) * _ALONG_CELL + np.repeat(edges[:-1], _CELL), end)


def spectrum_of(transform: np.ndarray, continuum: np.ndarray, end: int) -> FineSpectrum:
    """From a segment's windowed transform and the whitening's continuum, both by bin."""
    ratio = np.minimum((transform * transform.conj()).real / continuum, _LOUDEST).astype(np.float32)
    by_cell = continuum[_CELL // 2 :: _CELL].copy()
    if (lift := _lift(ratio, continuum)) is not None:
        ratio[: len(lift)] = np.minimum(ratio[: len(lift)] * lift, _LOUDEST)
        by_cell[: len(lift) // _CELL] /= lift[_CELL // 2 :: _CELL]
    level = _local_median(ratio, 8) / np.log(2)
    ratio = np.divide(ratio.reshape(-1, _CELL).T, level.astype(np.float32), order="C")
    return FineSpectrum(end, ratio, 1 / (level * by_cell), transform.astype(np.complex64))


def bin_of(frequency: np.ndarray | float) -> np.ndarray:
    """The nearest of the `BINS`."""
    return np.minimum(np.maximum(np.rint(frequency * SEGMENT).astype(int) - _BINS.start, 0), BINS - 1)


def courses(first: Sequence[FineSpectrum], second: Sequence[FineSpectrum], frequencies: np.ndarray) -> list[Course]:
    """One for each frequency, from the spectra of two detectors."""
    ends, bins = sorted({each.end for each in first} & {each.end for each in second}), bin_of(frequencies)
    both = [each for own in (first, second) for each in own if each.end in ends]
    shape, cells, times = (2, len(ends), len(bins)), bins // _CELL, np.array(ends)
    amplitudes = np.array([each.transform[bins] for each in both], complex).reshape(shape)
    noise = 1 / np.array([each.weight[cells] for each in both]).reshape(shape)
    return [Course(times, amplitudes[..., line], noise[..., line]) for line in range(len(bins))]


def _widen(mask: np.ndarray, bins: int) -> np.ndarray:
    """Also true within so many bins of where it is."""
    return _over_neighbours(np.logical_or, mask, bins)


def _valleys(mean: np.ndarray, threshold: np.ndarray, bins: np.ndarray) -> np.ndarray:
    """Which of some bins part two lines: each side stands out from such a bin as a line does from the floor."""
    around = mean[np.clip(bins[:, np.newaxis] + np.arange(-_NEIGHBOURHOOD, _NEIGHBOURHOOD + 1), 0, len(mean) - 1)]
    below, own, above = around[:, :_NEIGHBOURHOOD], mean[bins], around[:, _NEIGHBOURHOOD + 1 :]
    lower_peak = np.minimum(below.max(axis=-1), above.max(axis=-1))
    return (own < below[:, -1]) & (own <= above[:, 0]) & (lower_peak > np.maximum(own, 1) * threshold[bins])


def find_lines(segments: Sequence[FineSpectrum]) -> tuple[Line, ...]:
    """The lines in the weighted mean of some segments, by rising frequency."""
    if not segments:
        return ()
    weights = np.array([segment.weight for segment in segments])
    total_weight = weights.sum(axis=0)
    weights /= total_weight
    averages = 1 / np.sum(weights**2, axis=0)
    ratio = np.zeros_like(segments[0].ratio)
    for weight, segment in zip(weights.astype(np.float32), segments, strict=True):
        ratio += weight * segment.ratio
    ratio = ratio.T.copy()
    median_of_noise = 1 - 1 / (9 * averages)
    level = _local_median(ratio, 4) / (median_of_noise * median_of_noise * median_of_noise)
    ratio = (ratio / level.astype(np.float32)[:, np.newaxis]).ravel()

    narrow, wide, threshold = _NARROW.of(ratio), _WIDE.of(ratio), _NARROW.threshold(averages)
    sharp = narrow > threshold
    # The wide mean is for lines that wander; around a sharp one it would only blur the edges.
    found = sharp | ((wide > _WIDE.threshold(averages)) & ~_widen(sharp, _WIDE.bins // 2 + 1))
    bins = np.flatnonzero(_widen(found, _SKIRT))
    if not len(bins):
        return ()
    cells = bins // _CELL
    significance = np.maximum(
        _NARROW.significance(narrow[bins], averages[cells]), _WIDE.significance(wide[bins], averages[cells])
    )
    floor = np.interp(_FREQUENCY[bins], _CELL_FREQUENCY, level * averages / total_weight)
    starts = np.flatnonzero((np.diff(bins, prepend=-2) > 1) | _valleys(narrow, threshold, bins))
    peaks = _Peaks(_FREQUENCY[bins], ratio[bins] - 1.0, floor, averages[cells], significance)
    return _measured(peaks, starts, partial(_lasting, segments, weights))


def _lasting(segments: Sequence[FineSpectrum], weights: np.ndarray, frequencies: np.ndarray) -> np.ndarray:
    """`Line.lasting` at each frequency. `weights` is indexed [segment, cell]."""
    cells, within = np.divmod(bin_of(frequencies), _CELL)
    heights = np.array([segment.ratio[within, cells] for segment in segments])
    order = np.argsort(heights, axis=0)
    heights, weights = np.take_along_axis(heights, order, axis=0), weights[order, cells]
    quiet = np.clip(_QUIET_PART - (np.cumsum(weights, axis=0) - weights), 0, weights) / _QUIET_PART
    return ((quiet * heights).sum(axis=0) - _QUIET_NOISE) / np.maximum(
        (weights * heights).sum(axis=0) - _QUIET_NOISE, 1
    )


@dataclass(frozen=True)
class _Peaks:
    """The bins that belong to lines, one line after another."""

    frequency: np.ndarray
    excess: np.ndarray
    """The spectrum over its floor, less 1."""
    floor: np.ndarray
    """In 1/Hz."""
    averages: np.ndarray
    """The number of equal segments that the mean is worth."""
    significance: np.ndarray


def _measured(peaks: _Peaks, starts: np.ndarray, lasting: Callable[[np.ndarray], np.ndarray]) -> tuple[Line, ...]:
    """A line for the bins from each start to the next."""
    counts = np.diff(starts, append=len(peaks.frequency))
    emphasis = np.maximum(peaks.excess.astype(float), 1e-9) ** 2
    emphasis /= np.repeat(np.add.reduceat(emphasis, starts), counts)

    def at_peak(values: np.ndarray) -> np.ndarray:
        return np.add.reduceat(values * emphasis, starts)

    frequency, floor = at_peak(peaks.frequency), at_peak(peaks.floor)
    spread = np.sqrt(at_peak((peaks.frequency - np.repeat(frequency, counts)) ** 2))
    width = np.maximum(np.add.reduceat(peaks.excess, starts, dtype=float), 1e-6) / SEGMENT  # Hz of floor, as powerful
    layer_width = np.array([layer_of(at).f_low for at in frequency.tolist()])
    # The Hann window makes neighbouring bins share their noise, about twofold.
    resolution = 2 * floor / (at_peak(peaks.averages) * SEGMENT)
    skirt = (_SKIRT - 0.5) / SEGMENT
    columns = {
        "frequency": frequency,
        "f_low": np.minimum(peaks.frequency[starts] + skirt, frequency),
        "f_high": np.maximum(peaks.frequency[starts + counts - 1] - skirt, frequency),
        "power": width * floor,
        "error": np.sqrt(resolution * floor * counts / SEGMENT),
        "resolution": 2 * resolution,
        "significance": np.maximum.reduceat(peaks.significance, starts),
        "share": width / (width + layer_width),
        "spread": spread,
        "lasting": lasting(frequency),
    }
    lines = (Line(*row) for row in np.transpose([columns[each.name] for each in fields(Line)]).tolist())
    return tuple(line for line in lines if line.significance > THRESHOLD)


def shared_lines(first: Sequence[Line], second: Sequence[Line]) -> list[tuple[Line, Line]]:
    """The pairs of lines that touch. Each detector's own spectrum decides, so the choice cannot bias Ω."""
    reach, tops = 1 / SEGMENT, [line.f_high for line in second]
    pairs = []
    for one in first:
        for two in second[bisect_left(tops, one.f_low - reach) :]:
            if two.f_low > one.f_high + reach:
                break
            pairs.append((one, two))
    return pairs
