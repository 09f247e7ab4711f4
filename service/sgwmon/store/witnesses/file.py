"""The witnesses' own SQLite file: checksummed records, by run, kind, name and time.

It is apart from the run's database, so that no fault or flood of theirs can hold up Ω.
"""

import logging
import shutil
import sqlite3
import tempfile
import threading
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from sgwmon.errors import SgwmonError
from sgwmon.store import schema

FILE = "witnesses.sqlite"
VERSION = 2
"""Format 2 adds the records of kind "matrix", and a level to each "tally"."""
_APPLICATION_ID = int.from_bytes(b"SGWW")
_CREATE = f"""
BEGIN;
CREATE TABLE records (
    run INTEGER NOT NULL, kind TEXT NOT NULL, name TEXT NOT NULL, time INTEGER NOT NULL,
    checksum INTEGER NOT NULL, data BLOB NOT NULL, UNIQUE (run, kind, name, time));
PRAGMA application_id = {_APPLICATION_ID};
PRAGMA user_version = {VERSION};
COMMIT;
"""
# Nothing is rewritten. Each run is marked, so that it can say why its earlier hours have no matrix.
_FROM_FORMAT_1 = f"""
BEGIN;
INSERT OR IGNORE INTO records SELECT DISTINCT run, 'format 1', '', 0, 0, x'' FROM records WHERE kind = 'field';
PRAGMA user_version = {VERSION};
COMMIT;
"""
_PRAGMAS = "PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL; PRAGMA secure_delete = OFF;"
_SERIES = "run = ? AND kind = ? AND name = ? AND time >= ? AND time < ?"
EVER = 2**62

Series = tuple[int, str, str]
"""A run, a kind of record and a name."""

logger = logging.getLogger(__name__)


def _checksum(series: Series, time: int, data: bytes) -> int:
    return zlib.crc32(data, zlib.crc32(repr((*series, time)).encode()))


def _connect(path: Path, writable: bool) -> sqlite3.Connection:
    return sqlite3.connect(path, check_same_thread=False) if writable else schema.connect_untouched(path)


def _prepare(connection: sqlite3.Connection, path: Path, writable: bool) -> int:
    """Gives the format that the file then has."""
    version, application = (
        connection.execute(f"PRAGMA {key}").fetchone()[0] for key in ("user_version", "application_id")
    )
    is_new = connection.execute("SELECT count(*) FROM sqlite_master").fetchone() == (0,)
    if not is_new and application != _APPLICATION_ID:
        raise schema.damaged(path, "it is not sgwmon's file of witnesses")
    if version > VERSION:
        raise schema.newer(path, version, VERSION)
    if writable:
        connection.executescript(_PRAGMAS + _CREATE * is_new + _FROM_FORMAT_1 * (version == 1))
    return VERSION if writable else int(version)


class WitnessFile:
    """A transaction survives `kill -9`; a power cut may lose the last few. Readers never wait for a writer."""

    def __init__(self, folder: Path | None, writable: bool = True) -> None:
        """Without a folder it is temporary. Raises SgwmonError if the file cannot be used."""
        self.damage: str | None = None
        """Set once a record has failed its checksum. Such a record counts as absent."""
        self.version = 0
        """It counts the transactions that changed more than blocks, which no result reads."""
        self._writing, self._reading = threading.Lock(), threading.Lock()
        self._writing_thread: int | None = None
        self._changed = False
        self._path = (folder or Path(tempfile.mkdtemp(prefix="sgwmon-"))) / FILE
        try:
            self._writer = _connect(self._path, writable)
            self.format = _prepare(self._writer, self._path, writable)
            self._reader = _connect(self._path, writable)
            self._reader.execute("SELECT count(*) FROM sqlite_master").fetchall()
        except sqlite3.Error as error:
            raise schema.damaged(self._path, error) from error
        finally:
            if folder is None:  # open files outlive their names, and then go however the process ends
                shutil.rmtree(self._path.parent, ignore_errors=True)

    def close(self) -> None:
        with self._reading, self._writing:
            self._reader.close()
            self._writer.close()

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """All writes go inside one. If the body fails, none of them is kept."""
        with self._writing, self._explained():
            self._writing_thread, self._changed = threading.get_ident(), False
            try:
                with self._writer:
                    yield
            finally:
                self._writing_thread = None
            self.version += self._changed

    def put(self, series: Series, time: int, data: bytes) -> None:
        row = (*series, time, _checksum(series, time, data), data)
        self._writer.execute("REPLACE INTO records VALUES (?, ?, ?, ?, ?, ?)", row)
        self._changed |= series[1] != "block"

    def delete(self, series: Series, start: int = -EVER, end: int = EVER) -> None:
        self._writer.execute(f"DELETE FROM records WHERE {_SERIES}", (*series, start, end))

    def delete_kind(self, run: int, kind: str) -> None:
        self._writer.execute("DELETE FROM records WHERE run = ? AND kind = ?", (run, kind))

    def get(self, series: Series, time: int = 0) -> bytes | None:
        return self.between(series, time, time + 1).get(time)

    def between(self, series: Series, start: int = -EVER, end: int = EVER) -> dict[int, bytes]:
        """The records by their time, in the order in which they were written."""
        query = f"SELECT time, checksum, data FROM records WHERE {_SERIES} ORDER BY rowid"
        sound = {}
        for time, checksum, data in self._rows(query, *series, start, end):
            if isinstance(data, bytes) and checksum == _checksum(series, time, data):
                sound[time] = data
            elif self.damage is None:
                self.damage = f"{self._path} has damaged records, which are left out"
                logger.error("%s", self.damage)
        return sound

    def times(self, series: Series, start: int = -EVER, end: int = EVER) -> list[int]:
        """In rising order, without reading the records."""
        query = f"SELECT time FROM records WHERE {_SERIES} ORDER BY time"
        return [time for (time,) in self._rows(query, *series, start, end)]

    def names(self, run: int, kind: str) -> list[str]:
        return [
            name for (name,) in self._rows("SELECT DISTINCT name FROM records WHERE run = ? AND kind = ?", run, kind)
        ]

    def runs(self) -> list[int]:
        return [run for (run,) in self._rows("SELECT DISTINCT run FROM records")]

    def _rows(self, query: str, *parameters: object) -> list[tuple]:
        if self._writing_thread == threading.get_ident():  # it must see its own writes
            return self._writer.execute(query, parameters).fetchall()
        with self._reading, self._explained():
            return self._reader.execute(query, parameters).fetchall()

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.Error as error:
            raise SgwmonError(f"{self._path} cannot be used: {error}") from error


def open_or_stand_in(folder: Path | None, writable: bool = True) -> WitnessFile:
    """If the folder's file cannot be used, a temporary one stands in: Ω does not need it."""
    try:
        return WitnessFile(folder, writable)
    except SgwmonError as error:
        logger.error("%s Until then, what the witnesses say is not kept.", error)
        return WitnessFile(None)
