"""What a run has saved, as those who read it see it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields
from typing import Protocol, Self

import numpy as np

from sgwmon.correlation.interval import Interval
from sgwmon.ledger.chunks import ChunkTimes, SpectrumChunk


@dataclass(frozen=True)
class IntervalTable:
    """The fields of `Interval`, each with the minutes as its first axis."""

    gps: np.ndarray
    live_until: np.ndarray
    live_seconds: np.ndarray
    sums: np.ndarray
    variance_ratios: np.ndarray

    @classmethod
    def of(cls, intervals: Sequence[Interval]) -> Self:
        return cls(*(np.array([getattr(each, field.name) for each in intervals]) for field in fields(cls)))

    @classmethod
    def joined(cls, tables: Sequence[Self]) -> Self:
        return cls(*(np.concatenate([getattr(each, field.name) for each in tables]) for field in fields(cls)))

    def __getitem__(self, rows: np.ndarray | slice) -> Self:
        return type(self)(*(column[rows] for column in vars(self).values()))

    def __iter__(self) -> Iterator[Interval]:
        numbers = (self.gps.tolist(), self.live_until.tolist(), self.live_seconds.tolist())
        return map(Interval, *numbers, self.sums, self.variance_ratios)


@dataclass(frozen=True)
class SavedChunk(ChunkTimes):
    length: int
    """Its kind: `DAY`, `HOUR`, or less for a part of an hour. Each repeats the shorter ones within it."""
    key: int
    checksum: int


class SavedRuns(Protocol):
    def intervals(self, run: int, baseline: str, start: float, end: float) -> Iterator[IntervalTable]:
        """The minutes that start in a span, in order, some at a time."""

    def each_minute(self, run: int, baseline: str, start: float, end: float) -> dict[int, Interval | None]:
        """The same by their start, with None for one that is damaged."""

    def saved_chunks(self, run: int, baseline: str, start: float, end: float) -> list[SavedChunk]:
        """Those whose minutes all start in a span: in order, and each before its parts."""

    def chunk(self, saved: SavedChunk) -> SpectrumChunk | None:
        """None if others have taken its place since it was listed. Raises SgwmonError if it is damaged."""

    def extent(self, run: int, baseline: str, start: float, end: float) -> tuple[int, int] | None:
        """The first and the last minute that start in a span."""

    def count(self, run: int, baseline: str, start: float, end: float) -> int:
        """How many minutes start in a span."""

    def entries(self, run: int, kind: str, name: str, start: float, end: float) -> Iterator[tuple[int, bytes]]:
        """What `Ledger.enter` was given, in order of time. Raises SgwmonError for one that is damaged."""
