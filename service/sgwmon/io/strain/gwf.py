"""Where a frame file keeps each channel, found through its table of contents.

The frame libraries expand a whole vector, several times over. Knowing where it lies lets us stream it.
"""

import math
import struct
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import lru_cache
from itertools import chain, takewhile
from typing import IO

import numpy as np

from sgwmon.core.block import GRID_TOLERANCE
from sgwmon.io.strain import gwf_codecs
from sgwmon.io.strain.gwf_structures import Fields, Structure, Structures

# For each kind of channel, the fields of the table of contents that have the names and the positions.
_LISTED = {
    "FrAdcData": ("name", "positionADC"),
    "FrProcData": ("nameProc", "positionProc"),
    "FrSimData": ("nameSim", "positionSim"),
}
_FREQUENCY_SERIES = 2  # FrProcData's type
_DTYPES = {0: "i1", 1: "i2", 2: "f8", 3: "f4", 4: "i4", 5: "i8", 6: "c8", 7: "c16"}  # by FrVect's type; 8 is text
_DTYPES |= {9: "u2", 10: "u4", 11: "u8", 12: "u1"}
_LONGEST_VECTOR = 1 << 30  # samples: 18 h at 16384 Hz, where the longest frames in use have 4096 s
_WRONG_SLOPES = ("H0:", "H1:", "L0:", "L1:")  # LIGO has not kept them up, and gwpy passes them over too

Pointer = tuple[int, int]
"""A structure's class and instance; the class is 0 for none."""


@dataclass(frozen=True, slots=True)
class Marks:
    """Words that each cover an equal share of some samples. Any but 0 marks its share invalid."""

    packed: gwf_codecs.Packed
    dtype: np.dtype
    count: int
    covered: int
    """The number of those samples."""
    skipped: int = 0
    """How many of them come before the vector's own."""


@dataclass(frozen=True, slots=True)
class Vector:
    """One channel's samples in one frame, or a part of them if they are chained."""

    gps: float
    rate: float
    """In Hz; 0 for a frequency series."""
    count: int
    dtype: np.dtype
    unit: str
    """Of the samples as they are stored."""
    valid: bool
    packed: gwf_codecs.Packed
    marks: tuple[Marks, ...] = ()
    slope: float = 1.0
    bias: float = 0.0
    scaled_unit: str = ""
    """An ADC's unit of slope × sample + bias."""
    slope_holds: bool = True
    """False at LIGO."""


def samples(file: IO[bytes], vector: Vector) -> Iterator[np.ndarray]:
    """A vector's samples as they are stored, a piece at a time. Those that are marked invalid are NaN."""
    marked = []
    for marks in vector.marks:
        words = np.concatenate(list(gwf_codecs.unpack(file, marks.packed, marks.dtype, marks.count)))
        marked += [(marks, words != 0)] if words.any() else []
    row = 0
    for piece in gwf_codecs.unpack(file, vector.packed, vector.dtype, vector.count):
        for marks, invalid in marked:
            rows = np.arange(len(piece)) + row + marks.skipped
            piece = np.where(invalid[rows * marks.count // marks.covered], np.nan, piece)
        row += len(piece)
        yield piece if vector.valid else np.full(len(piece), np.nan)


@dataclass(frozen=True)
class _Listing:
    """The channels of one kind."""

    rows: Mapping[str, int]
    positions: np.ndarray
    """Indexed [row, frame], and 0 where a frame lacks the channel."""


@lru_cache(16)
def _rows(names: tuple[str, ...]) -> dict[str, int]:
    return {name: row for row, name in enumerate(names)}


class FrameFile(Mapping[str, list[Vector]]):
    """An open frame file: for each channel, its vectors in order of time. Only those that are asked for are parsed.

    Damage raises ValueError, LookupError or struct.error.
    """

    def __init__(self, file: IO[bytes]) -> None:
        self._file, self._structures = file, Structures(file)
        try:
            self._frames, self._listings = self._from_contents()
        except (ValueError, LookupError, TypeError, struct.error):  # the table is optional
            self._frames, self._listings = self._from_walking()
        self._heads = [self._at(position, "FrameH")[1] for position in self._frames]
        self.name = self._heads[-1]["name"] if self._heads else ""
        """The name that the writer gave its frames."""
        self.names = tuple(chain.from_iterable(listing.rows for listing in self._listings.values()))
        self._parsed: dict[str, list[Vector]] = {}

    @property
    def channels(self) -> Mapping[str, list[Vector]]:
        return self

    def __iter__(self) -> Iterator[str]:
        return iter(_rows(self.names))

    def __len__(self) -> int:
        return len(_rows(self.names))

    def __contains__(self, name: object) -> bool:
        return any(name in listing.rows for listing in self._listings.values())

    def __getitem__(self, name: str) -> list[Vector]:
        """Empty for a channel that holds text, or nothing."""
        if name not in self:
            raise KeyError(name)
        if name not in self._parsed:
            try:
                self._parsed[name] = sorted(self._vectors(name), key=lambda vector: vector.gps)
            except KeyError as error:  # `get` would take it for a channel that is not there
                raise ValueError(f"{name} has no {error}") from None
        return self._parsed[name]

    def read(self, vector: Vector) -> np.ndarray:
        return np.concatenate([np.empty(0, vector.dtype), *samples(self._file, vector)])

    def _from_contents(self) -> tuple[list[int], dict[str, _Listing]]:
        structures = self._structures
        end = structures.first_of("FrEndOfFile", structures.size)
        if end.place.stop != structures.size or not (back := structures.fields(end)["seekTOC"]):
            raise LookupError("no table of contents")
        contents = structures.checked_fields(structures.first_of("FrTOC", structures.size - back), "positionSim")
        structures.kinds |= dict(zip(contents["SHid"].tolist(), contents["SHname"], strict=True))
        frames, listings = contents["positionH"].tolist(), {}
        for kind, (names, positions) in _LISTED.items():
            if contents[positions].any():
                places = contents[positions].reshape(-1, len(frames))
                structures.first_of(kind, int(places[places > 0].min()))
                listings[kind] = _Listing(_rows(contents[names]), places)
        if not listings:
            raise LookupError("an empty table of contents")
        return frames, listings

    def _from_walking(self) -> tuple[list[int], dict[str, _Listing]]:
        frames: list[int] = []
        found: dict[str, dict[str, dict[int, int]]] = {}
        for each in self._structures.walk():
            if each.kind == "FrameH":
                frames.append(each.place.start)
            elif each.kind in _LISTED:
                name = self._structures.checked_fields(each, "name")["name"]
                found.setdefault(each.kind, {}).setdefault(name, {})[len(frames) - 1] = each.place.start
        return frames, {
            kind: _Listing(
                _rows(tuple(own)), np.array([[at.get(n, 0) for n in range(len(frames))] for at in own.values()])
            )
            for kind, own in found.items()
        }

    def _at(self, position: int, kind: str) -> tuple[Structure, Fields]:
        structure = next(self._structures.walk(position))
        if structure.kind != kind:
            raise ValueError(f"its table of contents puts {kind} where {structure.kind} is")
        return structure, self._structures.checked_fields(structure)

    def _vectors(self, name: str) -> Iterator[Vector]:
        for kind, listing in self._listings.items():
            for frame, position in enumerate(listing.positions[listing.rows[name]] if name in listing.rows else ()):
                if position:
                    structure, channel = self._at(int(position), kind)
                    if channel["name"] != name:
                        raise ValueError(f"its table of contents puts {name} where {channel['name']} is")
                    yield from self._in_frame(frame, structure, channel)

    def _chain(self, frame: int, after: Structure, pointer: Pointer, other: Pointer) -> Iterator[Fields]:
        """The vector that is pointed to, and those chained to it. Writers put them right after their channel.

        `other` is the channel's other chain.
        """
        seen = set()
        while pointer[0]:
            walks = (self._structures.walk(at) for at in (after.place.stop, self._frames[frame]))
            near = chain.from_iterable(takewhile(lambda each: each.kind != "FrEndOfFrame", walk) for walk in walks)
            found = next((each for each in near if (each.kind, each.instance) == ("FrVect", pointer[1])), None)
            if found is None or pointer in seen:
                raise ValueError("a vector is missing")
            seen.add(pointer)
            # It is checked when it is read.
            fields = self._structures.fields(found)
            fields["checksum"] = found.place if found.has_checksum else None
            if max(fields["nData"], fields.get("nDataValid", 0)) > _LONGEST_VECTOR:
                raise ValueError(f"{fields['nData']} samples in a frame are an absurd size")
            yield fields
            after, pointer = found, fields["next"]
            if not pointer[0] and self._structures.version >= 9:  # frameCPP 3 writes a chain without its links
                then = next(self._structures.walk(found.place.stop))
                if then.kind == "FrVect" and not (other[0] and other[1] == then.instance):
                    is_same = self._structures.fields(then, "name")["name"] == fields["name"]
                    pointer = (1, then.instance) if is_same else pointer

    def _packed(self, data: Fields, field: str = "data", scheme: str = "compress") -> gwf_codecs.Packed:
        version, order = self._structures.version, self._structures.order
        return gwf_codecs.Packed(data[field], data[scheme], version, order, data["checksum"])

    def _in_frame(self, frame: int, structure: Structure, channel: Fields) -> Iterator[Vector]:
        parts: list[tuple[float, float, Fields]] = []  # start, step and fields
        chains = channel["data"], channel.get("aux", (0, 0))
        for data in self._chain(frame, structure, *chains):
            first, step = (float(data["startX"][0]), float(data["dx"][0])) if data["nDim"] else (0, 0)
            # A chain may also carry other things, under other names.
            is_own = not parts or data["name"] in ("", channel["name"], parts[0][2]["name"])
            if not is_own and step == parts[-1][1]:
                is_own = abs(first - parts[-1][0] - step * parts[-1][2]["nData"]) < GRID_TOLERANCE
            if is_own and data["type"] in _DTYPES:
                parts.append((first, step, data))
        total, skipped = sum(data["nData"] for _, _, data in parts), 0
        flags = [
            aux
            for aux in self._chain(frame, structure, *chains[::-1])
            if aux["name"].lower().endswith("datavalid") and aux["type"] in _DTYPES and aux["nData"]
        ]
        slope, bias = channel.get("slope", 1.0), channel.get("bias", 0.0)
        if not (slope and math.isfinite(slope + bias)):  # never set
            slope, bias = 1.0, 0.0
        head = self._heads[frame]
        for first, step, data in parts:
            marks = [
                Marks(self._packed(aux), np.dtype(_DTYPES[aux["type"]]), aux["nData"], total, skipped) for aux in flags
            ]
            if data.get("nDataValid"):
                packed = self._packed(data, "dataValid", "dataValidCompScheme")
                marks.append(Marks(packed, np.dtype("u1"), data["nDataValid"], data["nData"]))
            skipped += data["nData"]
            yield Vector(
                gps=head["GTimeS"] + head["GTimeN"] * 1e-9 + channel["timeOffset"] + first,
                rate=1 / step if step > 0 and channel.get("type") != _FREQUENCY_SERIES else 0,
                count=data["nData"],
                dtype=np.dtype(_DTYPES[data["type"]]),
                unit=data["unitY"],
                valid=not channel.get("dataValid"),
                packed=self._packed(data),
                marks=tuple(marks),
                slope=slope,
                bias=bias,
                scaled_unit=channel.get("units", ""),
                slope_holds=not channel["name"].startswith(_WRONG_SLOPES),
            )
