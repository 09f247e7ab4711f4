"""Witness channels in HDF5 and frame files: the dataset or channel `H1:CHANNEL`, beside the strain or on its own."""

import logging
import math
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

import numpy as np

from sgwmon.core.block import TICKS, WITNESS_RATES, Block
from sgwmon.core.timescale import LATEST_GPS
from sgwmon.core.witnesses import near_matches, picotesla_in, site_of
from sgwmon.errors import BlockError, SgwmonError
from sgwmon.io import formats
from sgwmon.io.strain import arrays, frames, gwf, hdf5
from sgwmon.io.strain.catalog import Catalog
from sgwmon.io.strain.finding import every_file
from sgwmon.io.strain.stored import StoredSeries
from sgwmon.io.strain.timing import Timing

_UNIT_KEYS = ("unit", "units", "yunit", "yunits", "unity")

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
    units: dict[str, float] = field(default_factory=dict)
    """The picotesla per count that they state. Each series has one over its own as its `scale`."""

    def add(self, channel: str, describe: Callable[[], StoredSeries], picotesla: float | None) -> None:
        try:
            series = replace(describe(), scale=1 / (picotesla or 1))
            self.found.setdefault(channel, []).append(series)
            self.units |= {channel: picotesla} if picotesla else {}
        except SgwmonError as error:
            self.refused[channel] = BlockError("unusable", str(error))

    def blocks(
        self,
        channel: str,
        start: int = 0,
        end: int = LATEST_GPS * TICKS,
        *,
        lenient: bool = True,
        in_picotesla: bool = False,
    ) -> Iterator[Block]:
        """One witness between two ticks, in order. If `lenient`, damage is a gap.

        `in_picotesla`, the unit that each file states is applied.
        """
        own = self.found.get(channel, [])
        simulated = any(each.simulated for each in own)
        catalog = Catalog.of([replace(each, simulated=simulated) for each in own])
        for part in catalog.within(site_of(channel), start, end) if own else ():
            try:
                for block in part.series.blocks(part.start, part.end):
                    # Single precision holds every 16-bit count.
                    samples = block.samples.astype(np.result_type(block.samples, np.float32), copy=False)
                    if in_picotesla and part.series.scale != 1:
                        samples = np.divide(samples, part.series.scale, dtype=float)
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
                facts = tree.facts_of(name, inherited=False)
                unit = next((arrays.as_text(facts[key]) for key in _UNIT_KEYS if key in facts), "")
                contents.add(channel, partial(_dataset, tree, name, channel), picotesla_in(unit))
    return contents


def _frame(path: Path, channel: str, vector: gwf.Vector, simulated: bool) -> StoredSeries:
    if vector.dtype.kind not in "fiu":
        raise SgwmonError(f"{path}: it is not a series of real numbers")
    timing = _Timing.even(path, vector.gps, vector.rate, vector.count)
    return frames.FrameSeries(path, site_of(channel), channel, simulated, timing, (vector,), ())


def _picotesla(vector: gwf.Vector) -> float | None:
    """An ADC's slope counts if it leads to a unit of field. The slopes that LIGO's frames get wrong lead to none."""
    slope = vector.slope if math.isfinite(vector.slope) else 0
    if scaled := picotesla_in(vector.scaled_unit):
        return scaled * abs(slope) or None
    stored = picotesla_in(vector.unit)
    return stored and stored * (abs(slope) or 1 if vector.slope_holds else 1)


def scan_frames(path: Path, wanted: Collection[str]) -> Contents:
    with frames.open_frames(path) as reader:
        contents, simulated = Contents(names=set(reader.channels)), reader.name == frames.SIMULATED_FRAME
        for channel in wanted:
            for vector in reader.channels.get(channel, ()):
                contents.add(channel, partial(_frame, path, channel, vector, simulated), _picotesla(vector))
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
        contents.units |= own.units
        for channel, series in own.found.items():
            contents.found.setdefault(channel, []).extend(series)
    return contents


@dataclass(frozen=True)
class WitnessPath:
    """A file, and the ticks between which it has witnesses. A year's series would not fit in memory."""

    path: Path
    start: int
    end: int
    units: dict[str, float]
    """As in `Contents`."""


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
            files.append(WitnessPath(path.resolve(), min(ticks), max(ticks), contents.units))
    for channel in wanted:
        if channel in refused:
            logger.warning("the witness %s is left out of %s", channel, refused[channel])
        elif channel not in heard:
            logger.warning(
                "the witness %s is missing: no HDF5 or frame file has it%s", channel, near_matches(channel, names)
            )
    return sorted(files, key=lambda each: (each.start, each.path))


def stated_units(files: Iterable[WitnessPath], channels: Collection[str]) -> list[tuple[str, float]]:
    """Each picotesla per count that the files state for these channels."""
    return sorted({stated for each in files for stated in each.units.items() if stated[0] in channels})
