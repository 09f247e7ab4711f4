"""What the wall clock knows about the service: its source, its faults, and what it has taken and refused."""

import logging
import threading
import time
from collections import Counter, deque
from collections.abc import Collection, Sequence

import numpy as np

from sgwmon.core.block import TICKS, Block
from sgwmon.core.timescale import gps_now, utc_text
from sgwmon.core.wire import LONGEST_BLOCK
from sgwmon.errors import BlockError
from sgwmon.results.verdict import Conditions
from sgwmon.sources.listener import Listener

REASONS = (
    *("length", "magic", "version", "sample_type", "checksum", "detector", "topic", "sample_rate", "empty"),
    *("too_long", "time", "duplicate", "late", "far_ahead", "far_behind", "backlog", "simulated"),
    *("damaged_file", "vanished_file", "missing_channel"),
)
"""Listed so that every counter is exported from zero, which a rate needs to see its first rise."""

_LOSSES_A_MINUTE = 20  # lines of the log
_CLUE_TICKS = 900 * TICKS  # of later strain, after which a sign of loss explains no gap
_UNEXPLAINED = "it never came: its source was down, or a queue on the way, such as the broker's, overflowed"

logger = logging.getLogger(__name__)


class Vitals(Listener):
    def __init__(self, detectors: Sequence[str], stale_seconds: float | None) -> None:
        """With no `stale_seconds`, no strain is expected and the data has no age."""
        super().__init__()
        self.blocks = Counter(dict.fromkeys(detectors, 0))
        self.refusals = Counter(dict.fromkeys(REASONS, 0))
        self.storage_problem: str | None = None
        self.ingest_problem: str | None = None
        self.doubted: tuple[str, ...] = ()
        """The detectors whose strain is held after a jump in time."""
        self._stale_seconds = stale_seconds
        self._heard = dict.fromkeys(detectors, (time.monotonic(), 0.0))
        self._refused: dict[str, tuple[float, BlockError]] = {}  # the last refusal since a block was accepted
        self._losses_logged: deque[float] = deque(maxlen=_LOSSES_A_MINUTE)
        self._unlogged_losses = 0
        self._ticks: Counter[str] = Counter()  # accepted
        self._clues: dict[str, tuple[int, str]] = {}  # those ticks at the last sign of loss, and that sign
        self._lock = threading.Lock()

    @property
    def problem(self) -> str | None:
        return self.ingest_problem or self.storage_problem

    def accepted(self, block: Block) -> None:
        if not self.blocks[block.detector]:
            logger.info("%s: strain is arriving, at %d Hz", block.detector, block.rate)
        self.blocks[block.detector] += 1
        self._ticks[block.detector] += block.end - block.start
        self._refused.pop(block.detector, None)
        # A block of nothing but NaN is silence in disguise, and must not keep the detector fresh.
        if not block.usable or np.isfinite(block.samples).any():
            self._heard[block.detector] = time.monotonic(), (block.end - block.start) / TICKS

    def refused(self, error: BlockError, *detectors: str) -> None:
        with self._lock:
            self._refused |= {name: (time.monotonic(), error) for name in detectors if name in self._heard}
            self.refusals[error.reason] += 1
            super().refused(error)
        if error.reason not in ("duplicate", "late"):  # which come after a loss
            self.may_lose(f"blocks were refused ({error.reason})", *detectors)

    def may_lose(self, cause: str, *detectors: str) -> None:
        with self._lock:
            self._clues |= {name: (self._ticks[name], cause) for name in detectors}

    def lost(self, detector: str, start: float, end: float) -> None:
        """A gap has been given up for lost."""
        now, logged = time.monotonic(), self._losses_logged
        if len(logged) == logged.maxlen and now - logged[0] < 60:
            self._unlogged_losses += 1
            return
        logged.append(now)
        ticks, cause = self._clues.get(detector, (-_CLUE_TICKS, ""))
        cause = cause if self._ticks[detector] - ticks < _CLUE_TICKS else _UNEXPLAINED
        more = f"; {self._unlogged_losses} more gaps since the last such line" if self._unlogged_losses else ""
        self._unlogged_losses = 0
        span = f"from GPS {start:.0f} to {end:.0f} ({utc_text(start)})"
        logger.warning("%s: %.10g s of strain are missing, and lost %s: %s%s", detector, end - start, span, cause, more)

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
        return Conditions(gps_now(), ages, stale, refusing, self.waiting_for or self._awaited(unheard), self.problem)

    def _awaited(self, unheard: Sequence[str]) -> str | None:
        if self.doubted:
            return f"another detector to confirm the time of {' and '.join(self.doubted)}, which has jumped ahead"
        return f"strain from {' and '.join(unheard)}{f' ({self.silence})' * bool(self.silence)}" if unheard else None
