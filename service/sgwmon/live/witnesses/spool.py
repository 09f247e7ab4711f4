"""One channel's blocks on disk, until their minute can be used. It decides when a minute has all that it will get."""

from bisect import bisect_left, bisect_right
from dataclasses import dataclass, field

from sgwmon.conditioning.grid import INTERVAL, round_down
from sgwmon.core import wire
from sgwmon.core.block import TICKS, Block
from sgwmon.errors import BlockError
from sgwmon.store.witnesses.sums import WitnessSums
from sgwmon.witnesses.transforms import by_minute

KEPT_MINUTES = 60
"""How far a witness and its site's strain may run apart."""

# As for strain, a hole is given up after so much later data, in so many blocks.
_PATIENCE, _LATER_BLOCKS = 30 * TICKS, 3
_MOST_BLOCKS = 4096  # in a minute; Arrakis, at its shortest stride, sends 960


@dataclass
class _Minute:
    edges: list[int] = field(default_factory=list)
    """The first tick and the end of each span that is there, in order."""
    blocks: int = 0
    size: int = 0
    """In bytes."""
    later_ticks: int = 0
    later_blocks: int = 0
    """These two count what has come for later minutes since this one last grew."""

    @property
    def decided(self) -> bool:
        whole = len(self.edges) == 2 and self.edges[1] - self.edges[0] == INTERVAL * TICKS
        return whole or (self.later_ticks >= _PATIENCE and self.later_blocks >= _LATER_BLOCKS)

    def new_pieces(self, block: Block) -> list[Block]:
        """The parts of a block that are not there yet."""
        first, last = bisect_right(self.edges, block.start), bisect_left(self.edges, block.end)
        # Between an even number of edges there is a hole, and between an odd number, data.
        cuts = [block.start, *self.edges[first:last], block.end][first % 2 :]
        pieces = (block.between(start, end) for start, end in zip(cuts[::2], cuts[1::2], strict=False))
        return [piece for piece in pieces if len(piece.samples)]

    def note(self, piece: Block) -> None:
        first, last = bisect_left(self.edges, piece.start), bisect_right(self.edges, piece.end)
        self.edges[first:last] = [piece.start] * (first % 2 == 0) + [piece.end] * (last % 2 == 0)
        self.blocks, self.size = self.blocks + 1, self.size + piece.samples.nbytes
        self.later_ticks = self.later_blocks = 0


class Spool:
    """Its writes belong inside a transaction. If that fails, make a new spool, which reads what is on disk."""

    def __init__(self, sums: WitnessSums, channel: str, most_bytes: int) -> None:
        self._file, self._channel, self._most_bytes = sums.file, channel, most_bytes
        self._blocks, self._markers = sums.series("block", channel), sums.series("used", channel)
        self._waiting: dict[int, _Minute] = {}
        self.used = set(self._file.times(self._markers))
        """The minutes that have been counted, as far back as one could come again."""
        for block in self._stored():
            self._note(round_down(block.start // TICKS, INTERVAL), block)

    @property
    def end(self) -> int:
        """The tick up to which the channel has come, as far as its oldest waiting minute says."""
        newest_used = max(self.used, default=-INTERVAL)
        waiting = [minute.edges[-1] for gps, minute in self._waiting.items() if gps > newest_used]
        return min(waiting, default=(newest_used + INTERVAL) * TICKS)

    def add(self, block: Block, earliest: int) -> None:
        """Raises BlockError if the block adds nothing. Minutes before `earliest` can no longer be used."""
        added, reason = False, "duplicate"
        for gps, part in by_minute(block):
            minute = self._waiting.get(gps, _Minute())
            if gps < earliest or minute.blocks >= _MOST_BLOCKS:
                reason = "late" if gps < earliest else "flooding"
            elif gps not in self.used:
                for piece in minute.new_pieces(part):
                    self._file.put(self._blocks, piece.start, wire.encode(piece))
                    self._note(gps, piece)
                    added = True
        if not added:
            raise BlockError(reason, f"its block at GPS {block.start / TICKS:.3f} adds nothing")
        while len(self._waiting) > KEPT_MINUTES or sum(each.size for each in self._waiting.values()) > self._most_bytes:
            self._drop(next(iter(self._waiting)))  # the one that has waited longest

    def decided(self) -> list[int]:
        """The minutes that wait for nothing more of this channel, oldest first."""
        return sorted(gps for gps, minute in self._waiting.items() if minute.decided)

    def use(self, minute: int) -> list[Block]:
        """Take a minute's blocks out. No more are accepted for it."""
        blocks = self._stored(minute * TICKS, (minute + INTERVAL) * TICKS)
        self._drop(minute)
        self._file.put(self._markers, minute, b"")
        self.used.add(minute)
        return blocks

    def forget_before(self, earliest: int) -> None:
        for gps in [gps for gps in self._waiting if gps < earliest]:
            self._drop(gps)
        self._file.delete(self._markers, end=earliest)
        self.used = {gps for gps in self.used if gps >= earliest}

    def _stored(self, *ticks: int) -> list[Block]:
        return [wire.decode(data, None, self._channel) for data in self._file.between(self._blocks, *ticks).values()]

    def _note(self, gps: int, piece: Block) -> None:
        self._waiting.setdefault(gps, _Minute()).note(piece)
        for earlier, minute in self._waiting.items():
            if earlier < gps:
                minute.later_ticks += piece.end - piece.start
                minute.later_blocks += 1

    def _drop(self, minute: int) -> None:
        self._file.delete(self._blocks, minute * TICKS, (minute + INTERVAL) * TICKS)
        del self._waiting[minute]
