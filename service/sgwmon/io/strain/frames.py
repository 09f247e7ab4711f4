"""Frame files (GWF). They are read here, and written through LALSuite."""

import re
import struct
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
from sgwmon.io.strain.gwf_codecs import FormatError
from sgwmon.io.strain.masks import check_state, find_masks
from sgwmon.io.strain.stored import StoredSeries, cut
from sgwmon.io.strain.timing import EvenRows, Timing, spectrum_error

SIMULATED_FRAME = "sgwmon-simulated"
"""The frame name that marks simulated strain."""

_FEW_CHANNELS = 100
_STRAIN_LIKE = re.compile(r"(?i)strain|hoft|hrec")
_LAL_TYPES = {"f8": "REAL8", "f4": "REAL4", "i2": "INT2", "i4": "INT4", "i8": "INT8", "u2": "UINT2", "u4": "UINT4"}


@contextmanager
def _open(path: Path) -> Iterator[IO[bytes]]:
    try:
        with path.open("rb") as file:
            yield file
    except OSError as error:
        raise SgwmonError(f"{path} cannot be read: {error.strerror}") from error
    except FormatError as error:
        raise SgwmonError(f"{path} {error}") from error
    except (ValueError, LookupError, TypeError, OverflowError, struct.error) as error:
        raise SgwmonError(f"{path} is a cut-off or damaged frame file ({str(error)[:160]})") from error


@contextmanager
def open_frames(path: Path) -> Iterator[gwf.FrameFile]:
    with _open(path) as file:
        yield gwf.FrameFile(file)


def vector_samples(path: Path, vector: gwf.Vector) -> Iterator[np.ndarray]:
    """One vector's samples in pieces, without reading the rest of the file."""
    with _open(path) as file:
        yield from gwf.samples(file, vector)


def _is_scaled(vector: gwf.Vector) -> bool:
    return vector.slope_holds and (vector.slope, vector.bias) != (1, 0)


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
                wanted = piece[max(0, first - row) :]
                yield wanted * np.float64(vector.slope) + vector.bias if _is_scaled(vector) else wanted
                row += len(piece)

    def account(self) -> str:
        first = self.vectors[0]
        used = "applied" if first.slope_holds else "not applied, as LIGO's are not kept up"
        return super().account() + f"; the ADC's slope of {first.slope:g} is {used}" * (first.slope != 1)

    def identity(self) -> str:
        """Strain that is marked or scaled was once read as if it were not."""
        return super().identity() + ", as marked" * any(each.marks or _is_scaled(each) for each in self.vectors)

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
    if not (vectors := reader.channels[channel]):
        raise ChannelError(f"{path} holds no samples of {channel}")
    timing = _timing(path, vectors)
    # GWOSC names a mask's bits in its unit: "0:DATA 1:CBC_CAT1".
    asked = (chooser.channels.state(detector), chooser.channels.state_names.get(detector))
    present: dict[str, list[str]] = {name: [] for name in asked if name and name in reader.channels}
    many = len(reader.names) > _FEW_CHANNELS
    for name in [each for each in reader.names if "STATE_VECTOR" in each or "MASK" in each] if many else reader.names:
        own = reader.channels[name] if name.upper().endswith(("DQMASK", "INJMASK")) else []
        present[name] = re.findall(r"\d+:(\w+)", own[0].unit) if own else []
    masks = find_masks(path, detector, channel, vectors[0].gps, present, chooser)
    states = tuple(tuple(reader.channels[mask.channel]) for mask in masks)
    for mask, words in zip(masks, states, strict=True):
        if not words:
            raise ChannelError(f"{path} holds no samples of {mask.channel}")
        count = (words[-1].gps - words[0].gps) * words[0].rate + max(each.count for each in words)
        check_state(path, mask.channel, words[0].gps, words[0].rate, count)
        if any(each.rate != words[0].rate or each.dtype.kind == "c" for each in words):
            raise SgwmonError(f"{path}: {mask.channel} changes its rate between frames, or is no state vector")
    simulated = reader.name == SIMULATED_FRAME
    return FrameSeries(path, detector, channel, simulated, timing, tuple(vectors), states, masks=masks)


def describe(path: Path, reader: gwf.FrameFile, detector: str, channel: str, chosen: Channels) -> FrameSeries:
    """A channel that is known by name, as a live source has it."""
    return _series(path, reader, detector, channel, Chooser(chosen))


def _worth_parsing(reader: gwf.FrameFile, chooser: Chooser) -> Sequence[str]:
    """Raw frames have tens of thousands of channels. There the names must show which may be strain."""
    if len(reader.names) <= _FEW_CHANNELS:
        return reader.names
    asked = [chooser.channels.strain(each) for each in chooser.wanted] + list(chooser.channels.strain_names.values())
    found = [name for name in asked if name and name in reader.channels]
    settled = tuple(name[:3] for name in found)
    found += [name for name in reader.names if not name.startswith(settled) and _STRAIN_LIKE.search(name)]
    return found or [name for name in sorted(chooser.witnesses) if name in reader.channels] or reader.names


def scan(path: Path, chooser: Chooser) -> list[StoredSeries]:
    with open_frames(path) as reader:
        firsts = {name: vectors[0] for name in _worth_parsing(reader, chooser) if (vectors := reader.channels[name])}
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
