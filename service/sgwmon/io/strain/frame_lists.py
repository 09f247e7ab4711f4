"""Lists of files, as a site hands over a month: LAL caches, Virgo's FFL, or a path a line."""

import os
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import unquote

from sgwmon.core.text import open_text
from sgwmon.io.tables import Columns, Row, Table

_NUMBER = r"\d+(?:\.\d*)?"
_FILE = r"(?P<path>\S.*?\.(?i:gwf|hdf5?|h5|np[yz]|txt|csv|gz|ffl|lcf|cache))"
_FORMS = (
    re.compile(rf"\S+\s+\S+\s+(?:(?P<gps>{_NUMBER})\s+(?P<duration>{_NUMBER})|-\s+-)\s+{_FILE}"),  # LAL
    re.compile(rf"{_FILE}(?:\s+(?P<gps>{_NUMBER})\s+(?P<duration>{_NUMBER})(?:\s+{_NUMBER})*)?"),  # FFL, or a path
)
_LONGEST_LINE = 4096


@dataclass(frozen=True)
class Entry:
    path: Path
    span: tuple[float, float] | None
    """Its GPS start and end, if the list gives them."""


def _content(line: str) -> str:
    line = line.strip().strip("\ufeff\"'")
    return "" if line.startswith("#") else re.sub("^/+", "/", line)


def _match(line: str) -> re.Match[str] | None:
    return next(filter(None, (form.fullmatch(line[:_LONGEST_LINE]) for form in _FORMS)), None)


def is_list(path: Path) -> bool:
    """Whether a file begins with the names of files. A title may name one too, but numbers do not follow a list."""
    with open_text(path) as file:
        lines = list(filter(None, map(_content, file.read(2 * _LONGEST_LINE).split("\n"))))[:8]
    return any(map(_match, lines[:2])) and not any(re.fullmatch(r"[-+\d.eE,;\s]+", line) for line in lines[:-1])


def _located(name: str, folder: Path) -> Path:
    """A relative path counts from the list's folder, or else from the working one."""
    if url := re.fullmatch(r"file:(?://[^/]*)?(/.*)", name):
        name = url[1] if os.path.exists(url[1]) else unquote(url[1])
    given = Path(os.path.expanduser(name))
    return given if os.path.exists(given) and not os.path.exists(folder / given) else folder / given


def read(path: Path) -> Iterator[Entry]:
    def entry(row: Row) -> Entry:
        if not (match := _match(row.line)):
            raise ValueError("expected a line of a LAL cache or an FFL, or a file's path")
        if re.match(r"(?!file:)\w+://", match["path"]):
            raise ValueError("only local files are read; ask gw_data_find for -u file")
        span = (float(match["gps"]), float(match["gps"]) + float(match["duration"])) if match["gps"] else None
        return Entry(_located(match["path"], path.parent), span)

    return Table(entry, Columns(), lambda line: "/" not in line and not _match(line), _content).read(path)
