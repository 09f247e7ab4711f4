"""The witnesses' records as bytes. These layouts and keys are part of the stored format."""

import json
from typing import Any

import numpy as np

from sgwmon.witnesses.coherence import Coherence
from sgwmon.witnesses.field import FIELD_FREQUENCY, Field
from sgwmon.witnesses.matrix import EDGES, SpectralMatrix
from sgwmon.witnesses.roster import Measured, PowerLaw, Roster
from sgwmon.witnesses.transforms import BANDS, FREQUENCY, STARTS, ChannelProgress, Transforms

_BINS, _CELLS, _SEGMENTS = len(FREQUENCY), len(FIELD_FREQUENCY), len(STARTS)
_COHERENCE = np.dtype(
    [
        ("cross", "<c8", _BINS),
        ("strain_power", "<f4", _BINS),
        ("witness_power", "<f4", _BINS),
        ("segments", "<f4", BANDS),
    ]
)
_FIELD = np.dtype(
    [("cross", "<c16", _CELLS), ("variance", "<f8", _CELLS), ("seconds", "<f8"), ("segments", "<f4", BANDS)]
)
_TRANSFORMS = np.dtype(
    [
        ("whitened", "<c8", (_SEGMENTS, _BINS)),
        ("floor", "<f8", (_SEGMENTS, BANDS)),
        ("condition", "<U16"),
        ("rate", "<i8"),
    ]
)
_LAYOUTS = {Coherence: _COHERENCE, Field: _FIELD, Transforms: _TRANSFORMS}
_KEYS = {
    ChannelProgress: ("minute", "condition", "rate", "segments", "unsafe", "level"),
    Roster: ("channels", "magnetometers", "couplings"),
    PowerLaw: ("kappa", "beta"),
    Measured: ("frequency", "strain_per_picotesla"),
}


def dump(record: Coherence | Field | Transforms | ChannelProgress | Roster) -> bytes:
    if isinstance(record, ChannelProgress | Roster):
        return json.dumps(record, default=lambda each: {key: getattr(each, key) for key in _KEYS[type(each)]}).encode()
    layout = _LAYOUTS[type(record)]
    return np.array(tuple(getattr(record, name) for name in layout.names or ()), layout).tobytes()


def _arrays(data: bytes, layout: np.dtype) -> dict[str, Any]:
    (row,) = np.frombuffer(data, layout)
    return {name: row[name] for name in layout.names or ()}


def coherence(data: bytes) -> Coherence:
    return Coherence(**_arrays(data, _COHERENCE))


def field(data: bytes) -> Field:
    return Field(**_arrays(data, _FIELD))


def _matrix_layout(channels: int) -> np.dtype:
    """A Hermitian matrix is stored as its real part plus its imaginary part, which symmetry tells apart."""
    products = ("products", "<f8", (len(EDGES) - 1, channels, channels))
    return np.dtype([products, ("weight", "<f8", BANDS), ("weight_squared", "<f8", BANDS), ("seconds", "<f8")])


def dump_matrix(sums: SpectralMatrix) -> bytes:
    row = sums.products.real + sums.products.imag, sums.weight, sums.weight_squared, sums.seconds
    return np.array(row, _matrix_layout(sums.products.shape[-1])).tobytes()


def matrix(data: bytes, channels: int) -> SpectralMatrix:
    arrays = _arrays(data, _matrix_layout(channels))
    half = arrays.pop("products") / 2
    return SpectralMatrix(half + half.mT + 1j * (half - half.mT), **arrays)


def segments(data: bytes) -> Transforms:
    return Transforms(**_arrays(data, _TRANSFORMS))


def tally(data: bytes) -> ChannelProgress:
    return ChannelProgress(**json.loads(data))


def roster(data: bytes) -> Roster:
    stored = json.loads(data)
    couplings = {
        site: PowerLaw(**each)
        if "kappa" in each
        else Measured(tuple(each["frequency"]), tuple(each["strain_per_picotesla"]))
        for site, each in stored["couplings"].items()
    }
    return Roster(tuple(stored["channels"]), stored["magnetometers"], couplings)
