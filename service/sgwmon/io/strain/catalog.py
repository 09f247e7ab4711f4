"""The strain that is to be analysed, as one ordered stream for each detector."""

from bisect import bisect_right
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np

from sgwmon.core.block import Block
from sgwmon.core.names import in_order
from sgwmon.core.ranges import ALWAYS, TickRanges, joined
from sgwmon.errors import SgwmonError
from sgwmon.io.strain.series import Series
from sgwmon.io.strain.stored import with_neighbours


@dataclass(frozen=True)
class Part:
    """A span of ticks, and the series that gives it."""

    start: int
    end: int
    series: Series


@dataclass(frozen=True)
class Catalog:
    parts: dict[str, tuple[Part, ...]]
    """For each detector, in order and without overlaps."""
    simulated: bool

    @classmethod
    def of(cls, found: Sequence[Series], kept: Mapping[str, TickRanges] | None = None) -> "Catalog":
        """`kept` has the time to keep, for each detector.

        Where files overlap, the one that starts first wins, then the faster, whatever order they came in.
        """
        if len({series.simulated for series in found}) > 1:
            simulated, real = (next(each.path for each in found if each.simulated == flag) for flag in (True, False))
            raise SgwmonError(f"{simulated} is simulated and {real} is not; they cannot be used together")
        parts: dict[str, list[Part]] = {name: [] for name in in_order(series.detector for series in found)}
        offered = [Part(*span, series) for series in with_neighbours(found) for span in series.spans()]
        for part in sorted(offered, key=lambda each: (each.start, -each.series.extent.rate, each.series.path)):
            own, spans = parts[part.series.detector], kept[part.series.detector] if kept else ALWAYS
            since = max(part.start, own[-1].end if own else 0)
            first, last = (bisect_right(spans, tick, key=lambda span: span[1]) for tick in (since, part.end))
            for start, end in spans[first : last + 1]:
                if max(start, since) < min(end, part.end):
                    own.append(Part(max(start, since), min(end, part.end), part.series))
        return cls({name: tuple(own) for name, own in parts.items()}, any(series.simulated for series in found))

    def spans(self, detector: str) -> TickRanges:
        return joined((part.start, part.end) for part in self.parts[detector])

    def within(self, detector: str, start: int, end: int) -> tuple[Part, ...]:
        return tuple(
            Part(max(part.start, start), min(part.end, end), part.series)
            for part in self.parts[detector]
            if part.start < end and part.end > start
        )

    def blocks(self, detector: str) -> Iterator[Block]:
        # A file is opened once for all its parts: text can only be read from its start.
        for _, group in groupby(self.parts[detector], key=lambda part: id(part.series)):
            own = list(group)
            series = own[0].series
            for block in series.blocks(own[0].start, own[-1].end):
                if series.scale != 1:
                    block = replace(block, samples=np.divide(block.samples, series.scale, dtype=float))
                for part in own:
                    if part.start < block.end and part.end > block.start:
                        piece = block.between(part.start, part.end)
                        if len(piece.samples):
                            yield piece
