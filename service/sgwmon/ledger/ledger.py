"""What a run remembers beyond the horizon: plain sums, and the alerts' fold over the intervals."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from copy import deepcopy
from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np

from sgwmon.alerts.alert import Alert, Thresholds
from sgwmon.alerts.broadband import BroadbandWatch
from sgwmon.alerts.line import LineWatch
from sgwmon.conditioning.bounds import Band, joined
from sgwmon.conditioning.grid import INTERVAL
from sgwmon.core import names
from sgwmon.core.timescale import gps_now
from sgwmon.correlation.additive import total
from sgwmon.correlation.estimates import SUMS_SHAPE
from sgwmon.correlation.interval import Evidence, Interval, Result, Totals
from sgwmon.engine.engine import Analysis, Engine
from sgwmon.engine.omissions import LeftOut, OmissionTotals
from sgwmon.errors import BlockError
from sgwmon.ledger.bands import judge_minute
from sgwmon.ledger.chunks import HOUR, OpenChunk, SpectrumChunk, added, gather, grouped, recent_from
from sgwmon.ledger.cuts import CONFIGURED, Cuts, Exclusion, ListedNotch, NotchList, digest
from sgwmon.ledger.log import Action, Log, Period, dump, load_action, load_period
from sgwmon.ledger.saved import SavedRuns
from sgwmon.ledger.segments import Segments


@dataclass(frozen=True)
class RunningSums:
    """The small sums over a baseline's intervals."""

    sums: np.ndarray = field(default_factory=lambda: np.zeros(SUMS_SHAPE))
    """S, R and V, indexed [sum, statistic, α]."""
    live_seconds: int = 0
    excluded_seconds: int = 0
    live_until: int | None = None
    unnotched_seconds: int = 0
    """Live time that is left out because it was summed with other notches, and has no sums by frequency to redo it."""

    def __add__(self, later: "RunningSums") -> "RunningSums":
        return RunningSums(
            self.sums + later.sums,
            self.live_seconds + later.live_seconds,
            self.excluded_seconds + later.excluded_seconds,
            later.live_until or self.live_until,
            self.unnotched_seconds + later.unnotched_seconds,
        )

    def __sub__(self, part: "RunningSums") -> "RunningSums":
        lost = -part.sums, -part.live_seconds, -part.excluded_seconds, None, -part.unnotched_seconds
        return self + RunningSums(*lost)

    @classmethod
    def of(cls, interval: Interval, is_excluded: bool) -> "RunningSums":
        if is_excluded:
            return cls(excluded_seconds=interval.live_seconds, live_until=interval.live_until)
        return cls(interval.sums, interval.live_seconds, live_until=interval.live_until)


@dataclass(frozen=True)
class NotchEpoch:
    """From this GPS time on, the minutes' small sums were made with one list of notches, named by its digest."""

    start: int
    notches: str


@dataclass
class BaselineState:
    """One baseline's memory."""

    running: RunningSums = field(default_factory=RunningSums)
    """Minutes join it as they were made, so it is not to be read while a notch has dates."""
    totals: Totals | None = None
    lines: LineWatch = field(default_factory=LineWatch)
    broadband: BroadbandWatch = field(default_factory=BroadbandWatch)
    open_chunk: OpenChunk | None = None
    later_epochs: tuple[NotchEpoch, ...] = ()
    """Those after the first, which has the notches that the run began with."""
    filtered: tuple[tuple[int, int, tuple[Band, ...]], ...] = ()
    """The GPS start and end of each stretch of filtered strain, with the bands that the filter has touched."""
    fills: tuple[int, int] = (0, 0)
    """How often an hour has been rewritten, which `totals` do not follow, and the GPS start of the last."""

    def note_filter(self, gps: int, touched: tuple[Band, ...]) -> None:
        start, bands, earlier = gps, touched, self.filtered
        if earlier and gps - HOUR < earlier[-1][1] <= gps:
            start, bands, earlier = earlier[-1][0], joined(earlier[-1][2] + touched), earlier[:-1]
        self.filtered = (*earlier, (start, gps + INTERVAL, bands))

    @property
    def learning(self) -> bool:
        return self.lines.learning or self.broadband.learning


@dataclass
class Unsaved:
    intervals: list[tuple[str, Interval]] = field(default_factory=list)
    alerts: set[str] = field(default_factory=set)
    baselines: set[str] = field(default_factory=set)
    exclusions: set[int] = field(default_factory=set)
    hours: list[tuple[str, SpectrumChunk]] = field(default_factory=list)
    shorts: list[tuple[str, SpectrumChunk]] = field(default_factory=list)
    """The parts of `hours`."""
    cleared: list[tuple[str, int]] = field(default_factory=list)
    """The hours whose stored minutes and chunks go first, as a fill takes their place."""
    notch_actions: set[int] = field(default_factory=set)
    """By number; 0 stands for the notches of the settings."""
    entries: dict[tuple[str, str, int], bytes | None] = field(default_factory=dict)
    """By kind, name and GPS time."""
    progress: bool = False


class Ledger:
    def __init__(self, run: int, analysis: Analysis, thresholds: Thresholds, simulated: bool | None = None) -> None:
        self.run = run
        self.analysis = analysis
        """With the notches that the run began with, every detector that it has had, and the present bounds."""
        self.thresholds = thresholds
        self.simulated = simulated
        """None until the first block says."""
        self.baselines = {name: BaselineState() for name in names.baselines(analysis.detectors)}
        self.closed_until = dict.fromkeys(self.baselines, 0)
        self.alerts: dict[str, Alert] = {}
        self.exclusions: tuple[Exclusion, ...] = ()
        self.notches = NotchList(tuple(ListedNotch(low, high, CONFIGURED) for low, high in analysis.notches))
        self.recent_chunks: dict[str, tuple[SpectrumChunk, ...]] = dict.fromkeys(self.baselines, ())
        self.tallies = dict.fromkeys((*analysis.detectors, *self.baselines), OmissionTotals())
        """What each detector and baseline has left out."""
        self.segments = {name: Segments(name) for name in analysis.detectors}
        self.log = Log((Period(0, analysis.detectors, analysis.bounds, ""),))
        self.saved: SavedRuns | None = None
        """Holds what has been saved. Each fill puts another here, and the one before goes on showing what it held."""
        self.unsaved = Unsaved()

    @property
    def present_analysis(self) -> Analysis:
        return replace(self.analysis, notches=self.notches.lasting)

    def engine(self, on_drop: Callable[[BlockError], None] = lambda error: None) -> Engine:
        """An empty one that records into this ledger."""
        return Engine(self.present_analysis, self.record, on_drop, self.record_left_out)

    def epochs(self, baseline: str) -> tuple[NotchEpoch, ...]:
        return NotchEpoch(0, digest(self.analysis.notches)), *self.baselines[baseline].later_epochs

    def cuts(self, baseline: str) -> Cuts:
        excluded = (each.cut for each in self.exclusions if each.applies_to(baseline))
        return Cuts(self.notches.bands, (*excluded, *self.notches.dated))

    def enter(self, kind: str, name: str, gps: int, data: bytes | None) -> None:
        """Set an entry of the run, or with None remove it. It is stored with the next save."""
        self.unsaved.entries[kind, name, gps] = data
        self.unsaved.progress = True

    def read_log(self, saved: SavedRuns, source: str) -> None:
        """Of a stored run, before its sums are read: it may have gained detectors."""

        def stored(kind: str, name: str = "") -> list[bytes]:
            return [data for _, data in saved.entries(self.run, kind, name, 0, math.inf)]

        for period in (replace(self.log.periods[0], source=source), *map(load_period, stored("settings"))):
            self._enter_period(period)
        away = frozenset(name for name in self.analysis.detectors if stored("away", name))
        self.log = replace(self.log, actions=tuple(map(load_action, stored("action"))), marked_away=away)

    def read_segments(self, saved: SavedRuns) -> None:
        """Of a stored run, once its tallies are read."""
        for name in self.segments:
            days = (data for _, data in saved.entries(self.run, "segments", name, 0, math.inf))
            self.segments[name] = Segments.load(name, days, self.tallies[name].until)

    def log_action(self, who: str, what: str, reason: str | None) -> None:
        action = Action(gps_now(), who, what, reason, self.run, max(self.closed_until.values()) or None)
        self.enter("action", "", len(self.log.actions), dump(action))  # by number, since two may share a second
        self.log = replace(self.log, actions=(*self.log.actions, action))

    def set_period(self, period: Period) -> None:
        """The newest settings. They need a new engine."""
        self._enter_period(period)
        self.enter("settings", "", period.start, dump(period))

    def set_away(self, detector: str, away: bool) -> None:
        self.log = replace(self.log, marked_away=self.log.marked_away - {detector} | ({detector} if away else set()))
        self.enter("away", detector, 0, b"1" if away else None)

    def set_segments(self, detector: str, start: float, end: float, minutes: Iterable[LeftOut]) -> None:
        """From `start` to `end`, the detector has what these minutes say, and the rest is missing."""
        before = self.segments[detector]
        self.segments[detector] = after = before.replaced(start, end, minutes)
        for day, data in after.days_changed(before, start, end).items() if after is not before else ():
            self.enter("segments", detector, day, data)

    def record(self, baseline: str, result: Result) -> None:
        """Count a closed interval, unless it is one that a replay has brought back."""
        if result.interval.gps >= self.closed_until[baseline]:
            self.record_interval(baseline, result.interval, result.evidence)
            self.record_totals(baseline, result.totals)
            if result.by_frequency is not None:
                state = self.baselines[baseline]
                closed, state.open_chunk = gather(
                    state.open_chunk, result.interval, result.by_frequency, self.chunk_edges(baseline)
                )
                self._keep_chunks(baseline, [closed] if closed else [], result.interval.gps)

    def record_chunks(self, baseline: str, chunks: Sequence[SpectrumChunk]) -> None:
        """Sums by frequency that were gathered elsewhere, for intervals that have been recorded."""
        if chunks:
            state = self.baselines[baseline]
            own, state.open_chunk = [state.open_chunk.chunk] if state.open_chunk else [], None
            self._keep_chunks(baseline, [*own, *chunks], chunks[-1].start)

    def record_interval(self, baseline: str, interval: Interval, evidence: Evidence) -> None:
        state, end = self.baselines[baseline], interval.gps + INTERVAL
        state.running += RunningSums.of(interval, bool(self.cuts(baseline).excludes(interval.gps)))
        if evidence.touched:
            state.note_filter(interval.gps, evidence.touched)
        for alert in (
            *state.lines.step(baseline, end, evidence, self.thresholds),
            *judge_minute(self, baseline, interval, evidence.bands),
        ):
            self._note(alert)
        self.close_until(baseline, end)
        self.unsaved.intervals.append((baseline, interval))
        self.unsaved.baselines.add(baseline)

    def record_totals(self, baseline: str, totals: Totals | None) -> None:
        self.baselines[baseline].totals = total([self.baselines[baseline].totals, totals])

    def record_left_out(self, minute: LeftOut) -> None:
        self.tallies[minute.source] = self.tallies[minute.source].plus(minute)
        if minute.source in self.segments:
            self.set_segments(minute.source, self.segments[minute.source].end, math.inf, [minute])

    def close_until(self, baseline: str, gps: int) -> None:
        if gps > self.closed_until[baseline]:
            self.closed_until[baseline], self.unsaved.progress = gps, True

    def keep_up_with(self, engine: Engine) -> None:
        """Note the minutes that the engine has passed without live time."""
        for name, baseline in engine.baselines.items():
            self.close_until(name, baseline.closed_until)

    def set_exclusion(self, span: Exclusion) -> None:
        """Add one, or replace the one with its id. The running sums must then be set afresh."""
        others = [each for each in self.exclusions if each.id != span.id]
        self.exclusions = tuple(sorted([*others, span], key=lambda each: each.id))
        self.unsaved.exclusions.add(span.id)

    def set_notches(self, notches: NotchList, changed: int) -> None:
        """Minutes that close from now on must be made with these. The running sums must then be set afresh."""
        self.notches = notches
        for name, state in self.baselines.items():
            epoch = NotchEpoch(self.closed_until[name], digest(notches.lasting))
            state.later_epochs = tuple(each for each in state.later_epochs if each.start < epoch.start)
            if self.epochs(name)[-1].notches != epoch.notches:
                state.later_epochs += (epoch,)
        self.unsaved.notch_actions.add(changed)

    def set_made_with(self, baseline: str, start: int, end: int, notches: str) -> None:
        """For closed minutes that a fill replaces. `notches` is a digest."""
        epochs = self.epochs(baseline)
        resumed = NotchEpoch(end, next(each.notches for each in reversed(epochs) if each.start <= end))
        changed = [each for each in epochs if each.start < start] + [NotchEpoch(start, notches), resumed]
        changed += [each for each in epochs if each.start > end]
        self.baselines[baseline].later_epochs = tuple(
            new for old, new in pairwise(changed) if new.notches != old.notches
        )

    def rewrite_hour(
        self, baseline: str, hour: int, minutes: Sequence[Interval], chunks: Sequence[SpectrumChunk]
    ) -> None:
        """In place of all that the hour holds. Set the running sums afresh, and save before anything is read."""
        state, held = self.baselines[baseline], list(self.recent_chunks[baseline])
        if state.open_chunk and state.open_chunk.start < hour + HOUR:
            held, state.open_chunk = [*held, state.open_chunk.chunk], None
        held = [each for each in held if not hour <= each.start < hour + HOUR]
        self.recent_chunks[baseline] = ()
        newest = self.closed_until[baseline] - INTERVAL
        self._keep_chunks(baseline, sorted([*held, *chunks], key=lambda each: each.start), newest)
        self.unsaved.cleared.append((baseline, hour))
        self.unsaved.intervals += [(baseline, minute) for minute in minutes]
        state.fills = state.fills[0] + 1, hour

    def set_running(self, baseline: str, running: RunningSums) -> None:
        self.baselines[baseline].running = running
        self.unsaved.baselines.add(baseline)
        self.unsaved.progress = True

    def accept(self, alert_id: str) -> Alert | None:
        """Make a firing alert's level the normal one. None if no such alert fires."""
        for name, state in self.baselines.items():
            gps = self.closed_until[name]
            if alert := state.lines.accept(alert_id, gps) or state.broadband.accept(alert_id, gps):
                self._note(alert)
                self.unsaved.baselines.add(name)
                return alert
        return None

    def unaccept(self, accepted: Alert) -> Alert | None:
        """Its level is normal no more, and it fires again. None if that cannot be done."""
        state = self.baselines[accepted.baseline]
        if alert := state.lines.unaccept(accepted) or state.broadband.unaccept(accepted.id):
            self._note(alert)
            self.unsaved.baselines.add(accepted.baseline)
        return alert

    @contextmanager
    def tentatively(self) -> Iterator[None]:
        """If the body fails, its changes are taken back."""
        before = deepcopy(vars(self), {id(kept): kept for kept in (self.saved, *self.recent_chunks.values())})
        try:
            yield
        except BaseException:
            vars(self).update(before)
            raise

    def chunk_edges(self, baseline: str) -> list[int]:
        """Times that a chunk must not straddle, or it could serve neither side."""
        return [epoch.start for epoch in self.epochs(baseline)] + list(self.cuts(baseline).edges)

    def _keep_chunks(self, baseline: str, closed: Sequence[SpectrumChunk], newest: int) -> None:
        if closed:
            chunks, start = [*self.recent_chunks[baseline], *closed], recent_from(newest)
            for parts in grouped((each for each in chunks if each.start < start), HOUR, self.chunk_edges(baseline)):
                self.unsaved.hours.append((baseline, added(parts)))
                if self.saved is not None and len(parts) > 1:
                    self.unsaved.shorts += [(baseline, part) for part in parts]
            self.recent_chunks[baseline] = tuple(chunk for chunk in chunks if chunk.start >= start)

    def _enter_period(self, period: Period) -> None:
        earlier = (each for each in self.log.periods if each.start < period.start)
        self.log = replace(self.log, periods=(*earlier, period))
        detectors = names.in_order(self.log.detectors)
        self.analysis = replace(self.analysis, detectors=detectors, bounds=period.bounds)
        self.baselines = {name: self.baselines.get(name) or BaselineState() for name in names.baselines(detectors)}
        self.closed_until = {name: self.closed_until.get(name, 0) for name in self.baselines}
        self.recent_chunks = {name: self.recent_chunks.get(name, ()) for name in self.baselines}
        self.tallies = dict.fromkeys((*detectors, *self.baselines), OmissionTotals()) | self.tallies
        self.segments = {name: self.segments.get(name) or Segments(name) for name in detectors}

    def _note(self, alert: Alert) -> None:
        self.alerts[alert.id] = alert
        self.unsaved.alerts.add(alert.id)
        self.unsaved.progress = True
