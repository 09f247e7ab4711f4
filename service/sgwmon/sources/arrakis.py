"""Strain and witnesses from Arrakis, LIGO's streaming service."""

import logging
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from sgwmon.core import channels as site
from sgwmon.core.block import SAMPLE_RATES, TICKS, WITNESS_RATES, Block, checked_rate, ticks_from_ns, true_runs
from sgwmon.core.witnesses import near_matches, site_of
from sgwmon.errors import BlockError, import_extra
from sgwmon.sources.backoff import Backoff
from sgwmon.sources.folders import needs_state
from sgwmon.sources.listener import Listener

LONGEST_CATCH_UP = 600
"""Seconds that are asked for again after an interruption: as long as one detector waits for another."""

_CELLS_PER_SECOND = 16  # the shortest stride of an Arrakis publisher, and so the least that it can miss
_NOTED_SILENCE = 10  # seconds
_ASK_AGAIN_SECONDS = 600  # for witnesses that the server did not know

Second = dict[str, tuple[list[Block], list[tuple[int, int]]]]
"""For each name, its flagged blocks and the spans of ticks that someone really published."""

logger = logging.getLogger(__name__)


def cause_of(error: Exception) -> str:
    return " ".join(str(error).split())[:160] or type(error).__name__


def _present(series: Any, ticks: np.ndarray) -> np.ndarray:
    """Whether the series has an unmasked sample in each of the cells that start at these ticks of it."""
    unmasked = ~np.ma.getmaskarray(series.data)
    firsts = np.minimum((ticks * series.sample_rate // TICKS).astype(int), len(unmasked) - 1)
    return np.logical_or.reduceat(unmasked, firsts)


def _between(blocks: Sequence[Block], start: int, end: int) -> Iterator[Block]:
    return (block.between(start, end) for block in blocks if block.end > start and block.start < end)


class Arrakis:
    """A stream for each site, so that one which fails does not hold up the others.

    While a publisher or the server is silent, the client makes up masked blocks by its own clock. They are no
    data and are not passed on: the detector goes stale, and the span is asked for again when data resumes.
    """

    def __init__(
        self,
        url: str,
        names: Sequence[str],
        channels: site.Channels,
        listener: Listener,
        resume_tick: Callable[[str], int] = lambda name: 0,
    ) -> None:
        """`names` are either detectors, which stand for their strain, or witnesses."""
        self._library = import_extra("arrakis", "arrakis", "reading from Arrakis")
        self._url, self._channels, self._listener, self._resume_tick = url, channels, listener, resume_tick
        self._troubles: dict[str, str | None] = dict.fromkeys(map(site_of, names), "connecting")
        self._names, self._of_witnesses = names, ":" in names[0]
        self._lock = threading.Lock()

    def streams(self) -> list[Iterator[Block]]:
        return [self._follow(detector) for detector in self._troubles]

    def _follow(self, detector: str) -> Iterator[Block]:
        reached, backoff = (
            {name: self._resume_tick(name) for name in self._names if site_of(name) == detector},
            Backoff(),
        )
        while True:
            try:
                names = self._known(detector, list(reached)) if self._of_witnesses else [detector]
                again = {} if len(names) == len(reached) else {"duration": _ASK_AGAIN_SECONDS}
                for blocks in self._live(detector, names, backoff, **again) if names else ():
                    yield from self._caught_up(blocks, reached)
                self._report(detector, None if again else "the stream ended")
                time.sleep(0 if names else _ASK_AGAIN_SECONDS)
            except Exception as error:  # the client raises whatever its transport does
                self._report(detector, cause_of(error))
            time.sleep(backoff.next_wait())

    def _known(self, detector: str, witnesses: list[str]) -> list[str]:
        """One unknown channel in a request would fail all the others."""
        offered = {each.name for each in self._library.Client(self._url).find(f"^{detector}:.*")}
        for channel in (name for name in witnesses if name not in offered):
            message = f"Arrakis does not have it{near_matches(channel, offered)}"
            self._listener.refused(BlockError("unknown_channel", message), channel)
        return [name for name in witnesses if name in offered]

    def _live(self, detector: str, names: list[str], backoff: Backoff, **span: int) -> Iterator[list[Block]]:
        """What is published from now on. Only in a live stream does the client notice a connection gone silent."""
        silent_seconds = 0
        for count, second in enumerate(self._seconds(names, **span)):
            if count == 0:
                backoff.connected()
                self._report(detector, None)
            blocks = [part for own, heard in second.values() for ticks in heard for part in _between(own, *ticks)]
            silent_seconds = 0 if blocks or not second else silent_seconds + 1
            if silent_seconds == _NOTED_SILENCE:
                logger.warning(
                    "%s: Arrakis has no data, only masked blocks; is its publisher running?", ", ".join(names)
                )
            yield blocks

    def _caught_up(self, blocks: list[Block], reached: dict[str, int]) -> Iterator[Block]:
        """Each block after what was missed before it. The holes of several witnesses are asked for at once."""
        for at, block in enumerate(blocks):
            if 0 < block.start - reached[block.name] <= LONGEST_CATCH_UP * TICKS:
                holes = {each.name: (reached[each.name], each.start) for each in reversed(blocks[at:])}
                holes = {name: (a, b) for name, (a, b) in holes.items() if 0 < b - a <= LONGEST_CATCH_UP * TICKS}
                yield from self._missed(holes)
                reached |= {name: end for name, (_, end) in holes.items()}
            reached[block.name] = block.end
            yield block

    def _missed(self, holes: dict[str, tuple[int, int]]) -> Iterator[Block]:
        """The past between two ticks. What is masked even now is passed on as a gap, so that nothing waits for it."""
        starts, ends = zip(*holes.values(), strict=True)
        try:
            for second in self._seconds(list(holes), start=min(starts) // TICKS, end=-(-max(ends) // TICKS)):
                yield from (part for name, (own, _) in second.items() for part in _between(own, *holes[name]))
        except Exception as error:  # a server need not keep the past
            logger.warning("%s: what Arrakis sent meanwhile stays a gap (%s)", ", ".join(holes), cause_of(error))

    def _seconds(self, names: list[str], **span: int) -> Iterator[Second]:
        client, asked, state = self._library.Client(self._url), {name: name for name in names}, None
        if not self._of_witnesses:
            (detector,) = names
            asked[detector], state = str(self._channels.strain(detector)), self._channels.state(detector)
            if state and not needs_state(detector, self._channels) and not client.count(f"^{state}$"):
                logger.warning("Arrakis has no %s, so all of %s's strain counts as observing", state, detector)
                state = None
        for series in client.stream([*asked.values(), *filter(None, [state])], stride=1, **span):
            second: Second = {}
            for name, channel in asked.items():
                try:
                    second[name] = self._second(name, series[channel], series[state] if state else None)
                except BlockError as error:
                    self._listener.refused(error, name)
            yield second

    def _second(self, name: str, series: Any, state: Any) -> tuple[list[Block], list[tuple[int, int]]]:
        """Under a mask lies garbage, so masked samples become NaN, which is a gap."""
        channel, rates = (name, WITNESS_RATES) if self._of_witnesses else (None, SAMPLE_RATES)
        rate, cell = checked_rate(series.sample_rate, rates), TICKS // _CELLS_PER_SECOND
        samples = np.ma.filled(series.data if series.data.dtype.kind == "f" else series.data.astype(float), np.nan)
        block = Block(site_of(name), ticks_from_ns(series.time_ns, rate), rate, samples, channel=channel)
        ticks = np.arange(0, block.end - block.start, cell)
        heard, states = _present(series, ticks), []
        if state is not None:
            required = self._channels.required_bits(name)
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
