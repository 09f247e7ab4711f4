"""Frame files (GWF). They are read here, and written through LALSuite."""

import re
import struct
import zlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO

import numpy as np

from sgwmon.core.block import GRID_TOLERANCE, SAMPLE_RATES, TICKS, Flags
from sgwmon.core.channels import Channels, StateSeries
from sgwmon.core.ranges import TickRanges
from sgwmon.errors import SgwmonError, import_extra
from sgwmon.io.strain import gwf
from sgwmon.io.strain.choice import Candidate, ChannelError, Chooser
from sgwmon.io.strain.masks import check_state, find_masks
from sgwmon.io.strain.stored import StoredSeries, cut
from sgwmon.io.strain.timing import EvenRows, Timing, spectrum_error

SIMULATED_FRAME = "sgwmon-simulated"
"""The frame name that marks simulated strain."""

_LAL_TYPES = {"f8": "REAL8", "f4": "REAL4", "i2": "INT2", "i4": "INT4", "i8": "INT8", "u2": "UINT2", "u4": "UINT4"}


@contextmanager
def _open(path: Path) -> Iterator[IO[bytes]]:
    try:
        with path.open("rb") as file:
            yield file
    except OSError as error:
        raise SgwmonError(f"{path} cannot be read: {error.strerror}") from error
    except (ValueError, LookupError, TypeError, OverflowError, struct.error, zlib.error) as error:
        raise SgwmonError(f"{path} is a cut-off or damaged frame file ({str(error)[:160]})") from error


@contextmanager
def open_frames(path: Path) -> Iterator[gwf.FrameFile]:
    with _open(path) as file:
        yield gwf.FrameFile(file)


def vector_samples(path: Path, vector: gwf.Vector) -> Iterator[np.ndarray]:
    """One vector's samples in pieces, without reading the rest of the file."""
    with _open(path) as file:
        yield from gwf.samples(file, vector)


@dataclass(frozen=True)
class FrameSeries(StoredSeries):
    STORED_NAME = "FrameSeries"

    vectors: tuple[gwf.Vector, ...]
    state_vectors: tuple[tuple[gwf.Vector, ...], ...]
    """Indexed [mask][frame]."""

    def spans(self) -> TickRanges:
        """With its holes: stored analyses know a frame file by its whole extent."""
        return [(self.extent.start, self.extent.end)]

    def rows(self, wanted: Sequence[range]) -> Iterator[np.ndarray]:
        return cut(self._from_row(wanted[0].start), wanted)

    def _from_row(self, first: int) -> Iterator[np.ndarray]:
        row = 0
        for vector in self.vectors:
            if row + vector.count <= first:
                row += vector.count
                continue
            for piece in vector_samples(self.path, vector):
                yield piece[max(0, first - row) :]
                row += len(piece)

    def states(self, start: int, end: int) -> list[StateSeries]:
        """A frame that lacks the state vector is not known to be good."""
        states = []
        with _open(self.path) as file:
            for mask, vectors in zip(self.masks, self.state_vectors, strict=True):
                first, step = round(vectors[0].gps * TICKS), round(TICKS / vectors[0].rate)
                places = [(round(vector.gps * TICKS) - first) // step for vector in vectors]
                flags = np.full(places[-1] + max(vector.count for vector in vectors), Flags.NOT_OBSERVING, np.uint8)
                for place, vector in zip(places, vectors, strict=True):
                    if first + place * step < end and first + (place + vector.count) * step > start:
                        values = np.concatenate([np.empty(0, vector.dtype), *gwf.samples(file, vector)])
                        flags[place : place + vector.count] = mask.series(vector.gps, vector.rate, values).flags
                states.append(StateSeries(first, step, flags))
        return states


def _timing(path: Path, vectors: list[gwf.Vector]) -> Timing:
    """Frames that follow each other make one run."""
    runs: list[EvenRows] = []
    for vector in vectors:
        if vector.rate != vectors[0].rate:
            raise SgwmonError(f"{path} changes its sample rate between frames")
        if not vector.rate:
            raise spectrum_error(path)
        hole = vector.gps - runs[-1].gps - runs[-1].count / vector.rate if runs else np.inf
        if hole < -GRID_TOLERANCE:
            raise SgwmonError(f"{path} has frames that overlap, at GPS {vector.gps:.0f}")
        if hole <= GRID_TOLERANCE:
            runs[-1] = EvenRows(runs[-1].row, runs[-1].count + vector.count, runs[-1].gps)
        else:
            runs.append(EvenRows(runs[-1].row + runs[-1].count if runs else 0, vector.count, vector.gps))
    return Timing.checked(path, vectors[0].rate, runs)


def _series(path: Path, reader: gwf.FrameFile, detector: str, channel: str, chooser: Chooser) -> FrameSeries:
    vectors = reader.channels[channel]
    timing = _timing(path, vectors)
    # GWOSC names a mask's bits in its unit: "0:DATA 1:CBC_CAT1".
    present = {name: re.findall(r"\d+:(\w+)", own[0].unit) for name, own in reader.channels.items()}
    masks = find_masks(path, detector, channel, vectors[0].gps, present, chooser)
    states = tuple(tuple(reader.channels[mask.channel]) for mask in masks)
    for mask, own in zip(masks, states, strict=True):
        count = (own[-1].gps - own[0].gps) * own[0].rate + max(each.count for each in own)
        check_state(path, mask.channel, own[0].gps, own[0].rate, count)
        if any(each.rate != own[0].rate or each.dtype.kind == "c" for each in own):
            raise SgwmonError(f"{path}: {mask.channel} changes its rate between frames, or is no state vector")
    simulated = reader.name == SIMULATED_FRAME
    return FrameSeries(path, detector, channel, simulated, timing, tuple(vectors), states, masks=masks)


def describe(path: Path, reader: gwf.FrameFile, detector: str, channel: str, chosen: Channels) -> FrameSeries:
    """A channel that is known by name, as a live source has it."""
    return _series(path, reader, detector, channel, Chooser(chosen))


def scan(path: Path, chooser: Chooser) -> list[StoredSeries]:
    with open_frames(path) as reader:
        firsts = {name: vectors[0] for name, vectors in reader.channels.items()}
        if firsts and not any(vector.rate for vector in firsts.values()):
            raise spectrum_error(path)
        series = [name for name, vector in firsts.items() if vector.dtype.kind == "f" and vector.rate]
        fast = [name for name in series if firsts[name].rate >= SAMPLE_RATES[0] - 0.5]
        chosen = chooser.choose(path, [Candidate(name) for name in fast or series], others=firsts)
        if chosen and not fast:
            slow = chosen[0][1].name
            raise ChannelError(f"{path} holds no strain: {slow} has {firsts[slow].rate:g} Hz, which is not supported")
        return [_series(path, reader, detector, each.name, chooser) for detector, each in chosen]


def write(
    path: Path, channels: Mapping[str, np.ndarray], gps: int, rates: Mapping[str, float], name: str = SIMULATED_FRAME
) -> None:
    """One frame, whose name marks it as simulated. `rates` has each channel's, in Hz."""
    lal, lalframe = (import_extra(module, "frames", "writing frame files") for module in ("lal", "lalframe"))
    start, duration = lal.LIGOTimeGPS(gps), max(len(samples) / rates[channel] for channel, samples in channels.items())
    frame = lalframe.FrameNew(start, duration, name, 0, 0, 0)
    for channel, samples in channels.items():
        kind = _LAL_TYPES[samples.dtype.str[1:]]
        create = getattr(lal, f"Create{kind}TimeSeries")
        series = create(channel, start, 0, 1 / rates[channel], lal.DimensionlessUnit, len(samples))
        series.data.data = samples
        getattr(lalframe, f"FrameAdd{kind}TimeSeriesProcData")(frame, series)
    path.touch()  # for an error that names its cause, which LAL's does not
    lalframe.FrameWrite(frame, str(path))
