"""A file of GWOSC's as a series of strain, which is on disk only around the time that it is read."""

from collections import deque
from collections.abc import Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path

from sgwmon.core.block import Block
from sgwmon.core.ranges import TickRanges, common
from sgwmon.errors import SgwmonError
from sgwmon.io.gwosc.cache import Cache
from sgwmon.io.gwosc.listing import SAMPLE_RATE, RemoteFile
from sgwmon.io.strain import hdf5
from sgwmon.io.strain.choice import Chooser
from sgwmon.io.strain.series import Series, checked_extent


@dataclass(frozen=True)
class RemoteSeries(Series):
    remote: RemoteFile
    cache: Cache
    observing: TickRanges
    label: str = ""
    """Its place among the files of a job, for the log."""

    @classmethod
    def of(cls, remote: RemoteFile, cache: Cache, timeline: TickRanges) -> "RemoteSeries":
        """`timeline` has the ticks at which the detector observed."""
        extent = checked_extent(remote.url, remote.start, SAMPLE_RATE, (remote.end - remote.start) * SAMPLE_RATE)
        observing = tuple(common([(extent.start, extent.end)], timeline))
        return cls(cache.folder / remote.name, remote.detector, "strain", extent, False, remote, cache, observing)

    def identity(self) -> str:
        """GWOSC gives a changed file a new name."""
        return self.remote.name

    def spans(self) -> TickRanges:
        return self.observing

    def fetched(self) -> AbstractContextManager[Series]:
        return self.cache.holding(self.remote, self.label, self._checked)

    def blocks(self, start: int, end: int) -> Iterator[Block]:
        with self.fetched() as series:
            yield from series.blocks(start, end)

    def _checked(self, path: Path) -> Series:
        """GWOSC's listing has no checksum, but a file says what it holds, and each compressed chunk has one."""
        wanted = (self.detector, self.extent.start, self.extent.end)
        for series in hdf5.scan(path, Chooser()):
            if (series.detector, series.extent.start, series.extent.end) == wanted:
                deque(series.blocks(series.extent.start, series.extent.end), maxlen=0)
                return series
        raise SgwmonError(f"{path} holds another detector or span than its name says")
