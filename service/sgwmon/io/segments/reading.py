"""A segment list in any format. Text is read by position, as segwizard writes it, or by its header."""

import math
import re
from pathlib import Path

from sgwmon.core.text import is_heading, joined_times, split_fields, to_number
from sgwmon.core.timescale import EARLIEST_GPS
from sgwmon.io import formats
from sgwmon.io.segments import hdf5_form, json_form, ligolw
from sgwmon.io.segments.segment import COLUMNS, Segment, from_record, gps_time, tagged
from sgwmon.io.tables import Row, Table

_MOST_LABELS = 4


def _is_time(field: str) -> bool:
    return (to_number(field) or 0) >= EARLIEST_GPS or bool(re.match(r"\d{4}[-/]\d\d[-/]\d\dT", field))


def _is_title(line: str) -> bool:
    return is_heading(line) and sum(map(_is_time, split_fields(line))) < 2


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
    unnamed_number = len(row.fields) == 4 and row.fields[0].isdigit() and row.roles[:1] == ["start"]
    if not row.roles or (unnamed_number and _is_label(row.fields[0])):
        return _by_position(row.fields)
    return from_record(dict(zip(row.titles, row.cells, strict=False)))


def read_segments(path: Path) -> list[Segment]:
    readers = {formats.HDF5: hdf5_form.read, formats.JSON: json_form.read, formats.LIGO_LW: ligolw.read}
    return list(readers.get(formats.format_of(path), Table(_segment, COLUMNS, _is_title, joined_times).read)(path))
