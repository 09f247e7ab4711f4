"""Witness channels in HDF5 and frame files: the dataset or channel `H1:CHANNEL`, beside the strain or on its own."""

import logging
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from sgwmon.core.block import Block, Flags, ticks_from_gps
from sgwmon.core.text import first_bytes
from sgwmon.core.witnesses import checked_witness_rate, near_matches, site_of
from sgwmon.errors import BlockError, SgwmonError
from sgwmon.io.strain import frames, gwf, hdf5
from sgwmon.io.strain.finding import every_file
from sgwmon.io.strain.series import Extent

# The attributes for a dataset's start and step, as gwpy, GWOSC, PyCBC and people name them.
_TIME_AXES = (("x0", "dx"), ("Xstart", "Xspacing"), ("start_time", "delta_t"), ("t0", "dt"))

logger = logging.getLogger(__name__)

Rows = Callable[[int, int], Iterator[np.ndarray]]
"""Gives the samples from one row up to another, in pieces."""


@dataclass(frozen=True)
class StoredWitness:
    """An unbroken stretch of one channel in one file."""

    channel: str
    extent: Extent
    simulated: bool
    rows: Rows

    def blocks(self, start: int, end: int) -> Iterator[Block]:
        """The samples between two ticks."""
        extent, flags = self.extent, Flags.SIMULATED if self.simulated else Flags.NONE
        first, last = (min(max(0, -((extent.start - tick) // extent.step)), extent.count) for tick in (start, end))
        for samples in self.rows(first, last) if first < last else ():
            if samples.dtype.kind != "f":  # counts; single precision holds every 16-bit one
                samples = samples.astype(np.float32 if samples.dtype.itemsize <= 2 else float)
            yield Block(site_of(self.channel), extent.start + first * extent.step, extent.rate, samples, flags)
            first += len(samples)


@dataclass
class Contents:
    """What a file holds."""

    found: list[StoredWitness] = field(default_factory=list)
    names: set[str] = field(default_factory=set)
    """Of all its channels."""
    refused: dict[str, BlockError] = field(default_factory=dict)

    def add(self, channel: str, timing: tuple[float, float] | None, data: Any, simulated: bool, rows: Rows) -> None:
        """`timing` is the GPS start and the rate in Hz; `data` has the samples' `dtype` and `shape`."""
        try:
            if timing is None or len(data.shape) != 1 or data.dtype.kind not in "fiu":
                raise BlockError("sample_type", "it is not a series of real numbers with a start and a step, as x0, dx")
            rate = checked_witness_rate(timing[1])
            extent = Extent(ticks_from_gps(timing[0], rate), rate, data.shape[0])
            self.found.append(StoredWitness(channel, extent, simulated, rows))
        except BlockError as error:
            self.refused[channel] = error


def _text(value: Any) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _timing(attributes: Any) -> tuple[float, float] | None:
    for start, step in _TIME_AXES:
        if start in attributes and step in attributes and float(attributes[step]):
            return float(attributes[start]), 1 / float(attributes[step])
    return None


def _dataset_rows(path: Path, name: str, first: int, last: int) -> Iterator[np.ndarray]:
    size = 1 << 18
    with hdf5.open_file(path) as file:
        for row in range(first, last, size):
            yield file[name][row : min(row + size, last)]


def _scan_hdf5(path: Path, wanted: Collection[str]) -> Contents:
    contents = Contents()

    def visit(name: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset) and item.shape:
            names = [name, name.rpartition("/")[2], *(_text(item.attrs.get(key, name)) for key in ("channel", "name"))]
            contents.names.update(each for each in names if each[2:3] == ":")
            if channel := next((each for each in names if each in wanted), None):
                simulated = bool(item.file.attrs.get("simulated", False))
                contents.add(channel, _timing(item.attrs), item, simulated, partial(_dataset_rows, path, name))

    with hdf5.open_file(path) as file:
        file.visititems(visit)
    return contents


def _vector_rows(path: Path, vector: gwf.Vector, first: int, last: int) -> Iterator[np.ndarray]:
    row = 0
    for piece in frames.vector_samples(path, vector):
        if row + len(piece) > first:
            yield piece[max(0, first - row) : last - row]
        if (row := row + len(piece)) >= last:
            return


def scan_frames(path: Path, wanted: Collection[str]) -> Contents:
    with frames.open_frames(path) as reader:
        contents, simulated = Contents(names=set(reader.channels)), reader.name == frames.SIMULATED_FRAME
        for channel in wanted:
            for vector in reader.channels.get(channel, ()):
                like = np.broadcast_to(np.zeros((), vector.dtype), vector.count)
                contents.add(channel, (vector.gps, vector.rate), like, simulated, partial(_vector_rows, path, vector))
    return contents


def scan_file(path: Path, wanted: Collection[str]) -> Contents:
    """A file that cannot be read holds no witness; the readers of strain say what is wrong with it."""
    try:
        head = first_bytes(path)
        scan = _scan_hdf5 if head.startswith(hdf5.MAGIC) else scan_frames if head.startswith(b"IGWD") else None
        return scan(path, wanted) if scan else Contents()
    except SgwmonError as error:
        logger.warning("no witness is read from it: %s", error)
        return Contents()


@dataclass(frozen=True)
class WitnessPath:
    """A file, and the ticks between which it has witnesses."""

    path: Path
    start: int
    end: int


def find_witnesses(paths: Iterable[Path], wanted: Sequence[str], simulated: bool) -> list[WitnessPath]:
    """The files that hold any of them, by time. Each that cannot be used gets a warning: it must not stop Ω."""
    files, names, heard, refused = [], set[str](), set[str](), dict[str, str]()
    for path in every_file(paths):
        contents = scan_file(path, wanted)
        names |= contents.names
        refused |= {channel: f"{path}: {error}" for channel, error in contents.refused.items()}
        if not simulated and any(each.simulated for each in contents.found):
            refused |= {each.channel: f"{path} is simulated, and the strain is not" for each in contents.found}
        elif contents.found:
            heard |= {each.channel for each in contents.found}
            ticks = [tick for each in contents.found for tick in (each.extent.start, each.extent.end)]
            files.append(WitnessPath(path.resolve(), min(ticks), max(ticks)))
    for channel in wanted:
        if channel in refused:
            logger.warning("the witness %s is left out of %s", channel, refused[channel])
        elif channel not in heard:
            logger.warning(
                "the witness %s is missing: no HDF5 or frame file has it%s", channel, near_matches(channel, names)
            )
    return sorted(files, key=lambda each: (each.start, each.path))


def by_channel(files: Iterable[WitnessPath], wanted: Sequence[str]) -> dict[str, list[StoredWitness]]:
    """Each witness's stretches in these files, by time."""
    stored: dict[str, list[StoredWitness]] = {channel: [] for channel in wanted}
    for each in sorted((one for file in files for one in scan_file(file.path, wanted).found), key=_start):
        stored[each.channel].append(each)
    return stored


def _start(stored: StoredWitness) -> int:
    return stored.extent.start


def witness_blocks(stretches: Iterable[StoredWitness], start: int, end: int) -> Iterator[Block]:
    """One channel between two ticks, in order. Where files overlap the earlier wins, and damage is a gap."""
    for stored in stretches:
        try:
            for block in stored.blocks(start, end):
                start = block.end
                yield block
        except SgwmonError as error:
            logger.warning("the witness %s has a gap: %s", stored.channel, error)
