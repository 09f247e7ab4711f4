"""Sums by frequency in the database: a small sealed row for each chunk, and its numbers in a table of their own."""

import math
import sqlite3
import zlib
from collections.abc import Sequence
from functools import reduce
from operator import add

import numpy as np

from sgwmon.conditioning.grid import INTERVAL, round_down
from sgwmon.correlation.fine import FineSums
from sgwmon.ledger.chunks import DAY, HOUR, SLOT, SpectrumChunk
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
"""The arrays of a record, in order. Each number is the upper three bytes of a little-endian float32."""

_COUNT = sum(math.prod(shape) for shape in SHAPES.values())


def _packed(sums: FineSums) -> bytes:
    """Rounded to 1 part in 10⁵, which moves Ω by about 10⁻⁵ σ and saves a quarter of the disk."""
    values = np.concatenate([getattr(sums, name).ravel() for name in SHAPES]).astype("<f4")
    rounded = (values.view("<u4") + 0x80).view(np.uint8).reshape(-1, 4)
    return b"".join(rounded[:, byte].tobytes() for byte in (1, 2, 3))


def _unpacked(record: bytes) -> FineSums:
    words = np.zeros((_COUNT, 4), np.uint8)
    for byte, plane in enumerate(np.frombuffer(record, np.uint8).reshape(3, _COUNT), 1):
        words[:, byte] = plane
    parts = np.split(words.view("<f4")[:, 0], np.cumsum([math.prod(shape) for shape in SHAPES.values()])[:-1])
    return FineSums(**{name: part.reshape(shape) for (name, shape), part in zip(SHAPES.items(), parts, strict=True)})


def listing(
    connection: sqlite3.Connection, run: int, baseline: str, lengths: tuple[int, int], start: float, end: float
) -> list[SavedChunk]:
    rows = connection.execute(
        "SELECT start_gps, end_gps, live_seconds, length, record, record_checksum FROM pieces "
        "WHERE run = ? AND baseline = ? AND start_gps >= ? AND start_gps < ? AND end_gps < ? "
        "AND length BETWEEN ? AND ? ORDER BY start_gps, length DESC",
        (run, baseline, start, end, end + INTERVAL, *lengths),
    )
    return [SavedChunk(*row) for row in rows]


def record_of(connection: sqlite3.Connection, saved: SavedChunk) -> object:
    row = connection.execute("SELECT record FROM piece_records WHERE id = ?", (saved.key,)).fetchone()
    return row and row[0]


def decoded(saved: SavedChunk, record: object) -> SpectrumChunk:
    """Raises ValueError for a record that is damaged."""
    if not isinstance(record, bytes) or zlib.crc32(record) != saved.checksum:
        raise ValueError(f"the sums by frequency from GPS {saved.start} to {saved.end} fail their checksum")
    return SpectrumChunk(saved.start, saved.end, saved.live_seconds, _unpacked(record))


def _insert(write: sqlite3.Connection, run: int, baseline: str, length: int, chunk: SpectrumChunk) -> None:
    record = _packed(chunk.sums)
    key = write.execute("INSERT INTO piece_records (record) VALUES (?)", (record,)).lastrowid
    put(write, "pieces", run, baseline, chunk.start, length, chunk.end, chunk.live_seconds, key, zlib.crc32(record))


def save_recent(write: sqlite3.Connection, run: int, baseline: str, recent: Sequence[SpectrumChunk]) -> None:
    """Make the stored short chunks the same as `recent`."""
    missing = {chunk.start: chunk for chunk in recent}
    for saved in listing(write, run, baseline, (SLOT, SLOT), 0, math.inf):
        if missing.pop(saved.start, None) is None:
            write.execute("DELETE FROM piece_records WHERE id = ?", (saved.key,))
            write.execute(
                "DELETE FROM pieces WHERE run = ? AND baseline = ? AND start_gps = ? AND length = ?",
                (run, baseline, saved.start, SLOT),
            )
    for chunk in missing.values():
        _insert(write, run, baseline, SLOT, chunk)


def save_hour(write: sqlite3.Connection, run: int, baseline: str, hour: SpectrumChunk) -> None:
    """The first hour of a new day also adds up the day before it, which makes long queries quick."""
    query = "SELECT start_gps FROM pieces WHERE run = ? AND baseline = ? AND length = ? ORDER BY start_gps DESC LIMIT 1"
    newest = write.execute(query, (run, baseline, HOUR)).fetchone()
    if newest and (day := round_down(newest[0], DAY)) + DAY <= hour.start:
        hours = listing(write, run, baseline, (HOUR, HOUR), day, day + DAY)
        try:
            whole = reduce(add, (decoded(saved, record_of(write, saved)) for saved in hours))
        except ValueError:
            pass  # a query that reads the damaged hour reports it, and it must not stop the stream
        else:
            if len(hours) > 1:
                _insert(write, run, baseline, DAY, whole)
    _insert(write, run, baseline, HOUR, hour)
