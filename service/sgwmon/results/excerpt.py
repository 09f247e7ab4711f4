"""A span of one baseline, read once for the export, the fit and the report."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sgwmon.alerts.alert import Alert
from sgwmon.checks.check import Check, SpanSums
from sgwmon.checks.registry import CHECKS, FAILS_AT
from sgwmon.conditioning.grid import INTERVAL
from sgwmon.correlation.fine import Notched
from sgwmon.ledger.chunks import DAY
from sgwmon.ledger.cuts import excluded
from sgwmon.ledger.saved import IntervalTable
from sgwmon.results.past import Reading, missing_note
from sgwmon.results.snapshot import Snapshot
from sgwmon.results.status import BaselineStatus
from sgwmon.results.view import BaselineView, unnotched_note


@dataclass(frozen=True)
class Share:
    """What one baseline gives to a result."""

    start: float | None
    end: float | None
    """The GPS times of its first and last live second; None if it has none."""
    live_seconds: float
    suspect: bool
    checks: list[Check]
    doubts: list[str]
    """Why it is suspect."""
    notes: list[str]
    """What is left out, and what could not be checked."""


@dataclass(frozen=True, eq=False)
class Excerpt:
    """The minutes that start from `start` to before `end`, in GPS seconds."""

    snapshot: Snapshot
    status: BaselineStatus
    """Of the whole run."""
    start: float = 0
    end: float = math.inf

    @property
    def name(self) -> str:
        return self.status.name

    @property
    def view(self) -> BaselineView:
        return self.snapshot.baselines[self.name]

    @cached_property
    def reading(self) -> Reading:
        return self.view.read(self.start, self.end)

    @cached_property
    def notched(self) -> Notched | None:
        """None if there are no sums by frequency, or the notches leave nothing of them."""
        from sgwmon.results.binning import binned

        sums = self.reading.by_frequency
        notched = None if sums is None else Notched(sums, self.view.notches)
        return notched if notched and binned(notched, "rank").kept.any() else None

    @property
    def is_whole_run(self) -> bool:
        return self.reading.running.live_seconds == self.view.running.live_seconds

    def minutes(self, start: float = 0, end: float = math.inf) -> Iterator[IntervalTable]:
        """Those that are not excluded, the open one too, within a narrower span if one is given."""
        start, end, newest = max(start, self.start), min(end, self.end), self.view.open_interval
        open_tables = [IntervalTable.of([newest])] if newest and start <= newest.gps < end else []
        for tables in (self.view.past.minutes(start, end), open_tables):
            for table in tables:
                if (kept := ~excluded(self.snapshot.exclusions, self.name, table.gps)).any():
                    yield table[kept]

    @cached_property
    def checks(self) -> list[Check]:
        """The run's, and then the span's own: a fault of one week may be too faint in the sum of a year."""
        return [*self.status.checks, *([] if self.is_whole_run else self._own_checks())]

    @cached_property
    def share(self) -> Share:
        """Of the span's estimates."""
        running = self.reading.running
        return self._share(self._extent(), running.live_seconds, unnotched_note(running.unnotched_seconds))

    @cached_property
    def spectrum_share(self) -> Share:
        """Of the span's sums by frequency, which may hold less of its time."""
        if not self.reading.seconds_without_spectrum:
            return self.share
        return self._share(
            self._extent(*self._spectrum_span()), self.reading.spectrum_seconds, missing_note(self.reading)
        )

    def _extent(self, start: float = 0, end: float = math.inf) -> tuple[float, float] | None:
        """The first and last live second. Two analyses that meet inside a minute must not seem to overlap."""
        first = last = None
        for last in self.minutes(start, end):
            first = last if first is None else first
        if first is None or last is None:
            return None
        return float(first.live_until[0] - first.live_seconds[0]), float(last.live_until[-1])

    def _spectrum_span(self) -> tuple[float, float]:
        """From the first stretch that has sums by frequency to the last, without reading all those between."""
        past, newest = self.view.past, self.view.open_interval
        edges = [newest.gps, newest.gps + INTERVAL] if newest and self.start <= newest.gps < self.end else []
        if first := next(past.chunks(self.start, self.end), None):
            lately = max(self.start, min(self.end, past.end) - 2 * DAY)
            ends = [chunk.end for chunk in past.chunks(lately, self.end)]
            edges += [first.start, max(ends, default=past.end)]
        return min(edges, default=0), max(edges, default=0)

    def _own_checks(self) -> Iterator[Check]:
        reading = self.reading
        sums = SpanSums(self.name, reading.running.sums, reading.deviations, self.notched, reading.spectrum_seconds)
        for name, kind in CHECKS.items():
            with np.errstate(all="ignore"):
                finding = kind.measure(sums)
            if finding is None or not math.isfinite(finding.significance):
                yield Check(name, "span", None, None, "There is too little to judge by.")
            else:
                passed = bool(finding.significance < FAILS_AT["total"])
                yield Check(
                    name, "span", passed, round(finding.significance, 1), kind.passed if passed else finding.fault
                )

    def _broadband_alerts(self) -> list[Alert]:
        """Those that fire now, and those that fired in live time of the span that has not been excluded."""

        def matters(alert: Alert) -> bool:
            return alert.until_gps is None or next(self.minutes(alert.since_gps, alert.until_gps), None) is not None

        own = (
            alert for alert in self.snapshot.shown_alerts if (alert.baseline, alert.kind) == (self.name, "broadband")
        )
        return list(filter(matters, own))

    def _share(self, extent: tuple[float, float] | None, live_seconds: int, missing: str | None) -> Share:
        failing = {check.name: check for check in reversed(self.checks) if check.passed is False}
        doubts = [f"It fails the check of {name}. {check.summary}" for name, check in reversed(failing.items())]
        doubts += [f"An alert fired at GPS {each.since_gps:.0f}. {each.summary}" for each in self._broadband_alerts()]
        own_span = "total" if self.is_whole_run else "span"
        unjudged = [check.name for check in self.checks if check.span == own_span and check.passed is None]
        notes = [missing, f"These checks could not be made: {', '.join(unjudged)}." if unjudged else None]
        start, end = extent or (None, None)
        suspect = self.status.suspect or bool(doubts)
        return Share(start, end, float(live_seconds), suspect, self.checks, doubts, list(filter(None, notes)))


def excerpts(snapshot: Snapshot, baselines: list[str], start: float = 0, end: float = math.inf) -> list[Excerpt]:
    return [Excerpt(snapshot, each, start, end) for each in snapshot.status().baselines if each.name in baselines]
