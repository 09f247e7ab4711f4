"""Everything that one minute of a baseline yields."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property

import numpy as np

from sgwmon.conditioning.grid import INTERVAL, RAW, STRIDE, Layer, layer_of
from sgwmon.conditioning.lines import SEGMENT, Course, FineSpectrum, Line, courses, shared_lines
from sgwmon.correlation.additive import Additive
from sgwmon.correlation.autocorrelation import BOTH, Autocorrelation, autocorrelate
from sgwmon.correlation.cross import CrossSums, Noise, correlate
from sgwmon.correlation.fine import RawSums
from sgwmon.correlation.notches import Notch
from sgwmon.correlation.timeline import PAST, Timeline
from sgwmon.correlation.variance_ratio import excess_spectrum

LINE_WINDOWS = (2 * INTERVAL, 9 * INTERVAL)
"""Lines are sought in a short span, to see a new one soon, and in a long one, to see a weak one."""

_WEIGHT_MEMORY = 4 * INTERVAL  # seconds whose v enters the weights
_PART_TIME_SCALE = 2  # seconds; short enough for lines that wander
_PART_HALF_WIDTH = 0.5  # Hz; the width of a line at that time scale

LinePair = tuple[tuple[Line, ...], tuple[Line, ...]]
"""The lines of each of the two detectors."""


@dataclass(frozen=True)
class Interval:
    """The small sums, which are stored for every minute."""

    gps: int
    live_until: int
    live_seconds: int
    sums: np.ndarray
    """S, R and V, indexed [sum, statistic, α]."""
    variance_ratios: np.ndarray
    """The product estimate from this minute alone, indexed [view, layer, time scale]."""


@dataclass(frozen=True)
class Totals(Additive):
    """The large sums, which are kept only as running totals."""

    cross: CrossSums
    autocorrelation: Autocorrelation


@dataclass(frozen=True)
class SharedLine:
    first: Line
    second: Line
    variance_part: float
    """What this frequency adds to its layer's raw variance ratio."""
    course: Course | None = field(default=None, compare=False)
    """Over the long window. It is not stored."""

    @property
    def sites(self) -> tuple[Line, Line]:
        return self.first, self.second

    @cached_property
    def frequency(self) -> float:
        # Of a broad line and a narrow one, the narrow one says where they meet.
        one, two = (1 / max(line.f_high - line.f_low, 1 / SEGMENT) for line in (self.first, self.second))
        return (self.first.frequency * one + self.second.frequency * two) / (one + two)

    @property
    def notch(self) -> Notch:
        low, high = max(self.first.f_low, self.second.f_low), min(self.first.f_high, self.second.f_high)
        return min(low, high), max(low, high)


@dataclass(frozen=True)
class Evidence:
    """What the alerts read."""

    lines: LinePair | None
    """From the long window; None if this minute gave no spectrum for the search."""
    shared: tuple[tuple[SharedLine, ...], ...]
    """For each of `LINE_WINDOWS`."""
    bands: np.ndarray
    """As `Correlation.bands`."""
    touched: tuple[Notch, ...] = ()
    """As `Timeline.touched`."""
    brief_lines: LinePair = ((), ())
    """From the short window. They are not stored."""


@dataclass(frozen=True)
class Result:
    """One minute of a baseline."""

    interval: Interval
    evidence: Evidence
    totals: Totals
    by_frequency: RawSums
    noise: Noise


@dataclass(frozen=True)
class Remembered:
    """What later minutes, and the recent span, need of a `Result`."""

    interval: Interval
    evidence: Evidence
    autocorrelation: Autocorrelation
    noise: Noise

    @classmethod
    def of(cls, result: Result) -> "Remembered":
        return cls(result.interval, result.evidence, result.totals.autocorrelation, result.noise)


def _variance_spectrum(layer: Layer, minutes: Sequence[Autocorrelation]) -> np.ndarray:
    """What each frequency adds to a layer's raw v, from its top down. The mean over it is v − 1."""
    lags = _PART_TIME_SCALE * layer.rate
    products = np.sum([minute.products[:BOTH, RAW, layer.part(PAST)][:, :lags] for minute in minutes], axis=0)
    first, second = excess_spectrum(products / (layer.rate * sum(minute.live_seconds for minute in minutes)))
    return first * second


def _shared(
    found: LinePair, minutes: Sequence[Autocorrelation], spectra: Sequence[Sequence[FineSpectrum]]
) -> tuple[SharedLine, ...]:
    """The lines that touch, each with its part of v over the minutes in which they were found."""
    spectrum_of, shared = cache(lambda layer: _variance_spectrum(layer, minutes)), []
    for one, two in shared_lines(*found):
        layer = layer_of(one.frequency)
        parts = spectrum_of(layer)
        near = np.abs(np.linspace(layer.f_high, layer.f_low, len(parts)) - one.frequency) <= _PART_HALF_WIDTH
        shared.append(SharedLine(one, two, float(np.mean(parts * near))))
    return with_courses(shared, spectra)


def with_courses(shared: Sequence[SharedLine], spectra: Sequence[Sequence[FineSpectrum]]) -> tuple[SharedLine, ...]:
    """`spectra` are those of each detector."""
    if not shared:
        return ()
    found = courses(spectra[0], spectra[1], np.array([line.frequency for line in shared]))
    return tuple(
        SharedLine(line.first, line.second, line.variance_part, course)
        for line, course in zip(shared, found, strict=True)
    )


def analyse_interval(
    baseline: str,
    timeline: Timeline,
    lines: Sequence[LinePair],
    spectra: Sequence[Sequence[FineSpectrum]],
    searched: bool,
    listed: tuple[Notch, ...],
    past: Sequence[Remembered],
) -> Result:
    """`lines` has an entry for each of `LINE_WINDOWS`; `spectra` are each detector's over the longest.

    `searched` says that this minute added to them.
    """

    def within(seconds: int) -> list[Remembered]:
        return [result for result in past if result.interval.gps >= timeline.start - seconds]

    autocorrelation, variance_ratios = autocorrelate(timeline)
    shared = []
    for window, found in zip(LINE_WINDOWS, lines, strict=True):
        minutes = [*(result.autocorrelation for result in within(window - INTERVAL)), autocorrelation]
        shared.append(_shared(found, minutes, spectra))
    automatic = tuple(sorted({*timeline.dead, *(line.notch for window_lines in shared for line in window_lines)}))
    earlier = [result.noise for result in within(_WEIGHT_MEMORY)]
    correlation, by_frequency = correlate(baseline, timeline, automatic, listed, earlier)
    interval = Interval(
        timeline.start,
        timeline.pairs[-1][0].gps + STRIDE,
        timeline.live_seconds,
        correlation.sums.layers.sum(axis=-1),
        variance_ratios,
    )
    evidence = Evidence(lines[-1] if searched else None, tuple(shared), correlation.bands, timeline.touched, lines[0])
    return Result(interval, evidence, Totals(correlation.sums, autocorrelation), by_frequency, correlation.noise)
