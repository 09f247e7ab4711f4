"""A text file of numbers under a header, some rows at a time."""

import math
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np

from sgwmon.core import text
from sgwmon.core.names import DETECTORS
from sgwmon.core.timescale import parse_time
from sgwmon.errors import SgwmonError
from sgwmon.io.strain.choice import detectors_in
from sgwmon.io.strain.columns import MOST_COLUMNS, TIME_WORDS
from sgwmon.io.strain.timing import spectrum_error

_HEADER_LINES = 50
_DECIMAL_COMMA = re.compile(r"""\s*"?[+-]?\d,\d+[eE][+-]?\d+"?\s*""")
_WORDS = re.compile(r"[^\d#]+|[A-Z]\d")
_COMPLEX = re.compile(r"[^#]{0,99}?\d[+-][\d.eE+-]{1,30}j\)")


def _cells(line: str) -> list[str]:
    # A lone "1,25e-21" could be two columns only if the first were a time, and no GPS time has one digit.
    return [line.strip().strip('"')] if _DECIMAL_COMMA.fullmatch(line) else text.split_cells(text.joined_times(line))


def _number(cell: str) -> float | None:
    if cell[4:5] == "-" == cell[7:8]:  # a date
        with suppress(ValueError):
            return parse_time(cell)
    return text.cell_number(cell)


def _is_header(line: str) -> bool:
    return line.strip() != '""' and (text.numbers_columns(_cells(line)) or text.is_heading(line))


class NumberFile:
    """Iterating gives the numbers, indexed [row, column]. An empty cell is NaN."""

    def __init__(self, path: Path) -> None:
        self.header: list[str] = []
        """The lines above the numbers."""
        self.worded: dict[int, str] = {}
        """The columns that hold words, each with its first cell. They are read as NaN."""
        self._path = path
        self._width = self._shortest = 0
        self._delimiter: str | None = None

    def names(self) -> list[str]:
        """From a line of the header with a name for each column: the last, or the last that names a detector."""
        for line in sorted(self.header, key=lambda line: bool(detectors_in(line)))[::-1]:
            names = list(map(text.without_units, text.column_titles(line)))
            if any(names) and not any(names[self._width :]) and len(names) >= max(2, self._shortest):
                return (names + [""] * self._width)[: self._width]
        # Between spaces, "GPS time  H1 strain  L1 strain" has more words than columns.
        last = text.words(self.header[-1] if self.header else "")
        detectors = [word.upper() for word in last if word.upper() in DETECTORS]
        return ["time", *detectors] if TIME_WORDS.intersection(last[:1]) and len(detectors) == self._width - 1 else []

    def __iter__(self) -> Iterator[np.ndarray]:
        """The numbers, some rows at a time, indexed [row, column]."""
        for first, lines in text.line_batches(self._path):
            at = 0 if self._width else self._skip_header(lines)
            if at < len(lines) and len(rows := self._rows(lines[at:], first + at)):
                yield rows

    def _skip_header(self, lines: list[str]) -> int:
        for at, line in enumerate(lines):
            if _COMPLEX.match(line):
                raise spectrum_error(self._path)
            if not _is_header(line):
                cells = _cells(line)
                self._width = len(cells)
                self.worded = {
                    n: cell for n, cell in enumerate(cells) if _WORDS.fullmatch(cell) and _number(cell) is None
                }
                self._shortest = max((n for n, cell in enumerate(cells, 1) if cell), default=1)
                self._delimiter = next((mark for mark in ";\t," if mark in line.strip() and len(cells) > 1), None)
                if self._width > MOST_COLUMNS:
                    raise SgwmonError(f"{self._path} has over {MOST_COLUMNS} columns; strain needs a sample a line")
                return at
            if line.strip():
                self.header = [*self.header[: _HEADER_LINES - 1], line]
        return len(lines)

    def _rows(self, lines: list[str], first: int) -> np.ndarray:
        try:  # the quick way, for numbers and nothing else
            if lines[0].strip():
                rows = np.loadtxt(lines, delimiter=self._delimiter, comments=None, ndmin=2)
                if rows.shape[1] == self._width:
                    return rows
        except ValueError:
            pass
        found = (self._row(line, number) for number, line in enumerate(lines, first))
        return np.array([row for row in found if row], float)

    def _row(self, line: str, number: int) -> list[float | None]:
        cells = _cells(line)
        if not any(cells) and line.strip() != '""':  # pandas writes "" for a lone NaN
            return []
        row = [math.nan if n in self.worded else _number(cell) for n, cell in enumerate(cells[: self._width])]
        if None in row or len(row) < self._shortest or any(cells[self._width :]):
            if line in self.header:  # as when pieces are appended
                return []
            raise text.line_error(
                self._path, number, line, f"expected {self._shortest} number{'s' * (self._shortest > 1)}"
            )
        return row + [math.nan] * (self._width - len(row))
