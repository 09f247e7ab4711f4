"""Notch lists: pygwb's rows of a low edge, a high edge and a reason, or the columns that a header names."""

import re
from pathlib import Path
from typing import NamedTuple

from sgwmon.core.text import is_heading, split_fields, to_number
from sgwmon.io.tables import Columns, Row, Table
from sgwmon.settings import values

Band = tuple[float, float]

_COLUMNS = Columns(
    "low high",
    "width",
    low="low|lower|lo|min|minimum|start|from|flow|fmin|flo",
    high="high|higher|upper|hi|max|maximum|end|stop|to|fhigh|fmax|fhi",
    width="width|bandwidth",
    reason="reason|description|comment|cause|note|notes|label|name",
)
_AFTER_TWO_NUMBERS = re.compile(r"""\s*(?:"?[-+\d.eE]+(?:,\d+(?="? *[;\t]))?"?(?:\s*[,;]\s*|\s+)){2}(.*)""")


class NotchRow(NamedTuple):
    low: float
    high: float
    """Like `low`, in Hz."""
    reason: str


def _notch(row: Row) -> NotchRow:
    if row.roles and not {"low", "high"} <= set(row.roles):
        raise ValueError("the low edge and the high one are expected, not a width")
    edges = [row.cell("low"), row.cell("high")] if row.roles else row.fields[:2]
    if edges == row.fields[:2] and len(row.fields) > len(row.roles):  # no header accounts for what follows
        edges = row.fields[:3]
    low, high, third = [*map(to_number, edges), None, None][:3]
    if low is None or high is None:
        raise ValueError("expected a low and a high frequency in Hz, then a reason, with no thousands separator")
    if third is not None and edges[0].isdigit() and (edges[1].isdigit() or third >= high):
        raise ValueError(
            "more than two numbers; use points for decimal commas, and a header for a column of row numbers"
        )
    rest = _AFTER_TWO_NUMBERS.match(row.line)
    in_place = not row.roles or row.roles[:2] == ["low", "high"]
    return NotchRow(
        *values.notch([low, high]), rest[1].strip().strip('",;') if rest and in_place else row.cell("reason")
    )


def _is_title(line: str) -> bool:
    return is_heading(line) and sum(to_number(field) is not None for field in split_fields(line)[1:3]) < 2


def read_notch_rows(path: Path) -> list[NotchRow]:
    return list(Table(_notch, _COLUMNS, _is_title).read(path))


def read_notch_list(path: Path) -> list[Band]:
    return [(row.low, row.high) for row in read_notch_rows(path)]
