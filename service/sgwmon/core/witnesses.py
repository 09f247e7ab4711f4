"""The names of witnesses: auxiliary channels, such as a magnetometer or a mains monitor."""

import difflib
import re
from collections.abc import Iterable
from urllib.parse import quote

_NEAR_MATCHES = 3
_PREFIXES = {"f": -15, "p": -12, "n": -9, "u": -6, "µ": -6, "μ": -6, "m": -3, "": 0}
_PREFIXES |= {"femto": -15, "pico": -12, "nano": -9, "micro": -6, "milli": -3}
_FIELD_UNITS = {
    "t": 12,
    "tesla": 12,
    "g": 8,
    "gauss": 8,
    "kg a^-1 s^-2": 12,
    "kg s^-2 a^-1": 12,
}  # LAL spells tesla out


def site_of(channel: str) -> str:
    return channel[:2]


def escaped(name: str) -> str:
    """A name as one level of a topic or of a path: the characters with a meaning there are written as in a URL."""
    return "".join(quote(letter, safe="") if letter in "/+#%" else letter for letter in name)


def witness_prefix(strain_prefix: str) -> str:
    """sgwmon/witness beside sgwmon/strain. Any other prefix has its witnesses beneath it."""
    return f"{strain_prefix.removesuffix('/strain')}/witness"


def witness_topic(strain_prefix: str, channel: str) -> str:
    return f"{witness_prefix(strain_prefix)}/{site_of(channel)}/{escaped(channel[3:])}"


def near_matches(channel: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown channel: the known ones that are most like it, if any is."""
    by_capitals = {name.upper(): name for name in known}
    close = difflib.get_close_matches(channel.upper(), by_capitals, _NEAR_MATCHES, cutoff=0.5)
    return f"; near matches: {', '.join(by_capitals[name] for name in close)}" if close else ""


def picotesla_in(unit: str) -> float | None:
    """The picotesla in a unit of magnetic field, such as nT or 1e-9 T. None for any other unit."""
    if match := re.fullmatch(
        r"(?:(?:10\^|1e)([-+]?\d\d?) *)?(.+)", unit.strip(" []()").lower().replace("teslas", "tesla")
    ):
        for prefix, power in _PREFIXES.items():
            if match[2].startswith(prefix) and (base := _FIELD_UNITS.get(match[2][len(prefix) :])) is not None:
                return float(10.0 ** (int(match[1] or 0) + power + base))
    return None
