"""Pairs two detectors' strides and closes an interval each minute."""

import logging
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

from sgwmon.conditioning.bounds import Flaw, Rejection
from sgwmon.conditioning.grid import INTERVAL, MARGIN, STRIDE, round_down
from sgwmon.core.block import TICKS
from sgwmon.correlation.interval import Remembered, Result, analyse_interval
from sgwmon.correlation.notches import Notch
from sgwmon.correlation.timeline import PAST, StridePair, Timeline
from sgwmon.engine.arithmetic import FAILURES, require_finite, strictly
from sgwmon.engine.omissions import Logbook
from sgwmon.engine.ordering import FAR
from sgwmon.engine.track import Search, Track

RECENT = 600
"""Seconds in the recent span."""

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Front:
    """A baseline's newest minutes. The open one is worked out only if someone asks."""

    recent: tuple[Remembered, ...]
    open_interval: Callable[[], Result | None] | None
    notches: tuple[Notch, ...]
    """The listed ones that the open minute is made with."""


class Baseline:
    def __init__(self, first: Track, second: Track, notches: tuple[Notch, ...]) -> None:
        self.name = first.name + second.name
        self.tracks = (first, second)
        self.frontier = 0
        """Every stride before this GPS time has been paired or passed over."""
        self.duplicated = False
        """Whether both detectors had the same samples in the newest second that was compared."""
        self.logbook = Logbook(self.name)
        self._notches = notches
        self._duplicates: set[int] = set()
        self._pairs: list[StridePair] = []
        self._recent: list[Remembered] = []
        self._open_start: int | None = None
        self._front: Front | None = None

    @property
    def closed_until(self) -> int:
        return round_down(self.frontier, INTERVAL)

    @property
    def stopped_waiting(self) -> int:
        return round_down(max(track.standing.stopped_waiting for track in self.tracks), STRIDE)

    def set_notches(self, notches: tuple[Notch, ...]) -> None:
        if notches != self._notches:
            self._notches, self._front = notches, None

    def go_back(self, track: Track, gps: int) -> None:
        """With a new track for one of its detectors."""
        first, second = (track if each.name == track.name else each for each in self.tracks)
        self.tracks, self.frontier, self._front = (first, second), min(self.frontier, gps), None
        for logbook in (self.logbook, first.logbook, second.logbook):
            logbook.closed_until = min(logbook.closed_until, self.closed_until)

    def advance(self) -> Iterator[Result]:
        """Take what both detectors have decided, and yield the intervals which that closes."""
        behind, ahead = sorted((track.standing for track in self.tracks), key=lambda own: own.decided)
        doubtful = not ahead.settled and ahead.decided > behind.decided + FAR // TICKS
        frontier = max(self.stopped_waiting, 0 if doubtful else behind.decided)
        if frontier <= self.frontier:
            return
        self._compare(frontier)
        first, second = (track.strides for track in self.tracks)
        for gps in sorted(first.keys() & second.keys()):
            reach = range(gps - MARGIN, gps + STRIDE + MARGIN)
            if self.frontier <= gps < frontier and self._duplicates.isdisjoint(reach):
                yield from self._close_before(gps)
                self._open_start = round_down(gps, INTERVAL)
                self._pairs.append((first[gps], second[gps]))
        yield from self._close_before(frontier)
        self.frontier, self._front = frontier, None

    def front(self) -> Front:
        if self._front is None:
            if self._open_start is None:
                newest, job = self.closed_until - INTERVAL, None
            else:
                newest, job = self._open_start, partial(_unless_failing, self._job(self._open_start))
            recent = (result for result in self._recent if result.interval.gps > newest - RECENT)
            self._front = Front(tuple(recent), job, self._notches)
        return self._front

    def _compare(self, frontier: int) -> None:
        """Find the seconds that both detectors have the same, as far as the strides before `frontier` reach."""
        first, second = (track.marks for track in self.tracks)
        compared = sorted(gps for gps in first.keys() & second.keys() if gps < frontier + MARGIN)
        same = {gps for gps in compared if not set(first[gps]).isdisjoint(second[gps])}
        for track in self.tracks:
            for gps in same:
                track.logbook.note(gps, Rejection(Flaw.DUPLICATE))
        self.duplicated = bool(compared) and compared[-1] in same
        self._duplicates = same | {gps for gps in self._duplicates if gps > self.frontier - RECENT - INTERVAL}

    def _job(self, start: int) -> Callable[[], Result]:
        """The work of the minute from `start`. It shares nothing that the engine will change."""
        pairs = tuple(pair for pair in self._pairs if pair[0].gps >= start - PAST)
        end = pairs[-1][0].gps + STRIDE
        first, second = (track.search(start, end, self._duplicates) for track in self.tracks)
        return partial(
            _analyse_strictly, self.name, Timeline(start, pairs), (first, second), self._notches, tuple(self._recent)
        )

    def _close_before(self, gps: int) -> Iterator[Result]:
        """A minute that fails is counted and logged, and its strides are forgotten."""
        start = self._open_start
        if start is None or gps < start + INTERVAL:
            return
        job, pairs, self._open_start = self._job(start), self._pairs, None
        self._pairs = [pair for pair in pairs if pair[0].gps >= start + INTERVAL - PAST]
        self._recent = [past for past in self._recent if past.interval.gps > start - RECENT]
        try:
            result = job()
        except FAILURES as error:
            logger.warning("the minute of %s from GPS %d is left out: %r", self.name, start, error)
            for stride, _ in pairs:
                for second in range(max(start, stride.gps), stride.gps + STRIDE):
                    self.logbook.note(second, Rejection(Flaw.ARITHMETIC))
            self._pairs = []
            return
        self._recent.append(Remembered.of(result))
        yield result


def _analyse_strictly(
    baseline: str, timeline: Timeline, searches: Sequence[Search], listed: tuple[Notch, ...], past: Sequence[Remembered]
) -> Result:
    with strictly():
        lines = list(zip(*(search.lines() for search in searches), strict=True))
        searched = all(search.is_new for search in searches)
        result = analyse_interval(
            baseline, timeline, lines, [each.spectra for each in searches], searched, listed, past
        )
    # The autocorrelations are counts of signs.
    for sums in (result.interval, result.evidence, result.totals.cross, result.by_frequency):
        require_finite(sums)
    return result


def _unless_failing(job: Callable[[], Result]) -> Result | None:
    """For the open minute, whose failure is counted when it closes."""
    try:
        return job()
    except FAILURES:
        return None
