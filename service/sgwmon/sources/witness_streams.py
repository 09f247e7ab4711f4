"""Witnesses from frame folders and from Arrakis. They are read apart from the strain, which never waits for them."""

import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from sgwmon.core.block import TICKS
from sgwmon.core.witnesses import WitnessBlock, checked_witness_rate, near_matches, site_of
from sgwmon.errors import BlockError, import_extra
from sgwmon.io.strain.choice import detectors_in
from sgwmon.io.strain.witnesses import scan_frames
from sgwmon.settings.table import Settings
from sgwmon.sources.arrakis import LONGEST_CATCH_UP, block_of, cause_of
from sgwmon.sources.backoff import Backoff
from sgwmon.sources.folders import FrameFollower
from sgwmon.sources.listener import WitnessListener

_ASK_AGAIN_SECONDS = 600  # for channels that the server did not know
_FILES_BEFORE_COMPLAINT = 8  # of a site; its witnesses may be in only one of several series of frames


class WitnessFolders(FrameFollower[WitnessBlock]):
    """After a restart it reads the whole folder again, and what has been counted is passed over as a duplicate."""

    def __init__(self, folders: Sequence[Path], channels: Sequence[str], listener: WitnessListener) -> None:
        super().__init__(folders, listener)
        self._channels, self._complain = channels, listener.complain
        self._files_without = dict.fromkeys(channels, 0)
        self._names: set[str] = set()

    def __iter__(self) -> Iterator[WitnessBlock]:
        while True:
            yield from self.new_items()
            self.rest()

    def read(self, path: Path) -> list[WitnessBlock]:
        contents = scan_frames(path, self._channels)
        for channel, error in contents.refused.items():
            self._complain(channel, error)
        self._note_unknown(contents.names, {*map(site_of, contents.names), *detectors_in(path.name)})
        return [
            WitnessBlock(stored.channel, block)
            for stored in contents.found
            for block in stored.blocks(stored.extent.start, stored.extent.end)
        ]

    def _note_unknown(self, names: set[str], sites: set[str]) -> None:
        """Each witness that has never been in a file is complained of once."""
        self._names |= names if self._files_without else set()
        for channel in list(self._files_without):
            self._files_without[channel] += site_of(channel) in sites
            if channel in names:
                del self._files_without[channel]
            elif self._files_without[channel] == _FILES_BEFORE_COMPLAINT:
                del self._files_without[channel]
                message = f"no frame has it{near_matches(channel, self._names)}"
                self._complain(channel, BlockError("unknown_channel", message))


class ArrakisWitnesses:
    """One site's witnesses, in one stream. Masked blocks are no data, and a silence is asked for again."""

    def __init__(
        self, url: str, channels: Sequence[str], listener: WitnessListener, resume_tick: Callable[[str], int]
    ) -> None:
        self._library = import_extra("arrakis", "arrakis", "reading from Arrakis")
        self._url, self._channels, self._listener, self._resume_tick = url, channels, listener, resume_tick

    def __iter__(self) -> Iterator[WitnessBlock]:
        reached, backoff = {channel: self._resume_tick(channel) for channel in self._channels}, Backoff()
        while True:
            try:
                client = self._library.Client(self._url)
                known = self._known(client)
                self._listener.connected(f"Arrakis at {self._url}")
                backoff.connected()
                again = {} if len(known) == len(self._channels) else {"duration": _ASK_AGAIN_SECONDS}
                for second in self._seconds(client, known, **again) if known else ():
                    yield from self._missed(client, second, reached)
                    reached |= {each.channel: each.block.end for each in second}
                    yield from second
                if not known:
                    time.sleep(_ASK_AGAIN_SECONDS)
            except Exception as error:  # the client raises whatever its transport does
                self._listener.waiting(f"Arrakis at {self._url} ({cause_of(error)})")
            time.sleep(backoff.next_wait())

    def _known(self, client: Any) -> list[str]:
        """One unknown channel in a request would fail all the others."""
        offered = {each.name for each in client.find(f"^{site_of(self._channels[0])}:.*")}
        for channel in self._channels:
            if channel not in offered:
                message = f"Arrakis does not have it{near_matches(channel, offered)}"
                self._listener.complain(channel, BlockError("unknown_channel", message))
        return [channel for channel in self._channels if channel in offered]

    def _missed(self, client: Any, second: list[WitnessBlock], reached: dict[str, int]) -> Iterator[WitnessBlock]:
        holes = {
            each.channel: reached[each.channel]
            for each in second
            if 0 < each.block.start - reached[each.channel] <= LONGEST_CATCH_UP * TICKS
        }
        if holes:
            span = {"start": min(holes.values()) // TICKS, "end": -(-max(each.block.start for each in second) // TICKS)}
            try:
                for earlier in self._seconds(client, list(holes), **span):
                    yield from (each for each in earlier if each.block.end > holes[each.channel])
            except Exception as error:  # a server need not keep the past
                self._listener.refused(
                    BlockError("not_kept", f"what Arrakis sent meanwhile stays a gap ({cause_of(error)})")
                )

    def _seconds(self, client: Any, channels: list[str], **span: int) -> Iterator[list[WitnessBlock]]:
        for series in client.stream(channels, stride=1, **span):
            yield [block for channel in channels if (block := self._published(channel, series[channel]))]

    def _published(self, channel: str, series: Any) -> WitnessBlock | None:
        """Without the masked samples at its two ends, which may yet be had."""
        try:
            block = block_of(site_of(channel), series, checked_witness_rate(series.sample_rate))
        except BlockError as error:
            self._listener.complain(channel, error)
            return None
        present = np.flatnonzero(~np.ma.getmaskarray(series.data))
        if not len(present):
            return None
        first, last = int(present[0]), int(present[-1])
        return WitnessBlock(
            channel, replace(block, start=block.start + first * block.step, samples=block.samples[first : last + 1])
        )


def open_witness_streams(
    settings: Settings,
    channels: Sequence[str],
    listener: WitnessListener,
    resume_tick: Callable[[str], int] = lambda channel: 0,
) -> list[Iterable[WitnessBlock]]:
    """From the observatory source that the settings name."""
    if not settings.arrakis:
        return [WitnessFolders(settings.frames, channels, listener)]
    by_site = ([channel for channel in channels if site_of(channel) == site] for site in settings.watched)
    return [ArrakisWitnesses(settings.arrakis, own, listener, resume_tick) for own in by_site if own]
