"""Questions about a span of a run, answered from the stored intervals and the one still open."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from sgwmon.conditioning.grid import INTERVAL, LAYERS
from sgwmon.core.names import ALPHAS, STATISTICS, TIME_SCALES, VIEWS
from sgwmon.correlation.estimates import RESPONSE, SIGNAL, VARIANCE, Estimate, estimates
from sgwmon.correlation.interval import Interval
from sgwmon.correlation.notches import Notch
from sgwmon.errors import UsageError
from sgwmon.ledger.cuts import excluded
from sgwmon.ledger.ledger import RunningSums
from sgwmon.ledger.saved import IntervalTable
from sgwmon.results.snapshot import Snapshot
from sgwmon.results.status import Labelled
from sgwmon.results.view import unnotched_note
from sgwmon.store.database import Database

MOST_INTERVALS = 3 * 366 * 86400 // INTERVAL
"""In one query, for each baseline: three years."""

EVERYTHING = (0.0, math.inf)


@dataclass(frozen=True)
class SpanEstimate(Labelled):
    live_seconds: float
    estimates: list[Estimate]
    suspect: bool
    """Of the whole run, with the notches of this query."""
    unnotched_seconds: float
    """Live time in the span that is left out because the notches cannot be applied to it. `note` then says why."""
    note: str | None


@dataclass(frozen=True)
class BandHistory:
    f_low: int
    f_high: int
    view: str
    values: list[float]


@dataclass(frozen=True)
class Thinned(Labelled):
    """Columns with a row for each step of time that has live time. Excluded intervals are left out."""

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


@dataclass(frozen=True)
class History:
    database: Database
    snapshot: Snapshot
    start: float = EVERYTHING[0]
    end: float = EVERYTHING[1]

    def check_size(self, baselines: Sequence[str]) -> None:
        for baseline in baselines:
            first, last = self.extent([baseline])
            run = self.snapshot.run
            if (
                last - first > MOST_INTERVALS * INTERVAL
                and self.database.count(run, baseline, first, last) > MOST_INTERVALS
            ):
                raise UsageError(f"the span from start to end holds more than {MOST_INTERVALS} intervals")

    def intervals(self, baseline: str) -> Iterator[Interval]:
        return (interval for table in self.tables(baseline) for interval in table)

    def estimate(self, baselines: Sequence[str], tried: tuple[Notch, ...] = ()) -> SpanEstimate:
        """With the `tried` notches beside the listed ones. Over several baselines, their live times are added."""
        views = [self.snapshot.baselines[name] for name in baselines]
        whole = sum((view.read(self.start, self.end, tried, spectrum=False).running for view in views), RunningSums())
        return SpanEstimate(
            **self.snapshot.labels,
            live_seconds=float(whole.live_seconds),
            estimates=estimates(whole.sums),
            suspect=any(self.snapshot.suspect(name, tried) for name in baselines),
            unnotched_seconds=float(whole.unnotched_seconds),
            note=unnotched_note(whole.unnotched_seconds),
        )

    def thinned(self, baselines: Sequence[str], statistic: str, alpha: float, time_scale: int, points: int) -> Thinned:
        first, last = self.extent(baselines)
        step = INTERVAL * -(-((last - first) // INTERVAL + 1) // points)
        sums = np.zeros((points, 3))
        live = np.zeros((len(baselines), points))
        ratios = np.zeros((len(baselines), points, len(VIEWS), len(LAYERS)))
        for position, baseline in enumerate(baselines):
            for table in self.tables(baseline):
                rows = (table.gps - first) // step
                kept = ~excluded(self.snapshot.exclusions, baseline, table.gps)
                seconds = table.live_seconds * kept
                chosen = table.sums[:, :, STATISTICS.index(statistic), ALPHAS.index(alpha)]
                np.add.at(sums, rows, chosen * kept[:, np.newaxis])
                np.add.at(live[position], rows, seconds)
                minutes = table.variance_ratios[..., TIME_SCALES.index(time_scale)]
                np.add.at(ratios[position], rows, minutes * seconds[:, np.newaxis, np.newaxis])
        shown = np.flatnonzero(sums[:, RESPONSE] > 0)
        ratios = np.max(ratios / np.maximum(live, 1)[..., np.newaxis, np.newaxis], axis=0)[shown]
        own, running = sums[shown].T, np.cumsum(sums[shown], axis=0).T
        return Thinned(
            **self.snapshot.labels,
            statistic=statistic,
            alpha=alpha,
            time_scale=time_scale,
            step_seconds=step,
            gps=(first + step * shown).tolist(),
            live_seconds=live.sum(axis=0)[shown].tolist(),
            omega=(own[SIGNAL] / own[RESPONSE]).tolist(),
            sigma=(np.sqrt(own[VARIANCE]) / own[RESPONSE]).tolist(),
            running_omega=(running[SIGNAL] / running[RESPONSE]).tolist(),
            running_sigma=(np.sqrt(running[VARIANCE]) / running[RESPONSE]).tolist(),
            variance_ratios=[
                BandHistory(layer.f_low, layer.f_high, view, ratios[:, index, layer.position].round(4).tolist())
                for index, view in enumerate(VIEWS)
                for layer in LAYERS
            ],
            note=self.note(baselines),
        )

    def note(self, baselines: Sequence[str]) -> str | None:
        """For whatever shows the minutes' own estimates."""
        if all(self.snapshot.baselines[name].made_with_its_notches for name in baselines):
            return None
        return "The notches have changed. Each minute keeps those that it was made with, so these do not add up to Ω."

    def _stored_end(self, baseline: str) -> float:
        # The database may already hold intervals that are newer than the snapshot.
        return min(self.end, self.snapshot.baselines[baseline].closed.live_until or 0)

    def _open(self, baseline: str) -> Interval | None:
        interval = self.snapshot.baselines[baseline].open_interval
        return interval if interval and self.start <= interval.gps < self.end else None

    def extent(self, baselines: Sequence[str]) -> tuple[int, int]:
        times: list[int] = []
        for baseline in baselines:
            times += self.database.extent(self.snapshot.run, baseline, self.start, self._stored_end(baseline)) or ()
            held = [*self.snapshot.baselines[baseline].past.unsaved_minutes, self._open(baseline)]
            times += [each.gps for each in held if each and self.start <= each.gps < self.end]
        return min(times, default=0), max(times, default=0)

    def tables(self, baseline: str) -> Iterator[IntervalTable]:
        """The span's minutes in order, the open one too, some at a time."""
        yield from self.snapshot.baselines[baseline].past.minutes(self.start, self.end)
        if interval := self._open(baseline):
            yield IntervalTable.of([interval])
