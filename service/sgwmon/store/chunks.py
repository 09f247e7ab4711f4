"""Sums by frequency in the database: a small sealed row for each chunk, and its numbers in a table of their own."""

import math
import sqlite3
import zlib
from collections.abc import Collection, Sequence
from contextlib import suppress

import numpy as np

from sgwmon.conditioning.grid import INTERVAL, round_down
from sgwmon.correlation.fine import FineSums
from sgwmon.ledger.chunks import DAY, HOUR, SHORT, WEEK, SpectrumChunk, added, grouped
from sgwmon.ledger.saved import SavedChunk
from sgwmon.store.integrity import put

SHAPES = {
    "signal": (3, 27776),
    "imaginary": (27776,),
    "rank_response": (27776,),
    "rank_variance": (27776,),
    "response": (3, 3, 3472),
    "variance": (3, 3472),
    "coherence": (4, 13888),
}
"""The arrays of a record, in order. Each number is the upper three bytes of a little-endian float32.

The parts of an hour have two, of which the upper is compressed.
"""

RECENT, KEPT = 600, 1800
"""Beside `SHORT`, `HOUR` and `DAY`, the stored `length` of a chunk that has no hour yet, and of an old hour's part."""

_COUNT = sum(math.prod(shape) for shape in SHAPES.values())


def _packed(sums: FineSums, is_part: bool) -> bytes:
    """Rounded to 1 part in 10⁵, which moves Ω by about 10⁻⁵ σ. A part moves the Ω of its own minutes by 0.002σ."""
    words = np.concatenate([getattr(sums, name).ravel() for name in SHAPES]).astype("<f4").view("<u4")
    planes = (words + (0x8000 if is_part else 0x80)).view(np.uint8).reshape(-1, 4).T
    if not is_part:
        return b"".join(plane.tobytes() for plane in planes[1:])
    packer = zlib.compressobj(strategy=zlib.Z_RLE)
    return planes[2].tobytes() + packer.compress(planes[3].tobytes()) + packer.flush()


def _unpacked(record: bytes, is_part: bool) -> FineSums:
    if is_part:
        record = bytes(_COUNT) + record[:_COUNT] + zlib.decompress(record[_COUNT:])
    words = np.zeros((_COUNT, 4), np.uint8)
    for byte, plane in enumerate(np.frombuffer(record, np.uint8).reshape(3, _COUNT), 1):
        words[:, byte] = plane
    parts = np.split(words.view("<f4")[:, 0], np.cumsum([math.prod(shape) for shape in SHAPES.values()])[:-1])
    return FineSums(**{name: part.reshape(shape) for (name, shape), part in zip(SHAPES.items(), parts, strict=True)})


def listing(
    connection: sqlite3.Connection, run: int, baseline: str, lengths: Collection[int], start: float, end: float
) -> list[SavedChunk]:
    rows = connection.execute(
        "SELECT start_gps, end_gps, live_seconds, length, record, record_checksum FROM pieces "
        "WHERE run = ? AND baseline = ? AND start_gps >= ? AND start_gps < ? AND end_gps < ? "
        f"AND length IN ({', '.join('?' * len(lengths))}) ORDER BY start_gps, length DESC",
        (run, baseline, start, end, end + INTERVAL, *lengths),
    )
    return [SavedChunk(*row) for row in rows]


def record_of(connection: sqlite3.Connection, saved: SavedChunk) -> object:
    row = connection.execute("SELECT record FROM piece_records WHERE id = ?", (saved.key,)).fetchone()
    return row and row[0]


def is_listed(connection: sqlite3.Connection, saved: SavedChunk) -> bool:
    query = "SELECT 1 FROM pieces WHERE record = ? AND record_checksum = ?"
    return connection.execute(query, (saved.key, saved.checksum)).fetchone() is not None


def decoded(saved: SavedChunk, record: object) -> SpectrumChunk:
    """Raises ValueError for a record that is damaged."""
    if not isinstance(record, bytes) or zlib.crc32(record) != saved.checksum:
        raise ValueError(f"the sums by frequency from GPS {saved.start} to {saved.end} fail their checksum")
    return SpectrumChunk(saved.start, saved.end, saved.live_seconds, _unpacked(record, saved.length in (SHORT, KEPT)))


class ChunkWriter:
    """One baseline's chunks, within a transaction."""

    def __init__(self, write: sqlite3.Connection, run: int, baseline: str) -> None:
        self._write, self._owner = write, (run, baseline)

    def insert(self, length: int, chunk: SpectrumChunk) -> None:
        record = _packed(chunk.sums, length in (SHORT, KEPT))
        key = self._write.execute("INSERT INTO piece_records (record) VALUES (?)", (record,)).lastrowid
        times = chunk.start, length, chunk.end, chunk.live_seconds
        put(self._write, "pieces", *self._owner, *times, key, zlib.crc32(record))

    def clear_hour(self, hour: int) -> None:
        """And the day that repeats it."""
        day = round_down(hour, DAY)
        self._delete(self._listed((SHORT, RECENT, KEPT, HOUR), hour, hour + HOUR) + self._listed([DAY], day, day + DAY))

    def set_recent(self, recent: Sequence[SpectrumChunk]) -> None:
        missing = {chunk.start: chunk for chunk in recent}
        self._delete([each for each in self._listed([RECENT], 0) if missing.pop(each.start, None) is None])
        for chunk in missing.values():
            self.insert(RECENT, chunk)

    def add_hour(self, hour: SpectrumChunk) -> None:
        """The first hour of a new day also adds up the day before it, which makes long queries quick."""
        newest = self._newest_hour()
        self.insert(HOUR, hour)
        if newest is not None:
            self.add_day(newest)

    def add_day(self, gps: int) -> None:
        """The one that holds this time, if it is over."""
        day = round_down(gps, DAY)
        if day + DAY <= (self._newest_hour() or 0) and not self._listed([DAY], day, day + DAY):
            self._add_up(self._listed([HOUR], day, day + DAY), DAY, least=2)

    def age(self, edges: Collection[int]) -> None:
        """Drop the short chunks of over a week ago. An hour that one of `edges` cuts keeps its parts between them."""
        old = self._listed([SHORT], 0, round_down((self._newest_hour() or 0) - WEEK, HOUR))
        for parts in grouped(old, HOUR, ()):
            inside = [edge for edge in edges if parts[0].start < edge < parts[-1].end]
            for group in grouped(parts, HOUR, inside) if inside else ():
                self._add_up(group, KEPT, least=1)
        self._delete(old)

    def _add_up(self, parts: Sequence[SavedChunk], length: int, least: int) -> None:
        if len(parts) >= least:
            with suppress(ValueError):  # a query that reads a damaged hour reports it, and it must not stop the stream
                self.insert(length, added([decoded(each, record_of(self._write, each)) for each in parts]))

    def _newest_hour(self) -> int | None:
        query = "SELECT start_gps FROM pieces WHERE run = ? AND baseline = ? AND length = ? ORDER BY start_gps DESC"
        row = self._write.execute(f"{query} LIMIT 1", (*self._owner, HOUR)).fetchone()
        return row and row[0]

    def _listed(self, lengths: Collection[int], start: float, end: float = math.inf) -> list[SavedChunk]:
        return listing(self._write, *self._owner, lengths, start, end)

    def _delete(self, chunks: Sequence[SavedChunk]) -> None:
        for saved in chunks:
            self._write.execute("DELETE FROM piece_records WHERE id = ?", (saved.key,))
            query = "DELETE FROM pieces WHERE run = ? AND baseline = ? AND start_gps = ? AND length = ?"
            self._write.execute(query, (*self._owner, saved.start, saved.length))
