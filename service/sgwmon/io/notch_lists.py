"""Notch lists: pygwb's rows of two edges and a reason, columns under a header, or the lists of lines and combs."""

import logging
import re
from collections.abc import Callable
from itertools import chain, islice
from pathlib import Path
from typing import Any, NamedTuple

from sgwmon.core.text import cell_number, is_heading, split_fields, to_number
from sgwmon.errors import SgwmonError
from sgwmon.io.segments.segment import gps_time
from sgwmon.io.tables import FREQUENCY, Columns, Row, Table, hertz
from sgwmon.settings import values

Band = tuple[float, float]

_MOST_BANDS = 1_000_000
_HIGHEST = 16384  # Hz
_FREQUENCY = values.number(0, _HIGHEST)
_COMB = ("spacing", "type", "offset", "first", "last", "left", "right")
_COLUMNS = Columns(
    *("low high", "start end", "low end", "start high", "width", "spacing reason", " ".join(_COMB)),
    type="type",
    offset="offset",
    first="first",
    last="last",
    left="left",
    right="right",
    low="low|lower|lo|min|minimum|flow|fmin|flo",
    high="high|higher|upper|hi|max|maximum|fhigh|fmax|fhi",
    start="start|from|since",
    end="end|stop|to|until",
    width="width|bandwidth",
    reason="reason|description|comments?|cause|notes?|label|name",
    spacing=f"spacing|{FREQUENCY}",
)
_AFTER_TWO_NUMBERS = re.compile(r"""\s*(?:"?[-+\d.eE]+(?:,\d+(?="? *[;\t]))?"?(?:\s*[,;]\s*|\s+)){2}(.*)""")
_DATES = re.compile(r"""(?i)\[(?=(?:from|until)\s+GPS)(?:from\s+GPS\s+([^]\s]+))?\s*(?:until\s+GPS\s+([^]\s]+))?\]""")

logger = logging.getLogger(__name__)


class NotchRow(NamedTuple):
    low: float
    high: float
    """Like `low`, in Hz."""
    reason: str
    start: float | None = None
    end: float | None = None
    """The GPS times between which it holds."""


def _teeth(cells: list[str], reason: str) -> list[NotchRow]:
    """Of a row in the order of `_COMB`: a tooth lies at n × spacing + offset (LIGO-T2400204)."""

    def number(role: str, check: Callable[[Any], Any] = _FREQUENCY) -> Any:
        cell = cells[_COMB.index(role)]
        try:
            return check(cell if to_number(cell) is None else to_number(cell))
        except ValueError as error:
            raise ValueError(f"{role}: {error}") from None

    spacing, left, right, kind = number("spacing"), number("left"), number("right"), number("type", values.whole(0, 3))
    if kind == 3:
        if not left + right:
            raise ValueError("a band of type 3 needs its widths; give it with --notch instead")
        logger.warning("the band of type 3 at %g Hz is notched at all times: its time limits are not read", spacing)
    offset, harmonics = 0.0, range(1, 2)
    if kind in (1, 2):
        first, last = (number(role, values.whole(0, _MOST_BANDS)) for role in ("first", "last"))
        offset, harmonics = number("offset", values.number(-_HIGHEST, _HIGHEST)), range(first, last + 1)
        if not harmonics or not spacing:
            raise ValueError("a comb needs a spacing, and a last harmonic that is not below its first")
    teeth = ((n * spacing + offset, n if kind == 2 else 1) for n in harmonics)
    bands = ((round(max(f - n * left, 0), 9), round(min(f + n * right, _HIGHEST), 9)) for f, n in teeth)
    return [NotchRow(low, high, reason) for low, high in bands if low <= high]


def _dated(low: float, high: float, reason: str, start: str, end: str) -> NotchRow:
    """The dates come from columns, or else end the reason, where pygwb passes over them."""
    if dates := _DATES.search(reason):
        reason, start, end = reason.replace(dates[0], "").strip(' "'), dates[1] or "", dates[2] or ""
    since, until = (None if str(cell_number(each)) == "nan" else gps_time(each) for each in (start, end))
    if until is not None and until <= (since or 0):
        raise ValueError("the notch ends before it starts")
    return NotchRow(*values.notch([low, high]), reason, since, until)


def _band(row: Row) -> NotchRow:
    # `start` and `end` are the edges where nothing else is, and otherwise the dates.
    lows, highs = (
        [at for role in roles for at, each in enumerate(row.roles) if each == role]
        for roles in (("low", "start"), ("high", "end"))
    )
    named = [lows[0], highs[0]] if lows and highs else []
    if "width" in row.roles and not named:
        raise ValueError("the low edge and the high one are expected, not a width")
    edges = [row.cells[at] for at in named] or row.fields[:3]
    if edges == row.fields[:2] and len(row.fields) > len(row.roles):  # no header accounts for what follows
        edges = row.fields[:3]
    low, high, third = [*map(to_number, edges), None, None][:3]
    if low is None or high is None:
        raise ValueError("expected a low and a high frequency in Hz, then a reason, with no thousands separator")
    if third is not None and edges[0].isdigit() and (edges[1].isdigit() or third >= high):
        raise ValueError(
            "more than two numbers; use points for decimal commas, and a header for a column of row numbers"
        )
    if named:
        low, high = low * hertz(row.titles[named[0]]), high * hertz(row.titles[named[1]])
    start, end = (
        row.cells[own[-1]] if own[1:] and row.roles[own[-1]] in ("start", "end") else "" for own in (lows, highs)
    )
    rest = _AFTER_TWO_NUMBERS.match(row.line) if named in ([], [0, 1]) and len(lows + highs) <= 2 else None
    reason = rest[1].strip().strip('",;') if rest else row.cell("reason")
    if not _DATES.search(reason) and (dates := _DATES.search(row.line)):  # however the cells are quoted or named
        reason += dates[0]
    return _dated(low, high, reason, start, end)


def _notches(row: Row) -> list[NotchRow]:
    numbers = [to_number(field) is not None for field in row.fields]
    if set(row.roles).issuperset(_COMB):
        return _teeth([row.cell(role) for role in _COMB], row.cell("reason"))
    if not row.roles and numbers[:7] == [True] * 7 and to_number(row.fields[1]) in (0, 1, 2, 3):
        return _teeth(row.fields, " ".join(row.fields[7:]))
    if set(row.roles) - {"index"} == {"spacing", "reason"} and to_number(row.cell("reason")) is None:
        line = _FREQUENCY(to_number(row.cell("spacing")) or row.cell("spacing")) * hertz(
            row.titles[row.roles.index("spacing")]
        )
        return [NotchRow(line, line, row.cell("reason"))]  # a list of unidentified lines has no widths
    return [_band(row)]


def _is_title(line: str) -> bool:
    return is_heading(line) and sum(to_number(field) is not None for field in split_fields(line)[1:3]) < 2


def read_notch_rows(path: Path) -> list[NotchRow]:
    rows = list(islice(chain.from_iterable(Table(_notches, _COLUMNS, _is_title).read(path)), _MOST_BANDS + 1))
    if len(rows) > _MOST_BANDS:
        raise SgwmonError(f"{path} holds over {_MOST_BANDS} bands")
    return rows


def read_notch_list(path: Path) -> list[Band]:
    return [(row.low, row.high) for row in read_notch_rows(path)]
