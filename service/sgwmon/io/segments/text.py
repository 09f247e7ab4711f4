"""Segments as lines of text: by position, as segwizard writes them, or in the columns that a header names."""

import math
import re
from collections.abc import Iterator
from pathlib import Path

from sgwmon.core.text import joined_times, to_number
from sgwmon.core.timescale import EARLIEST_GPS
from sgwmon.io.segments.segment import Segment, from_record, gps_time, has_times, role, tagged
from sgwmon.io.tables import ListFormat, Row

_MOST_LABELS = 4


def _is_time(field: str) -> bool:
    return (to_number(field) or 0) >= EARLIEST_GPS or bool(re.match(r"\d{4}[-/]\d\d[-/]\d\dT", field))


def _is_row(fields: list[str]) -> bool:
    return sum(map(_is_time, fields)) >= 2


def _is_label(field: str) -> bool:
    """A detector, a flag or a row's number, and not a time that is spoilt."""
    return bool(re.fullmatch(r"\d{1,7}(\.0*(e\+00)?)?|\d\.\d+e\+0[1-6]|[^\d#+.,-].*", field))


def _by_position(fields: list[str]) -> Segment:
    labels = next((at for at, field in enumerate(fields[:_MOST_LABELS]) if not _is_label(field)), 0)
    if len(fields) < labels + 2:
        raise ValueError("expected a start and an end")
    start, end = map(gps_time, fields[labels : labels + 2])
    duration = to_number(fields[labels + 2]) if len(fields) > labels + 2 else None
    if duration is not None and end >= start and not math.isclose(duration, end - start, abs_tol=0.01):
        raise ValueError("the third number is not the segment's duration; if it is something else, add a header")
    return tagged(start, end, fields[:labels])


def _segment(row: Row) -> Segment:
    """segwizard's four columns are often headed by fewer names."""
    unnamed_number = len(row.fields) == 4 and row.fields[0].isdigit() and role(next(iter(row.named), "")) == "start"
    by_name = row.named and not (unnamed_number and _is_label(row.fields[0]))
    return from_record(row.named) if by_name else _by_position(row.fields)


def read(path: Path) -> Iterator[Segment]:
    return ListFormat(_segment, has_times, _is_row, joined_times).read(path)
