"""The blocks within the horizon, in their order of arrival. Replaying them rebuilds the engine."""

import contextlib
import logging
import os
import struct
from collections.abc import Callable, Iterator
from pathlib import Path

from sgwmon.core import wire
from sgwmon.core.block import Block
from sgwmon.errors import BlockError
from sgwmon.store.schema import newer

VERSION = 1
_MAGIC = b"SGWJ"
_HEADER = struct.Struct("<4sI")
_SEGMENT_BYTES = 8 << 20
_SEGMENT_BLOCKS = 240

logger = logging.getLogger(__name__)


def check_versions(folder: Path) -> None:
    for path in folder.glob("*.blocks"):
        with path.open("rb") as file:
            header = file.read(_HEADER.size)
        if len(header) == _HEADER.size and header.startswith(_MAGIC) and _HEADER.unpack(header)[1] > VERSION:
            raise newer(path, _HEADER.unpack(header)[1], VERSION)


def _read_segment(path: Path) -> Iterator[Block]:
    data = path.read_bytes()
    offset = _HEADER.size
    while offset < len(data):
        try:
            rest = memoryview(data)[offset:]
            size = wire.claimed_size(rest)
            block = wire.decode(bytes(rest[:size]))
        except BlockError as error:
            offset = data.find(wire.MAGIC, offset + 1)
            if offset < 0:
                # A write that was cut short was never acknowledged, so the broker still has it.
                logger.warning("dropped the torn end of %s", path)
                return
            logger.error("%s is damaged (%s); the strain there becomes a gap", path, error)
        else:
            offset += size
            yield block


class Journal:
    """One run's journal: numbered segments, of which only the newest is written."""

    def __init__(self, folder: Path, run: int, part: str = "") -> None:
        """A run may have further journals, each with the name of its `part`."""
        self._folder, self._run_prefix = folder, f"{run:06d}"
        self._prefix = f"{self._run_prefix}{part}-"
        self._contents: dict[Path, list[tuple[str, int]]] = {
            path: [] for path in sorted(folder.glob(f"{self._prefix}*.blocks"))
        }
        self._current: Path | None = None
        self._descriptor = -1
        self._size = 0

    @property
    def is_empty(self) -> bool:
        return not self._contents

    def replay(self) -> Iterator[Block]:
        for path, contents in self._contents.items():
            for block in _read_segment(path):
                contents.append((block.detector, block.end))
                yield block

    def append(self, block: Block) -> None:
        """Returns once the block is on disk. After an OSError it can be tried again."""
        if (
            self._current is None
            or self._size > _SEGMENT_BYTES
            or len(self._contents[self._current]) >= _SEGMENT_BLOCKS
        ):
            self._current = self._start_segment()
        data = (b"" if self._size else _HEADER.pack(_MAGIC, VERSION)) + wire.encode(block)
        written = 0
        while written < len(data):
            written += os.pwrite(self._descriptor, memoryview(data)[written:], self._size + written)
        os.fsync(self._descriptor)
        self._size += len(data)
        self._contents[self._current].append((block.detector, block.end))

    def trim(self, needed: Callable[[str, int], bool]) -> None:
        """Delete the segments in which no block, by its detector and end, is needed; and those of other runs."""
        for path, contents in list(self._contents.items()):
            if path != self._current and not any(needed(*block) for block in contents):
                path.unlink(missing_ok=True)
                del self._contents[path]
        for path in self._folder.glob("*.blocks"):
            if not path.name.startswith(self._run_prefix):
                path.unlink()

    def keep_only(self, wanted: Callable[[str, int], bool]) -> None:
        """Remove every other block, by its detector and end. Each segment is changed whole or not at all."""
        self.close()
        for path, contents in list(self._contents.items()):
            kept = [block for block in contents if wanted(*block)]
            if not kept:
                path.unlink(missing_ok=True)
                del self._contents[path]
            elif kept != contents:
                blocks = (wire.encode(block) for block in _read_segment(path) if wanted(block.detector, block.end))
                with (draft := self._folder / "draft").open("wb") as file:
                    file.writelines([_HEADER.pack(_MAGIC, VERSION), *blocks])
                    file.flush()
                    os.fsync(file.fileno())
                draft.replace(path)
                self._contents[path] = kept

    def close(self) -> None:
        if self._current is not None:
            self._current = None
            with contextlib.suppress(OSError):
                os.close(self._descriptor)

    def _start_segment(self) -> Path:
        self.close()
        number = max((int(path.stem.removeprefix(self._prefix)) for path in self._contents), default=0) + 1
        path = self._folder / f"{self._prefix}{number:010d}.blocks"
        self._folder.mkdir(exist_ok=True)
        self._descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 0o644)
        self._contents[path], self._size = [], 0
        for changed in (self._folder, *([self._folder.parent] if number == 1 else [])):
            folder = os.open(changed, os.O_RDONLY)
            try:
                os.fsync(folder)
            finally:
                os.close(folder)
        return path
