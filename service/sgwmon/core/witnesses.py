"""The names of witnesses: auxiliary channels, such as a magnetometer or a mains monitor."""

import difflib
from collections.abc import Iterable
from urllib.parse import quote

_NEAR_MATCHES = 3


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
