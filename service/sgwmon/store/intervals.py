"""Intervals as rows of the database, and as columns for a query."""

import zlib
from collections.abc import Sequence
from itertools import repeat

import numpy as np

from sgwmon.conditioning.grid import LAYERS
from sgwmon.core.names import TIME_SCALES, VIEWS
from sgwmon.correlation.estimates import SUMS_SHAPE
from sgwmon.correlation.interval import Interval
from sgwmon.ledger.saved import IntervalTable

RECORD = np.dtype(
    [
        ("gps", "<i8"),
        ("live_until", "<i8"),
        ("live_seconds", "<i8"),
        ("sums", "<f8", SUMS_SHAPE),
        ("variance_ratios", "<f4", (len(VIEWS), len(LAYERS), len(TIME_SCALES))),
    ]
)

Row = tuple[int, bytes, int]
"""The time, the record and its checksum."""


def _owner(run: int, baseline: str) -> int:
    """Starts each checksum, so that an interval cannot pass for another run's or baseline's."""
    return zlib.crc32(f"{run} {baseline}".encode())


def interval_row(run: int, baseline: str, interval: Interval) -> Row:
    record = np.array(tuple(getattr(interval, name) for name in RECORD.names or ()), RECORD).tobytes()
    return interval.gps, record, zlib.crc32(record, _owner(run, baseline))


def table_of(run: int, baseline: str, rows: Sequence[Row]) -> IntervalTable:
    """Raises ValueError or TypeError for rows that are damaged."""
    times, records, checksums = zip(*rows, strict=True)
    table = np.frombuffer(b"".join(records), RECORD)
    found = tuple(map(zlib.crc32, records, repeat(_owner(run, baseline))))
    if found != checksums or tuple(table["gps"].tolist()) != times:
        raise ValueError(f"an interval from GPS {times[0]} to {times[-1]} fails its checksum")
    return IntervalTable(**{name: table[name] for name in RECORD.names or ()})
