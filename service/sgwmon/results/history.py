"""Ω over a span, and against time."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from sgwmon.checks.check import Check
from sgwmon.conditioning.grid import INTERVAL, LAYERS, round_down
from sgwmon.core.names import ALPHAS, STATISTICS, TIME_SCALES, VIEWS
from sgwmon.correlation.estimates import RESPONSE, SIGNAL, VARIANCE, Estimate, estimates
from sgwmon.ledger.chunks import DAY, HOUR
from sgwmon.ledger.ledger import RunningSums
from sgwmon.results.span import Span, unnotched_note
from sgwmon.results.status import DaySensitivity, Labelled
from sgwmon.results.verdict import Verdict, verdict

_SUMS, _LIVE, _RATIOS = slice(3), 3, slice(4, None)  # the columns of a step
_COLUMNS = 4 + len(VIEWS) * len(LAYERS)
_BLOCK = 4 * DAY  # a longer span has steps of whole hours, and is read in such blocks


@dataclass(frozen=True)
class SpanEstimate(Labelled):
    live_seconds: float
    estimates: list[Estimate]
    suspect: bool
    """With the notches of this query."""
    unnotched_seconds: float
    """Live time in the span that is left out because the notches cannot be applied to it. `note` then says why."""
    note: str | None
    verdict: Verdict | None
    """On this result alone; None if it has no live time."""
    checks: dict[str, list[Check]]
    """For each baseline: the run's, and then those of the span on its own."""
    day_sensitivity: list[DaySensitivity]
    """The σ that a day of this span's noise would give."""


@dataclass(frozen=True)
class BandHistory:
    f_low: int
    f_high: int
    view: str
    values: list[float]


@dataclass(frozen=True)
class Thinned(Labelled):
    """Columns with a row for each step that has live time. They follow the cuts, and so end at the span's Ω."""

    statistic: str
    alpha: float
    time_scale: int
    step_seconds: int
    gps: list[int]
    live_seconds: list[float]
    omega: list[float]
    sigma: list[float]
    running_omega: list[float]
    running_sigma: list[float]
    variance_ratios: list[BandHistory]
    """The mean of the minutes' own product estimates; over several baselines, the largest."""
    note: str | None


def verdict_on(spans: Sequence[Span]) -> Verdict | None:
    return verdict(spans, [], None) if any(span.running.live_seconds for span in spans) else None


def estimate(spans: Sequence[Span]) -> SpanEstimate:
    """Over several baselines, their live times are added."""
    whole = sum((span.running for span in spans), RunningSums())
    a_day = np.sum([span.running.sums * DAY / max(span.running.live_seconds, 1) for span in spans], axis=0)
    return SpanEstimate(
        **spans[0].snapshot.labels,
        live_seconds=float(whole.live_seconds),
        estimates=estimates(whole.sums),
        suspect=any(span.suspect for span in spans),
        unnotched_seconds=float(whole.unnotched_seconds),
        note=unnotched_note(whole.unnotched_seconds),
        verdict=verdict_on(spans),
        checks={span.name: span.checks for span in spans},
        day_sensitivity=[DaySensitivity(each.statistic, each.alpha, each.sigma) for each in estimates(a_day)],
    )


def _steps(span: Span, grid: range, choice: tuple[int, int, int], whole_days: bool = False) -> np.ndarray:
    """The span's minutes, added up in each step of `grid`. Indexed [step, column]."""
    found, (statistic, alpha, time_scale) = np.zeros((len(grid), _COLUMNS)), choice
    # A notch's effect is spread over the chunk that it was applied to, so that should be short beside the plot.
    for table in span.counted(whole_days):
        ratios = table.variance_ratios[..., time_scale].reshape(len(table.gps), -1) * table.live_seconds[:, np.newaxis]
        columns = np.column_stack([table.sums[:, :, statistic, alpha], table.live_seconds, ratios])
        steps, firsts = np.unique((table.gps - grid.start) // grid.step, return_index=True)
        found[steps] += np.add.reduceat(columns, firsts)
    return found


def _by_hours(span: Span, grid: range, choice: tuple[int, int, int]) -> np.ndarray:
    """As `_steps`, for a grid of whole hours. Hours that are over are read once, and serve every later zoom."""
    found, whole_days = np.zeros((len(grid), _COLUMNS)), grid.step > HOUR
    settled = min(span.end, span.past.end - 2 * HOUR)
    for start in range(round_down(grid.start, _BLOCK), (span.extent() or (0, -1))[1] + 1, _BLOCK):
        hours = range(start, start + _BLOCK, HOUR)
        read = partial(_steps, span.within(start, hours.stop), hours, choice, whole_days)
        is_whole, question = span.start <= start and hours.stop <= settled, ("history", start, choice, whole_days)
        # Zooms must not push out what the status needs.
        block = span.view.trial_checker.kept(span.past, question, read) if is_whole else read()
        live = np.flatnonzero(block[:, _LIVE])
        np.add.at(found, (start + HOUR * live - grid.start) // grid.step, block[live])
    return found


def thinned(spans: Sequence[Span], statistic: str, alpha: float, time_scale: int, points: int) -> Thinned:
    edges = [gps for span in spans for gps in span.extent() or ()]
    first, last = min(edges, default=0), max(edges, default=0)
    unit = HOUR if last - first > _BLOCK else INTERVAL
    first = round_down(first, unit)
    step = unit * -(-((last - first) // unit + 1) // points)
    choice = STATISTICS.index(statistic), ALPHAS.index(alpha), TIME_SCALES.index(time_scale)
    grid = range(first, first + points * step, step)
    steps = np.array([(_by_hours if unit == HOUR else _steps)(span, grid, choice) for span in spans])
    shown = np.flatnonzero(steps[..., RESPONSE].sum(axis=0) > 0)
    own, live = steps[:, shown, _SUMS].sum(axis=0).T, steps[:, shown, _LIVE]
    ratios = np.max(steps[:, shown, _RATIOS] / np.maximum(live, 1)[..., np.newaxis], axis=0).round(4)
    running, bands = np.cumsum(own, axis=1), [(view, layer) for view in VIEWS for layer in LAYERS]
    return Thinned(
        **spans[0].snapshot.labels,
        statistic=statistic,
        alpha=alpha,
        time_scale=time_scale,
        step_seconds=step,
        gps=(first + step * shown).tolist(),
        live_seconds=live.sum(axis=0).tolist(),
        omega=(own[SIGNAL] / own[RESPONSE]).tolist(),
        sigma=(np.sqrt(own[VARIANCE]) / own[RESPONSE]).tolist(),
        running_omega=(running[SIGNAL] / running[RESPONSE]).tolist(),
        running_sigma=(np.sqrt(running[VARIANCE]) / running[RESPONSE]).tolist(),
        variance_ratios=[
            BandHistory(layer.f_low, layer.f_high, view, values.tolist())
            for (view, layer), values in zip(bands, ratios.T, strict=True)
        ],
        note=unnotched_note(
            0 if all(span.is_as_made for span in spans) else sum(span.running.unnotched_seconds for span in spans)
        ),
    )
