"""Sums by frequency over stretches of a run: five minutes for the newest week, hours, and also days."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

from sgwmon.conditioning.grid import INTERVAL, round_down
from sgwmon.correlation.fine import FineSums, RawSums
from sgwmon.correlation.interval import Interval

SHORT, HOUR, DAY = 300, 3600, 86400
"""The longest that each kind of chunk can be, in seconds. Each is anchored to GPS time.

An exclusion spoils part of a short chunk at each of its ends, so it costs under ten minutes beyond itself.
"""

SLOT = 600
"""The checks' step within the newest hours."""

WEEK = 7 * DAY
"""For so long an hour's short chunks are kept beside it."""


@dataclass(frozen=True)
class ChunkTimes:
    start: int
    """GPS start of its first minute."""
    end: int
    """GPS end of its last minute."""
    live_seconds: int


@dataclass(frozen=True)
class SpectrumChunk(ChunkTimes):
    sums: FineSums

    def __add__(self, other: "SpectrumChunk") -> "SpectrumChunk":
        start, end = min(self.start, other.start), max(self.end, other.end)
        return SpectrumChunk(start, end, self.live_seconds + other.live_seconds, self.sums + other.sums)


@dataclass(frozen=True)
class OpenChunk(ChunkTimes):
    """The chunk that minutes are still being added to."""

    sums: RawSums

    @cached_property
    def chunk(self) -> SpectrumChunk:
        return SpectrumChunk(self.start, self.end, self.live_seconds, self.sums.shortened())


Chunk = TypeVar("Chunk", bound=ChunkTimes)


def _may_join(start: int, later: int, length: int, edges: Sequence[int]) -> bool:
    return start // length == later // length and not any(start < edge <= later for edge in edges)


def gather(
    open_chunk: OpenChunk | None, minute: Interval, sums: RawSums, edges: Sequence[int] = ()
) -> tuple[SpectrumChunk | None, OpenChunk]:
    """The chunk that this minute closes, if any, and the one that holds it. No chunk grows across one of `edges`."""
    end = minute.gps + INTERVAL
    if open_chunk and _may_join(open_chunk.start, minute.gps, SHORT, edges):
        return None, OpenChunk(
            open_chunk.start, end, open_chunk.live_seconds + minute.live_seconds, open_chunk.sums + sums
        )
    return open_chunk.chunk if open_chunk else None, OpenChunk(minute.gps, end, minute.live_seconds, sums)


def recent_from(gps: int) -> int:
    """Chunks stay short from the start of the hour before this time's, for the last hour's checks."""
    return round_down(gps, HOUR) - HOUR


def grouped(chunks: Iterable[Chunk], length: int, edges: Sequence[int]) -> list[list[Chunk]]:
    """The neighbours that may be added up to chunks of that length. One that straddles an edge stays alone."""
    groups: list[list[Chunk]] = []
    for chunk in chunks:
        if groups and _may_join(groups[-1][0].start, chunk.end - INTERVAL, length, edges):
            groups[-1].append(chunk)
        else:
            groups.append([chunk])
    return groups


def added(chunks: Sequence[SpectrumChunk]) -> SpectrumChunk:
    return sum(chunks[1:], chunks[0])
