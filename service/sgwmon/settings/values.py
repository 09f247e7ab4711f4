"""Checks for single values. Each takes text or a TOML value, and raises ValueError with the cause."""

import math
import os
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar
from urllib.parse import unquote, urlsplit

from sgwmon.core import names
from sgwmon.core.timescale import parse_time

Value = TypeVar("Value")


def text(value: Any) -> str:
    if not isinstance(value, str) or not value.strip():
        raise ValueError("expected some text")
    if "\0" in value:
        raise ValueError("expected text without a NUL character")
    return value.strip()


def path(value: Any) -> Path:
    given = Path(text(value))
    try:
        return given.expanduser()
    except RuntimeError:
        raise ValueError(f"there is no home folder for {given.parts[0]}") from None


def host(value: Any) -> str:
    try:
        text(value).encode("idna")
    except UnicodeError:
        raise ValueError(f"{value!r} is not a host name") from None
    return text(value)


def root_path(value: Any) -> str:
    if not isinstance(value, str) or not re.fullmatch(r"(/[A-Za-z0-9_~-][\w.~-]*)*/?", value, re.ASCII):
        raise ValueError(f"expected a path of letters and digits, such as /sgwmon, not {value!r:.80}")
    return value.rstrip("/")


def epics_prefix(value: Any) -> str:
    if not re.fullmatch(r"[\w:+-]{1,32}", text(value), re.ASCII):
        raise ValueError(f"expected up to 32 letters, digits or any of _:+-, such as H1:SGW-, not {value!r:.80}")
    return text(value)


def number(low: float, high: float) -> Callable[[Any], float]:
    def check(value: Any) -> float:
        try:
            result = math.nan if isinstance(value, bool) else float(value)
        except (TypeError, ValueError, OverflowError):
            result = math.nan
        if not low <= result <= high:
            raise ValueError(f"expected a number from {low:.10g} to {high:.10g}, not {value!r}")
        return result

    return check


def whole(low: int, high: int) -> Callable[[Any], int]:
    def check(value: Any) -> int:
        result = number(low, high)(value)
        if not result.is_integer():
            raise ValueError(f"expected a whole number, not {value!r}")
        return int(result)

    return check


def factor(value: Any) -> float:
    return 2.0**69 if value == "DYN_RANGE_FAC" else number(1e-100, 1e100)(value)  # PyCBC's


def time_scale(value: Any) -> int:
    seconds = whole(1, 64)(value)
    if seconds not in names.TIME_SCALES:
        raise ValueError(f"expected one of {', '.join(map(str, names.TIME_SCALES))}")
    return seconds


def alpha(value: Any) -> float:
    index = 2 / 3 if value == "2/3" else number(0, 3)(value)
    for known in names.ALPHAS:
        if abs(index - known) < 0.01:
            return known
    raise ValueError(f"expected 0, 0.667 or 3, not {value!r}")


def injection(value: Any) -> tuple[float, float]:
    omega, colon, index = text(value).partition(":")
    return number(1e-20, 1)(omega), 2 / 3 if index == "2/3" else number(-5, 5)(index if colon else 0)


def time(value: Any) -> float:
    return parse_time(str(value))


def detector(value: Any) -> str:
    name = text(value).upper()
    if name not in names.DETECTORS:
        raise ValueError(f"unknown detector {value!r}: choose from {', '.join(names.DETECTORS)}")
    return name


def detectors(value: Any) -> tuple[str, ...]:
    return names.in_order(map(detector, value if isinstance(value, list | tuple) else text(value).split(",")))


def notch(value: Any) -> tuple[float, float]:
    edges = value if isinstance(value, list | tuple) else text(value).split(":")
    if len(edges) != 2:
        raise ValueError(f"expected LOW:HIGH in Hz, not {value!r}")
    low, high = map(number(0, 16384), edges)
    if low > high:
        raise ValueError(f"the low edge, {low:g} Hz, is above the high one, {high:g} Hz")
    return low, high


def bits(value: Any) -> int:
    try:
        return whole(0, 2**32 - 1)(int(text(value), 0))
    except ValueError:
        raise ValueError(f"expected a bit mask such as 0x1e0, not {value!r}") from None


def per_detector(check: Callable[[Any], Value]) -> Callable[[Any], tuple[str, Value]]:
    def split(value: Any) -> tuple[str, Value]:
        name, colon, rest = text(value).partition(":")
        if not colon:
            raise ValueError(f"expected a detector first, as in H1:{value}")
        return detector(name), check(rest)

    return split


@dataclass(frozen=True)
class ListFile:
    """A list of segments, for one detector or for those that its rows name."""

    detector: str | None
    path: Path

    def __str__(self) -> str:
        return f"{self.detector}:{self.path}" if self.detector else str(self.path)


def list_file(value: Any) -> ListFile:
    # A file is often named after its flag, as H1:DMT-OVERFLOW.txt is.
    if re.match(r"[A-Za-z]\d:", text(value)) and not os.path.exists(text(value)):
        return ListFile(*per_detector(path)(value))
    return ListFile(None, path(value))


def topic(value: Any) -> str:
    if re.search("[+#]", text(value)):
        raise ValueError("a topic prefix cannot hold + or #")
    return text(value).rstrip("/")


def address(value: Any) -> str:
    if "@" in text(value):
        raise ValueError("an address cannot hold a user name or password")
    return text(value)


@dataclass(frozen=True)
class Broker:
    host: str
    port: int
    tls: bool
    username: str | None = None
    password: str | None = field(default=None, repr=False)

    def __str__(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{'mqtts' if self.tls else 'mqtt'}://{host}:{self.port}"


def broker(value: Any) -> Broker:
    # The message never repeats the value, which may hold a password.
    problem = ValueError("expected mqtt://HOST:PORT or mqtts://HOST:PORT")
    try:
        url = urlsplit(text(value))
        name, port = host(url.hostname), url.port
    except ValueError:
        raise problem from None
    if url.scheme not in ("mqtt", "mqtts") or url.path.strip("/") or url.query or url.fragment:
        raise problem
    tls = url.scheme == "mqtts"
    username, password = (None if part is None else unquote(part) for part in (url.username, url.password))
    return Broker(name, port or (8883 if tls else 1883), tls, username, password)


_LONGEST_NAME = 200


def witness(value: Any) -> str:
    site, name = per_detector(text)(value)
    if len(name) > _LONGEST_NAME or ":" in name or not name.isprintable():
        raise ValueError(
            f"expected H1:CHANNEL, of up to {_LONGEST_NAME} printable characters and one colon, not {value!r:.80}"
        )
    return f"{site}:{name}"


def magnetometer(value: Any) -> tuple[str, float]:
    """The channel, and its picotesla per count."""
    if text(value).count(":") < 2:
        return witness(value), 1.0
    channel, _, scale = value.rpartition(":")
    try:
        picotesla = number(1e-30, 1e30)(scale)
    except ValueError:
        raise ValueError(f"expected H1:CHANNEL:PICOTESLA_PER_COUNT with a positive scale, not {value!r:.80}") from None
    return witness(channel), picotesla


def coupling(value: Any) -> tuple[float, float] | Path:
    """κ and β, or the file of a table."""
    parts = text(value).split(":")
    try:
        float(parts[0])
    except ValueError:
        return path(value)
    try:
        kappa, beta = parts
        return number(0, 1e9)(kappa), number(-10, 10)(beta)
    except ValueError:
        raise ValueError(
            f"expected H1:KAPPA:BETA, with KAPPA from 0 and BETA from -10 to 10, or H1:FILE; not {value!r:.80}"
        ) from None


def bound(value: Any) -> float:
    """A number from zero up, or `inf` for none."""
    return math.inf if str(value).lower() in ("inf", "infinity") else number(0, 1e3)(value)
