"""The one place where text files are opened and cut into fields, however they were saved."""

import codecs
import csv
import gzip
import io
import math
import re
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO, Any

from sgwmon.errors import SgwmonError

_GZIP_MAGIC = b"\x1f\x8b"
_LONGEST_LINE = 1 << 16
_LARGEST_SMALL_FILE = 1 << 20
_COMMENT = re.compile(r"#(?!DIV/0!|N/A|NAME\?|NULL!|NUM!|REF!|VALUE!)|^\s*(?:%|//)")  # not a spreadsheet's errors
_SPACED_TIME = re.compile(r"(\d{4}[-/]\d\d[-/]\d\d) +(\d\d?:\d\d[\d:.]*)(?: ?(UTC|Z|[+-]\d\d:?\d\d)\b)?")
_UNIT = re.compile(r" {0,9}(?:\[[^][]*\]|\([^()]*\))")
_MISSING = {"", "na", "n/a", "#n/a", "<na>", "null", "none", "--"}
_PLAIN_ROW = re.compile(r"[-+\w.]+(?:(?:(,)[-+\w.]*)+|(?: +[-+\d.e]+)+ *)")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
_IN_GROUPS = re.compile(r"\d{1,3}([,.'\xa0\u202f])\d{3}(?:\1\d{3})+(?:(?!\1)[.,]\d+)?")  # two marks leave no doubt


def _encoding(head: bytes) -> str:
    if head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if head[:4].count(0) == 2:  # UTF-16 without its mark
        return "utf-16-be" if head[0] == 0 else "utf-16-le"
    return "utf-8-sig"


@contextmanager
def open_text(path: Path, errors: str = "replace") -> Iterator[IO[str]]:
    """Numbers are ASCII in every code page, so by default a letter that cannot be decoded does no harm."""
    try:
        with ExitStack() as stack:
            file: Any = stack.enter_context(path.open("rb"))
            if file.peek(2).startswith(_GZIP_MAGIC):
                file = stack.enter_context(gzip.open(file))
            yield stack.enter_context(io.TextIOWrapper(file, _encoding(file.peek(4)), errors))
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise SgwmonError(f"{path} is cut off or damaged; download it again ({error})") from error
    except UnicodeError:
        raise SgwmonError(f"{path} is neither UTF-8 nor UTF-16 text; save it as UTF-8") from None
    except OSError as error:
        raise SgwmonError(f"{path} cannot be read: {error.strerror or error}") from error


def read_text(path: Path, most: int = _LARGEST_SMALL_FILE, errors: str = "strict") -> str:
    """A whole file of up to `most` characters."""
    with open_text(path, errors) as file:
        text = file.read(most + 1)
    if len(text) > most:
        raise SgwmonError(f"{path} is too large: such a file may hold {most >> 20} MB")
    return text


def line_batches(path: Path) -> Iterator[tuple[int, list[str]]]:
    """Lists of lines, each with the number of its first. A file that is one endless line is refused early."""
    with open_text(path) as file:
        first = 1
        while text := file.read(1 << 20):
            rest = file.readline(_LONGEST_LINE)
            if "\0" in text.rstrip("\0") or len(rest) == _LONGEST_LINE:
                raise SgwmonError(f"{path} is not a text file with lines, nor any other format that sgwmon reads")
            lines = (text + rest).rstrip("\0\x1a").removesuffix("\n").split("\n")
            yield first, lines
            first += len(lines)


def joined_times(line: str) -> str:
    """With a T between each date and its time, so that a space parts cells only."""
    return _SPACED_TIME.sub(r"\1T\2\3", line) if ":" in line else line


def split_cells(line: str) -> list[str]:
    """The cells of a line, empty ones too, without its comment. Between tabs or semicolons, a comma is no mark."""
    if plain := _PLAIN_ROW.fullmatch(line):  # the quick way
        return line.split(plain[1] and ",")
    line = _COMMENT.split(line, maxsplit=1)[0].replace("\ufeff", "").replace("\u2212", "-")
    # The first mark that follows a field decides: later ones may belong to a free-text reason.
    mark = re.match(r"""\s*(?:"[^"]*"|[^,;\t]*(?:,\d+(?:[eE][+-]?\d+)?(?= *[;\t]))?) *([,;\t])""", line)
    if mark is None or re.match(r"\s*[\d.+\-eE]+ +[\d.]", line):
        fields = line.split()
    else:
        try:
            fields = next(csv.reader([line.strip(" \r\n")], delimiter=mark[1], skipinitialspace=True))
        except csv.Error:
            fields = [line]
    return [field.strip().strip("\"'").strip() for field in fields]


def split_fields(line: str) -> list[str]:
    """The cells of a line that hold something."""
    return list(filter(None, split_cells(line)))


def without_units(title: str) -> str:
    return _UNIT.sub("", title).strip()


def column_titles(line: str) -> list[str]:
    """The cells of a header, which may be a comment. A unit stays with its name, whatever marks it holds."""
    line = re.sub(r"^\ufeff? *(#+|%+|//) *", "", line)
    units = iter(_UNIT.findall(line))
    return [re.sub("\0", lambda _: next(units, ""), cell) for cell in split_cells(_UNIT.sub("\0", line))]


def words(name: str) -> list[str]:
    """The words of a column's or an attribute's name, in small letters: `GPSStart`, `gps_start` and `GPS start`."""
    return re.findall(r"[a-z]+\d*|\d+", re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=GPS)", " ", name).lower())


def to_number(field: str) -> float | None:
    """None if it is no number. A comma is a decimal one, unless it might group thousands."""
    if "_" in field:
        return None
    with suppress(ValueError):
        return float(field)
    if grouped := _IN_GROUPS.fullmatch(field):
        field = field.replace(grouped[1], "")
    with suppress(ValueError):
        return None if _GROUPED.fullmatch(field) else float(field.replace(",", "."))
    return None


def cell_number(cell: str) -> float | None:
    """As `to_number`, but a cell that is marked as missing is NaN."""
    return math.nan if cell.lower() in _MISSING else to_number(cell)


def is_heading(line: str) -> bool:
    """Whether a line above the data is a title or a header, and not a first row with a spoilt number."""
    fields = split_fields(line)
    if not fields:
        return True
    if to_number(fields[0]) is not None or re.match(r"[+-]?[.,]?\d", fields[0]):
        return False
    # "Run 3" is a title, and "n/a,3" is a row.
    numbers = [field for field in fields[1:2] if to_number(field) is not None]
    return not numbers or bool(re.fullmatch(r"\d{1,4}", numbers[0]) and line.split()[1:2] == numbers)


def numbers_columns(cells: list[str]) -> bool:
    """Whether a line is the header that pandas gives to unnamed columns: 0, 1 and so on."""
    filled = list(filter(None, cells))
    return len(cells) > 1 and filled == [str(number) for number in range(len(filled))]


def line_error(path: Path, number: int, line: str, cause: str) -> SgwmonError:
    return SgwmonError(f"{path}, line {number}: {cause}: {line.strip()[:80]!r}")
