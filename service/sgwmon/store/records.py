"""Nested records of arrays as bytes, without pickle: a NumPy archive with a JSON skeleton."""

import io
import json
import zipfile
from dataclasses import is_dataclass
from typing import Any

import numpy as np

from sgwmon.correlation.fine import FineSums
from sgwmon.ledger.chunks import OpenChunk, SpectrumChunk
from sgwmon.ledger.cuts import ListedNotch, NotchAction
from sgwmon.ledger.ledger import BaselineState, NotchEpoch, RunningSums
from sgwmon.ledger.patch import Patch
from sgwmon.store.record_schema import ENGINE_LAYOUTS, layout

LAYOUTS = ENGINE_LAYOUTS | {
    "Account": layout(
        BaselineState, "balance=running totals lines broadband gathering=open_chunk later_epochs filtered fills"
    ),
    "Balance": layout(RunningSums, "sums live_seconds excluded_seconds live_until unnotched_seconds"),
    "Epoch": layout(NotchEpoch, "start notches"),
    "Gathering": layout(OpenChunk, "start end live_seconds sums"),
    "ListedNotch": layout(ListedNotch, "f_low f_high reason start end"),
    "Patch": layout(Patch, "run baseline start end notches minutes evidence chunks left_out covered replace who what"),
    "SpectrumChunk": layout(SpectrumChunk, "start end live_seconds sums"),
    "FineSums": layout(FineSums, "signal imaginary rank_response rank_variance response variance coherence"),
    "NotchAction": layout(NotchAction, "number reason notches created_gps undone_gps"),
}
_STORED_NAMES = {each.kind: name for name, each in LAYOUTS.items()}


def _skeleton(value: Any, arrays: dict[str, Any]) -> Any:
    """Not a closure: one that calls itself is a cycle, and would keep the arrays until a full collection."""
    if isinstance(value, np.ndarray):
        key = f"array{len(arrays)}"
        arrays[key] = value
        return {"array": key}
    if is_dataclass(value):
        name = _STORED_NAMES[type(value)]
        return {name: {field: _skeleton(item, arrays) for field, item in LAYOUTS[name].stored(value).items()}}
    if isinstance(value, dict):
        return {"dict": {key: _skeleton(item, arrays) for key, item in value.items()}}
    if isinstance(value, list | tuple):
        return {type(value).__name__: [_skeleton(item, arrays) for item in value]}
    return value


def _flesh(value: Any, arrays: Any) -> Any:
    if not isinstance(value, dict):
        return value
    ((kind, content),) = value.items()
    if kind == "array":
        return arrays[content]
    if isinstance(content, list):
        items = [_flesh(item, arrays) for item in content]
        return tuple(items) if kind == "tuple" else items
    parts = {key: _flesh(item, arrays) for key, item in content.items()}
    return parts if kind == "dict" else LAYOUTS[kind].restored(parts)


def dump(record: object) -> bytes:
    arrays: dict[str, Any] = {}
    text = json.dumps(_skeleton(record, arrays))
    saved = io.BytesIO()
    np.savez(saved, skeleton=np.frombuffer(text.encode(), np.uint8), **arrays)
    return saved.getvalue()


def as_json(record: object) -> str:
    """A record without arrays, as a plain object of its fields."""
    fields = LAYOUTS[_STORED_NAMES[type(record)]].stored(record)
    return json.dumps({field: _skeleton(value, {}) for field, value in fields.items()})


def from_json(name: str, text: str) -> Any:
    return LAYOUTS[name].restored({field: _flesh(value, {}) for field, value in json.loads(text).items()})


def load(data: bytes) -> Any:
    """Raises ValueError for bytes that are damaged."""
    try:
        with np.load(io.BytesIO(data), allow_pickle=False) as saved:
            return _flesh(json.loads(saved["skeleton"].tobytes()), saved)
    except (zipfile.BadZipFile, EOFError, KeyError, NotImplementedError, OSError, TypeError) as error:
        raise ValueError(f"a stored record cannot be read: {error}") from error
