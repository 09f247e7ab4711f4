"""Finds damage in a database. SQLite checks only its own structure, so each row ends with a checksum of ours."""

import json
import sqlite3
import zlib
from collections.abc import Iterable
from contextlib import closing

from sgwmon.store.intervals import table_of

_CHECKED_WHEN_READ = ("intervals", "piece_records", "entries")


def _comparable(value: object) -> object:
    if isinstance(value, bytes):
        return [zlib.crc32(value)]
    # SQLite may hand a number back in another type, and -0.0 as 0.0.
    return value + 0.0 if isinstance(value, int | float) else value


def sealed(*values: object) -> tuple[object, ...]:
    """A row, with its checksum as the last column."""
    return (*values, zlib.crc32(json.dumps(list(map(_comparable, values))).encode()))


def put(write: sqlite3.Connection, table: str, *values: object) -> None:
    write.execute(f"REPLACE INTO {table} VALUES ({'?, ' * len(values)}?)", sealed(*values))


def _tables(connection: sqlite3.Connection) -> dict[str, str]:
    return dict(connection.execute("SELECT name, sql FROM sqlite_master WHERE type = 'table'"))


def _all_sealed(rows: Iterable[tuple[object, ...]]) -> bool:
    return all(sealed(*row[:-1]) == row for row in rows)


def _check_outer_intervals(connection: sqlite3.Connection) -> None:
    """The rest are checked when read. A damaged key could hide one of these from a query and still be in order."""

    def check_one(condition: str, *parameters: object) -> tuple[int, str, int] | None:
        query = f"SELECT run, baseline, gps, record, checksum FROM intervals {condition} LIMIT 1"
        row = connection.execute(query, parameters).fetchone()
        if row is None:
            return None
        table_of(row[0], row[1], [row[2:]])
        return row[0], row[1], row[2]

    first = check_one("ORDER BY run, baseline, gps")
    while first:
        last = check_one("WHERE run = ? AND baseline = ? ORDER BY gps DESC", *first[:2]) or first
        first = check_one("WHERE (run, baseline, gps) > (?, ?, ?) ORDER BY run, baseline, gps", *last)


def _structure(connection: sqlite3.Connection, table: str) -> str:
    return " ".join(connection.execute(f"PRAGMA integrity_check({table})").fetchone()[0].split())


def _first_fault(connection: sqlite3.Connection, layout: str) -> str | None:
    with closing(sqlite3.connect(":memory:")) as model:
        model.executescript(layout)
        expected, found = _tables(model), _tables(connection)
    for name, definition in expected.items():
        if found.get(name) != definition:
            return f"its table of {name} is missing or altered"
        # Walking the sums by frequency would read a year's gigabytes at every start.
        if name not in ("piece_records", "entries") and (verdict := _structure(connection, name)) != "ok":
            return verdict
        if name not in _CHECKED_WHEN_READ and not _all_sealed(connection.execute(f"SELECT * FROM {name}")):
            return f"a row in its table of {name} fails its checksum"
    if {"pieces", "entries"} & (found.keys() - expected.keys()):
        return "its tables are newer than its format number"
    _check_outer_intervals(connection)
    return None


def fault(connection: sqlite3.Connection, layout: str) -> str | None:
    """What is wrong with a database that was made by the script `layout`. Raises if it is locked or unreadable."""
    connection.text_factory = lambda data: data.decode(errors="replace")
    try:
        return _first_fault(connection, layout)
    except sqlite3.OperationalError as error:
        if error.sqlite_errorcode != sqlite3.SQLITE_ERROR:
            raise
        return str(error)
    except (sqlite3.DatabaseError, TypeError, ValueError) as error:
        return str(error)
