"""Witness channels in HDF5 and frame files: the dataset or channel `H1:CHANNEL`, beside the strain or on its own."""

import logging
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

import numpy as np

from sgwmon.core.block import TICKS, WITNESS_RATES, Block
from sgwmon.core.timescale import LATEST_GPS
from sgwmon.core.witnesses import near_matches, site_of
from sgwmon.errors import BlockError, SgwmonError
from sgwmon.io import formats
from sgwmon.io.strain import arrays, frames, gwf, hdf5
from sgwmon.io.strain.catalog import Catalog
from sgwmon.io.strain.finding import every_file
from sgwmon.io.strain.stored import StoredSeries
from sgwmon.io.strain.timing import Timing

logger = logging.getLogger(__name__)


class _Timing(Timing):
    RATES = WITNESS_RATES


@dataclass
class Contents:
    """What some files hold."""

    found: dict[str, list[StoredSeries]] = field(default_factory=dict)
    names: set[str] = field(default_factory=set)
    """Of all their channels."""
    refused: dict[str, BlockError] = field(default_factory=dict)

    def add(self, channel: str, describe: Callable[[], StoredSeries]) -> None:
        try:
            self.found[channel] = [*self.found.get(channel, ()), describe()]
        except SgwmonError as error:
            self.refused[channel] = BlockError("unusable", str(error))

    def blocks(
        self, channel: str, start: int = 0, end: int = LATEST_GPS * TICKS, *, lenient: bool = True
    ) -> Iterator[Block]:
        """One witness between two ticks, in order. If `lenient`, damage is a gap."""
        own = self.found.get(channel, [])
        simulated = any(each.simulated for each in own)
        catalog = Catalog.of([replace(each, simulated=simulated) for each in own])
        for part in catalog.within(site_of(channel), start, end) if own else ():
            try:
                for block in part.series.blocks(part.start, part.end):
                    # Single precision holds every 16-bit count.
                    samples = block.samples.astype(np.result_type(block.samples, np.float32), copy=False)
                    yield replace(block, samples=samples, channel=channel)
            except SgwmonError as error:
                if not lenient:
                    raise
                logger.warning("the witness %s has a gap: %s", channel, error)


def _dataset(tree: arrays.Tree, name: str, channel: str) -> StoredSeries:
    stated, array = tree.stated(name), tree.arrays[name]
    if stated.start is None or not stated.rate or len(array.shape) != 1 or array.dtype.kind not in "fiu":
        raise SgwmonError(f"{tree.path}: it is not a series of real numbers with a start and a step, as x0, dx")
    timing, simulated = _Timing.even(tree.path, stated.start, stated.rate, len(array)), tree.facts[""].get("simulated")
    return hdf5.Hdf5Series(tree.path, site_of(channel), name, bool(simulated), timing, arrays.Column(name), ())


def _scan_hdf5(path: Path, wanted: Collection[str]) -> Contents:
    contents = Contents()
    with hdf5.open_file(path) as file:
        tree = hdf5.read_tree(path, file)
        for name in tree.arrays:
            names = [each for each in (name, name.rpartition("/")[2], tree.label(name)) if each[2:3] == ":"]
            contents.names.update(names)
            if channel := next((each for each in names if each in wanted), None):
                contents.add(channel, partial(_dataset, tree, name, channel))
    return contents


def _frame(path: Path, channel: str, vector: gwf.Vector, simulated: bool) -> StoredSeries:
    if vector.dtype.kind not in "fiu":
        raise SgwmonError(f"{path}: it is not a series of real numbers")
    timing = _Timing.even(path, vector.gps, vector.rate, vector.count)
    return frames.FrameSeries(path, site_of(channel), channel, simulated, timing, (vector,), ())


def scan_frames(path: Path, wanted: Collection[str]) -> Contents:
    with frames.open_frames(path) as reader:
        contents, simulated = Contents(names=set(reader.channels)), reader.name == frames.SIMULATED_FRAME
        for channel in wanted:
            for vector in reader.channels.get(channel, ()):
                contents.add(channel, partial(_frame, path, channel, vector, simulated))
    return contents


def scan_files(paths: Iterable[Path], wanted: Collection[str]) -> Contents:
    """A file that cannot be read holds no witness; the readers of strain say what is wrong with it."""
    contents = Contents()
    for path in paths:
        try:
            scan = {formats.HDF5: _scan_hdf5, formats.FRAMES: scan_frames}.get(formats.format_of(path))
            own = scan(path, wanted) if scan else Contents()
        except SgwmonError as error:
            logger.warning("no witness is read from it: %s", error)
            continue
        contents.names |= own.names
        contents.refused |= own.refused
        for channel, series in own.found.items():
            contents.found.setdefault(channel, []).extend(series)
    return contents


@dataclass(frozen=True)
class WitnessPath:
    """A file, and the ticks between which it has witnesses. A year's series would not fit in memory."""

    path: Path
    start: int
    end: int


def find_witnesses(paths: Iterable[Path], wanted: Sequence[str], simulated: bool) -> list[WitnessPath]:
    """The files that hold any of them, by time. Each that cannot be used gets a warning: it must not stop Ω."""
    files, names, heard, refused = [], set[str](), set[str](), dict[str, object]()
    for path in every_file(paths) if wanted else ():
        contents = scan_files([path], wanted)
        names |= contents.names
        refused |= contents.refused
        found = [each for own in contents.found.values() for each in own]
        if not simulated and any(each.simulated for each in found):
            refused |= dict.fromkeys(contents.found, f"{path} is simulated, and the strain is not")
        elif found:
            heard |= contents.found.keys()
            ticks = [tick for each in found for tick in (each.extent.start, each.extent.end)]
            files.append(WitnessPath(path.resolve(), min(ticks), max(ticks)))
    for channel in wanted:
        if channel in refused:
            logger.warning("the witness %s is left out of %s", channel, refused[channel])
        elif channel not in heard:
            logger.warning(
                "the witness %s is missing: no HDF5 or frame file has it%s", channel, near_matches(channel, names)
            )
    return sorted(files, key=lambda each: (each.start, each.path))
