"""Runs blocks through the engine and keeps what a study asks about."""

import os
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from sgwmon.alerts.alert import Thresholds
from sgwmon.core.block import Block
from sgwmon.core.process import keep_freed_memory
from sgwmon.correlation.interval import Interval
from sgwmon.engine.engine import Analysis
from sgwmon.engine.tail import TailReader
from sgwmon.ledger.ledger import Ledger
from sgwmon.results.snapshot import Snapshot
from sgwmon.simulation.scenario import Scenario
from sgwmon.simulation.simulator import Simulator

ROOT = Path(__file__).parent.parent
DATA = Path(os.environ.get("STRAIN_DATA", ROOT.parent / "shared" / "data"))
"""Real strain and reference tables; docs/development.md lists them."""


@dataclass(frozen=True)
class Outcome:
    snapshot: Snapshot
    intervals: list[Interval]
    """Of the first baseline, the open one included."""

    @property
    def live_seconds(self) -> int:
        return sum(interval.live_seconds for interval in self.intervals)

    @property
    def sums(self) -> np.ndarray:
        """S, R and V, indexed [sum, statistic, α]."""
        return np.sum([interval.sums for interval in self.intervals], axis=0)

    @property
    def omega(self) -> np.ndarray:
        return self.sums[0] / self.sums[1]

    @property
    def sigma(self) -> np.ndarray:
        return np.sqrt(self.sums[2]) / self.sums[1]

    @property
    def minute_sums(self) -> np.ndarray:
        return np.array([interval.sums for interval in self.intervals])

    @property
    def minute_snr(self) -> np.ndarray:
        """Indexed [minute, statistic, α]."""
        return self.minute_sums[:, 0] / np.sqrt(self.minute_sums[:, 2])


def run_blocks(blocks: Iterable[Block], detectors: tuple[str, ...] = ("H1", "L1"), **analysis: Any) -> Outcome:
    ledger = Ledger(1, Analysis(detectors, **analysis), Thresholds())
    engine = ledger.engine()
    for block in blocks:
        engine.feed(block)
    snapshot = Snapshot.take(ledger, TailReader(engine).take())
    return Outcome(snapshot, [interval for table in snapshot.spans()[0].minutes() for interval in table])


def simulate(scenario: Scenario, minutes: int, **analysis: Any) -> Outcome:
    # The filters need a little more than the last minute to finish it.
    return run_blocks(Simulator(scenario).blocks(minutes * 60 + 2, 60), scenario.detectors, **analysis)


def as_the_product() -> None:
    """Its own processes' settings. Without them, a third of the time goes to idle threads and page faults."""
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    threadpool_limits(1)
    keep_freed_memory()


def in_parallel(study: Callable[..., Any], cases: Sequence[tuple[Any, ...]]) -> list[Any]:
    with ProcessPoolExecutor(initializer=as_the_product) as pool:
        return list(pool.map(study, *zip(*cases, strict=True)))


def markdown_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)
