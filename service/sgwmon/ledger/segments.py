"""What became of each second of a detector."""

import json
import math
from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import groupby
from operator import itemgetter
from typing import Self

from sgwmon.conditioning.grid import round_down
from sgwmon.engine.omissions import MISSING, STATES, LeftOut
from sgwmon.ledger.chunks import DAY

_UNKNOWN = "?"  # from before segments were kept
_START, _END = itemgetter(0), itemgetter(1)

Piece = tuple[int, int, str]
"""A GPS start, an end and a key of `STATES`."""


@dataclass(frozen=True)
class DetectorSegment:
    detector: str
    start: int
    end: int
    state: str


def _pieces(minutes: Iterable[LeftOut]) -> Iterator[Piece]:
    for minute in minutes:
        start = minute.gps
        for state, seconds in groupby(minute.states):
            end = start + len(list(seconds))
            if state != MISSING:
                yield start, end, state
            start = end


def _clipped(pieces: Iterable[Piece], start: float, end: float) -> list[Piece]:
    clipped = ((max(since, start), min(until, end), state) for since, until, state in pieces)
    return [(math.floor(since), math.ceil(until), state) for since, until, state in clipped if since < until]


def _merged(pieces: Iterable[Piece]) -> tuple[Piece, ...]:
    merged: list[Piece] = []
    for start, end, state in pieces:
        if merged and merged[-1][1:] == (start, state):
            start = merged.pop()[0]
        merged.append((start, end, state))
    return tuple(merged)


def _seconds(pieces: Iterable[Piece]) -> int:
    return sum(end - start for start, end, _ in pieces)


@dataclass(frozen=True, eq=False)
class Segments:
    """One detector's, from its first strain to its newest. The time between two pieces is missing."""

    detector: str
    pieces: tuple[Piece, ...] = ()
    covered: int = 0
    """The seconds in the pieces."""

    def __deepcopy__(self, memo: object) -> Self:
        return self

    @classmethod
    def load(cls, detector: str, days: Iterable[bytes], counted_until: int) -> Self:
        """An older sgwmon kept none for the time up to `counted_until`, which must not pass for missing."""
        pieces = tuple((start, end, state) for day in days for start, end, state in json.loads(day))
        pieces = pieces or ((0, counted_until, _UNKNOWN),) * bool(counted_until)
        return cls(detector, pieces, _seconds(pieces))

    @property
    def end(self) -> int:
        return self.pieces[-1][1] if self.pieces else 0

    @property
    def missing_seconds(self) -> int:
        return self.end - self.pieces[0][0] - self.covered if self.pieces else 0

    def between(self, start: float = 0, end: float = math.inf) -> list[DetectorSegment]:
        first, last = self._around(start, end)
        whole: list[Piece] = []
        for piece in self.pieces[first:last]:
            whole += [(whole[-1][1], piece[0], MISSING), piece] if whole else [piece]
        known = (piece for piece in _clipped(whole, start, end) if piece[2] != _UNKNOWN)
        return [DetectorSegment(self.detector, since, until, STATES[state]) for since, until, state in known]

    def missing(self, start: float = 0, end: float = math.inf) -> list[tuple[int, int]]:
        return [(each.start, each.end) for each in self.between(start, end) if each.state == STATES[MISSING]]

    def gap_at(self, gps: int) -> tuple[int, int] | None:
        """The missing time that holds this second. That before the first strain starts at 0."""
        after = bisect_right(self.pieces, gps, key=_END)
        if after == len(self.pieces) or self.pieces[after][0] <= gps:
            return None
        return self.pieces[after - 1][1] if after else 0, self.pieces[after][0]

    def replaced(self, start: float, end: float, minutes: Iterable[LeftOut]) -> "Segments":
        """With what these minutes hold of the detector, in place of all from `start` to `end`."""
        new = _clipped(_pieces(minute for minute in minutes if minute.source == self.detector), start, end)
        first, last = self._around(start, end)
        old = self.pieces[first:last]
        middle = _merged([*_clipped(old, 0, start), *new, *_clipped(old, end, math.inf)])
        if middle == old:
            return self
        pieces = self.pieces[:first] + middle + self.pieces[last:]
        return Segments(self.detector, pieces, self.covered + _seconds(middle) - _seconds(old))

    def extended(self, minutes: Iterable[LeftOut]) -> "Segments":
        """What a replay brings back is not taken again."""
        return self.replaced(self.end, math.inf, minutes)

    def days_changed(self, before: "Segments", start: float, end: float) -> dict[int, bytes | None]:
        """The records to store after a change in a span. Each has the pieces that start in one GPS day."""
        near = (piece for each in (before, self) for piece in each.pieces[slice(*each._around(start, end))])
        days = {day: self._of_day(day) for day in {round_down(piece[0], DAY) for piece in near}}
        return {day: json.dumps(own, separators=(",", ":")).encode() if own else None for day, own in days.items()}

    def _of_day(self, day: int) -> tuple[Piece, ...]:
        return self.pieces[bisect_left(self.pieces, day, key=_START) : bisect_left(self.pieces, day + DAY, key=_START)]

    def _around(self, start: float, end: float) -> tuple[int, int]:
        """The slice of the pieces in a span, and one on either side."""
        return max(0, bisect_right(self.pieces, start, key=_END) - 1), bisect_left(self.pieces, end, key=_START) + 1
