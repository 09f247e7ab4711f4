"""The database file: its tables, its version, and the checks made before anything is written to it."""

import secrets
import sqlite3
import struct
from pathlib import Path

from sgwmon.errors import SgwmonError

VERSION = 1
_APPLICATION_ID = int.from_bytes(b"SGWM")
_TABLES = """
CREATE TABLE service (client_id TEXT NOT NULL);
CREATE TABLE runs (
    id INTEGER PRIMARY KEY, created_gps REAL NOT NULL, reason TEXT NOT NULL, settings TEXT NOT NULL,
    simulated INTEGER, progress TEXT NOT NULL DEFAULT '{}');
CREATE TABLE tails (run INTEGER PRIMARY KEY, record BLOB NOT NULL);
CREATE TABLE accounts (run INTEGER, baseline TEXT, record BLOB NOT NULL, PRIMARY KEY (run, baseline));
CREATE TABLE intervals (
    run INTEGER, baseline TEXT, gps INTEGER, live_until INTEGER NOT NULL, live_seconds INTEGER NOT NULL,
    sums BLOB NOT NULL, variance_ratios BLOB NOT NULL, checksum INTEGER NOT NULL,
    PRIMARY KEY (run, baseline, gps)) WITHOUT ROWID;
CREATE TABLE alerts (run INTEGER, id TEXT, document TEXT NOT NULL, PRIMARY KEY (run, id));
CREATE TABLE exclusions (
    id INTEGER PRIMARY KEY, run INTEGER NOT NULL, start_gps REAL NOT NULL, end_gps REAL NOT NULL, baseline TEXT,
    reason TEXT NOT NULL, created_gps REAL NOT NULL, undone_gps REAL);
"""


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
    connection.executescript(
        f"BEGIN; {_TABLES} INSERT INTO service VALUES ('sgwmon-{secrets.token_hex(8)}');"
        f"PRAGMA application_id = {_APPLICATION_ID}; PRAGMA user_version = {VERSION}; COMMIT;"
    )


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
        verdict = connection.execute("PRAGMA quick_check(1)").fetchone()[0]
    except sqlite3.OperationalError:
        raise
    except sqlite3.DatabaseError as error:
        verdict = str(error)
    if verdict != "ok":
        connection.close()
        raise damaged(path, " ".join(verdict.split()))
    connection.execute("PRAGMA synchronous = EXTRA")
    return connection
