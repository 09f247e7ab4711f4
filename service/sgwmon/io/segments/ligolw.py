"""Segments in LIGO_LW XML, as gwpy and the segment database write them. No entity is ever expanded or fetched."""

import csv
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NoReturn
from xml.parsers import expat

from sgwmon.core.text import read_text
from sgwmon.errors import SgwmonError
from sgwmon.io.segments.segment import COLUMNS, LARGEST_FILE, Segment, from_record


@dataclass
class _Table:
    name: str
    columns: list[str] = field(default_factory=list)
    delimiter: str = ","
    stream: list[str] = field(default_factory=list)

    def records(self) -> Iterator[dict[str, str]]:
        """Line breaks mean nothing: the cells simply follow each other."""
        lines = (line.strip() for line in "".join(self.stream).splitlines())
        cells: list[str] = []
        for row in csv.reader(filter(None, lines), delimiter=self.delimiter, escapechar="\\", skipinitialspace=True):
            cells[-1:] = [cells[-1] + row[0], *row[1:]] if cells else row
        if len(cells) % len(self.columns) == 1 and not cells[-1]:
            cells.pop()
        for at in range(0, len(cells), len(self.columns)):
            yield dict(zip(self.columns, cells[at : at + len(self.columns)], strict=True))


def _bare(name: str) -> str:
    """`segment` for `segmentgroup:segment:table`, and `process_id` for `process:process_id`."""
    return name.removesuffix(":table").rpartition(":")[2]


def _tables(text: str) -> list[_Table]:
    tables = [_Table("")]

    def start(tag: str, attributes: dict[str, str]) -> None:
        if tag == "Table":
            tables.append(_Table(_bare(attributes.get("Name", ""))))
        elif tag == "Column":
            tables[-1].columns.append(_bare(attributes.get("Name", "")))
        elif tag == "Stream" and not tables[-1].stream:
            tables[-1].delimiter, parser.CharacterDataHandler = (
                attributes.get("Delimiter", ","),
                tables[-1].stream.append,
            )

    def refuse(*_: Any) -> NoReturn:
        raise ValueError("it declares entities, which are never expanded")

    parser = expat.ParserCreate()
    parser.StartElementHandler = start
    parser.EndElementHandler = lambda tag: setattr(parser, "CharacterDataHandler", None)
    parser.EntityDeclHandler = parser.SkippedEntityHandler = refuse
    parser.Parse(text, True)
    return [table for table in tables if table.columns]


def read(path: Path) -> Iterator[Segment]:
    """The `segment` table holds the active time, and `segment_summary` only when the flags were looked at."""
    try:
        tables = _tables(read_text(path, LARGEST_FILE, errors="replace").strip())
        active = [table for table in tables if table.name == "segment" and COLUMNS.heads(table.columns)]
        if not active:
            raise ValueError("it has no segment table; a veto definer must first be resolved into segments")
        labels = {
            record.get("segment_def_id"): [record.get("ifos", ""), f"{record.get('ifos')}:{record.get('name')}"]
            for table in tables
            if table.name == "segment_definer"
            for record in table.records()
        }
        for table in active:
            for record in table.records():
                yield from_record(record, labels.get(record.get("segment_def_id"), ()))
    except (ValueError, TypeError, csv.Error, expat.ExpatError) as error:
        raise SgwmonError(f"{path} is not a list of segments in LIGO_LW XML: {str(error)[:160]}") from None
