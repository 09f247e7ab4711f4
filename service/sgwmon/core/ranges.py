"""Sets of time, as ordered lists of start and end ticks."""

from collections.abc import Iterable, Sequence
from itertools import pairwise

from sgwmon.core.block import TICKS
from sgwmon.core.timescale import LATEST_GPS

TickRanges = Sequence[tuple[int, int]]

ALWAYS: TickRanges = ((0, LATEST_GPS * TICKS),)


def joined(spans: Iterable[tuple[int, int]]) -> TickRanges:
    """The time in any of the spans, which may come in any order and overlap."""
    result: list[tuple[int, int]] = []
    for start, end in sorted(span for span in spans if span[0] < span[1]):
        if result and start <= result[-1][1]:
            result[-1] = result[-1][0], max(end, result[-1][1])
        else:
            result.append((start, end))
    return result


def common(first: TickRanges, second: TickRanges) -> TickRanges:
    edges = sorted((tick, step) for span in (*first, *second) for tick, step in zip(span, (1, -1), strict=True))
    result, depth = [], 0
    for (tick, step), (following, _) in pairwise(edges):
        depth += step
        if depth == 2 and tick < following:
            result.append((tick, following))
    return result


def complement(spans: TickRanges) -> TickRanges:
    edges = [ALWAYS[0][0], *(tick for span in spans for tick in span), ALWAYS[0][1]]
    return joined(zip(edges[::2], edges[1::2], strict=True))


def without(first: TickRanges, second: TickRanges) -> TickRanges:
    return common(first, complement(second))


def length(spans: TickRanges) -> int:
    return sum(end - start for start, end in spans)


def seconds(spans: TickRanges) -> float:
    return length(spans) / TICKS
