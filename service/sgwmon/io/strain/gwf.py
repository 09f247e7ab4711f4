"""Where a frame file (GWF, LIGO-T970130) keeps each channel. The file's own dictionary gives the layouts.

The frame libraries expand a whole vector, several times over. Knowing where it lies lets us stream it.
"""

import os
import struct
from collections.abc import Iterator
from dataclasses import dataclass
from typing import IO, Any

import numpy as np

from sgwmon.io.strain import gwf_codecs

_HEADER_BYTES = 40
_VERSIONS = (6, 7, 8)
_DICTIONARY_HEAD, _DICTIONARY_ENTRY = 1, 2  # the class numbers of FrSH and FrSE
_CHANNELS = ("FrAdcData", "FrProcData", "FrSimData")
_NEEDED = ("FrameH", "FrVect", *_CHANNELS)
_FREQUENCY_SERIES = 2  # FrProcData's type
_NUMBERS = {"INT_2S": "h", "INT_2U": "H", "INT_4S": "i", "INT_4U": "I", "INT_8S": "q", "INT_8U": "Q"}
_NUMBERS |= {"REAL_4": "f", "REAL_8": "d", "CHAR": "b", "CHAR_U": "B"}
_DTYPES = {0: "i1", 1: "i2", 2: "f8", 3: "f4", 4: "i4", 5: "i8", 6: "c8", 7: "c16"}  # by FrVect's type; 8 is text
_DTYPES |= {9: "u2", 10: "u4", 11: "u8", 12: "u1"}
_LONGEST_VECTOR = 1 << 30  # samples: 18 h at 16384 Hz, where the longest frames in use have 4096 s
_LONGEST_FIELD = 1 << 16  # values, in any field but a vector's data

Fields = dict[str, Any]


@dataclass(frozen=True, slots=True)
class Vector:
    """One channel's samples in one frame."""

    gps: float
    rate: float
    """In Hz; 0 for a frequency series."""
    count: int
    dtype: np.dtype
    unit: str
    valid: bool
    packed: gwf_codecs.Packed


def samples(file: IO[bytes], vector: Vector) -> Iterator[np.ndarray]:
    """A vector's samples, a piece at a time. Those that their digitiser marks invalid are NaN."""
    for piece in gwf_codecs.unpack(file, vector.packed, vector.dtype, vector.count):
        yield piece if vector.valid else np.full(len(piece), np.nan)


class FrameFile:
    """The channels of an open frame file. Damage raises ValueError, LookupError or struct.error."""

    def __init__(self, file: IO[bytes]) -> None:
        header = file.read(_HEADER_BYTES)
        if len(header) < _HEADER_BYTES or not header.startswith(b"IGWD"):
            raise ValueError("no header")
        if header[5] not in _VERSIONS:
            raise ValueError(f"or it has format version {header[5]}, where 6 to 8 are read")
        self._file, self._version = file, header[5]
        self._order = "<" if header[12:14] == b"\x34\x12" else ">"
        self.name = ""
        """The name that the writer gave its frames."""
        self.channels: dict[str, list[Vector]] = {}
        """A vector for each frame that has the channel, in order of time."""
        self._collect()

    def stream(self, vector: Vector) -> Iterator[np.ndarray]:
        """Its samples in order, some at a time, in the channel's own units."""
        return samples(self._file, vector)

    def read(self, vector: Vector) -> np.ndarray:
        return np.concatenate([np.empty(0, vector.dtype), *self.stream(vector)])

    def _collect(self) -> None:
        gps, channels, vectors = 0.0, [], {}
        for kind, instance, fields in self._structures():
            if kind == "FrameH":
                self.name, gps = fields["name"], fields["GTimeS"] + fields["GTimeN"] * 1e-9
            elif kind == "FrVect":
                vectors[instance] = fields
            elif kind in _CHANNELS:
                channels.append(fields)
            elif kind == "FrEndOfFrame":  # instances are numbered within their frame
                for channel in channels:
                    data_class, data_instance = channel["data"]
                    if data_class and vectors[data_instance]["type"] in _DTYPES:
                        vector = self._vector(gps, channel, vectors[data_instance])
                        self.channels.setdefault(channel["name"], []).append(vector)
                channels, vectors = [], {}
        for own in self.channels.values():
            own.sort(key=lambda vector: vector.gps)

    def _vector(self, gps: float, channel: Fields, data: Fields) -> Vector:
        if data["nData"] > _LONGEST_VECTOR:
            raise ValueError(f"{data['nData']} samples in a frame are an absurd size")
        step, first = (data["dx"][0], data["startX"][0]) if data["nDim"] else (0, 0)
        is_time = step > 0 and channel.get("type") != _FREQUENCY_SERIES
        packed = gwf_codecs.Packed(data["data"], data["nBytes"], data["compress"], self._order, data["checksum"])
        return Vector(
            gps=gps + channel["timeOffset"] + first,
            rate=1 / step if is_time else 0,
            count=data["nData"],
            dtype=np.dtype(_DTYPES[data["type"]]),
            unit=data["unitY"],
            valid=not channel.get("dataValid"),
            packed=packed,
        )

    def _structures(self) -> Iterator[tuple[str, int, Fields]]:
        """Each structure's kind and instance number, with its fields if it is of a needed kind."""
        kinds = {_DICTIONARY_HEAD: "FrSH", _DICTIONARY_ENTRY: "FrSE"}
        layouts = {"FrSH": [("name", "STRING"), ("class", "INT_2U")], "FrSE": [("name", "STRING"), ("class", "STRING")]}
        at, size, described = _HEADER_BYTES, os.fstat(self._file.fileno()).st_size, ""
        while True:
            self._file.seek(at)
            length, *marks, instance = self._numbers("QBBI" if self._version >= 8 else "QHI")
            if not self._file.tell() <= at + length <= size:
                raise ValueError("it ends too soon")
            kind, fields = kinds[marks[-1]], {}
            if kind == "FrEndOfFile":
                return
            if kind in (*_NEEDED, "FrSH") or (kind == "FrSE" and described in _NEEDED):
                fields = self._fields(layouts[kind], at + length)
                fields["checksum"] = range(at, at + length) if self._version >= 8 and marks[0] else None
                if kind != "FrVect":  # a vector is checked when it is read
                    gwf_codecs.verify(self._file, fields["checksum"], self._order)
            if kind == "FrSH":
                described = kinds[fields["class"]] = fields["name"]
                layouts[described] = []
            elif kind == "FrSE" and fields:
                layouts[described].append((fields["name"], fields["class"]))
            else:
                yield kind, instance, fields
            at += length

    def _fields(self, layout: list[tuple[str, str]], end: int) -> Fields:
        """The fields that stand here. In place of a vector's data comes its position."""
        fields: Fields = {}
        for name, declared in layout:
            kind, _, length = declared.rstrip("]").partition("[")
            if not length:
                fields[name] = self._value(kind)
                continue
            count = int(length) if length.isdigit() else fields[length]
            if name == "data" and count <= end:
                fields[name] = self._file.tell()
                self._file.seek(count, os.SEEK_CUR)
            elif count <= _LONGEST_FIELD:
                fields[name] = [self._value(kind) for _ in range(count)]
            else:
                raise ValueError(f"{count} values in a field are an absurd size")
        if self._file.tell() > end:
            raise ValueError("a structure is longer than it says")
        return fields

    def _value(self, kind: str) -> Any:
        if kind == "STRING":
            return self._file.read(self._numbers("H")[0]).rstrip(b"\0").decode(errors="replace")
        return self._numbers("HI") if kind.startswith("PTR_STRUCT") else self._numbers(_NUMBERS[kind])[0]

    def _numbers(self, codes: str) -> tuple[Any, ...]:
        return struct.unpack(self._order + codes, self._file.read(struct.calcsize(self._order + codes)))
