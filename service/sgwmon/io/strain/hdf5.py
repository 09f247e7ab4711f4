"""HDF5 files: GWOSC's, gwpy's, PyCBC's, and those that people lay out themselves."""

import math
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from sgwmon.errors import SgwmonError
from sgwmon.io.strain import arrays
from sgwmon.io.strain.choice import Chooser
from sgwmon.io.strain.stored import StoredSeries

_LARGEST_CHUNK = 1 << 29  # bytes; a compressed chunk is expanded whole
_SMALLEST_CACHE = 1 << 20  # bytes, for the small chunks of other arrays
_BEST_COMPRESSION = 1100  # zlib cannot do better


@contextmanager
def open_file(path: Path, cache_bytes: int | None = None) -> Iterator[Any]:
    try:
        with h5py.File(path, "r", locking=False, rdcc_nbytes=cache_bytes) as file:
            yield file
    except (OSError, KeyError, RuntimeError, TypeError, ValueError, ArithmeticError) as error:
        cause = "is cut off; download it again" if "truncated" in str(error) else "is a damaged HDF5 file"
        raise SgwmonError(f"{path} {cause} ({str(error).splitlines()[0]})") from error


def _bytes(dataset: Any, shape: tuple[int, ...] | None) -> int:
    return math.prod(shape or [0]) * int(dataset.dtype.itemsize)


def _check_size(path: Path, dataset: Any) -> None:
    size, chunk = _bytes(dataset, dataset.shape), _bytes(dataset, dataset.chunks)
    if chunk > _LARGEST_CHUNK or (not dataset.is_virtual and size > _BEST_COMPRESSION * path.stat().st_size):
        raise SgwmonError(f"{path} claims {dataset.size} values in {dataset.name}, an absurd size for this file")


def read_tree(path: Path, file: Any) -> arrays.Tree:
    """A dataset of one value is also a fact of its group."""
    datasets, facts = {}, {"": dict(file.attrs)}

    def visit(name: str, item: Any) -> None:
        facts[name] = dict(item.attrs)
        if isinstance(item, h5py.Dataset) and item.shape is not None:
            _check_size(path, item)
            group, _, leaf = name.rpartition("/")
            if item.size == 1:
                facts[group][leaf] = item[()]
            if item.ndim:
                datasets[name] = item

    file.visititems(visit)
    facts[""] |= facts.get("meta", {})  # GWOSC's
    return arrays.Tree(path, datasets, facts)


class Hdf5Series(arrays.ArraysSeries):
    STORED_NAME = "Hdf5Series"

    def _arrays(self) -> AbstractContextManager[Any]:
        """With room for one of the strain's chunks, or every read would expand it again."""
        with open_file(self.path) as file:
            chunk = _bytes(dataset := file[self.column.array], dataset.chunks)
        return open_file(self.path, max(chunk, _SMALLEST_CACHE))

    def rows(self, wanted: Sequence[range]) -> Iterator[np.ndarray]:
        if self.column.key is not None:
            yield from super().rows(wanted)
            return
        with self._arrays() as file:
            dataset = file[self.column.array]
            for rows in wanted:
                yield dataset[rows.start : rows.stop].astype(dataset.dtype.newbyteorder("="), copy=False)


def scan(path: Path, chooser: Chooser) -> list[StoredSeries]:
    with open_file(path) as file:
        return arrays.scan(read_tree(path, file), chooser, Hdf5Series)
