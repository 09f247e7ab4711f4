"""The one way to read a run: a baseline, from a start to an end, less its cuts."""

import math
from collections.abc import Callable, Hashable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from itertools import chain
from typing import TYPE_CHECKING, Any, Generic, TypeVar

import numpy as np

from sgwmon.alerts.alert import Alert
from sgwmon.checks.check import Check
from sgwmon.conditioning.bounds import inside, notch_flags, with_slopes
from sgwmon.conditioning.grid import INTERVAL
from sgwmon.core import ranges
from sgwmon.correlation.additive import total
from sgwmon.correlation.estimates import SUMS_SHAPE, Estimate, estimates
from sgwmon.correlation.fine import FineSums, Notched
from sgwmon.correlation.interval import Interval, Totals
from sgwmon.correlation.notches import Notch
from sgwmon.correlation.variance_ratio import VarianceRatio, variance_ratios
from sgwmon.engine.tail import BaselineTail
from sgwmon.errors import UsageError
from sgwmon.ledger.chunks import DAY, SpectrumChunk
from sgwmon.ledger.cuts import Cut, digest
from sgwmon.ledger.ledger import Ledger, RunningSums
from sgwmon.ledger.saved import IntervalTable
from sgwmon.results.excess import Excess, excess
from sgwmon.results.growth import noise_left
from sgwmon.results.judging import Checker, Judgement
from sgwmon.results.notch_dates import as_listed, estimates_with
from sgwmon.results.past import Past, Reading, live_segments

if TYPE_CHECKING:
    from sgwmon.results.snapshot import Snapshot

MOST_INTERVALS = 3 * 366 * DAY // INTERVAL
"""In one query, for each baseline: three years."""

_NO_SUMS = "An older sgwmon stored none, and those that an exclusion or an end of the span cuts cannot be used."

Value = TypeVar("Value")


class remembered(Generic[Value]):  # noqa: N801
    """`functools.cached_property` without its lock, which in Python 3.11 makes every instance wait for a slow one."""

    def __init__(self, work_out: Callable[[Any], Value]) -> None:
        self._work_out, self.__doc__ = work_out, work_out.__doc__

    def __get__(self, instance: object, owner: type | None = None) -> Value:
        value: Value = vars(instance).setdefault(self._work_out.__name__, self._work_out(instance))
        return value


def unnotched_note(seconds: int) -> str | None:
    lacking = "they were summed with other notches, and the sums by frequency to redo them are lacking"
    return f"{seconds} s of live time are left out: {lacking}. {_NO_SUMS}" if seconds else None


@dataclass(frozen=True, eq=False)
class BaselineView:
    """What a baseline holds at one moment. It is replaced only when its numbers change."""

    running: RunningSums
    """The ledger's, of the closed minutes."""
    closed_totals: Totals | None
    learning: bool
    filtered: tuple[tuple[int, int, tuple[Notch, ...]], ...]
    """As the ledger's."""
    past: Past
    read_tail: Callable[[], BaselineTail]
    checker: Checker
    trial_checker: Checker
    """For cuts that are only tried, which must not push out what the status needs."""
    kept: dict[Hashable, Any] = field(default_factory=dict)

    @classmethod
    def of(
        cls, ledger: Ledger, name: str, read_tail: Callable[[], BaselineTail], previous: "BaselineView | None"
    ) -> "BaselineView":
        """`previous` itself if it still holds, with all that has been worked out for it."""
        state = ledger.baselines[name]
        if previous and previous.running is state.running and previous.read_tail is read_tail:
            return previous
        checkers = (previous.checker, previous.trial_checker) if previous else (Checker(), Checker())
        if previous and previous.past.fills != state.fills:
            checkers = checkers[0].after_fill(previous.past, Past.of(ledger, name)), Checker()
        return cls(
            state.running, state.totals, state.learning, state.filtered, Past.of(ledger, name), read_tail, *checkers
        )

    @remembered
    def open_interval(self) -> Interval | None:
        interval = self.read_tail().open_interval
        # After a damaged journal, the engine can be behind what is already counted.
        return interval if interval and interval.gps >= (self.running.live_until or 0) else None

    @remembered
    def open_by_frequency(self) -> FineSums | None:
        raw = self.read_tail().open_by_frequency
        return None if raw is None else raw.shortened()

    @remembered
    def totals(self) -> Totals | None:
        """Running totals over all time, excluded time too, with the notches that each minute was made with."""
        return total([self.closed_totals, self.read_tail().open_totals if self.open_interval else None])

    @remembered
    def total_ratios(self) -> list[VarianceRatio]:
        return variance_ratios(self.totals.autocorrelation if self.totals else None, "total")

    @remembered
    def recent_ratios(self) -> list[VarianceRatio]:
        return variance_ratios(self.read_tail().recent, "recent")

    @remembered
    def day_sums(self) -> np.ndarray:
        """The recent span's sums, stretched to a day."""
        intervals = self.read_tail().recent_intervals
        if not intervals:
            return np.zeros(SUMS_SHAPE)
        return np.sum([each.sums for each in intervals], axis=0) * DAY / sum(each.live_seconds for each in intervals)


@dataclass(frozen=True, eq=False)
class Span:
    """The minutes of a baseline that start from `start` to before `end`, in GPS seconds. The status has no ends."""

    snapshot: "Snapshot"
    name: str
    past: Past
    start: float = 0
    end: float = math.inf

    def within(self, start: float, end: float) -> "Span":
        return replace(self, start=max(start, self.start), end=min(end, self.end))

    def trying(self, notches: Iterable[Notch] = (), timed: Iterable[Cut] = ()) -> "Span":
        """With more cuts, which nothing stores."""
        cuts = self.past.cuts.plus(notches, timed)
        return self if cuts.key == self.past.cuts.key else replace(self, past=replace(self.past, cuts=cuts))

    @property
    def plain(self) -> "Span":
        """Itself, unless the magnetic part is subtracted from it."""
        return self

    @property
    def view(self) -> BaselineView:
        return self.snapshot.baselines[self.name]

    @property
    def is_trial(self) -> bool:
        return self.past is not self.view.past

    @property
    def checker(self) -> Checker:
        return self.view.trial_checker if self.is_trial else self.view.checker

    @property
    def run(self) -> "Span":
        """The same with no ends."""
        return replace(self, start=0, end=math.inf)

    @remembered
    def is_whole_run(self) -> bool:
        outside = (self.run.within(0, self.start), self.run.within(self.end, math.inf))
        return not any(part.start < part.end and part.extent() for part in outside)

    # Minutes

    def extent(self) -> tuple[int, int] | None:
        """The starts of its first and last minute, excluded or not."""
        times = self.past.extent(self.start, self.end) + ([self._open.gps] if self._open else [])
        return (min(times), max(times)) if times else None

    def check_size(self) -> None:
        (first, last), saved = self.extent() or (0, 0), self.past.saved
        too_long = last - first > MOST_INTERVALS * INTERVAL
        if too_long and saved and saved.count(self.past.run, self.name, first, last) > MOST_INTERVALS:
            raise UsageError(f"the span from start to end holds more than {MOST_INTERVALS} intervals")

    def minutes(self) -> Iterator[IntervalTable]:
        """As they were made, the excluded ones too: in order, some at a time."""
        yield from self.past.minutes(self.start, self.end)
        if self._open:
            yield IntervalTable.of([self._open])

    def counted(self, whole_days: bool = True) -> Iterator[IntervalTable]:
        """The minutes that enter Ω, with sums that add up to `running`."""
        yield from self.past.counted(self.start, self.end, whole_days)
        if self._open and (own := self._open_minute(spectrum=False).running).live_seconds:
            yield IntervalTable.of([replace(self._open, sums=own.sums)])

    def live_segments(self, spectrum: bool = False) -> list[tuple[int, int]]:
        """The GPS times that are not excluded; with `spectrum`, those that are in `reading`'s sums by frequency."""
        if not spectrum:
            return live_segments(table[~self.past.cuts.excludes(table.gps)] for table in self.minutes())
        held = ranges.joined((each.start, each.end) for each in self.past.serving(self.start, self.end))
        opened = [IntervalTable.of([self._open])] if self._open and self._open_minute(True).spectrum_seconds else []
        return live_segments(chain(*(self.past.minutes(*times) for times in held), opened))

    def has_live_time(self) -> bool:
        """Whether any of its minutes is not excluded."""
        return any(not self.past.cuts.excludes(table.gps).all() for table in self.minutes())

    @property
    def is_as_made(self) -> bool:
        """Whether the minutes' own estimates have the notches that they are read with."""
        return self.past.is_as_made and (self._open is None or self._open_is_as_made(self._open))

    # Sums

    @remembered
    def closed(self) -> RunningSums:
        """Of the closed minutes."""
        if not self.is_whole_run:
            return self.checker.part(self.past, self.start, self.end, spectrum=False).running
        if self.is_trial or (self.past.cuts.dated and not self.judgement.damage):
            return self.checker.whole(self.past).running
        return self.view.running

    @remembered
    def running(self) -> RunningSums:
        return self.closed + self._open_minute(spectrum=False).running

    @property
    def estimates(self) -> list[Estimate]:
        return estimates(self.running.sums)

    @remembered
    def reading(self) -> Reading:
        """With the sums by frequency."""
        closed = (
            self.checker.whole(self.past) if self.is_whole_run else self.checker.part(self.past, self.start, self.end)
        )
        return closed + self._open_minute(spectrum=True)

    @remembered
    def spectrum(self) -> Notched | None:
        sums = self.reading.by_frequency
        return None if sums is None else Notched(sums, self.past.cuts.notches)

    @property
    def spectrum_note(self) -> str | None:
        seconds = self.reading.seconds_without_spectrum
        return f"{seconds} s of live time are left out for lack of sums by frequency. {_NO_SUMS}" if seconds else None

    # What is thought of it

    @remembered
    def judgement(self) -> Judgement:
        """Of the whole run."""
        run = self.run

        def judge() -> Judgement:
            return self.checker.judgement(self.past, run._open_minute(spectrum=False).running)

        return judge() if self.is_trial else self._kept("judgement", judge)

    @remembered
    def explained(self) -> Judgement:
        """With the witnesses' own check, and with the causes that they see."""
        witnesses = self.snapshot.witnesses
        return witnesses.explained(self.run, self.judgement) if witnesses else self.judgement

    @remembered
    def checks(self) -> list[Check]:
        """The run's, and then those of a part on its own."""
        own = [] if self.is_whole_run else self.checker.span_checks(self.past, self.start, self.end)
        return [*self.explained.checks, *own]

    @property
    def proposed_estimates(self) -> list[Estimate]:
        """Of the whole run, with the proposed notches."""
        notches = as_listed(self.judgement.proposed_notches)
        return self._kept("proposed", lambda: estimates_with(self.run, notches)) if notches else []

    @remembered
    def doubts(self) -> list[str]:
        """Why this Ω must not be quoted. Time that is excluded casts none."""
        if damage := self.judgement.damage:
            return [f"It could not be checked: {damage}"]
        failing = {check.name: check for check in reversed(self.checks) if check.passed is False}
        doubts = [f"It fails the check of {name}. {check.summary}" for name, check in reversed(failing.items())]
        if self.snapshot.parts:
            runs = (part.span(self.name) for part in self.snapshot.parts if self.name in part.baselines)
            own = (run.trying(self.past.cuts.notches).within(self.start, self.end) for run in runs)
            return doubts + [f"Run {part.past.run}: {doubt}" for part in own if part.extent() for doubt in part.doubts]
        if edges := self._filter_edges():
            doubts.append(f"A filter's edge is in use, so σ is too small and Ω is off: add {notch_flags(edges)}.")
        return doubts + [f"An alert fired at GPS {each.since_gps:.0f}. {each.summary}" for each in noise_left(self)]

    @property
    def suspect(self) -> bool:
        return bool(self.doubts)

    @property
    def excess(self) -> Excess | None:
        return excess(self.estimates, self.snapshot)

    @property
    def notes(self) -> list[str]:
        """What else a reader of this Ω should know."""
        own_span = "total" if self.is_whole_run else "span"
        unjudged = [check.name for check in self.checks if check.span == own_span and check.passed is None]
        notes = [f"These checks could not be made: {', '.join(unjudged)}."] * bool(unjudged)
        if runs := [str(part.run) for part in self.snapshot.parts]:
            notes.append(f"It is runs {' and '.join(runs)} together, each with its own notches and exclusions.")
        accepted = (each for each in self.alerts() if each.accepted and each.kind == "broadband")
        notes += [f"An operator accepted the noise of GPS {each.since_gps:.0f}, which stays in Ω." for each in accepted]
        return notes + [each.summary for each in [self.excess] if each]

    def alerts(self) -> list[Alert]:
        """Those that fired at some time in it."""
        own = (alert for alert in self.snapshot.shown_alerts if alert.baseline == self.name)
        return [each for each in own if each.since_gps < self.end and (each.until_gps or self.start) >= self.start]

    def _filter_edges(self) -> tuple[Notch, ...]:
        """What to notch, if a filter has touched more than a hertz that enters Ω."""
        newest, stretches = self.view.read_tail().evidence, list(self.view.filtered)
        if newest and self._open:
            stretches.append((self._open.gps, self._open.gps + INTERVAL, newest.touched))
        found: list[Notch] = []
        for start, end, bands in stretches:
            for band in bands:
                frequency = np.arange(*band, 1 / 4)
                left = ~inside(frequency, self.past.cuts.notches + self.past.cuts.dated_over(start, end))
                if left.sum() > 4 and self.within(start, end).has_live_time():
                    found.append(with_slopes(band))
        return tuple(found)

    def _kept(self, question: str, work_out: Callable[[], Value]) -> Value:
        kept, key = self.view.kept, (question, self.past.cuts.key)
        return kept[key] if key in kept else kept.setdefault(key, work_out())

    # The open minute is added here, and nowhere else.

    @property
    def _open(self) -> Interval | None:
        interval = self.view.open_interval
        return interval if interval and self.start <= interval.gps < self.end else None

    def _open_is_as_made(self, interval: Interval) -> bool:
        own, cuts = self.view.read_tail().open_notches, self.past.cuts
        made_with = self.past.epochs[0].notches if own is None else digest(own)
        return digest(cuts.notches) == made_with and not cuts.dated_over(interval.gps, interval.gps + INTERVAL)

    def _open_minute(self, spectrum: bool) -> Reading:
        if (interval := self._open) is None:
            return Reading()
        if self.past.cuts.excludes(interval.gps):
            return Reading(RunningSums.of(interval, is_excluded=True))
        as_made = self._open_is_as_made(interval)
        sums = self.view.open_by_frequency if spectrum or not as_made else None
        if sums is None:
            lost = RunningSums(live_until=interval.live_until, unnotched_seconds=interval.live_seconds)
            return Reading(RunningSums.of(interval, is_excluded=False) if as_made else lost)
        sums = self.past.with_dated_notches(SpectrumChunk(interval.gps, interval.gps + INTERVAL, 0, sums)).sums
        if not as_made:
            interval = replace(interval, sums=Notched(sums, self.past.cuts.notches).sums)
        return Reading(RunningSums.of(interval, False), by_frequency=sums, spectrum_seconds=interval.live_seconds)
