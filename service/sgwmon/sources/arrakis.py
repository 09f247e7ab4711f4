"""Strain from Arrakis, LIGO's streaming service."""

import logging
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from sgwmon.core import channels as site
from sgwmon.core.block import TICKS, Block, checked_rate, ticks_from_ns, true_runs
from sgwmon.errors import BlockError, import_extra
from sgwmon.sources.backoff import Backoff
from sgwmon.sources.folders import needs_state
from sgwmon.sources.listener import Listener

LONGEST_CATCH_UP = 600
"""Seconds that are asked for again after an interruption: as long as one detector waits for another."""

_CELLS_PER_SECOND = 16  # the shortest stride of an Arrakis publisher, and so the least that it can miss
_NOTED_SILENCE = 10  # seconds

logger = logging.getLogger(__name__)


def cause_of(error: Exception) -> str:
    return " ".join(str(error).split())[:160] or type(error).__name__


def block_of(detector: str, series: Any, rate: int) -> Block:
    """Under a mask lies garbage, so masked samples become NaN, which is a gap."""
    data = series.data if series.data.dtype.kind == "f" else series.data.astype(float)
    return Block(detector, ticks_from_ns(series.time_ns, rate), rate, np.ma.filled(data, np.nan))


def _present(series: Any, ticks: np.ndarray) -> np.ndarray:
    """Whether the series has an unmasked sample in each of the cells that start at these ticks of it."""
    unmasked = ~np.ma.getmaskarray(series.data)
    firsts = np.minimum((ticks * series.sample_rate // TICKS).astype(int), len(unmasked) - 1)
    return np.logical_or.reduceat(unmasked, firsts)


def _between(blocks: Sequence[Block], start: int, end: int) -> Iterator[Block]:
    return (block.between(start, end) for block in blocks if block.end > start and block.start < end)


class Arrakis:
    """A stream for each detector, so that one which fails does not hold up the others.

    While a publisher or the server is silent, the client makes up masked blocks by its own clock. They are no
    data and are not passed on: the detector goes stale, and the span is asked for again when data resumes.
    """

    def __init__(
        self,
        url: str,
        detectors: Sequence[str],
        channels: site.Channels,
        listener: Listener,
        resume_tick: Callable[[str], int] = lambda detector: 0,
    ) -> None:
        self._library = import_extra("arrakis", "arrakis", "reading from Arrakis")
        self._url, self._channels, self._listener, self._resume_tick = url, channels, listener, resume_tick
        self._troubles: dict[str, str | None] = dict.fromkeys(detectors, "connecting")
        self._lock = threading.Lock()

    def streams(self) -> list[Iterator[Block]]:
        return [self._follow(detector) for detector in self._troubles]

    def _follow(self, detector: str) -> Iterator[Block]:
        reached, backoff = self._resume_tick(detector), Backoff()
        while True:
            try:
                for block in self._live(detector, backoff):
                    if 0 < block.start - reached <= LONGEST_CATCH_UP * TICKS:
                        yield from self._missed(detector, reached, block.start)
                    reached = block.end
                    yield block
                self._report(detector, "the stream ended")
            except Exception as error:  # the client raises whatever its transport does
                self._report(detector, cause_of(error))
            time.sleep(backoff.next_wait())

    def _live(self, detector: str, backoff: Backoff) -> Iterator[Block]:
        """What is published from now on. Only in a live stream does the client notice a connection gone silent."""
        silent_seconds = 0
        for count, (blocks, heard) in enumerate(self._seconds(detector)):
            if count == 0:
                backoff.connected()
                self._report(detector, None)
            silent_seconds = 0 if heard else silent_seconds + 1
            if silent_seconds == _NOTED_SILENCE:
                logger.warning("%s: Arrakis has no data, only masked blocks; is its publisher running?", detector)
            for start, end in heard:
                yield from _between(blocks, start, end)

    def _missed(self, detector: str, start: int, end: int) -> Iterator[Block]:
        """The past between two ticks. What is masked even now is passed on as a gap, so that nothing waits for it."""
        try:
            for blocks, _ in self._seconds(detector, start=start // TICKS, end=-(-end // TICKS)):
                yield from _between(blocks, start, end)
        except Exception as error:  # a server need not keep the past
            logger.warning("%s: what Arrakis sent meanwhile stays a gap (%s)", detector, cause_of(error))

    def _seconds(self, detector: str, **span: int) -> Iterator[tuple[list[Block], list[tuple[int, int]]]]:
        """Each second's flagged blocks, and the spans of ticks in it that someone really published."""
        strain, state = self._channels.strain(detector), self._channels.state(detector)
        client = self._library.Client(self._url)
        if state and not needs_state(detector, self._channels) and not client.count(f"^{state}$"):
            logger.warning("Arrakis has no %s, so all of %s's strain counts as observing", state, detector)
            state = None
        for series in client.stream([name for name in (strain, state) if name], stride=1, **span):
            try:
                yield self._second(detector, series[strain], series[state] if state else None)
            except BlockError as error:
                self._listener.refused(error, detector)

    def _second(self, detector: str, strain: Any, state: Any) -> tuple[list[Block], list[tuple[int, int]]]:
        block, cell = block_of(detector, strain, checked_rate(strain.sample_rate)), TICKS // _CELLS_PER_SECOND
        ticks = np.arange(0, block.end - block.start, cell)
        heard, states = _present(strain, ticks), []
        if state is not None:
            required = self._channels.required_bits(detector)
            states = [site.state_series(state.time_ns / 1e9, state.sample_rate, state.data, required)]
            # A detector that says it is not observing need send no strain. One with no state has said nothing.
            heard = _present(state, ticks) & (heard | (states[0].at(block.start + ticks) != 0))
        spans = [(block.start + first * cell, block.start + last * cell) for first, last in true_runs(heard)]
        return list(site.flagged(block, states)), spans

    def _report(self, detector: str, trouble: str | None) -> None:
        with self._lock:
            self._troubles[detector] = trouble
            failing = [
                f"{name}: {cause}" for name, cause in self._troubles.items() if cause not in (None, "connecting")
            ]
            if failing:
                self._listener.waiting(f"Arrakis at {self._url} ({'; '.join(failing)})")
            elif not any(self._troubles.values()):
                self._listener.connected(f"Arrakis at {self._url}")
