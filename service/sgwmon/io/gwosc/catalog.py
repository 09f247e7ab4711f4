"""The catalog of a span of public strain: just the files in which two detectors observe."""

import logging
import math
import os
from bisect import bisect_right
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from itertools import permutations
from pathlib import Path
from typing import cast
from urllib.parse import urlsplit

from sgwmon.core.block import TICKS, Block
from sgwmon.core.names import DETECTORS, in_order
from sgwmon.core.ranges import TickRanges, common, joined, seconds
from sgwmon.engine.engine import Analysis
from sgwmon.errors import SgwmonError, UsageError
from sgwmon.io.gwosc.cache import Cache
from sgwmon.io.gwosc.listing import SAMPLE_RATE, Gwosc, RemoteFile
from sgwmon.io.strain import hdf5
from sgwmon.io.strain.catalog import Catalog, Part
from sgwmon.io.strain.choice import Chooser
from sgwmon.io.strain.selection import catalog_of
from sgwmon.io.strain.series import Series, checked_extent
from sgwmon.settings.table import Settings

Parts = Mapping[str, Sequence[Part]]
"""For each detector, in order."""

logger = logging.getLogger(__name__)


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


def _cache(settings: Settings, host: str) -> Cache:
    usual = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "sgwmon"
    # A folder of our own, since we delete from it, and one for each server, so that a stand-in's files stay apart.
    folder = (settings.gwosc_cache or usual).resolve() / f"fetched-from-{urlsplit(host).hostname}"
    return Cache(folder, round(settings.gwosc_cache_gb * 1e9))


def _meets(start: int, end: int, others: TickRanges) -> bool:
    following = bisect_right(others, start, key=lambda span: span[1])
    return following < len(others) and others[following][0] < end


def _paired(catalog: Catalog, time_shift: int) -> Parts:
    """The parts of those files that share some time with another detector, once the shift is applied."""
    analysis, needed = Analysis(tuple(catalog.parts), time_shift), set[Path]()
    for name, other in permutations(catalog.parts, 2):
        ahead, others = (analysis.shift(name) - analysis.shift(other)) * TICKS, catalog.spans(other)
        needed |= {
            part.series.path for part in catalog.parts[name] if _meets(part.start + ahead, part.end + ahead, others)
        }
    kept = {name: [part for part in own if part.series.path in needed] for name, own in catalog.parts.items()}
    return {name: own for name, own in kept.items() if own}


def _labelled(parts: Parts) -> Catalog:
    """With the files numbered in the order of their use. The first is fetched now, so that trouble shows at once."""
    files = {part.series.path: cast(RemoteSeries, part.series) for own in parts.values() for part in own}
    in_order = sorted(files.values(), key=lambda series: series.extent.start)
    named = {each.path: replace(each, label=f"{number} of {len(files)}") for number, each in enumerate(in_order, 1)}
    with named[in_order[0].path].fetched() as first:
        simulated = first.simulated  # as a stand-in for GWOSC may serve
    return Catalog(
        {name: tuple(replace(part, series=named[part.series.path]) for part in own) for name, own in parts.items()},
        simulated,
    )


def _listed(gwosc: Gwosc, wanted: Sequence[str], start: int, end: int) -> list[RemoteFile]:
    """Where two releases have a file for the same time, that of the one listed first."""
    files: dict[tuple[str, int], RemoteFile] = {}
    for run, detectors in gwosc.runs(start, end).items():
        for detector in (name for name in wanted if name in detectors):
            for file in gwosc.files(run, detector, start, end):
                if file.start < end and start < file.end:
                    files.setdefault((detector, file.start), file)
    return list(files.values())


def _observed(settings: Settings, start: int, end: int) -> list[RemoteSeries]:
    """The files that have any observing time from one GPS second to another."""
    gwosc = Gwosc()
    files, cache = _listed(gwosc, settings.detectors or DETECTORS, start, end), _cache(settings, gwosc.host)
    timelines = {
        name: joined((max(a, start) * TICKS, min(b, end) * TICKS) for a, b in gwosc.observing(name, start, end))
        for name in in_order(file.detector for file in files)
    }
    return [series for file in files if (series := RemoteSeries.of(file, cache, timelines[file.detector])).observing]


def gwosc_catalog(settings: Settings) -> Catalog:
    """Raises SgwmonError if GWOSC cannot be reached, or has nothing to correlate."""
    if settings.start is None or settings.end is None:
        raise UsageError("--gwosc needs --start and --end")
    start, end = math.floor(settings.start), math.ceil(settings.end)
    found, span = _observed(settings, start, end), f"from GPS {start} to {end}"
    missing = [name for name in settings.detectors or () if all(series.detector != name for series in found)]
    if missing or not found:
        raise SgwmonError(f"GWOSC has no strain {f'of {missing[0]} ' if missing else ''}{span}")
    listed = catalog_of(found, settings)
    parts = _paired(listed, settings.time_shift)
    if not parts:
        alone = ", ".join(f"{name} for {seconds(listed.spans(name)):.0f} s" for name in listed.parts)
        raise SgwmonError(f"GWOSC has no time {span} in which two detectors observe together: {alone}")
    if idle := [name for name in settings.detectors or () if name not in parts]:
        raise SgwmonError(f"GWOSC has no time {span} in which {idle[0]} observes together with another detector")
    logger.info("%s: GWOSC's strain (CC BY 4.0), where its masks say good and free of injections", ", ".join(parts))
    return _labelled(parts)
