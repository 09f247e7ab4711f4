"""A job in spans of time. A worker reads one with its run-up and returns sums, which are folded here in order."""

from collections import deque
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

from sgwmon.batch.cluster import Workers
from sgwmon.batch.job import Job
from sgwmon.batch.progress import Progress
from sgwmon.conditioning.grid import round_down, round_up
from sgwmon.core.block import TICKS
from sgwmon.correlation.additive import total
from sgwmon.correlation.interval import Evidence, Interval, Result, Totals
from sgwmon.engine.engine import Engine
from sgwmon.engine.omissions import LeftOut
from sgwmon.engine.tail import Tail, TailReader
from sgwmon.ledger.chunks import SHORT, OpenChunk, SpectrumChunk, gather
from sgwmon.ledger.ledger import Ledger

# Shorter spans are mostly run-up; longer ones lose more to a dead worker or an interruption.
_SHORTEST_SPAN, _LONGEST_SPAN = 600, 4 * 3600
_SHORTEST_SPARE_SPAN = 1200  # for a worker that may never come


@dataclass(frozen=True)
class SpanTask:
    job: Job
    """As `Job.for_span` has cut it."""
    starts: Mapping[str, int]
    """For each baseline, the GPS time of the first minute that is wanted."""
    end: int | None
    """The last span has none, and brings back the tail."""
    edges: Mapping[str, Sequence[int]] = field(default_factory=dict)
    """For each baseline, the times that no chunk may straddle."""


@dataclass
class WorkerSums:
    intervals: list[tuple[str, Interval, Evidence]] = field(default_factory=list)
    totals: dict[str, Totals | None] = field(default_factory=dict)
    chunks: dict[str, list[SpectrumChunk]] = field(default_factory=dict)
    left_out: list[LeftOut] = field(default_factory=list)
    tail: Tail | None = None


def analyse_span(task: SpanTask) -> WorkerSums:
    """What a worker does."""
    sums, open_chunks, starts, end = WorkerSums(), dict[str, OpenChunk](), task.starts, task.end

    def record(baseline: str, result: Result) -> None:
        if starts[baseline] <= result.interval.gps and (end is None or result.interval.gps < end):
            sums.intervals.append((baseline, result.interval, result.evidence))
            sums.totals[baseline] = total([sums.totals.get(baseline), result.totals])
            if result.by_frequency is not None:
                closed, open_chunks[baseline] = gather(
                    open_chunks.get(baseline), result.interval, result.by_frequency, task.edges.get(baseline, ())
                )
                sums.chunks.setdefault(baseline, []).extend([closed] if closed else [])

    def record_left_out(minute: LeftOut) -> None:
        if min(starts.values()) <= minute.gps and (end is None or minute.gps < end):
            sums.left_out.append(minute)

    engine = Engine(task.job.analysis, record, on_left_out=record_left_out)
    deque(task.job.feed(engine), maxlen=0)
    sums.tail = TailReader(engine).take().worked_out() if end is None else None
    for baseline, open_chunk in open_chunks.items():
        sums.chunks[baseline].append(open_chunk.chunk)
    return sums


def plan(job: Job, start: int, workers: int, expected: int = 0) -> list[tuple[int, int | None]]:
    """Spans from `start` on that hold about equal amounts of shared strain.

    There is a whole number for each of the `workers`, or else one for each of those that may be `expected` later.
    """
    shared = [(max(first // TICKS, start), last // TICKS) for first, last in job.coincident() if last // TICKS > start]
    seconds = sum(last - first for first, last in shared)
    count = min(round_up(-(-seconds // _LONGEST_SPAN), max(1, workers)), seconds // _SHORTEST_SPAN)
    count = max(1, count, min(expected, seconds // _SHORTEST_SPARE_SPAN))
    edges, before = [start], 0
    for first, last in shared:
        while len(edges) < count and (wanted := seconds * len(edges) // count) < before + last - first:
            edges.append(round_down(first + wanted - before, SHORT))
        before += last - first
    return list(zip(edges, [*edges[1:], None], strict=True))


def run_in_spans(workers: Workers, job: Job, ledger: Ledger, save: Callable[[], None], progress: Progress) -> Tail:
    counted, edges = dict(ledger.closed_until), {name: ledger.chunk_edges(name) for name in ledger.baselines}
    tasks = (
        SpanTask(job.for_span(start, end), {name: max(start, gps) for name, gps in counted.items()}, end, edges)
        for start, end in plan(job, min(counted.values()), workers.present(), workers.expected)
    )
    for task, sums in workers.map(analyse_span, tasks):
        for baseline, interval, evidence in sums.intervals:
            ledger.record_interval(baseline, interval, evidence)
        for minute in sums.left_out:
            ledger.record_left_out(minute)
        for baseline in ledger.baselines:
            ledger.record_totals(baseline, sums.totals.get(baseline))
            ledger.record_chunks(baseline, sums.chunks.get(baseline, []))
            ledger.close_until(baseline, task.end or 0)
        if task.end is not None:
            save()
            progress(task.end)
    assert sums.tail is not None
    return sums.tail
