"""Small tables that people write: a title, a header, comments, and then nothing but rows."""

import csv
import logging
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Generic, TypeVar

from sgwmon.core.text import column_names, is_heading, line_batches, line_error, numbers_columns, split_cells, to_number
from sgwmon.errors import SgwmonError

Parsed = TypeVar("Parsed")

_MOST_LINES = 1_000_000

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Row:
    line: str
    fields: list[str]
    """The cells that hold something."""
    named: dict[str, str]
    """The cells by their header's names, if there is a header that fits."""


@dataclass(frozen=True)
class _Header:
    names: list[str]
    delimiter: str
    in_comment: bool

    def named(self, cells: list[str]) -> dict[str, str]:
        """A comment may be mere prose, so it names only rows of its own length."""
        return {} if self.in_comment and len(cells) != len(self.names) else dict(zip(self.names, cells, strict=False))

    def other_reading(self, line: str) -> Row:
        """For a row that made no sense. Raises ValueError unless this way gives a cell for each name."""
        cells = next(csv.reader([line.strip(" ")], delimiter=self.delimiter, skipinitialspace=True))
        # pandas leaves its index unnamed, and between spaces an empty name is lost.
        if self.delimiter == " " and len(cells) > len(self.names) and re.fullmatch(r"\d{1,7}", cells[0]):
            cells = cells[1:]
        return Row(line, cells, dict(zip(self.names, cells, strict=True)))


@dataclass(frozen=True)
class ListFormat(Generic[Parsed]):
    parse: Callable[[Row], Parsed]
    """Raises ValueError with the cause."""
    is_header: Callable[[list[str]], bool]
    """Whether these names of columns are all that `parse` needs."""
    is_row: Callable[[list[str]], bool]
    """Tells the fields of a row that begins with a word from those of a title."""
    prepare: Callable[[str], str] = str

    def read(self, path: Path) -> Iterator[Parsed]:
        header: _Header | None = None
        titles: dict[str, None] = {}
        started = False
        for number, line in self._lines(path):
            cells = split_cells(line)
            headed = header is not None and not header.in_comment
            if not any(cells):
                header = header if started or headed else self._header(line, in_comment=True) or header
            elif is_heading(line) and not self.is_row(list(filter(None, cells))) and (new := self._header(line, False)):
                header = new
            elif line in titles or (not started and self._is_title(line, cells, headed)):
                titles[line] = None
            else:
                try:
                    yield self._parsed(line, cells, header)
                except ValueError as error:
                    if started or not numbers_columns(cells):
                        raise line_error(path, number, line, str(error)) from None
                else:
                    started = True
        if titles and not started and (header is None or header.in_comment):
            raise SgwmonError(f"{path} holds text, but no row of numbers")
        for title in filter(re.compile(r"\d").search, titles):
            logger.warning("%s: this line is taken for a title: %r", path, title.strip()[:80])

    def _lines(self, path: Path) -> Iterator[tuple[int, str]]:
        for first, lines in line_batches(path):
            if first > _MOST_LINES:
                raise SgwmonError(f"{path} has over {_MOST_LINES} lines")
            yield from enumerate(map(self.prepare, lines), first)
        if not path.stat().st_size and path.is_file():
            raise SgwmonError(f"{path} is empty; if that is meant, put a # comment in it")

    def _header(self, line: str, in_comment: bool) -> _Header | None:
        names = column_names(line)
        if not self.is_header(names) or any(re.match(r"[-+.\d{\[]", name) for name in names):
            return None
        return _Header(names, next((mark for mark in "\t;," if mark in line), " "), in_comment)

    def _is_title(self, line: str, cells: list[str], headed: bool) -> bool:
        """Below a header, only a line with no digits can be one, as a line of units is."""
        if headed and any(map(str.isdigit, line)):
            return False
        return is_heading(line) and not self.is_row(list(filter(None, cells)))

    def _parsed(self, line: str, cells: list[str], header: _Header | None) -> Parsed:
        named = header.named(cells) if header else {}
        try:
            return self.parse(Row(line, list(filter(None, cells)), named if self.is_header(list(named)) else {}))
        except ValueError:
            # A reason before the numbers may hold a # or another delimiter than the header's.
            with suppress(ValueError, csv.Error):
                if header:
                    return self.parse(header.other_reading(line))
            raise


_FREQUENCY = re.compile(r"(?i)(f|freq|frequency|frequencies|hz)(?![a-z]).*")
_ERROR = re.compile(r"(?i).*(sigma|σ|err|std|uncertainty).*")


@lru_cache(maxsize=8)
def _names(header: str) -> tuple[str, ...]:
    """None at all, unless just one of them is the frequency."""
    names = tuple(filter(None, column_names(header)))
    return names if sum(bool(_FREQUENCY.fullmatch(name)) for name in names) == 1 else ()


def in_order(fields: Sequence[str], header: str, count: int) -> list[float | None]:
    """A row's `count` numbers: the frequency first, and any error last. None stands for what is no number.

    Under a header, which may be empty, the columns may be in any order, and remarks may stand beside them.
    """
    names, numbers = _names(header), [to_number(field) for field in fields]
    if len(names) < max(count, len(numbers)):
        return numbers
    cells = [(name, number) for name, number in zip(names, numbers, strict=False) if number is not None]
    if len(cells) != count:
        return numbers
    cells.sort(key=lambda cell: (not _FREQUENCY.fullmatch(cell[0]), bool(_ERROR.fullmatch(cell[0]))))
    return [number for _, number in cells]
