"""Segments in JSON: GWOSC's timeline, gwpy's flag, pandas' tables, or plain pairs."""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from sgwmon.core.text import read_text
from sgwmon.errors import SgwmonError
from sgwmon.io.segments.segment import COLUMNS, LARGEST_FILE, Segment, from_record, gps_time, tagged

_LISTS = ("active", "segments", "results")  # gwpy's `known` only says when the flag was looked at
_BLANK = re.compile(r"\s*")


def _is_value(item: Any) -> bool:
    return not isinstance(item, list | dict)


def _labels(document: dict[str, Any]) -> list[str]:
    """gwpy parts a flag into `ifo` and `name`, and GWOSC calls it `id`."""
    detector, name = document.get("ifo") or document.get("detector"), document.get("name") or document.get("id")
    return [str(each) for each in (detector, name, detector and name and f"{detector}:{name}") if each]


def _from_columns(columns: dict[str, Any], labels: list[str]) -> Iterator[Segment]:
    lists = [list(each.values()) if isinstance(each, dict) else each for each in columns.values()]
    for row in zip(*lists, strict=True):
        yield from_record(dict(zip(columns, row, strict=True)), labels)


def _from_object(document: dict[str, Any], labels: list[str]) -> Iterator[Segment]:
    if document.get("next"):
        raise ValueError("it is only one page of GWOSC's answer; save the list from gwosc.timeline.get_segments")
    if key := next((key for key in _LISTS if isinstance(document.get(key), list | dict)), None):
        yield from _segments(document[key], labels + _labels(document))
    elif "columns" in document and "data" in document and COLUMNS.heads(map(str, document["columns"])):
        yield from (from_record(dict(zip(document["columns"], row, strict=True)), labels) for row in document["data"])
    elif "schema" in document and "data" in document:
        yield from _segments(document["data"], labels)
    elif COLUMNS.heads(document):
        if all(_is_value(value) for key, value in document.items() if COLUMNS.role(key) == "start"):
            yield from_record(document, labels)
        else:
            yield from _from_columns({key: each for key, each in document.items() if not _is_value(each)}, labels)
    elif document and "known" not in document and not any(map(_is_value, document.values())):
        for key, inner in document.items():  # by detector or by flag
            yield from _segments(inner, [*labels, key])
    else:
        raise ValueError("it holds neither `segments` nor `active`, nor a start and an end")


def _segments(document: Any, labels: list[str]) -> Iterator[Segment]:
    if isinstance(document, dict):
        yield from _from_object(document, labels)
    elif not isinstance(document, list):
        raise ValueError(f"expected a start and an end, not {str(document)[:40]}")
    elif len(document) in (2, 3) and all(map(_is_value, document)) and all(isinstance(x, str) for x in document[2:]):
        yield tagged(gps_time(document[0]), gps_time(document[1]), labels)
    else:
        for inner in document:
            yield from _segments(inner, labels)


def read(path: Path) -> Iterator[Segment]:
    """The file may hold one document after another, as JSON lines do."""
    text, at = read_text(path, LARGEST_FILE, errors="replace").strip("\ufeff \t\r\n\0\x1a"), 0
    try:
        while at < len(text):
            document, at = json.JSONDecoder().raw_decode(text, at)
            yield from _segments(document, [])
            at = blank.end() if (blank := _BLANK.match(text, at)) else at
    except (ValueError, TypeError, OverflowError, RecursionError) as error:
        raise SgwmonError(f"{path} is not a list of segments in JSON: {str(error)[:160]}") from None
