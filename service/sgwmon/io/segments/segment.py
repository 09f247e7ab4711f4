"""A row of a segment list, and how named columns give one."""

import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from sgwmon.core.text import to_number
from sgwmon.core.timescale import EARLIEST_GPS, parse_time
from sgwmon.io.tables import Columns

MOST_SEGMENTS = 1_000_000
LARGEST_FILE = 64 << 20
"""Characters of JSON or XML, which are held whole."""

_START = "starts?|begin|from|since|tstart|t0|tmin|starttime|gpsstart"
_END = "ends?|stop|to|until|finish|tend|tstop|tmax|endtime|gpsend|gpsstop"
COLUMNS = Columns(
    "start end",
    "start duration",
    fillers="gps time times t utc seg segment s sec seconds date name iso veto",
    start=f"^({_START})$",
    end=f"^({_END})$",
    start_ns=f"^({_START}) ns$",  # of gwpy and LIGO_LW
    end_ns=f"^({_END}) ns$",
    duration="^(duration|dur|length)$",
    flag="^flag$",
    detector="^(detectors?|ifos?|instrument|det|site)$",
)


@dataclass(frozen=True, slots=True)
class Segment:
    start: float
    end: float
    """Like `start`, in GPS seconds."""
    detectors: tuple[str, ...] = ()
    """Those that the list names for it; none means all."""
    flag: str = ""
    """The data-quality flag that it belongs to, without detector and version."""


def tagged(start: float, end: float, labels: Iterable[str] = ()) -> Segment:
    """`labels` are such as `H1`, `H1L1`, `H1:DMT-OVERFLOW:1`, GWOSC's `H1_DATA`, or any other text."""
    if end < start:
        raise ValueError("the end is before the start")
    detectors, flag = [], ""
    for label in labels:
        if re.fullmatch(r"(?i)([HLVKG]1[ ,+&/]*|H2[ ,+&/]*)+", label):
            detectors += re.findall(r"[A-Z]\d", label.upper())
        elif named := re.fullmatch(r"([HLVKG]1|H2)(?::([\w-]+)(?::\d+)?|_([A-Z][A-Z\d_]*))", label):
            detectors, flag = [*detectors, named[1]], named[2] or named[3]
    return Segment(start, end, tuple(dict.fromkeys(detectors)), flag)


def gps_time(value: Any) -> float:
    """From a number or a text, in GPS seconds or ISO 8601."""
    text = str(value).strip()
    if re.fullmatch(r"[\d.,]+[eE]\+?\d+", text) and len(re.sub(r"\D|[eE].*", "", text)) < 10:
        raise ValueError("a time has been rounded to a few digits, as spreadsheets do")
    number = to_number(text)
    gps = parse_time(text if number is None or text.isdigit() else repr(number))
    if gps < EARLIEST_GPS:
        raise ValueError(f"{text} is too small for a GPS time; expected a start and an end")
    return gps


def from_record(record: Mapping[str, Any], labels: Iterable[str] = ()) -> Segment:
    """From a row by its columns' names, which `COLUMNS` must accept."""
    values: dict[str | None, Any] = {}
    for name, value in record.items():
        values.setdefault(COLUMNS.role(name), value)
    start, duration = gps_time(values["start"]), to_number(str(values.get("duration")))
    if "end" not in values and duration is None:
        raise ValueError("expected a duration in seconds")
    end = gps_time(values["end"] if "end" in values else start + (duration or 0))
    start, end = (gps + float(values.get(f"{key}_ns") or 0) * 1e-9 for key, gps in (("start", start), ("end", end)))
    if not math.isfinite(start + end):
        raise ValueError("expected a number of nanoseconds")
    # A flag may stand in a column of any name, but a reason such as "H1" is no detector.
    flags = [value for value in record.values() if isinstance(value, str) and re.fullmatch(r"\w\d:[A-Z][\w:-]+", value)]
    return tagged(start, end, [*labels, *(str(values[key]) for key in ("detector", "flag") if key in values), *flags])
