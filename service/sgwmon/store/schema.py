"""The database file: its tables, its version, and the checks made before anything is written to it.

While it is being written it has SQLite's write-ahead log, so that no reader, such as a backup, holds the writer up.
"""

import secrets
import sqlite3
import struct
from contextlib import suppress
from pathlib import Path

from sgwmon.errors import SgwmonError
from sgwmon.store import integrity

VERSION = 3
_WAIT_SECONDS = 2
PAGE = 16384
"""Bytes, in a new database."""

_APPLICATION_ID = int.from_bytes(b"SGWM")
_LOG_HEADER = 32  # bytes, which reach the disk before the first page does
_LOG_STARTS = tuple(  # the magic number for either byte order, the log's format, and the size of a page
    struct.pack(">III", magic, 3007000, 2**bits) for magic in (0x377F0682, 0x377F0683) for bits in range(9, 17)
)
# These texts are part of the format, to the letter: a database is compared with them.
_FORMAT_1 = """
CREATE TABLE service (client_id TEXT NOT NULL, checksum INTEGER NOT NULL);
CREATE TABLE runs (
    id INTEGER PRIMARY KEY, created_gps REAL NOT NULL, reason TEXT NOT NULL, settings TEXT NOT NULL,
    checksum INTEGER NOT NULL);
CREATE TABLE progress (run INTEGER PRIMARY KEY, simulated INTEGER, document TEXT NOT NULL, checksum INTEGER NOT NULL);
CREATE TABLE tails (run INTEGER PRIMARY KEY, record BLOB NOT NULL, checksum INTEGER NOT NULL);
CREATE TABLE accounts (
    run INTEGER, baseline TEXT, record BLOB NOT NULL, checksum INTEGER NOT NULL, PRIMARY KEY (run, baseline));
CREATE TABLE intervals (
    run INTEGER, baseline TEXT, gps INTEGER, record BLOB NOT NULL, checksum INTEGER NOT NULL,
    PRIMARY KEY (run, baseline, gps)) WITHOUT ROWID;
CREATE TABLE alerts (run INTEGER, id TEXT, document TEXT NOT NULL, checksum INTEGER NOT NULL, PRIMARY KEY (run, id));
CREATE TABLE exclusions (
    run INTEGER NOT NULL, id INTEGER PRIMARY KEY, start_gps REAL NOT NULL, end_gps REAL NOT NULL, baseline TEXT,
    reason TEXT NOT NULL, created_gps REAL NOT NULL, undone_gps REAL, checksum INTEGER NOT NULL);
"""
_ADDED_IN_2 = """
CREATE TABLE notches (
    run INTEGER, number INTEGER, record BLOB NOT NULL, checksum INTEGER NOT NULL, PRIMARY KEY (run, number));
CREATE TABLE pieces (
    run INTEGER, baseline TEXT, start_gps INTEGER, length INTEGER, end_gps INTEGER NOT NULL,
    live_seconds INTEGER NOT NULL, record INTEGER NOT NULL, record_checksum INTEGER NOT NULL,
    checksum INTEGER NOT NULL, PRIMARY KEY (run, baseline, start_gps, length)) WITHOUT ROWID;
CREATE TABLE piece_records (id INTEGER PRIMARY KEY, record BLOB NOT NULL);
"""
_ADDED_IN_3 = """
CREATE TABLE entries (
    run INTEGER NOT NULL, kind TEXT NOT NULL, name TEXT NOT NULL, gps INTEGER NOT NULL, record BLOB NOT NULL,
    checksum INTEGER NOT NULL, UNIQUE (run, kind, name, gps));
"""
_STEPS = (_FORMAT_1, _ADDED_IN_2, _ADDED_IN_3)
_TABLES = {version: "".join(_STEPS[:version]) for version in range(1, VERSION + 1)}


def damaged(path: Path | None, cause: object) -> SgwmonError:
    return SgwmonError(f"{path} is damaged ({cause}). It was left as it is: restore a backup, or move it away.")


def newer(path: Path, version: int, known: int) -> SgwmonError:
    return SgwmonError(f"{path} has format {version}, from a newer sgwmon; this one reads up to {known}. Upgrade it.")


def _check_header(path: Path) -> None:
    """Read as plain bytes, because SQLite may write to a file just by opening it."""
    with path.open("rb") as file:
        header = file.read(100)
    if len(header) < 100 or not header.startswith(b"SQLite format 3\0"):
        raise damaged(path, "it is not an SQLite database")
    version, _, application = struct.unpack_from(">III", header, 60)
    if application != _APPLICATION_ID:
        raise damaged(path, "it is not a database of sgwmon")
    if version > VERSION:
        raise newer(path, version, VERSION)


def _create(connection: sqlite3.Connection) -> None:
    # Each minute rewrites megabytes of running totals, which takes twice as long in SQLite's usual pages of 4096.
    connection.execute(f"PRAGMA page_size = {PAGE}")
    with connection:
        connection.executescript(
            f"BEGIN; {_TABLES[VERSION]} PRAGMA application_id = {_APPLICATION_ID}; PRAGMA user_version = {VERSION};"
        )
        connection.execute("INSERT INTO service VALUES (?, ?)", integrity.sealed(f"sgwmon-{secrets.token_hex(8)}"))


def connect(path: Path | None) -> sqlite3.Connection:
    """Open or create the database; without a path, a temporary one."""
    if path is None:
        connection = sqlite3.connect("", check_same_thread=False)
        _create(connection)
        return connection
    if not path.exists():
        # Made under another name, so that a crash cannot leave half a database.
        draft = path.with_suffix(".new")
        draft.unlink(missing_ok=True)
        connection = sqlite3.connect(draft)
        _create(connection)
        connection.close()
        draft.rename(path)
    _check_header(path)
    # A writer that was killed has left its log. Opening the file in the usual way would fold that in.
    was_killed = all(Path(f"{path}-{ending}").exists() for ending in ("wal", "shm"))
    connection = connect_untouched(path) if was_killed else _open(path, "mode=rw")
    try:
        version = _version(connection)
        fault = integrity.fault(connection, _TABLES[version]) if version in _TABLES else f"it claims format {version}"
    except sqlite3.OperationalError:
        connection.close()
        raise
    except sqlite3.DatabaseError as error:
        fault = str(error)
    if fault:
        connection.close()
        raise damaged(path, fault)
    return _prepared(connection)


def _log_has_pages(path: Path) -> bool:
    with suppress(FileNotFoundError), Path(f"{path}-wal").open("rb") as log:
        start = log.read(_LOG_HEADER + 1)
        return len(start) > _LOG_HEADER and start.startswith(_LOG_STARTS)
    return False


def connect_untouched(path: Path) -> sqlite3.Connection:
    """To read a database that nobody is writing, and leave it and its log as they are."""
    # Given `readonly_shm`, SQLite fails with "locking protocol" on a log that it would otherwise ignore.
    if not _log_has_pages(path):
        return _open(path, "mode=ro&immutable=1")
    return _open(path, "mode=ro&readonly_shm=1" if Path(f"{path}-shm").exists() else "mode=ro")


def connect_beside(path: Path) -> sqlite3.Connection:
    """To read a database that another may hold. Only the one who holds it checks it through."""
    # Half a transaction without a log must be rolled back before anything can be read.
    connection = _open(path, "mode=rw" if Path(f"{path}-journal").exists() else "mode=ro", wait=30)
    try:
        application, version = connection.execute("PRAGMA application_id").fetchone()[0], _version(connection)
        if application != _APPLICATION_ID or version < 1:
            raise damaged(path, "it is not a database of sgwmon")
        if version > VERSION:
            raise newer(path, version, VERSION)
        return _prepared(connection)
    except BaseException:
        connection.close()
        raise


def for_writing(connection: sqlite3.Connection, path: Path) -> sqlite3.Connection:
    """In place of one from `connect`."""
    if not Path(f"{path}-shm").exists():
        return connection
    connection.close()
    return _prepared(_open(path, "mode=rw"))


def _open(path: Path, options: str, wait: float = _WAIT_SECONDS) -> sqlite3.Connection:
    return sqlite3.connect(f"{path.resolve().as_uri()}?{options}", wait, check_same_thread=False, uri=True)


def _prepared(connection: sqlite3.Connection) -> sqlite3.Connection:
    connection.execute("PRAGMA synchronous = EXTRA")
    # Empty stand-ins outside the file, so that reading an old database leaves it as it is.
    connection.executescript("".join(_STEPS[_version(connection) :]).replace("CREATE TABLE", "CREATE TEMP TABLE"))
    return connection


def start_log(connection: sqlite3.Connection) -> bool:
    """Whether it has one now. An older format gets none, so that an older sgwmon finds it as it left it."""
    with suppress(sqlite3.OperationalError):
        if _version(connection) == VERSION:
            return bool(connection.execute("PRAGMA main.journal_mode = WAL").fetchone()[0] == "wal")
    return False


def empty_log(connection: sqlite3.Connection) -> None:
    """Unless someone reads it. So the file is nearly always whole by itself."""
    _if_free(connection, "PRAGMA main.wal_checkpoint(TRUNCATE)")


def end_log(connection: sqlite3.Connection) -> None:
    """Without one, the file can be read in a folder that cannot be written."""
    _if_free(connection, "PRAGMA main.journal_mode = DELETE")


def _if_free(connection: sqlite3.Connection, statement: str) -> None:
    (patience,) = connection.execute("PRAGMA busy_timeout").fetchone()
    connection.execute("PRAGMA busy_timeout = 0")
    with suppress(sqlite3.OperationalError):  # what is committed is safe in the log
        connection.execute(statement).fetchall()
    connection.execute(f"PRAGMA busy_timeout = {patience}")


def begin_reading(connection: sqlite3.Connection) -> None:
    """From now on it sees the database as it is now."""
    connection.execute("BEGIN")
    connection.execute("SELECT count(*) FROM main.sqlite_master").fetchall()


def _version(connection: sqlite3.Connection) -> int:
    return int(connection.execute("PRAGMA user_version").fetchone()[0])


def begin_writing(connection: sqlite3.Connection) -> None:
    """Start a transaction. An older format is brought up to date inside it, so a crash leaves one or the other."""
    connection.execute(
        "BEGIN EXCLUSIVE"
    )  # at once, or without a log a large write would wait for a reader page by page
    if (version := _version(connection)) < VERSION:
        for statement in "".join(_STEPS[version:]).split(";")[:-1]:
            connection.execute(f"DROP TABLE temp.{statement.split()[2]}")
            connection.execute(statement)
        connection.execute(f"PRAGMA user_version = {VERSION}")
