"""Blocks in, closed intervals out. Every result depends only on the strain within the horizon before it."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

from sgwmon.conditioning.bounds import Bounds
from sgwmon.conditioning.grid import STRIDE, round_down
from sgwmon.conditioning.injection import Injection
from sgwmon.core import names
from sgwmon.core.block import TICKS, Block
from sgwmon.correlation.interval import Result
from sgwmon.correlation.notches import Notch
from sgwmon.engine.baseline import Baseline
from sgwmon.engine.conditioner import Conditioned, State
from sgwmon.engine.omissions import LeftOut
from sgwmon.engine.track import Track
from sgwmon.errors import BlockError

HORIZON = 780
"""Seconds of strain that shape a result: the recent span (600), its lags (64) and their spectrum (102).

The screen's memory takes the place of the recent span for an interval's own strides and the count of what is left out.
"""

_LATELY = 70  # seconds; a longest block and a stride


@dataclass(frozen=True)
class Analysis:
    """The settings that the sums depend on."""

    detectors: tuple[str, ...]
    time_shift: int = 0
    notches: tuple[Notch, ...] = ()
    bounds: Bounds = field(default_factory=Bounds)
    injection: Injection | None = None
    keep_injections: bool = False
    """Whether time that is flagged for hardware injections counts. A job's reader clears the flag."""

    @property
    def injected(self) -> str | None:
        """What a reader of the result must know of those two."""
        said = ["time that is flagged for hardware injections is counted"] * self.keep_injections
        if own := self.injection:
            said.insert(0, f"a background of Ω = {own.omega:g} (α = {own.alpha:.3g}; seed {own.seed}) was added")
        return f"INJECTED: {' and '.join(said)}. This is a test and no measurement." if said else None

    def shift(self, detector: str) -> int:
        return self.time_shift * names.DETECTORS.index(detector)


class Engine:
    def __init__(
        self,
        analysis: Analysis,
        on_interval: Callable[[str, Result], None],
        on_drop: Callable[[BlockError], None] = lambda error: None,
        on_left_out: Callable[[LeftOut], None] = lambda minute: None,
    ) -> None:
        """`on_left_out` hears of each minute of a detector once it is closed, and of a baseline's if it failed."""
        self.analysis, self._on_drop = analysis, on_drop
        self.tracks = {name: self._new_track(name) for name in analysis.detectors}
        self.baselines = {
            name: Baseline(self.tracks[name[:2]], self.tracks[name[2:]], analysis.notches)
            for name in names.baselines(analysis.detectors)
        }
        self._on_interval, self._on_left_out = on_interval, on_left_out

    def baselines_of(self, detector: str) -> list[Baseline]:
        return [baseline for name, baseline in self.baselines.items() if detector in names.pair(name)]

    def state(self, detector: str) -> State:
        """A detector that sends another's samples is not observing."""
        own = self.tracks[detector].standing
        # Once the other detector falls silent, the last comparison says nothing of the newest strain.
        lately = [baseline for baseline in self.baselines_of(detector) if own.decided - baseline.frontier <= _LATELY]
        return "not_observing" if any(baseline.duplicated for baseline in lately) else own.state

    def heads(self) -> dict[str, int]:
        """The true tick where the strain ends, for each detector that has any."""
        newest = {name: track.ordering.newest for name, track in self.tracks.items()}
        return {name: tick - self.analysis.shift(name) * TICKS for name, tick in newest.items() if tick}

    def open_left_out(self) -> tuple[LeftOut, ...]:
        """The minutes that `on_left_out` has not yet heard of."""
        return tuple(minute for track in self.tracks.values() for minute in track.logbook.open_minutes())

    def set_notches(self, notches: tuple[Notch, ...]) -> None:
        """The listed notches of the open minute and of later ones. Wide ones are also spared the screening."""
        if notches == self.analysis.notches:
            return
        self.analysis = replace(self.analysis, notches=notches)
        for baseline in self.baselines.values():
            baseline.set_notches(notches)
        for track in self.tracks.values():
            track.conditioner.set_notches(notches)

    def feed(self, block: Block) -> None:
        """Take a block with its true GPS time. Raises BlockError if it adds nothing."""
        name = block.detector
        if name not in self.tracks:
            raise BlockError("detector", f"{name} is not among the detectors watched")
        block = block.shifted(self.analysis.shift(name))
        limit = min(baseline.stopped_waiting for baseline in self.baselines_of(name))
        if block.end <= limit * TICKS and block.end > (self.tracks[name].ordering.cursor or 0):
            raise BlockError("late", f"{name} at GPS {block.start / TICKS:.3f} trails the others too far")
        self.tracks[name].add(block)
        self._advance(name)

    def skip_to(self, detector: str, tick: int) -> None:
        """Say that a detector has no more strain before `tick`, in shifted time."""
        self.tracks[detector].skip_to(tick)
        self._advance(detector)

    def take(self, detector: str, new: Conditioned) -> None:
        """For whoever feeds a detector's conditioner directly, in shifted time."""
        self.tracks[detector].take(new)
        self._advance(detector)

    def go_back(self, detector: str, tick: int) -> None:
        """Forget a detector's strain, and take it from `tick` on, in shifted time. None after that has been paired."""
        self.tracks[detector] = track = self._new_track(detector)
        track.skip_to(tick)
        for baseline in self.baselines_of(detector):
            baseline.go_back(track, round_down(tick // TICKS, STRIDE))

    def _new_track(self, name: str) -> Track:
        return Track(name, self._on_drop, self.analysis.bounds, self.analysis.notches, self.analysis.injection)

    def _advance(self, detector: str) -> None:
        for baseline in self.baselines_of(detector):
            for result in baseline.advance():
                self._on_interval(baseline.name, result)
            for minute in baseline.logbook.close_before(baseline.closed_until):
                self._on_left_out(minute)
        for name, track in self.tracks.items():
            frontier = min(baseline.frontier for baseline in self.baselines_of(name))
            track.forget_before(frontier)
            for minute in track.logbook.close_before(frontier):
                self._on_left_out(minute)
