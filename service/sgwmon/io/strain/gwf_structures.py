"""The structures that a frame file (GWF, LIGO-T970130) is made of. The file's own dictionary gives their layouts."""

import io
import math
import os
import re
import struct
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import IO, Any, NamedTuple

import numpy as np

from sgwmon.io.strain import gwf_codecs

HEADER_BYTES = 40
_DICTIONARY_HEAD, _DICTIONARY_ENTRY = 1, 2  # the class numbers of FrSH and FrSE
_HEAD_BYTES = 14
_LONGEST_DICTIONARY = 1 << 14  # bytes, of one kind of structure
_LONGEST_NAME = 256  # bytes, on average
_NUMBERS = {"INT_2S": "h", "INT_2U": "H", "INT_4S": "i", "INT_4U": "I", "INT_8S": "q", "INT_8U": "Q"}
_NUMBERS |= {"REAL_4": "f", "REAL_8": "d", "CHAR": "b", "CHAR_U": "B"}
_NONE = 0xFFFFFFFF  # as a count in the table of contents

Fields = dict[str, Any]
Layout = tuple[tuple[str, str], ...]
"""Each field's name and declared type."""

_last_names: dict[tuple[str, int], tuple[bytes, tuple[str, ...]]] = {}
"""A site's frames list the same channels, file after file. By byte order and count."""


class Structure(NamedTuple):
    kind: str
    instance: int
    """Its number among those of its kind in its frame."""
    place: range
    has_checksum: bool


@cache
def _declared(text: str) -> tuple[str, tuple[str, ...]]:
    """A field's type and dimensions."""
    return text.partition("[")[0], tuple(re.findall(r"\[(\w+)\]", text))


def _strings(data: bytes, count: int, order: str) -> tuple[bytes, tuple[str, ...]]:
    """So many strings at the start of `data`, with the bytes that they take."""
    at, found, (low, high) = 0, [], (0, 1) if order == "<" else (1, 0)
    for _ in range(count):
        start, at = at + 2, at + 2 + data[at + low] + 256 * data[at + high]
        found.append(data[start:at].rstrip(b"\0").decode("utf-8", "replace"))
    return data[:at], tuple(found)


@dataclass(frozen=True)
class _Reader:
    file: IO[bytes]
    order: str
    version: int

    def numbers(self, codes: str) -> tuple[Any, ...]:
        return struct.unpack(self.order + codes, self.file.read(struct.calcsize(self.order + codes)))

    def head(self, at: int) -> tuple[int, int, int, bool]:
        """A structure's length, class and instance, and whether it ends in a checksum."""
        self.file.seek(at)
        length, *marks, instance = self.numbers("QBBI" if self.version >= 8 else "QHI")
        if length < _HEAD_BYTES:
            raise ValueError("a structure has no length")
        return length, marks[-1], instance, self.version >= 8 and bool(marks[0])

    def value(self, kind: str) -> Any:
        if kind == "STRING":
            return self.file.read(self.numbers("H")[0]).rstrip(b"\0").decode(errors="replace")
        return self.numbers("HI") if kind.startswith("PTR_STRUCT") else self.numbers(_NUMBERS[kind])[0]

    def values(self, kind: str, count: int, end: int) -> Any:
        """Bytes are not read: their place stands for them."""
        at = self.file.tell()
        if at + count * struct.calcsize(self.order + _NUMBERS.get(kind, "H")) > end:
            raise ValueError(f"{count} values in a field are an absurd size")
        if kind in ("CHAR", "CHAR_U"):
            return range(at, self.file.seek(count, os.SEEK_CUR))
        if kind in _NUMBERS:
            dtype = np.dtype(self.order + _NUMBERS[kind])
            return np.frombuffer(self.file.read(count * dtype.itemsize), dtype)
        if kind != "STRING" or count < 100:
            return tuple(self.value(kind) for _ in range(count))
        raw, names = _last_names.get((self.order, count), (b"", ()))
        if not raw or self.file.read(len(raw)) != raw:
            self.file.seek(at)
            raw, names = _strings(self.file.read(min(end - at, _LONGEST_NAME * count)), count, self.order)
            self.file.seek(at + len(raw))
            if len(_last_names) > 16:
                _last_names.clear()
            _last_names[self.order, count] = raw, names
        return names


@lru_cache(64)
def _dictionary(raw: bytes, order: str, version: int) -> tuple[str, int, Layout]:
    """A kind's name, class and layout, from its FrSH and the FrSE that follow it."""
    reader, at, entries = _Reader(io.BytesIO(raw), order, version), 0, []
    while at < len(raw):
        length, _, _, has_checksum = reader.head(at)
        entries.append((reader.value("STRING"), reader.value("STRING" if at else "INT_2U")))
        gwf_codecs.verify(reader.file, range(at, at + length) if has_checksum else None, order)
        at += length
    return *entries[0], tuple(entries[1:])


class Structures:
    """Those of an open file. Damage raises ValueError, LookupError or struct.error."""

    def __init__(self, file: IO[bytes]) -> None:
        header = file.read(HEADER_BYTES)
        if len(header) < HEADER_BYTES or not header.startswith(b"IGWD"):
            raise ValueError("no header")
        self.version, self.order = header[5], "<" if header[12:14] == b"\x34\x12" else ">"
        if self.version not in range(6, 10):
            raise gwf_codecs.FormatError(f"is a frame file of format version {self.version}, and only 6 to 9 are read")
        self.size = os.fstat(file.fileno()).st_size
        self.kinds: dict[int, str] = {}
        """By class number."""
        self._layouts: dict[str, Layout] = {}
        self._file, self._reader = file, _Reader(file, self.order, self.version)

    def walk(self, at: int = HEADER_BYTES) -> Iterator[Structure]:
        """From a position to the end of the file. Dictionaries on the way are learnt."""
        while True:
            if at + _HEAD_BYTES > self.size:
                raise ValueError("it ends too soon")
            length, number, instance, has_checksum = self._reader.head(at)
            if at + length > self.size:
                raise ValueError("it ends too soon")
            if number == _DICTIONARY_HEAD:
                at = self._learn(at, at + length)
                continue
            yield Structure(self.kinds[number], instance, range(at, at + length), has_checksum)
            if self.kinds[number] == "FrEndOfFile":
                return
            at += length

    def first_of(self, kind: str, near: int) -> Structure:
        """A kind's dictionary stands just before its first structure, which is known to be `near` a position."""
        mark = struct.pack(f"{self.order}H", len(kind) + 1) + kind.encode() + b"\0"
        start = self._file.seek(max(HEADER_BYTES, min(near, self.size) - _LONGEST_DICTIONARY))
        window = self._file.read(min(near, self.size) - start + _HEAD_BYTES + len(mark))
        at = len(window)
        while (at := window.rfind(mark, _HEAD_BYTES, at)) >= 0:
            if self._reader.head(start + at - _HEAD_BYTES)[1] == _DICTIONARY_HEAD:
                for structure in self.walk(start + at - _HEAD_BYTES):
                    if structure.kind == kind:
                        return structure
        raise LookupError(f"no dictionary of {kind}")

    def fields(self, structure: Structure, until: str | None = None) -> Fields:
        """As far as the field `until`. Its checksum is the caller's to check."""
        if structure.kind not in self._layouts:
            next((each for each in self.walk() if each.kind == structure.kind), None)
        layout, fields, latest = self._layouts[structure.kind], Fields(), 0
        self._file.seek(structure.place.start + _HEAD_BYTES)
        for name, text in layout:
            kind, dimensions = _declared(text)
            if self.version >= 9 and name in ("channelID", "groupID"):  # frameCPP 3 declares them, and writes none
                continue
            if dimensions:
                # frameCPP 3 misspells the length of dataValid, which is the field before it.
                sizes = [int(each) if each.isdigit() else fields.get(each, latest) for each in dimensions]
                count = 0 if structure.kind == "FrTOC" and _NONE in sizes else math.prod(sizes)
                fields[name] = self._reader.values(kind, count, structure.place.stop)
            else:
                fields[name] = latest = self._reader.value(kind)
            if name == until:
                break
        if self._file.tell() > structure.place.stop:
            raise ValueError("a structure is longer than it says")
        return fields

    def checked_fields(self, structure: Structure, until: str | None = None) -> Fields:
        gwf_codecs.verify(self._file, structure.place if structure.has_checksum else None, self.order)
        return self.fields(structure, until)

    def _learn(self, start: int, end: int) -> int:
        """Read the dictionary whose FrSH lies there, and return where it ends."""
        while end + _HEAD_BYTES <= self.size and (head := self._reader.head(end))[1] == _DICTIONARY_ENTRY:
            end += head[0]
        if end - start > 8 * _LONGEST_DICTIONARY:
            raise ValueError("a dictionary has an absurd size")
        self._file.seek(start)
        kind, number, layout = _dictionary(self._file.read(end - start), self.order, self.version)
        self.kinds[number], self._layouts[kind] = kind, layout
        return end
