"""What the wall clock knows of the witnesses. It is apart from the strain's, so that they never page as strain."""

import logging
import time

from sgwmon.core.block import TICKS, Block
from sgwmon.errors import BlockError
from sgwmon.results.witnesses.states import Arrival
from sgwmon.sources.listener import Listener

logger = logging.getLogger(__name__)


class WitnessListener(Listener):
    def __init__(self, stale_seconds: float = 30) -> None:
        super().__init__("witnesses: ")
        self.problem: str | None = None
        """A fault of the witnesses' store, or of their processing."""
        self.complaints: dict[str, str] = {}
        """For each witness whose data is refused or not found, why."""
        self.heard: dict[str, tuple[float, float]] = {}
        """When each witness's last block was accepted, and its length in seconds."""
        self._stale_seconds, self._started = stale_seconds, time.monotonic()

    def accepted(self, block: Block) -> None:
        self.heard[block.name] = time.monotonic(), (block.end - block.start) / TICKS
        self.complaints.pop(block.name, None)

    def refused(self, error: BlockError, *channels: str) -> None:
        """Duplicates are normal after every reconnection. Every unknown channel is logged, once."""
        if error.reason == "unknown_channel":
            if self.complaints.get(channels[0]) != (complaint := f"It is unknown: {error}."):
                logger.warning("the witness %s is missing: %s", channels[0], error)
            self.complaints[channels[0]] = complaint
        elif error.reason != "duplicate":
            self.complaints |= dict.fromkeys(channels, f"Its data is refused ({error.reason}): {error}.")
            super().refused(BlockError(error.reason, ": ".join([*channels, str(error)])))

    def failed(self, problem: str) -> None:
        if problem != self.problem:
            logger.error("witnesses are not being counted, which leaves Ω as it is: %s", problem)
        self.problem = problem

    def arrival(self, channel: str) -> Arrival:
        heard, (last, block_seconds) = channel in self.heard, self.heard.get(channel, (self._started, 0))
        age = time.monotonic() - last
        stale = age > self._stale_seconds + block_seconds  # a publisher is silent for as long as a block lasts
        waiting = f"Waiting for {self.waiting_for}." if self.waiting_for and (stale or not heard) else None
        return Arrival(age, heard, stale, self.problem or self.complaints.get(channel) or waiting)
