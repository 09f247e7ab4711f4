"""The catalog of a span of public strain: just the files in which two detectors observe."""

import logging
import math
import os
import time
import zlib
from bisect import bisect_right
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import permutations
from pathlib import Path
from typing import cast
from urllib.parse import urlsplit

import numpy as np

from sgwmon.core.block import TICKS, Block, Flags
from sgwmon.core.names import DETECTORS
from sgwmon.core.ranges import TickRanges, common, joined, seconds
from sgwmon.engine.engine import Analysis
from sgwmon.errors import SgwmonError, UsageError
from sgwmon.io.gwosc.cache import Cache
from sgwmon.io.gwosc.listing import SAMPLE_RATE, Gwosc, Listing, RemoteFile
from sgwmon.io.strain import hdf5
from sgwmon.io.strain.catalog import Catalog, Part
from sgwmon.io.strain.choice import Chooser
from sgwmon.io.strain.selection import catalog_of
from sgwmon.io.strain.series import Series, checked_extent
from sgwmon.settings.table import Settings

Parts = Mapping[str, Sequence[Part]]
"""For each detector, in order."""

_LISTING_LIFE = 30 * 86400  # seconds

logger = logging.getLogger(__name__)


@lru_cache
def _say_once(sentence: str) -> None:
    logger.info("%s", sentence)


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
                cut = Counter[str]()
                for block in series.blocks(series.extent.start, series.extent.end):
                    if block.flags & (Flags.NOT_OBSERVING | Flags.INJECTION):
                        cause = "fail category 1" if block.flags & Flags.NOT_OBSERVING else "hold hardware injections"
                        cut[cause] += int(np.isfinite(block.samples).sum())
                if shares := [f"{count / series.extent.rate:g} s {cause}" for cause, count in (+cut).items()]:
                    _say_once(f"{path.name}: by its masks, {' and '.join(shares)}")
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


def _labelled(parts: Parts, simulated: bool | None) -> Catalog:
    """With the files numbered in the order of their use. A new job fetches one now, so that trouble shows at once."""
    files = {part.series.path: cast(RemoteSeries, part.series) for own in parts.values() for part in own}
    in_order = sorted(files.values(), key=lambda series: series.extent.start)
    named = {each.path: replace(each, label=f"{number} of {len(files)}") for number, each in enumerate(in_order, 1)}
    if simulated is None:
        with named[in_order[0].path].fetched() as first:
            simulated = first.simulated
    return Catalog(
        {name: tuple(replace(part, series=named[part.series.path]) for part in own) for name, own in parts.items()},
        simulated,
    )


def _listing(gwosc: Gwosc, path: Path, wanted: Sequence[str], start: int, end: int) -> Listing:
    """The stored one while it is young, or if GWOSC fails. An old one may miss a new release."""
    stored = Listing.stored(path)
    if stored and time.time() - path.stat().st_mtime < _LISTING_LIFE:
        logger.info("GWOSC's list of files is read from %s; delete that to ask again", path)
        return stored
    try:
        return gwosc.listing(wanted, start, end)
    except SgwmonError as error:
        if stored is None:
            raise
        logger.warning("%s; its earlier list of files is used", error)
        return stored


def _observed(listing: Listing, cache: Cache, start: int, end: int) -> list[RemoteSeries]:
    """The files that have any observing time from one GPS second to another."""
    timelines = {
        name: joined((max(a, start) * TICKS, min(b, end) * TICKS) for a, b in own)
        for name, own in listing.observing.items()
    }
    files = map(RemoteFile.at, listing.urls)
    return [series for file in files if (series := RemoteSeries.of(file, cache, timelines[file.detector])).observing]


def gwosc_catalog(settings: Settings) -> Catalog:
    """Raises SgwmonError if GWOSC cannot be reached, or has nothing to correlate."""
    if settings.start is None or settings.end is None:
        raise UsageError("--gwosc needs --start and --end")
    start, end = math.floor(settings.start), math.ceil(settings.end)
    gwosc, wanted = Gwosc(), settings.detectors or DETECTORS
    cache = _cache(settings, gwosc.host)
    path = cache.folder / f"list-{''.join(wanted)}-{start}-{end}-{zlib.crc32(gwosc.host.encode()):08x}.json"
    listing = _listing(gwosc, path, wanted, start, end)
    found, span = _observed(listing, cache, start, end), f"from GPS {start} to {end}"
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
    catalog = _labelled(parts, listing.simulated)
    if listing.simulated is None:
        replace(listing, simulated=catalog.simulated).store(path)
    if not settings.notch and not settings.notch_list and {"H1", "L1"} <= parts.keys():
        logger.warning("pulsars are injected into both H1 and L1, and add to Ω: notch them before you quote a limit")
    return catalog
