"""Follows folders into which a site writes low-latency frames."""

import logging
import os
import re
import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from sgwmon.core.block import TICKS, Block
from sgwmon.core.channels import Channels
from sgwmon.core.witnesses import near_matches, site_of
from sgwmon.errors import BlockError, SgwmonError
from sgwmon.io.strain import frames
from sgwmon.io.strain.choice import detectors_in
from sgwmon.io.strain.witnesses import scan_frames
from sgwmon.sources.listener import Listener

_POLL_SECONDS = 0.25
_FILES_BEFORE_COMPLAINT = 8  # of a site; its witnesses may be in only one of several series of frames
# A file that is being written has a leading dot or another ending.
_FRAME_NAME = re.compile(r"(?i)[^.].*-(\d+)-(\d+)\.gwf")

logger = logging.getLogger(__name__)


def needs_state(detector: str, channels: Channels) -> bool:
    """Virgo's and KAGRA's strain is also handed out without its state vector, and is taken so unless one is named."""
    return detector in ("H1", "L1") or detector in channels.state_names


class FrameFolders:
    """The strain in such folders. Each file is read once, and those that are damaged or vanish are counted."""

    def __init__(
        self,
        folders: Sequence[Path],
        names: Sequence[str],
        channels: Channels,
        listener: Listener,
        resume_tick: Callable[[str], int] = lambda name: 0,
        with_witnesses: bool = False,
    ) -> None:
        """`with_witnesses`, the folders may also hold auxiliary frames, which have neither strain nor state."""
        self._folders, self._names, self._channels, self._listener = folders, names, channels, listener
        self._resume_tick, self._with_witnesses = resume_tick, with_witnesses
        self._done: set[str] = set()
        self._damaged: dict[str, int] = {}
        self._lacking: Counter[str] = Counter()

    def __iter__(self) -> Iterator[Block]:
        # What an earlier process already took is passed over, rather than counted as duplicates.
        taken = {name: self._resume_tick(name) for name in self._names}
        while True:
            yield from self.poll(taken)
            taken = {}
            time.sleep(_POLL_SECONDS)

    def poll(self, taken: dict[str, int]) -> Iterator[Block]:
        """The blocks of the files that have appeared since the last time, which end after their tick in `taken`."""
        listed = self._list()
        self._done &= listed.keys()
        self._damaged = {name: size for name, size in self._damaged.items() if name in listed}
        for name in sorted(listed.keys() - self._done, key=listed.__getitem__):
            yield from (block for block in self._read(name) if block.end > taken.get(block.name, 0))

    def _list(self) -> dict[str, int]:
        """Frame files, with the GPS time in their names."""
        listed: dict[str, int] = {}
        missing = []
        for folder in self._folders:
            if not os.access(folder, os.R_OK | os.X_OK) or not folder.is_dir():
                missing.append(str(folder))
            for parent, children, files in os.walk(folder):
                children[:] = [child for child in children if not child.startswith(".")]
                listed |= {
                    f"{parent}/{name}": int(match[1]) for name in files if (match := _FRAME_NAME.fullmatch(name))
                }
        if missing:
            self._listener.waiting(f"the folder {' and '.join(missing)}")
        else:
            self._listener.connected("the frame folders")
        return listed

    def _read(self, name: str) -> list[Block]:
        path, size = Path(name), -1
        try:
            size = path.stat().st_size
            if self._damaged.get(name) == size:
                return []
            items = self.read(path)
        except (SgwmonError, OSError) as error:
            if not path.exists():
                self._listener.refused(BlockError("vanished_file", f"{path} vanished before it could be read"))
                self._done.add(name)
            elif name not in self._damaged:
                self._listener.refused(BlockError("damaged_file", str(error)))
            # It may be written in place, so it is tried again when it has grown.
            self._damaged[name] = size
            return []
        self._done.add(name)
        return items

    def read(self, path: Path) -> list[Block]:
        blocks: list[Block] = []
        with frames.open_frames(path) as reader:
            present = set(reader.channels)
            sites = {name[:2] for name in present} | set(detectors_in(path.name))
            for detector in sites.intersection(self._names):
                if (strain := self._channels.strain(detector)) and self._is_whole(path, detector, strain, present):
                    series = frames.describe(path, reader, detector, strain, self._channels)
                    blocks += series.blocks(0, series.extent.end + TICKS)
        return sorted(blocks, key=lambda block: (block.start, block.detector))

    def _is_whole(self, path: Path, detector: str, strain: str, present: set[str]) -> bool:
        """Whether a file has a detector's strain and its state. One that should have, and has not, is counted."""
        state, has_state = self._channels.state(detector), self._channels.find_state(detector, strain, present)
        if strain not in present and not has_state and self._with_witnesses:
            return False
        missing = [strain] * (strain not in present)
        if state and not has_state:
            if needs_state(detector, self._channels):
                missing.append(state)
            elif not self._lacking[detector]:
                self._lacking[detector] = 1
                logger.warning("%s lacks %s; in such frames all strain counts as observing", path, state)
        if missing:
            self._listener.refused(BlockError("missing_channel", f"{path} lacks {' and '.join(missing)}"), detector)
        return not missing


class WitnessFolders(FrameFolders):
    """Its `names` are witnesses. A restart reads the whole folder again, and what has been counted is a duplicate."""

    def __init__(
        self, folders: Sequence[Path], names: Sequence[str], listener: Listener, unscaled: Sequence[str] = ()
    ) -> None:
        """The magnetometers that are `unscaled` come in picotesla, if their frames state a unit."""
        super().__init__(folders, names, Channels(), listener)
        self._unscaled, self._seen = unscaled, set[str]()

    def read(self, path: Path) -> list[Block]:
        contents = scan_frames(path, self._names)
        for channel, error in contents.refused.items():
            self._listener.refused(error, channel)
        self._seen |= contents.names
        sites = {*map(site_of, contents.names), *detectors_in(path.name)}
        for channel in (name for name in self._names if name not in self._seen and site_of(name) in sites):
            self._lacking[channel] += 1
            if self._lacking[channel] == _FILES_BEFORE_COMPLAINT:
                message = f"no frame has it{near_matches(channel, self._seen)}"
                self._listener.refused(BlockError("unknown_channel", message), channel)
        blocks = (contents.blocks(name, lenient=False, in_picotesla=name in self._unscaled) for name in contents.found)
        return [block for own in blocks for block in own]
