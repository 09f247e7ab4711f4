"""Puts one detector's blocks in order, once each, and decides when a hole has become a gap."""

from bisect import insort
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

from sgwmon.core.block import TICKS, Block
from sgwmon.errors import BlockError

FAR = 600 * TICKS
"""A block further than this from the stream is believed only when others follow it."""

MOST_HELD_SECONDS = 300
MOST_HELD_BLOCKS = 4096
PATIENCE = 30 * TICKS  # of strain beyond a hole, before the hole is a gap
WITNESSES = 3  # blocks that must agree, so that no single wrong time stamp decides
_REMEMBERED_GAPS = 1000  # to tell a late block from a repeated one


@dataclass(frozen=True)
class _Held:
    block: Block
    cursor: int
    """Where the stream stood when the block came."""


def _where(block: Block) -> str:
    return f"{block.detector} at GPS {block.start / TICKS:.3f}"


class Ordering:
    def __init__(self, on_drop: Callable[[BlockError], None]) -> None:
        """`on_drop` hears of blocks that were taken and then proved to be strays."""
        self.cursor: int | None = None
        """Everything before this tick has been released or given up."""
        self.settled = False
        """Whether more than a lone first block says where the stream is."""
        self.first = 0
        self._on_drop = on_drop
        self._held: list[_Held] = []
        self._rivals: list[Block] = []
        self._gaps: deque[tuple[int, int]] = deque(maxlen=_REMEMBERED_GAPS)
        self.new_gaps: deque[tuple[int, int]] = deque(maxlen=_REMEMBERED_GAPS)
        """For whoever reports them to take out."""

    @property
    def newest(self) -> int:
        """The end of all that is in the stream or waiting to join it."""
        return max(self.cursor or 0, self._held[-1].block.end if self._held else 0)

    def add(self, block: Block) -> list[Block]:
        """The blocks that can now be released, in order. Raises BlockError if this one adds nothing."""
        if self.cursor is None:
            self.first, self.cursor = block.start, block.end
            return [block]
        if not self.settled and block.end < self.first - FAR:
            return self._add_rival(block)
        pieces = self._new_pieces(block, self.cursor)
        if not pieces:
            raise self._refusal(block)
        for piece in pieces:
            insort(self._held, _Held(piece, self.cursor), key=lambda held: held.block.start)
        released = self._release(self.cursor)
        while (resume := self._confirmed_start()) is not None:
            released += self.skip_to(resume)
        self._drop_strays(self.cursor)
        return released

    def skip_to(self, tick: int) -> list[Block]:
        """Declare that whatever is still missing before `tick` is a gap."""
        self.settled = True
        if self.cursor is None:
            self.first = self.cursor = tick
        released = []
        while self.cursor < tick:
            resume = min(tick, self._held[0].block.start) if self._held else tick
            self._gaps.append((self.cursor, resume))
            self.new_gaps.append((self.cursor, resume))
            released += self._release(resume)
        return released

    def _new_pieces(self, block: Block, cursor: int) -> list[Block]:
        """The parts of a block that are neither released nor held."""
        pieces, start = [], cursor
        for held in self._held:
            if held.block.start < block.end and held.block.end > block.start:
                pieces.append(block.between(start, held.block.start))
                start = held.block.end
        pieces.append(block.between(start, block.end))
        return [piece for piece in pieces if len(piece.samples)]

    def _refusal(self, block: Block) -> BlockError:
        """Why a block adds nothing."""
        if block.start < self.first or any(start < block.end and block.start < end for start, end in self._gaps):
            return BlockError("late", f"{_where(block)} came too late")
        return BlockError("duplicate", f"{_where(block)} has come before")

    def _release(self, cursor: int) -> list[Block]:
        """Move on to a tick, and on through the held blocks that follow it without a hole."""
        released = []
        # After a change of rate the next sample can lie less than one step ahead.
        while self._held and self._held[0].block.start < cursor + self._held[0].block.step:
            released.append(self._held.pop(0).block)
            cursor = released[-1].end
        self.cursor = cursor
        if released:
            self.settled = True
            for rival in self._rivals:
                self._on_drop(self._refusal(rival))
            self._rivals.clear()
        return released

    def _confirmed_start(self) -> int | None:
        """The start of the first group of held blocks that is large enough to stop waiting for earlier ones."""
        start = end = length = count = 0
        for held in self._held:
            if not count or held.block.start > end + FAR:
                start, length, count = held.block.start, 0, 0
            end = held.block.end
            length, count = length + end - held.block.start, count + 1
            if (length >= PATIENCE and count >= WITNESSES) or count >= MOST_HELD_BLOCKS // 2:
                return start
        return None

    def _drop_strays(self, cursor: int) -> None:
        """Drop held blocks that nothing has followed, and those that there is no room for."""
        kept: list[_Held] = []
        length = 0
        for held in self._held:
            block = held.block
            if block.start > held.cursor + FAR and block.start > cursor + FAR and cursor >= held.cursor + PATIENCE:
                self._on_drop(BlockError("far_ahead", f"{_where(block)} is far ahead of its stream"))
            elif length > MOST_HELD_SECONDS * TICKS or len(kept) >= MOST_HELD_BLOCKS:
                self._on_drop(BlockError("backlog", f"{_where(block)} was dropped: too much strain is waiting"))
            else:
                kept.append(held)
                length += block.end - block.start
        self._held = kept

    def _add_rival(self, block: Block) -> list[Block]:
        """A run's very first block may be the stray. Enough blocks from long before it overrule it."""
        self._rivals.append(block)
        agreeing = {rival.start: rival for rival in self._rivals if abs(rival.start - block.start) < FAR}
        if len(agreeing) < WITNESSES:
            del self._rivals[: -2 * WITNESSES]
            return []
        self._on_drop(BlockError("far_ahead", f"{block.detector}'s first block was far ahead of its stream"))
        self.cursor, self._held, self._rivals = None, [], []
        released = []
        for start in sorted(agreeing):
            try:
                released += self.add(agreeing[start])
            except BlockError as error:
                self._on_drop(error)
        return released
