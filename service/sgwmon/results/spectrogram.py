"""Shared noise against time: the cross-spectrum's significance by frequency, and the strength of a line or a comb.

Both are of the sums before any cut, since whoever looks back wants to see what was cut, and when it began.
"""

import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from functools import partial, reduce
from itertools import chain, count, groupby
from operator import add
from typing import Any, Generic, TypeVar

import numpy as np
from scipy.special import ndtri_exp

from sgwmon.checks import chance
from sgwmon.checks.bin_power import BinPower
from sgwmon.conditioning.grid import BAND, INTERVAL, round_down
from sgwmon.correlation.fine import (
    BINS_PER_HZ,
    CELL_FREQUENCY,
    COHERENCE_BINS_PER_HZ,
    FREQUENCY,
    LOWEST,
    RANK,
    FineSums,
    by_cell,
    mask,
)
from sgwmon.errors import UsageError
from sgwmon.ledger.chunks import DAY, HOUR, SLOT, recent_from
from sgwmon.ledger.cuts import Cuts
from sgwmon.results.span import Span
from sgwmon.results.status import Labelled

MOST_HOURS = 8 * 24
"""A longer span is read by the day, which is twenty-four times quicker."""

FAINTEST = 2.5
"""In σ. A cell with less is given as 0."""

_STEPS = (SLOT, *(hours * HOUR for hours in (1, 2, 3, 4, 6, 12)))
_SHORTEST = 100  # seconds; with less, a bin's own power is too poor a measure of its noise
_WORTH_KEEPING = 5.0  # a bin's power; less cannot reach `FAINTEST`
_LEVEL_HZ = 16  # over which the coherence's noise is taken from its median
_WIDE_EDGES = np.geomspace(*BAND, 15)  # thirds of an octave
_LOUDEST_CELL = 4.0  # σ that one cell may add to a wide band, so that a line does not light all of it

Measure = TypeVar("Measure")


@dataclass(frozen=True)
class Grid:
    f_low: float = BAND[0]
    f_high: float = BAND[1]
    columns: int = 400
    """The most steps in time."""
    step: int = 0
    """The shortest step, in seconds. A longer one shows a weaker line."""

    @property
    def band(self) -> tuple[float, float]:
        low, high = max(self.f_low, BAND[0]), min(self.f_high, BAND[1])
        if high - low < 1 / BINS_PER_HZ:
            raise UsageError(f"f_low to f_high must hold at least 1/{BINS_PER_HZ} Hz of {BAND[0]:g} to {BAND[1]:g} Hz")
        return low, high


@dataclass(frozen=True)
class Steps(Labelled):
    """Columns with a row for each step that has sums by frequency. A step that has none is a gap."""

    baseline: str
    start: list[int]
    end: list[int]
    """Of its first and last minute. A step is ten minutes at least, and an hour once it is two hours old."""
    live_seconds: list[int]


@dataclass(frozen=True)
class Spectrogram(Steps):
    edges: list[float]
    """Of the rows, in Hz."""
    significance: list[list[float]]
    """In σ, indexed [step, row]: of the row's loudest bin or of its third of an octave, after the row's own trials."""
    frequency: list[list[float | None]]
    """Of that bin, where it is what stands out."""


@dataclass(frozen=True)
class LineHistory(Steps):
    teeth: int
    strength: list[float]
    """The mean power of a tooth in an hour's cross-spectrum, over that of the noise."""
    error: list[float]
    significance: list[float]
    """In σ, of all the teeth in one step."""


@dataclass(frozen=True)
class _Step(Generic[Measure]):
    start: int
    end: int
    live_seconds: int
    measure: Measure


@dataclass(frozen=True)
class _Peaks:
    """All of a step that any spectrogram can show, in a kilobyte or two."""

    bins: np.ndarray
    power: np.ndarray
    wide: np.ndarray
    """The power of each third of an octave."""


def _coherence_power(sums: FineSums) -> np.ndarray:
    """By bin of `FREQUENCY`. With N averages, noise exceeds a coherence g with the chance (1 − g)^(N − 1)."""
    real, imaginary, first, second = sums.coherence[:, : int(BAND[1] - LOWEST) * COHERENCE_BINS_PER_HZ].astype(float)
    power = -np.log1p(-np.minimum((real**2 + imaginary**2) / np.maximum(first * second, 1e-30), 1 - 1e-9))
    blocks = power.reshape(-1, _LEVEL_HZ * COHERENCE_BINS_PER_HZ)
    power = blocks / np.maximum(np.median(blocks, axis=1, keepdims=True) / math.log(2), 1e-30)
    power = np.repeat(power.ravel(), BINS_PER_HZ // COHERENCE_BINS_PER_HZ)
    return np.pad(power, (0, len(FREQUENCY) - len(power)))


def _power(sums: FineSums) -> np.ndarray:
    """By bin, a unit exponential in noise. The coherence still has the lines that the automatic notches took."""
    found = BinPower.of(sums, mask(()))
    return np.where(found.whole, found.power, _coherence_power(sums))


def _peaks(sums: FineSums) -> _Peaks:
    power, variance = _power(sums), np.maximum(sums.variance[RANK], 0).astype(float)
    reach = _LOUDEST_CELL * np.sqrt(variance)
    cells = [*(np.clip(by_cell(part), -reach, reach) for part in (sums.signal[RANK], sums.imaginary)), variance]
    real, imaginary, spread = np.add.reduceat(cells, np.searchsorted(CELL_FREQUENCY, _WIDE_EDGES), axis=1)[:, :-1]
    bins = np.flatnonzero(power > _WORTH_KEEPING)
    wide = np.divide(real**2 + imaginary**2, 2 * spread, out=np.zeros_like(spread), where=spread > 0)
    return _Peaks(bins.astype(np.uint16), power[bins].astype(np.float32), wide)


def _step_length(first: int, last: int, grid: Grid) -> int:
    """The shortest that lies on GPS time's own grid."""
    short = _STEPS if last - first < MOST_HOURS * HOUR else ()
    fitting = (step for step in chain(short, count(DAY, DAY)) if last // step - first // step < grid.columns)
    return next(step for step in fitting if step >= grid.step)


def _steps(
    span: Span, grid: Grid, question: Hashable, measure: Callable[[FineSums], Measure]
) -> tuple[dict[str, Any], list[_Step[Measure]]]:
    """The fields of `Steps`, and what `measure` finds in each. A step that is over is measured once."""
    past, checker = replace(span.past, cuts=Cuts()), span.view.trial_checker
    runs = [each.span(span.name).past for each in span.snapshot.parts if span.name in each.baselines]
    pasts = sorted((replace(each, cuts=Cuts()) for each in runs), key=lambda each: each.end) or [past]
    first, last = span.extent() or (0, -1)
    step = _step_length(first, max(first, last), grid)
    size = max(step, HOUR)

    def read(start: int, end: int) -> list[_Step[Measure]]:
        chunks = (chunk for each in pasts for chunk in each.chunks(start, end, step >= DAY))
        grouped = groupby(chunks, lambda chunk: chunk.start // step)
        wholes = (reduce(add, own) for _, own in grouped)
        return [
            _Step(each.start, each.end, each.live_seconds, measure(each.sums))
            for each in wholes
            if each.live_seconds >= _SHORTEST
        ]

    found: list[_Step[Measure]] = []
    for start in range(round_down(first, size), last + 1, size):
        # Whole hours, and no more of a longer step than the span needs.
        times = max(start, round_down(first, HOUR)), min(start + size, round_down(last, HOUR) + HOUR)
        work_out, is_over = partial(read, *times), times[1] <= recent_from(past.end - INTERVAL)
        found += checker.kept(past, (question, step, times), work_out) if is_over else work_out()
    found = [each for each in found if each.start <= last and first < each.end]
    columns = {name: [getattr(each, name) for each in found] for name in ("start", "end", "live_seconds")}
    return {**span.snapshot.labels, "baseline": span.name, **columns}, found


def spectrogram(span: Span, grid: Grid, rows: int) -> Spectrogram:
    """A row shows its loudest bin, and not its mean, so a line one bin wide shows however wide the rows are."""
    firsts = np.unique(np.searchsorted(FREQUENCY, np.geomspace(*grid.band, rows + 1)))
    edges, counts = FREQUENCY[firsts] - 0.5 / BINS_PER_HZ, np.diff(firsts)
    wide_band = np.searchsorted(_WIDE_EDGES[1:-1], (edges[1:] + edges[:-1]) / 2)
    fields, steps = _steps(span, grid, "peaks", _peaks)
    significance, frequency = [], []
    for peaks in (each.measure for each in steps):
        shown = np.flatnonzero((firsts[0] <= peaks.bins) & (peaks.bins < firsts[-1]))
        shown = shown[np.argsort(peaks.power[shown])]  # so that a row keeps its loudest
        power, place = np.zeros((2, len(counts)))
        row = np.searchsorted(firsts, peaks.bins[shown], "right") - 1
        power[row], place[row] = peaks.power[shown], FREQUENCY[peaks.bins[shown]]
        narrow, wide = power - np.log(counts), peaks.wide[wide_band]
        sigmas = -ndtri_exp(np.minimum(math.log(2) - np.maximum(narrow, wide), math.log(0.5)))
        significance.append(np.where(sigmas < FAINTEST, 0, sigmas.round(1)).tolist())
        frequency.append([each or None for each in (place.round(3) * (sigmas >= FAINTEST) * (narrow > wide)).tolist()])
    return Spectrogram(**fields, edges=edges.round(4).tolist(), significance=significance, frequency=frequency)


def line_history(span: Span, frequency: float, spacing: float | None, grid: Grid) -> LineHistory:
    """Of a line, or with a `spacing`, of the comb that has a tooth at that frequency."""
    low, high = grid.band
    teeth = np.arange(frequency % spacing, high + spacing, spacing) if spacing else np.array([frequency])
    teeth = teeth[(low <= teeth) & (teeth <= high)]
    if not len(teeth):
        raise UsageError(f"nothing of it lies from {low:g} to {high:g} Hz")
    bins = np.round((teeth - LOWEST) * BINS_PER_HZ).astype(int)
    question = "line", frequency, spacing, low, high
    fields, steps = _steps(span, grid, question, lambda sums: float(_power(sums)[bins].mean()))
    power, hours = np.array([(each.measure, each.live_seconds / HOUR) for each in steps]).reshape(-1, 2).T
    return LineHistory(
        **fields,
        teeth=len(bins),
        strength=((power - 1) / hours).round(4).tolist(),
        error=(np.sqrt(np.maximum(2 * power - 1, 1) / len(bins)) / hours).round(4).tolist(),
        significance=[
            round(chance.significance(chance.log_gamma_tail(each * len(bins), len(bins))), 1) for each in power
        ],
    )
