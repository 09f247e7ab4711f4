"""The database file: its tables, its version, and the checks made before anything is written to it."""

import secrets
import sqlite3
import struct
from pathlib import Path

from sgwmon.errors import SgwmonError
from sgwmon.store import integrity

VERSION = 3
_APPLICATION_ID = int.from_bytes(b"SGWM")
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
    connection = sqlite3.connect(path, check_same_thread=False, timeout=2)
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
    connection.execute("PRAGMA synchronous = EXTRA")
    if version < VERSION:
        # Empty stand-ins outside the file, so that reading an old database leaves it as it is.
        connection.executescript("".join(_STEPS[version:]).replace("CREATE TABLE", "CREATE TEMP TABLE"))
    return connection


def _version(connection: sqlite3.Connection) -> int:
    return int(connection.execute("PRAGMA user_version").fetchone()[0])


def begin_writing(connection: sqlite3.Connection) -> None:
    """Start a transaction. An older format is brought up to date inside it, so a crash leaves one or the other."""
    connection.execute("BEGIN EXCLUSIVE")  # at once, or a large write would wait for a backup page by page
    if (version := _version(connection)) < VERSION:
        for statement in "".join(_STEPS[version:]).split(";")[:-1]:
            connection.execute(f"DROP TABLE temp.{statement.split()[2]}")
            connection.execute(statement)
        connection.execute(f"PRAGMA user_version = {VERSION}")
