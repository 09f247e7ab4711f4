"""A folder of downloads that stays under a size. Several processes may share it."""

import fcntl
import logging
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

from tqdm import tqdm

from sgwmon.errors import SgwmonError
from sgwmon.io.gwosc.download import download
from sgwmon.io.gwosc.listing import FILE_NAME, RemoteFile

_DRAFT = ".part"
_DOWNLOADS = 3  # of a file that keeps coming damaged

Contents = TypeVar("Contents")

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Cache:
    folder: Path
    most_bytes: int
    """Files that are being read stay, even if they alone are larger."""

    @contextmanager
    def holding(self, remote: RemoteFile, label: str, check: Callable[[Path], Contents]) -> Iterator[Contents]:
        """What `check` makes of the file, which is kept meanwhile. It raises SgwmonError for a damaged one."""
        path = self.folder / remote.name
        with ExitStack() as stack:
            try:
                self.folder.mkdir(parents=True, exist_ok=True)
                # One download at a time keeps the count of bytes true, and is gentle on the server.
                with (self.folder / ".lock").open("a") as turn:
                    fcntl.flock(turn, fcntl.LOCK_EX)
                    contents = self._fetched(remote, label, check)
                    fcntl.flock(stack.enter_context(path.open("rb")), fcntl.LOCK_SH)
                    with suppress(PermissionError):  # another user fetched it
                        os.utime(path)
                    self._make_room(path, path.stat().st_size)
            except OSError as error:
                raise SgwmonError(
                    f"the cache {self.folder} cannot be written: {error.strerror}; choose another with --gwosc-cache"
                ) from error
            yield contents

    def _fetched(self, remote: RemoteFile, label: str, check: Callable[[Path], Contents]) -> Contents:
        path, draft = self.folder / remote.name, self.folder / (remote.name + _DRAFT)
        downloads = 0
        while True:
            if not path.exists():
                with tqdm.external_write_mode(sys.stderr):  # above the bar of an analysis
                    logger.info("fetching %s from GWOSC (%s)", remote.name, label)
                download(remote.url, draft, lambda size: self._make_room(draft, size))
                draft.replace(path)
                downloads += 1
            try:
                return check(path)
            except SgwmonError as error:
                path.unlink()
                if downloads == _DOWNLOADS:
                    raise SgwmonError(
                        f"{remote.url} came damaged {downloads} times: {str(error).removeprefix(f'{path} ')}. "
                        f"Try later, or leave out GPS {remote.start} to {remote.end} with --veto"
                    ) from error
                logger.warning("%s is damaged, and will be fetched again", remote.name)

    def _make_room(self, kept: Path, size: int) -> None:
        """Delete other files, those used longest ago first, until `kept` fits with this many bytes."""
        others = {
            path: path.stat()
            for path in self.folder.iterdir()
            if path != kept and FILE_NAME.fullmatch(path.name.removesuffix(_DRAFT))
        }
        excess = size + sum(each.st_size for each in others.values()) - self.most_bytes
        for path in sorted(others, key=lambda each: others[each].st_mtime_ns):
            if excess <= 0:
                return
            # Unless someone is reading it, or owns it. On NFS, this lock needs a file that is open for writing.
            with suppress(BlockingIOError, PermissionError), path.open("r+b") as file:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                path.unlink()
                excess -= others[path].st_size
