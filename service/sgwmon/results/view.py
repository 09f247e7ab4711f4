"""One baseline at one moment: its closed minutes and the open one, seen through the exclusions and the notches."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from sgwmon.correlation.additive import total
from sgwmon.correlation.estimates import SUMS_SHAPE
from sgwmon.correlation.fine import FineSums, Notched
from sgwmon.correlation.interval import Interval, Totals
from sgwmon.correlation.notches import Notch
from sgwmon.correlation.variance_ratio import VarianceRatio, variance_ratios
from sgwmon.engine.tail import BaselineTail
from sgwmon.ledger.chunks import DAY
from sgwmon.ledger.cuts import digest, excluded, in_order
from sgwmon.ledger.ledger import Ledger, RunningSums
from sgwmon.results.judging import Checker, Judgement
from sgwmon.results.past import Past, Reading
from sgwmon.results.remembered import remembered


def unnotched_note(seconds: int) -> str | None:
    if not seconds:
        return None
    return (
        f"{seconds} s of live time are left out: they were summed with other notches, and the sums by frequency to "
        "redo them are lacking. An older sgwmon stored none, and an hour that an exclusion or an end of the span "
        "cuts cannot be used."
    )


@dataclass(frozen=True, eq=False)
class BaselineView:
    name: str
    closed: RunningSums
    closed_totals: Totals | None
    learning: bool
    notches: tuple[Notch, ...]
    past: Past
    read_tail: Callable[[], BaselineTail]
    checker: Checker
    trial_checker: Checker
    """For notches that are only tried, which must not push out what the status needs."""

    @classmethod
    def of(
        cls, ledger: Ledger, name: str, read_tail: Callable[[], BaselineTail], previous: "BaselineView | None"
    ) -> "BaselineView":
        """`previous` itself if it still holds, with all that has been worked out for it."""
        state = ledger.baselines[name]
        if previous and previous.closed is state.running and previous.read_tail is read_tail:
            return previous
        checkers = (previous.checker, previous.trial_checker) if previous else (Checker(), Checker())
        parts = state.running, state.totals, state.learning, ledger.notches.bands, Past.of(ledger, name)
        return cls(name, *parts, read_tail, *checkers)

    @remembered
    def open_interval(self) -> Interval | None:
        interval = self.read_tail().open_interval
        # After a damaged journal, the engine can be behind what is already counted.
        return interval if interval and interval.gps >= (self.closed.live_until or 0) else None

    @remembered
    def running(self) -> RunningSums:
        return self.closed + self._open_minute(self.notches, spectrum=False).running

    @remembered
    def verdict(self) -> Judgement:
        return self.checker.verdict(self.past, self.notches, lambda spectrum: self._open_minute(self.notches, spectrum))

    def verdict_with(self, tried: tuple[Notch, ...]) -> Judgement:
        notches = in_order(self.notches + tried)
        return self.trial_checker.verdict(self.past, notches, lambda spectrum: self._open_minute(notches, spectrum))

    def read(
        self, start: float = 0, end: float = math.inf, tried: tuple[Notch, ...] = (), spectrum: bool = True
    ) -> Reading:
        """The minutes that start in a span, the open one too. See `Past.read`."""
        notches = in_order(self.notches + tried)
        if start > 0 or end < self.past.end:
            reading = self.past.read(start, end, notches, spectrum)
        elif notches == self.notches and not spectrum:
            reading = Reading(self.closed)
        else:
            reading = (self.checker if notches == self.notches else self.trial_checker).reading(self.past, notches)
        if self.open_interval and start <= self.open_interval.gps < end:
            reading += self._open_minute(notches, spectrum)
        return reading

    @remembered
    def made_with_its_notches(self) -> bool:
        """Whether the minutes' own estimates have the notches that are listed now."""
        return self.past.made_with(self.notches) and (not self.open_interval or self._open_made_with(self.notches))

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

    @remembered
    def _open_by_frequency(self) -> FineSums | None:
        raw = self.read_tail().open_by_frequency
        return None if raw is None else raw.shortened()

    def _open_made_with(self, notches: tuple[Notch, ...]) -> bool:
        own = self.read_tail().open_notches
        return digest(notches) == (self.past.epochs[0].notches if own is None else digest(own))

    def _open_minute(self, notches: tuple[Notch, ...], spectrum: bool) -> Reading:
        interval = self.open_interval
        if interval is None:
            return Reading()
        if excluded(self.past.exclusions, self.name, interval.gps):
            return Reading(RunningSums.of(interval, is_excluded=True))
        as_made = self._open_made_with(notches)
        sums = self._open_by_frequency if spectrum or not as_made else None
        if not as_made:
            if sums is None:
                return Reading(RunningSums(live_until=interval.live_until, unnotched_seconds=interval.live_seconds))
            interval = replace(interval, sums=Notched(sums, notches).sums)
        seconds = 0 if sums is None else interval.live_seconds
        return Reading(RunningSums.of(interval, is_excluded=False), by_frequency=sums, spectrum_seconds=seconds)
