"""Small tables that people write: a title, a header, comments, and then nothing but rows. One loop reads them all."""

import csv
import logging
import math
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import groupby, takewhile, zip_longest
from pathlib import Path
from typing import Generic, TypeVar

from sgwmon.core import text
from sgwmon.errors import SgwmonError

Parsed = TypeVar("Parsed")

MOST_LINES = 2_000_000
FREQUENCY = r"^(log\d* |ln )?(f|freq|freqs|frequency|frequencies|hz)"
_HERTZ = {"(?i:k_?hz)": 1e3, "mHz": 1e-3, "MHz": 1e6, "rad ?/ ?s": 1 / math.tau}
_COUNTS = {1: "a number", 2: "two numbers", 3: "three numbers"}
_LOGARITHM = re.compile(r"(?i)log_?10|lg\b|(ln|log)")
_SPELT = str.maketrans({"σ": " sigma ", "Ω": " omega ", "\u2126": " omega ", "²": " 2"})

logger = logging.getLogger(__name__)


@lru_cache
def hertz(title: str) -> float:
    """The unit of a column of frequencies, in Hz."""
    return next((size for unit, size in _HERTZ.items() if re.search(unit, title)), 1.0)


class Columns:
    """What a table may hold: each keyword is a role, with a pattern for whole words of a column's name.

    The first role that fits is taken. A header must have all the roles of one of `needed`, such as "start end".
    """

    def __init__(self, *needed: str, fillers: str = "", **patterns: str) -> None:
        self._needed, self._fillers = [set(each.split()) for each in needed], fillers.split()
        self._patterns = patterns | {"index": r"^(index|idx|row|bin|n|no|unnamed \d+)$"}
        self.role = lru_cache(self._role)

    def _role(self, title: str) -> str | None:
        name = text.without_units(re.sub(r"(?i)^(log\w*|ln)\(", r"\1 ", title)).translate(_SPELT)
        own = " ".join(word for word in text.words(name) if word not in self._fillers) if title else "index"
        return next((role for role, pattern in self._patterns.items() if re.search(rf"\b({pattern})\b", own)), None)

    def heads(self, titles: Iterable[str]) -> bool:
        return any(map(set(map(self.role, titles)).issuperset, self._needed))


@dataclass(frozen=True)
class Row:
    line: str
    cells: list[str]
    titles: Sequence[str]
    """The header's cell above each, with its unit; none if no header fits."""
    roles: Sequence[str | None]
    above: Sequence[str]
    """The lines above the first row."""

    @property
    def fields(self) -> list[str]:
        """The cells that hold something."""
        return list(filter(None, self.cells))

    def cell(self, role: str) -> str:
        return self.cells[self.roles.index(role)] if role in self.roles else ""

    def title(self, at: int) -> str:
        return self.titles[at] if at < len(self.titles) else ""

    def columns(self, *wanted: str) -> list[int]:
        """Where each role is. Those that no header names are the other columns of numbers, in order."""
        if len(self.cells) == len(wanted) and (not self.roles or tuple(self.roles) == wanted):  # the quick way
            return list(range(len(wanted)))
        found = {role: self._named(role) for role in wanted if role in self.roles}
        # pandas' index is a column of its own unless it counts the rows.
        roles = [
            None if role == "index" and "." in cell else role for role, cell in zip_longest(self.roles, self.cells)
        ]
        spare = [at for at, role in enumerate(roles) if role is None]
        spare = [at for at in spare if self.titles and text.cell_number(self.cells[at]) is not None] or list(
            takewhile(lambda at: text.cell_number(self.cells[at]) is not None, spare)
        )
        filled, unnamed = [at for at in spare if self.cells[at]], [role for role in wanted if role not in found]
        if len(filled) != len(unnamed) != len(spare) and (unnamed or max(filled) >= len(self.titles)):
            named = f"; name the columns {', '.join(wanted)}" if len(filled) > len(unnamed) else ""
            raise ValueError(f"expected {_COUNTS[len(wanted)]}{named}")
        found |= zip(unnamed, filled if len(filled) == len(unnamed) else spare, strict=False)
        return [found[role] for role in wanted]

    def _named(self, role: str) -> int:
        own = [at for at, each in enumerate(self.roles) if each == role]
        plain = own[1:] and [at for at in own if text.words(text.without_units(self.titles[at])) == [role]]
        if len(plain or own) > 1:
            raise ValueError(f"both {self.titles[own[0]]!r} and {self.titles[own[1]]!r} could be the {role}; keep one")
        return (plain or own)[0]

    def numbers(self, *wanted: str) -> list[float]:
        """Of the `columns`, with the frequency in Hz. An empty cell is NaN."""
        numbers = []
        for role, at in zip(wanted, self.columns(*wanted), strict=True):
            if (number := text.cell_number(self.cells[at])) is None:
                raise ValueError(f"expected {_COUNTS[len(wanted)]}, but the {role} is none")
            if base := _LOGARITHM.match(self.title(at)):
                if base[1] and base[1].lower() == "log":
                    raise ValueError(f"{self.titles[at]!r} may have either base; name it log10 or ln")
                number = math.exp(min(number * (1 if base[1] else math.log(10)), 700))
            numbers.append(number * hertz(self.title(at)) if role == "frequency" else number)
        return numbers


@dataclass(frozen=True)
class _Header:
    titles: tuple[str, ...]
    delimiter: str
    in_comment: bool


@lru_cache(maxsize=32)
def _fitted(header: _Header, columns: Columns, width: int) -> tuple[Sequence[str], Sequence[str | None]]:
    """The titles and roles of a row of so many cells."""
    titles: Sequence[str] = header.titles
    # Names of several words, or tabs that only align. Only rows of plain numbers show how many columns are meant.
    if len(titles) > width and header.delimiter in " \t" and "frequency" in map(columns.role, titles):
        groups = [(role, " ".join(own)) for role, own in groupby(filter(None, titles), columns.role)]
        while len(groups) > width:  # a word with no role of its own belongs to the name before it
            if not (at := next((n for n in range(1, len(groups)) if groups[n][0] in (None, groups[n - 1][0])), 0)):
                break
            groups[at - 1 : at + 1] = [(groups[at - 1][0], f"{groups[at - 1][1]} {groups[at][1]}")]
        if len(groups) == width:
            return [title for _, title in groups], [role for role, _ in groups]
        if header.delimiter == " ":
            return (), ()
    # A comment may be mere prose, so it names only rows of its own length.
    if (header.in_comment and len(titles) != width) or not columns.heads(titles[:width]):
        return (), ()
    return titles[:width], [columns.role(title) for title in titles[:width]]


@dataclass(frozen=True)
class Table(Generic[Parsed]):
    parse: Callable[[Row], Parsed]
    """Raises ValueError with the cause."""
    columns: Columns
    is_title: Callable[[str], bool] = text.is_heading
    """Tells a title or a header from a row that begins with a word."""
    prepare: Callable[[str], str] = str

    def read(self, path: Path) -> Iterator[Parsed]:
        yield from self.rows(path, (line for _, lines in text.line_batches(path) for line in lines))
        if not path.stat().st_size and path.is_file():
            raise SgwmonError(f"{path} is empty; if that is meant, put a # comment in it")

    def rows(self, path: Path, lines: Iterable[str]) -> Iterator[Parsed]:
        """`path` only names the lines."""
        header: _Header | None = None
        above, titles, started, indexed = list[str](), dict[str, None](), False, False
        for number, line in enumerate(map(self.prepare, lines), 1):
            if number > MOST_LINES:
                raise SgwmonError(f"{path} has over {MOST_LINES} lines")
            line = re.sub(r"^\d+[,;\t]", "", line) if indexed else line
            cells, headed = text.split_cells(line), header is not None and not header.in_comment
            worded = any(cells) and not (started and cells[0][:1].isdigit()) and self.is_title(line)
            if not any(cells):
                header = header if started or headed else self._header(line, in_comment=True) or header
            elif worded and (new := self._header(line, in_comment=False)):
                header = new
            elif not started and not cells[0] and text.numbers_columns(cells):
                indexed = True
            # Below a header, a title has no digits, as a line of units has none, or it states something.
            elif line in titles or (worded and not started and not (headed and re.match(r"[^=]*\d[^=]*$", line))):
                titles[line] = None
                if header and headed and len(cells) == len(header.titles) and "hz" in line.lower():
                    units = (
                        f"{title} [{unit}]" if unit else title for title, unit in zip(header.titles, cells, strict=True)
                    )
                    header = replace(header, titles=tuple(units))
            else:
                try:
                    yield self._parsed(line, cells, header, above)
                    started = True
                except ValueError as error:
                    if started or not text.numbers_columns(cells):
                        raise text.line_error(path, number, line, str(error)) from None
            if not started and line.strip():
                above.append(line)
        if titles and not started and (header is None or header.in_comment):
            raise SgwmonError(f"{path} holds text, but no row of numbers")
        for title in filter(re.compile(r"[^=]*\d[^=]*$").match, titles):
            logger.warning("%s: this line is taken for a title: %r", path, title.strip()[:80])

    def _header(self, line: str, in_comment: bool) -> _Header | None:
        titles = text.column_titles(line)
        others = (text.without_units(title) for title in titles if not self.columns.role(title))
        if not self.columns.heads(titles) or any(re.match(r"[-+.\d{\[=]", name) for name in others):
            return None
        return _Header(tuple(titles), next((m for m in "\t;," if m in text.without_units(line)), " "), in_comment)

    def _parsed(self, line: str, cells: list[str], header: _Header | None, above: Sequence[str]) -> Parsed:
        titles, roles = _fitted(header, self.columns, len(cells)) if header else ((), ())
        try:
            return self.parse(Row(line, cells, titles, roles, above))
        except ValueError:
            # A reason before the numbers may hold a # or another delimiter than the header's.
            with suppress(ValueError, csv.Error):
                if header:
                    cells = next(csv.reader([line.strip(" ")], delimiter=header.delimiter, skipinitialspace=True))
                    # pandas leaves its index unnamed, and between spaces an empty name is lost.
                    if len(cells) > len(header.titles) and header.delimiter == " " and cells[0].isdigit():
                        cells = cells[len(cells[0]) < 8 :]
                    if len(cells) == len(header.titles):
                        return self.parse(Row(line, cells, *_fitted(header, self.columns, len(cells)), above))
            raise
