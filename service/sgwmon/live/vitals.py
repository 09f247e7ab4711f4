"""What the wall clock knows about the service: its source, its faults, and what it has taken and refused."""

import logging
import threading
import time
from collections import Counter
from collections.abc import Collection, Sequence

import numpy as np

from sgwmon.core.block import TICKS, Block
from sgwmon.core.timescale import gps_now
from sgwmon.core.wire import LONGEST_BLOCK
from sgwmon.errors import BlockError
from sgwmon.results.verdict import Conditions
from sgwmon.sources.listener import Listener

REASONS = (
    *("length", "magic", "version", "sample_type", "checksum", "detector", "topic", "sample_rate", "empty"),
    *("too_long", "time", "duplicate", "late", "far_ahead", "backlog", "simulated"),
    *("damaged_file", "vanished_file", "missing_channel"),
)
"""Listed so that every counter is exported from zero, which a rate needs to see its first rise."""

logger = logging.getLogger(__name__)


class Vitals(Listener):
    def __init__(self, detectors: Sequence[str], stale_seconds: float | None) -> None:
        """With no `stale_seconds`, no strain is expected and the data has no age."""
        super().__init__()
        self.blocks = Counter(dict.fromkeys(detectors, 0))
        self.refusals = Counter(dict.fromkeys(REASONS, 0))
        self.storage_problem: str | None = None
        self.ingest_problem: str | None = None
        self._stale_seconds = stale_seconds
        self._heard = dict.fromkeys(detectors, (time.monotonic(), 0.0))
        self._refused: dict[str, tuple[float, BlockError]] = {}  # the last refusal since a block was accepted
        self._lock = threading.Lock()

    @property
    def problem(self) -> str | None:
        return self.ingest_problem or self.storage_problem

    def accepted(self, block: Block) -> None:
        if not self.blocks[block.detector]:
            logger.info("%s: strain is arriving, at %d Hz", block.detector, block.rate)
        self.blocks[block.detector] += 1
        self._refused.pop(block.detector, None)
        # A block of nothing but NaN is silence in disguise, and must not keep the detector fresh.
        if not block.usable or np.isfinite(block.samples).any():
            self._heard[block.detector] = time.monotonic(), (block.end - block.start) / TICKS

    def refused(self, error: BlockError, *detectors: str) -> None:
        with self._lock:
            self._refused |= {name: (time.monotonic(), error) for name in detectors if name in self._heard}
            self.refusals[error.reason] += 1
            super().refused(error)

    def conditions(self, away: Collection[str] = ()) -> Conditions:
        if self._stale_seconds is None:
            return Conditions(problem=self.problem)
        now = time.monotonic()
        ages = {name: now - moment for name, (moment, _) in self._heard.items()}
        # A publisher of long blocks is silent for as long as a block lasts.
        stale = frozenset(name for name, age in ages.items() if age > self._stale_seconds + self._heard[name][1])
        refusing = {
            name: f"{error} ({error.reason})"
            for name, (moment, error) in dict(self._refused).items()
            # A broker sends the last block again after a restart.
            if (name in stale or not (self.blocks[name] or error.reason == "duplicate"))
            and now - moment < self._stale_seconds + LONGEST_BLOCK
        }
        unheard = [name for name, count in self.blocks.items() if not count and name not in (*refusing, *away)]
        waiting_for = self.waiting_for or (f"strain from {' and '.join(unheard)}" if unheard else None)
        return Conditions(gps_now(), ages, stale, refusing, waiting_for, self.problem)
