"""A job on Dask workers. Each reads one span with its run-up and returns sums, which are folded here in order."""

import logging
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from typing import Any

from threadpoolctl import threadpool_limits

from sgwmon.batch.job import Job
from sgwmon.batch.progress import Progress
from sgwmon.conditioning.grid import INTERVAL, round_down, round_up
from sgwmon.core.block import TICKS
from sgwmon.core.process import keep_freed_memory
from sgwmon.correlation.additive import total
from sgwmon.correlation.interval import Evidence, Interval, Result, Totals
from sgwmon.engine.engine import Engine
from sgwmon.engine.omissions import LeftOut
from sgwmon.engine.tail import Tail, TailReader
from sgwmon.errors import SgwmonError, import_extra
from sgwmon.ledger.chunks import OpenChunk, SpectrumChunk, gather
from sgwmon.ledger.ledger import Ledger

# Shorter spans are mostly run-up; longer ones lose more to a dead worker or an interruption.
_SHORTEST_SPAN, _LONGEST_SPAN = 600, 4 * 3600
_WAIT_SECONDS = 5

logger = logging.getLogger(__name__)


@dataclass
class WorkerSums:
    intervals: list[tuple[str, Interval, Evidence]] = field(default_factory=list)
    totals: dict[str, Totals | None] = field(default_factory=dict)
    chunks: dict[str, list[SpectrumChunk]] = field(default_factory=dict)
    left_out: list[LeftOut] = field(default_factory=list)
    tail: Tail | None = None


def analyse_span(job: Job, starts: Mapping[str, int], end: int | None) -> WorkerSums:
    """What a worker does. The last span has no end, and brings back the tail."""
    sums, open_chunks = WorkerSums(), dict[str, OpenChunk]()

    def record(baseline: str, result: Result) -> None:
        if starts[baseline] <= result.interval.gps and (end is None or result.interval.gps < end):
            sums.intervals.append((baseline, result.interval, result.evidence))
            sums.totals[baseline] = total([sums.totals.get(baseline), result.totals])
            if result.by_frequency is not None:
                closed, open_chunks[baseline] = gather(open_chunks.get(baseline), result.interval, result.by_frequency)
                sums.chunks.setdefault(baseline, []).extend([closed] if closed else [])

    def record_left_out(minute: LeftOut) -> None:
        if min(starts.values()) <= minute.gps and (end is None or minute.gps < end):
            sums.left_out.append(minute)

    keep_freed_memory()
    engine = Engine(job.analysis, record, on_left_out=record_left_out)
    with threadpool_limits(1):
        deque(job.feed(engine), maxlen=0)
        sums.tail = TailReader(engine).take().worked_out() if end is None else None
    for baseline, open_chunk in open_chunks.items():
        sums.chunks[baseline].append(open_chunk.chunk)
    return sums


def plan(job: Job, start: int, workers: int) -> list[tuple[int, int | None]]:
    """Spans from `start` on that hold about equal amounts of shared strain, a whole number for each worker."""
    shared = [(max(first // TICKS, start), last // TICKS) for first, last in job.coincident() if last // TICKS > start]
    seconds = sum(last - first for first, last in shared)
    count = max(1, min(round_up(-(-seconds // _LONGEST_SPAN), workers), seconds // _SHORTEST_SPAN))
    edges, before = [start], 0
    for first, last in shared:
        while len(edges) < count and (wanted := seconds * len(edges) // count) < before + last - first:
            edges.append(round_down(first + wanted - before, INTERVAL))
        before += last - first
    return list(zip(edges, [*edges[1:], None], strict=True))


@contextmanager
def cluster_client(workers: int | None, scheduler: str | None) -> Iterator[Any]:
    distributed = import_extra("distributed", "dask", "running on workers")
    with ExitStack() as stack:
        address = scheduler or stack.enter_context(
            distributed.LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address=None,
                worker_dashboard_address="127.0.0.1:0",
                scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "dashboard": False},
                silence_logs=logging.ERROR,
            )
        )
        try:
            client = stack.enter_context(distributed.Client(address, timeout=10))
        except (OSError, ValueError) as error:
            raise SgwmonError(f"no Dask scheduler answers at {scheduler} ({error})") from error
        try:
            if not client.nthreads():
                logger.warning("waiting for a worker to join the cluster")
                client.wait_for_workers(1)
            yield client
        except (distributed.KilledWorker, distributed.CancelledError, OSError) as error:
            raise SgwmonError(f"the cluster could not finish the job: {str(error).splitlines()[0]}") from error


def run_on_cluster(
    job: Job,
    ledger: Ledger,
    save: Callable[[], None],
    progress: Progress,
    *,
    workers: int | None,
    scheduler: str | None,
) -> Tail:
    with cluster_client(workers, scheduler) as client:
        counted = dict(ledger.closed_until)
        waiting = deque(plan(job, min(counted.values()), max(1, sum(client.nthreads().values()))))
        running: deque[tuple[int | None, Any]] = deque()
        while True:
            # Enough to keep every worker busy, and few enough that finished spans do not pile up.
            while waiting and len(running) < 3 * max(1, sum(client.nthreads().values())):
                start, end = waiting.popleft()
                starts = {name: max(start, gps) for name, gps in counted.items()}
                running.append((end, client.submit(analyse_span, job.for_span(start, end), starts, end, pure=False)))
            end, future = running[0]
            try:
                sums: WorkerSums = future.result(timeout=_WAIT_SECONDS)
            except TimeoutError:
                continue  # more workers may have joined
            running.popleft()
            for baseline, interval, evidence in sums.intervals:
                ledger.record_interval(baseline, interval, evidence)
            for minute in sums.left_out:
                ledger.record_left_out(minute)
            for baseline in ledger.baselines:
                ledger.record_totals(baseline, sums.totals.get(baseline))
                ledger.record_chunks(baseline, sums.chunks.get(baseline, []))
                ledger.close_until(baseline, end or 0)
            if sums.tail is not None:
                return sums.tail
            save()
            progress(end or 0)
