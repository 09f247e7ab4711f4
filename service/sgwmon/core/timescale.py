"""GPS time and UTC."""

import re
import time
from datetime import UTC, datetime, timedelta

LATEST_GPS = 2**32
EARLIEST_GPS = 1e8
"""In 1983. A smaller number in a file is an offset, a duration or a row's number."""

_GPS_EPOCH = datetime(1980, 1, 6, tzinfo=UTC)
# The months that began with a leap second behind them (IERS Bulletin C).
_LEAP_MONTHS = (
    "1981-07 1982-07 1983-07 1985-07 1988-01 1990-01 1991-01 1992-07 1993-07 "
    "1994-07 1996-01 1997-07 1999-01 2006-01 2009-01 2012-07 2015-07 2017-01"
)
_LEAPS = tuple(datetime.fromisoformat(f"{month}-01T00:00Z") for month in _LEAP_MONTHS.split())


def gps_from_utc(moment: datetime) -> float:
    return (moment - _GPS_EPOCH).total_seconds() + sum(moment >= leap for leap in _LEAPS)


_LEAPS_GPS = tuple(gps_from_utc(leap) for leap in _LEAPS)


def utc_text(gps: float) -> str:
    moment = _GPS_EPOCH + timedelta(seconds=gps - sum(gps >= leap for leap in _LEAPS_GPS))
    return moment.strftime("%Y-%m-%dT%H:%M:%SZ")


def gps_from_unix(seconds: float) -> float:
    return gps_from_utc(datetime.fromtimestamp(seconds, UTC))


def gps_now() -> float:
    return gps_from_unix(time.time())


def _gps_from_iso(text: str) -> float:
    text = re.sub(r"(?i)\s*(UTC|Z)$", "Z", text.strip())
    text = re.sub(r"^(\d{4})/(\d\d)/", r"\1-\2-", text)
    text = re.sub(r"(?<=-\d\d[T ])(?=\d:)", "0", text)  # a spreadsheet's 2:19:56
    # Python's clock has no second 60.
    text, leap = re.subn(r"(?<=\d\d:\d\d:)60", "59", text)
    moment = datetime.fromisoformat(text.removesuffix("Z") if ":" not in text and "T" not in text else text)
    gps = gps_from_utc(moment if moment.tzinfo else moment.replace(tzinfo=UTC)) + leap
    if leap and int(gps) + 1 not in _LEAPS_GPS:
        raise ValueError("no leap second")
    return gps


def parse_time(text: str) -> float:
    """GPS seconds from GPS seconds or ISO 8601, which is UTC unless it has an offset."""
    # 20240518 is a date, since no detector ran in 1980.
    text = re.sub(r"^\s*((?:19[89]|20\d)\d)(\d\d)(\d\d)\s*$", r"\1-\2-\3", text)
    try:
        gps = float(text)
    except ValueError:
        try:
            gps = _gps_from_iso(text)
        except (ValueError, OverflowError):
            raise ValueError(f"{text!r} is neither GPS seconds nor an ISO 8601 time") from None
    if not 0 <= gps <= LATEST_GPS:
        raise ValueError(f"{text!r} is outside GPS 0 to {LATEST_GPS}")
    return gps
