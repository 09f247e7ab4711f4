"""Keeps strain with a wrong time stamp from the engine. The other detectors are the clock that it is judged by.

A true gap takes time, in which the others go on, so it leaves a detector's lead over them as it was. A clock that
jumps changes the lead at once. All times here are true ones, in ticks.
"""

import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np

from sgwmon.core.block import TICKS, Block
from sgwmon.engine.ordering import FAR, MOST_HELD_BLOCKS, PATIENCE
from sgwmon.errors import BlockError

ON_TIME = 30
"""Seconds of lag within which a detector agrees with the wall clock."""

JUMP = 45 * TICKS
"""Less than a minute, and more than blocks may overtake each other by."""

_CALM = 120 * TICKS  # longer than any block, and than a hiccup of the network
_MOST_BLOCKS = 4 * MOST_HELD_BLOCKS
_STORED = ("wrong", "claimed", "lead", "length", "gained", "since", "origin")


@dataclass
class _Clock:
    lead: int = 0
    """How far its newest block that was taken started ahead of the others' strain."""
    length: int = 0
    """Of that block."""
    gained: int = 0
    """How much of its lag its last jump made up. That may have been a wrong clock, which will be set back."""
    wrong: str | None = None
    """The reason for which its strain is refused."""
    claimed: int = 0
    """The end of its newest block, if that was held or refused."""
    since: int = 0
    """Where the others stood when the holding began; 0 once the held strain is believed."""
    origin: int = 0
    """Where it stood itself when a block was last held."""
    heard: int = 0
    """Where the others stood then."""
    held: list[Block] = field(default_factory=list)
    """In order of time."""
    newest: Block | None = None
    calm: tuple[int, int] | None = None
    """Where it and the others stood when a wrong clock began to look right."""

    @property
    def milestone(self) -> tuple[object, ...]:
        """Changes when the clock must be stored again."""
        if self.claimed:
            return self.wrong, self.claimed // _CALM, self.since, self.origin
        return (self.gained, self.origin * bool(self.held)) if self.gained >= PATIENCE or self.held else ()

    def first_stretch(self) -> list[Block]:
        jumps = (at for at in range(1, len(self.held)) if self.held[at].start - self.held[at - 1].end >= JUMP)
        return self.held[: next(jumps, len(self.held))]


def _differ(first: Block, second: Block) -> bool | None:
    """Whether two blocks hold other strain for the same time; None if they cannot say. Calibration may differ."""
    one, two = first.between(second.start, second.end).samples, second.between(first.start, first.end).samples
    if first.rate != second.rate or not len(one):
        return None
    with np.errstate(all="ignore"):
        return bool(np.abs(one - two).sum() > 0.2 * np.abs(one).sum())


class Clocks:
    def __init__(
        self,
        heads: Callable[[], Mapping[str, int]],
        stored: Mapping[str, bytes],
        on_drop: Callable[[BlockError, str], None],
    ) -> None:
        """`heads` gives the end of each detector's strain in the engine, and `stored` what `records` once gave."""
        self._heads, self._on_drop = heads, on_drop
        self._clocks = {name: _Clock(**json.loads(data)) for name, data in stored.items()}
        self._recorded = {name: clock.milestone for name, clock in self._clocks.items()}

    def passes(self, block: Block, now: float | None) -> bool:
        """Whether it can go to the engine, or else is held. Raises BlockError if it is refused.

        `now` is the GPS time by the wall clock, if that says anything of this strain.
        """
        name, clock = block.detector, self._clocks.setdefault(block.detector, _Clock())
        head, others = self._heads().get(name), self._others(name)
        if any(each.start == block.start and _differ(each, block) is False for each in clock.held[-MOST_HELD_BLOCKS:]):
            raise BlockError("duplicate", f"{name} at GPS {block.start / TICKS:.3f} has come before")
        on_time = now is not None and -2 < now - block.end / TICKS < ON_TIME
        ahead = not on_time and self._is_ahead(clock, block, head, others)
        behind = not on_time and self._is_behind(clock, block, others)
        if ahead and now is not None and others / TICKS - 5 < now < (block.end - PATIENCE) / TICKS and others:
            self._convict(name, "far_ahead")
        elif behind and not clock.wrong and clock.newest and _differ(clock.newest, block):
            clock.wrong = "far_behind"
        elif not self._is_still_wrong(clock, block, others, ahead if clock.wrong == "far_ahead" else behind):
            return not (ahead or self._joins(clock, block)) or self._hold(clock, block, head, others, not ahead)
        clock.claimed = block.end
        raise self._refusal(block, clock.wrong or "")

    def restore(self, block: Block) -> None:
        """A block that was held when the process ended."""
        clock = self._clocks.setdefault(block.detector, _Clock())
        clock.held.append(block)
        clock.held.sort(key=lambda each: each.start)
        clock.heard, clock.claimed = self._others(block.detector), clock.claimed and block.end

    def taken(self, block: Block, replayed: bool = False) -> None:
        """The engine has taken a block."""
        name, clock = block.detector, self._clocks.setdefault(block.detector, _Clock())
        head, others = self._heads()[name], self._others(name)
        if block.end >= head:
            gap = block.start - clock.newest.end if clock.newest and not replayed else 0
            jumped = gap >= JUMP
            for other in self._clocks.values():
                if jumped and other.since and other is not clock:  # a gap is no time that it has waited
                    other.since = max(other.since, min(other.since + gap, block.start))
                    other.heard = max(other.heard, min(other.heard + gap, block.start))
            clock.newest = block
            if not (replayed and clock.claimed):
                lead = block.start - others if others else 0
                if jumped:
                    clock.gained = min(lead + block.end - block.start, 0) - min(clock.lead + clock.length, 0)
                clock.lead, clock.length = lead, block.end - block.start
        if not replayed:
            clock.wrong, clock.claimed, clock.calm = None, 0, None
            self._drop_overtaken(name, head)

    def release(self) -> list[Block]:
        """Some held blocks that are now believed. Ask again once the engine has had them."""
        holding = [name for name, clock in self._clocks.items() if clock.held and clock.claimed]
        for name in sorted(holding, key=lambda name: self._clocks[name].held[0].start):
            clock = self._clocks[name]
            if self._is_believed(name, stretch := clock.first_stretch()):
                del clock.held[: len(stretch)]
                clock.origin = stretch[-1].end  # so that the stretch does not seem to overtake the rest
                return stretch
        return []

    def released(self, name: str) -> None:
        """The engine has had what `release` gave. Any strain after a further jump is judged afresh."""
        clock = self._clocks[name]
        clock.claimed = clock.held[-1].end if clock.held else 0
        clock.origin, clock.heard = self._heads().get(name, 0), self._others(name)
        clock.since = (clock.heard or 1) if clock.held else 0

    def holds(self, name: str, end: int) -> bool:
        """Whether a block that ends there is among those held."""
        held = self._clocks[name].held if name in self._clocks else []
        return bool(held) and held[0].end <= end <= held[-1].end

    @property
    def held_blocks(self) -> int:
        return sum(len(clock.held) for clock in self._clocks.values())

    def doubted(self) -> dict[str, tuple[int, bool]]:
        """For each detector that waits after a jump: where its strain ends, and whether the others stand still."""
        return {
            name: (clock.claimed, clock.since < 2 or self._others(name) - clock.since < PATIENCE // 2)
            for name, clock in self._clocks.items()
            if clock.claimed and len(clock.held) > 2 and clock.claimed - clock.held[0].start >= PATIENCE
        }

    def forget(self, name: str) -> None:
        self._clocks[name] = _Clock()

    def records(self) -> dict[str, bytes]:
        """Those that are due to be stored. The lead of a detector that is believed comes back with the journal."""
        due = {name: each for name, each in self._clocks.items() if each.milestone != self._recorded.get(name, ())}
        self._recorded |= {name: clock.milestone for name, clock in due.items()}
        return {name: json.dumps({key: vars(each)[key] for key in _STORED}).encode() for name, each in due.items()}

    def _others(self, name: str) -> int:
        return max((head for other, head in self._heads().items() if other != name), default=0)

    @staticmethod
    def _is_ahead(clock: _Clock, block: Block, head: int | None, others: int) -> bool:
        if head is None:
            return bool(others) and block.start > others + FAR
        if block.start - head < JUMP or (others and head - others > 2 * FAR):  # or none is there to compare it with
            return False
        usual = max(clock.lead + block.end - block.start, 0)
        return not others or block.end - others >= usual + PATIENCE

    @staticmethod
    def _is_behind(clock: _Clock, block: Block, others: int) -> bool:
        fallen = clock.lead + clock.length - (block.end - others)
        undoes_a_jump = not clock.wrong and fallen < clock.gained + PATIENCE
        return others - block.start > PATIENCE and fallen >= PATIENCE and not undoes_a_jump

    @staticmethod
    def _is_still_wrong(clock: _Clock, block: Block, others: int, looks_wrong: bool) -> bool:
        """A clock is set right by a jump. Without one, it must keep level with the others for a while."""
        if not clock.wrong or not clock.claimed:
            return False
        if looks_wrong:
            clock.calm = None
            return clock.wrong == "far_behind" or abs(block.start - clock.claimed) < FAR
        if abs(block.start - clock.claimed) >= JUMP:
            return False
        clock.calm = clock.calm or (block.start, others)
        return min(block.start - clock.calm[0], others - clock.calm[1]) < _CALM

    @staticmethod
    def _joins(clock: _Clock, block: Block) -> bool:
        return bool(clock.held) and 0 <= block.start - clock.held[-1].end < JUMP

    def _hold(self, clock: _Clock, block: Block, head: int | None, others: int, believed: bool) -> bool:
        """A block that is `believed` vouches for the held strain that leads up to it."""
        if clock.held and not clock.claimed and not self._joins(clock, block):
            self._drop_held(block.detector)
        believed = believed and clock.first_stretch()[-1] is clock.held[-1]
        clock.since = 0 if believed else (clock.since if clock.held else 0) or others or 1
        clock.held.append(block)
        clock.held.sort(key=lambda each: each.start)
        clock.claimed, clock.origin, clock.heard = block.end, head or 0, others
        return False

    def _is_believed(self, name: str, stretch: list[Block]) -> bool:
        """May convict the clock instead."""
        clock, others = self._clocks[name], self._others(name)
        start, end = stretch[0].start, stretch[-1].end
        level = end - others < max(clock.lead, stretch[-1].start - end) + PATIENCE
        gone_on_alone = others > start and others - clock.heard >= _CALM
        length, waited = (
            sum(each.end - each.start for each in clock.held),
            others - clock.since if clock.since > 1 else 0,
        )
        seconded = any(each.claimed >= start for each in self._clocks.values() if each is not clock)
        if not clock.since or level or gone_on_alone or (seconded and waited < _CALM):
            return True
        if length < FAR and len(clock.held) < _MOST_BLOCKS and waited < 2 * FAR:
            return False
        if 2 * waited < length:  # nothing speaks against it
            return True
        self._convict(name, "far_ahead")
        return False

    def _drop_overtaken(self, name: str, head: int) -> None:
        """A detector has gone on from before its jump. A held block may merely have come early."""
        clock = self._clocks[name]
        if clock.held and head > clock.origin:
            start = clock.held[0].start
            if start < head or (start > head + FAR and head >= clock.origin + PATIENCE):
                self._drop_held(name)

    def _convict(self, name: str, reason: str) -> None:
        self._drop_held(name)
        self._clocks[name].wrong = reason

    def _drop_held(self, name: str) -> None:
        clock = self._clocks[name]
        dropped, clock.held = clock.held, []
        for block in dropped:
            self._on_drop(self._refusal(block, "far_ahead"), name)

    def _refusal(self, block: Block, reason: str) -> BlockError:
        seconds = abs(block.end - (self._others(block.detector) or self._heads().get(block.detector, 0))) / TICKS
        way = "ahead of" if reason == "far_ahead" else "behind"
        where = f"{block.detector} at GPS {block.start / TICKS:.3f}"
        return BlockError(reason, f"{where} is {seconds:.0f} s {way} the other strain, so its clock seems wrong")
