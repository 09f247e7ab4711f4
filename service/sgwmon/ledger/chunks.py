"""Sums by frequency over stretches of a run: ten minutes at first, then hours, then also days."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

from sgwmon.conditioning.grid import INTERVAL, round_down
from sgwmon.correlation.fine import FineSums, RawSums
from sgwmon.correlation.interval import Interval

SLOT, HOUR, DAY = 600, 3600, 86400
"""The longest that each kind of chunk can be, in seconds. Each is anchored to GPS time."""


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

    def __add__(self, later: "SpectrumChunk") -> "SpectrumChunk":
        return SpectrumChunk(self.start, later.end, self.live_seconds + later.live_seconds, self.sums + later.sums)


@dataclass(frozen=True)
class OpenChunk(ChunkTimes):
    """The chunk that minutes are still being added to."""

    sums: RawSums

    @cached_property
    def chunk(self) -> SpectrumChunk:
        return SpectrumChunk(self.start, self.end, self.live_seconds, self.sums.shortened())


def _may_join(start: int, later: int, length: int, edges: Sequence[int]) -> bool:
    return start // length == later // length and not any(start < edge <= later for edge in edges)


def gather(
    open_chunk: OpenChunk | None, minute: Interval, sums: RawSums, edges: Sequence[int] = ()
) -> tuple[SpectrumChunk | None, OpenChunk]:
    """The chunk that this minute closes, if any, and the one that holds it. No chunk grows across one of `edges`."""
    end = minute.gps + INTERVAL
    if open_chunk and _may_join(open_chunk.start, minute.gps, SLOT, edges):
        return None, OpenChunk(
            open_chunk.start, end, open_chunk.live_seconds + minute.live_seconds, open_chunk.sums + sums
        )
    return open_chunk.chunk if open_chunk else None, OpenChunk(minute.gps, end, minute.live_seconds, sums)


def recent_from(gps: int) -> int:
    """Chunks stay short from the start of the hour before this time's, for the last hour's checks."""
    return round_down(gps, HOUR) - HOUR


def into_hours(chunks: Iterable[SpectrumChunk], edges: Sequence[int]) -> list[SpectrumChunk]:
    hours: list[SpectrumChunk] = []
    for chunk in chunks:
        if hours and _may_join(hours[-1].start, chunk.end - INTERVAL, HOUR, edges):
            hours[-1] += chunk
        else:
            hours.append(chunk)
    return hours
