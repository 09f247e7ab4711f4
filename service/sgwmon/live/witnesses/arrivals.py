"""What the wall clock knows of the witnesses. It is apart from the strain's, so that they never page as strain."""

import logging
import time
from collections.abc import Sequence

from sgwmon.core.block import TICKS, Block
from sgwmon.results.witnesses.states import Arrival
from sgwmon.sources.listener import WitnessListener


class WitnessVitals(WitnessListener):
    def __init__(self, channels: Sequence[str], stale_seconds: float) -> None:
        super().__init__()
        self.problem: str | None = None
        """A fault of the witnesses' store, or of their processing."""
        self._stale_seconds = stale_seconds
        self._heard = dict.fromkeys(channels, time.monotonic())
        self._block_seconds: dict[str, float] = {}

    def accepted(self, channel: str, block: Block) -> None:
        self._heard[channel], self._block_seconds[channel] = time.monotonic(), (block.end - block.start) / TICKS
        self.complaints.pop(channel, None)

    def failed(self, problem: str) -> None:
        if problem != self.problem:
            logging.getLogger(__name__).error("witnesses are not being counted, which leaves Ω as it is: %s", problem)
        self.problem = problem

    def has_heard(self, channel: str) -> bool:
        return channel in self._block_seconds

    def arrival(self, channel: str) -> Arrival:
        age = time.monotonic() - self._heard[channel]
        # A publisher of long blocks is silent for as long as a block lasts.
        stale = age > self._stale_seconds + self._block_seconds.get(channel, 0)
        heard = self.has_heard(channel)
        waiting = f"Waiting for {self.waiting_for}." if self.waiting_for and (stale or not heard) else None
        return Arrival(age, heard, stale, self.problem or self.complaints.get(channel) or waiting)
