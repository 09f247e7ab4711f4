"""Reads the minutes, the chunks and the entries of a database: as it is, or as it was before a fill."""

import sqlite3
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from sgwmon.correlation.interval import Interval
from sgwmon.ledger.chunks import DAY, HOUR, SHORT, SpectrumChunk
from sgwmon.ledger.saved import IntervalTable, SavedChunk
from sgwmon.store import chunks, schema
from sgwmon.store.integrity import sealed
from sgwmon.store.intervals import table_of

SERIES = "run = ? AND kind = ? AND name = ?"
_PAGE = 500  # rows; many more at once would set off the garbage collector


class Reader:
    _path: Path | None
    _lock: threading.Lock

    @property
    def _source(self) -> sqlite3.Connection:
        raise NotImplementedError

    def extent(self, run: int, baseline: str, start: float, end: float) -> tuple[int, int] | None:
        """The first and the last interval in a span."""
        query = "SELECT {}(gps) FROM intervals WHERE run = ? AND baseline = ? AND gps >= ? AND gps < ?"
        first, last = (self._rows(query.format(edge), run, baseline, start, end)[0][0] for edge in ("min", "max"))
        return None if first is None else (first, last)

    def count(self, run: int, baseline: str, start: float, end: float) -> int:
        query = "SELECT count(*) FROM intervals WHERE run = ? AND baseline = ? AND gps >= ? AND gps < ?"
        return int(self._rows(query, run, baseline, start, end)[0][0])

    def intervals(self, run: int, baseline: str, start: float, end: float) -> Iterator[IntervalTable]:
        """Page by page, so that a long query neither fills the memory nor holds up the stream."""
        while rows := self._rows(
            "SELECT gps, record, checksum FROM intervals "
            "WHERE run = ? AND baseline = ? AND gps >= ? AND gps < ? ORDER BY gps LIMIT ?",
            *(run, baseline, start, end, _PAGE),
        ):
            with self._reading():
                table = table_of(run, baseline, rows)
            yield table
            start = rows[-1][0] + 1

    def each_minute(self, run: int, baseline: str, start: float, end: float) -> dict[int, Interval | None]:
        query = "SELECT gps, record, checksum FROM intervals WHERE run = ? AND baseline = ? AND gps >= ? AND gps < ?"
        minutes: dict[int, Interval | None] = {}
        for row in self._rows(query, run, baseline, start, end):
            minutes[row[0]] = None
            with suppress(TypeError, ValueError):
                (minutes[row[0]],) = table_of(run, baseline, [row])
        return minutes

    def entries(self, run: int, kind: str, name: str, start: float, end: float) -> Iterator[tuple[int, bytes]]:
        query = f"SELECT * FROM entries WHERE {SERIES} AND gps >= ? AND gps < ? ORDER BY gps LIMIT {_PAGE}"
        while rows := self._rows(query, run, kind, name, start, end):
            for row in rows:
                if sealed(*row[:-1]) != row:
                    raise schema.damaged(self._path, f"an entry of {kind} at GPS {row[3]} fails its checksum")
                yield row[3], row[4]
            start = rows[-1][3] + 1

    def saved_chunks(self, run: int, baseline: str, start: float, end: float) -> list[SavedChunk]:
        with self._lock:
            return chunks.listing(self._source, run, baseline, (SHORT, chunks.KEPT, HOUR, DAY), start, end)

    def chunk(self, saved: SavedChunk) -> SpectrumChunk | None:
        with self._reading():
            with self._lock:
                record = chunks.record_of(self._source, saved)
            try:
                return chunks.decoded(saved, record)
            except ValueError:
                with self._lock:
                    if chunks.is_listed(self._source, saved):
                        raise
        return None

    def _rows(self, query: str, *parameters: object) -> list[tuple[Any, ...]]:
        with self._lock:
            return self._source.execute(query, parameters).fetchall()

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.OperationalError:
            raise
        except (KeyError, TypeError, ValueError, sqlite3.DatabaseError) as error:
            raise schema.damaged(self._path, error) from error


class Generation(Reader):
    """What snapshots read of a run, from one fill to the next. A query must not see half of a fill."""

    def __init__(self, database: Reader) -> None:
        self._database, self._path, self._lock = database, database._path, database._lock
        self._frozen: sqlite3.Connection | None = None
        self.frozen_at = 0.0

    @property
    def _source(self) -> sqlite3.Connection:
        return self._frozen or self._database._source

    def freeze(self) -> None:
        """Go on showing the database as it is now. It must have a log, or this would keep every writer out."""
        assert self._path is not None
        self._frozen, self.frozen_at = schema.connect_beside(self._path), time.monotonic()
        schema.begin_reading(self._frozen)

    def thaw(self) -> None:
        if self._frozen is not None:
            self._frozen.close()
            self._frozen = None
