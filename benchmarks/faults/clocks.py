"""Random faults of one site's clock, with restarts: does each cost only its own seconds?

    python -m benchmarks.faults.clocks [--trials 150]

The strain is flagged, which spares its analysis: the segments show which seconds were taken.
"""

import argparse
import logging
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import numpy as np

from sgwmon.alerts.alert import Thresholds
from sgwmon.core.block import TICKS, Block, Flags
from sgwmon.engine.engine import Analysis
from sgwmon.live.recorder import Recorder
from sgwmon.live.vitals import Vitals
from sgwmon.store.database import RunSettings
from sgwmon.store.folder import open_store

GPS, WEEK = 1_400_000_040, 7 * 86400
_BEFORE, _AFTER = 240, 360  # seconds of good strain


@dataclass(frozen=True)
class Fault:
    jump: int
    seconds: int
    block_seconds: int
    site: str = "L1"
    detectors: tuple[str, ...] = ("H1", "L1")
    restarts: tuple[float, ...] = ()
    """As parts of the stream."""
    is_gap: bool = False
    """The clock is right: the site sends nothing meanwhile, and after that all have moved on by `jump`."""

    def blocks(self) -> Iterator[Block]:
        noise = np.random.default_rng(0)
        for second in range(0, _BEFORE + self.seconds + _AFTER, self.block_seconds):
            for name in self.detectors:
                samples = noise.random(self.block_seconds * 1024, np.float32)
                block = Block(name, (GPS + second) * TICKS, 1024, samples, Flags.SIMULATED | Flags.NOT_OBSERVING)
                if name != self.site or not _BEFORE <= second < _BEFORE + self.seconds:
                    yield block.shifted(self.jump * (self.is_gap and second >= _BEFORE + self.seconds))
                elif not self.is_gap:
                    yield block.shifted(self.jump)

    def expected(self) -> list[tuple[str, int, int]]:
        """The time that is taken of each detector."""
        later, taken = _BEFORE + self.seconds, []
        for name in self.detectors:
            end, start = _BEFORE if name == self.site else later, later + self.jump * self.is_gap
            spans = [(0, end), (start, start + _AFTER)] if end < start else [(0, later + _AFTER)]
            taken += [(name, GPS + since, GPS + until) for since, until in spans]
        return taken


def taken(blocks: Sequence[Block], detectors: tuple[str, ...], restarts: Sequence[float]) -> list[tuple[str, int, int]]:
    edges = [0, *sorted(round(part * len(blocks)) for part in restarts), len(blocks)]
    with tempfile.TemporaryDirectory() as folder:
        for first, last in pairwise(edges):
            settings, vitals = RunSettings(Analysis(detectors), "benchmark"), Vitals(detectors, 30)
            with (
                open_store(Path(folder) if restarts else None) as store,
                closing(Recorder(store, settings, Thresholds(), vitals)) as recorder,
            ):
                recorder.recover()
                for block in blocks[max(0, first - 1) : last]:  # a broker sends the last block again
                    recorder.ingest(block)
                segments = recorder.snapshot.segments()
    return [(each.detector, each.start, each.end) for each in segments if each.state != "missing"]


def outcome(fault: Fault) -> list[tuple[str, int, int]]:
    return taken(list(fault.blocks()), fault.detectors, fault.restarts)


def draw(random: np.random.Generator) -> Fault:
    each, is_gap = int(random.choice([2, 4, 10, 30, 60])), random.random() < 0.2
    detectors = ("H1", "L1", "V1")[: random.choice([2, 2, 3])]
    jump = int(random.choice([60, 61, 90, 300, 599, 700, 1000, 3600, WEEK]) * (1 if is_gap else random.choice([-1, 1])))
    seconds = each * -(-int(random.choice([1, 30, 60, 200, 590, 700, 1500, 2400])) // each)
    restarts = tuple(random.random(random.choice([0, 1, 3])).round(2).tolist())
    return Fault(jump, seconds, each, str(random.choice(detectors)), detectors, restarts, is_gap)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--trials", type=int, default=150)
    trials, random, wrong = parser.parse_args().trials, np.random.default_rng(1), 0
    logging.disable(logging.WARNING)
    for fault in (draw(random) for _ in range(trials)):
        if (found := outcome(fault)) != fault.expected():
            wrong += 1
            print(fault, [(name, start - GPS, end - GPS) for name, start, end in found], flush=True)
    print(f"{trials - wrong} of {trials} faults cost exactly their own seconds")


if __name__ == "__main__":
    main()
