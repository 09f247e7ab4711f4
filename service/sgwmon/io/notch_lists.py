"""Notch lists: pygwb's rows of a low edge, a high edge and a reason, or the columns that a header names."""

import re
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from sgwmon.core.text import to_number, words
from sgwmon.io.tables import ListFormat, Row
from sgwmon.settings import values

Band = tuple[float, float]

_ROLES = {
    "low": {"low", "lower", "lo", "min", "minimum", "start", "from", "flow", "fmin", "flo"},
    "high": {"high", "higher", "upper", "hi", "max", "maximum", "end", "stop", "to", "fhigh", "fmax", "fhi"},
    "width": {"width", "bandwidth"},
    "reason": {"reason", "description", "comment", "cause", "note", "notes", "label", "name"},
}
_AFTER_TWO_NUMBERS = re.compile(r"""\s*(?:"?[-+\d.eE]+(?:,\d+(?="? *[;\t]))?"?(?:\s*[,;]\s*|\s+)){2}(.*)""")


class NotchRow(NamedTuple):
    low: float
    high: float
    """Like `low`, in Hz."""
    reason: str


def _role(name: str) -> str | None:
    return next((role for role, names in _ROLES.items() if names.intersection(words(name))), None)


def _is_header(names: Iterable[str]) -> bool:
    roles = set(map(_role, names))
    return roles >= {"low", "high"} or "width" in roles


def _notch(row: Row) -> NotchRow:
    named = {_role(name): cell for name, cell in reversed(row.named.items())}
    if named and not named.keys() >= {"low", "high"}:
        raise ValueError("the low edge and the high one are expected, not a width")
    edges = [named["low"], named["high"]] if named else row.fields[:2]
    if edges == row.fields[:2] and len(row.fields) > len(row.named):  # no header accounts for what follows
        edges = row.fields[:3]
    low, high, third = [*map(to_number, edges), None, None][:3]
    if low is None or high is None:
        raise ValueError("expected a low and a high frequency in Hz, then a reason, with no thousands separator")
    if third is not None and edges[0].isdigit() and (edges[1].isdigit() or third >= high):
        raise ValueError(
            "more than two numbers; use points for decimal commas, and a header for a column of row numbers"
        )
    rest = _AFTER_TWO_NUMBERS.match(row.line)
    in_place = not named or list(named)[-2:] == ["high", "low"]
    reason = rest[1].strip().strip('",;') if rest and in_place else named.get("reason", "")
    return NotchRow(*values.notch([low, high]), reason)


def _is_row(fields: list[str]) -> bool:
    return sum(to_number(field) is not None for field in fields[1:3]) == 2


def read_notch_rows(path: Path) -> list[NotchRow]:
    return list(ListFormat(_notch, _is_header, _is_row).read(path))


def read_notch_list(path: Path) -> list[Band]:
    return [(row.low, row.high) for row in read_notch_rows(path)]
