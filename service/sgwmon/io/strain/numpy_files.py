"""NumPy's .npy and .npz files, read a slice at a time. Nothing in them is ever unpickled."""

import math
import zipfile
import zlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
from itertools import pairwise
from pathlib import Path
from tokenize import TokenError
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from sgwmon.errors import SgwmonError
from sgwmon.io.strain import arrays
from sgwmon.io.strain.choice import Chooser
from sgwmon.io.strain.stored import StoredSeries, cut

_MOST_ARRAYS = 10_000
_LARGEST_VALUE = 4096  # bytes of one record or string


class _Array:
    """One .npy stream. It takes `[rows]`, `[rows, column]` and `[row, columns]`, with slices in steps of one."""

    def __init__(self, file: IO[bytes], size: int) -> None:
        read_header = npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
        self.shape, self._fortran_order, self.dtype = read_header(file)
        self._file, self._start = file, file.tell()
        self.is_plain = not self.dtype.hasobject and 0 < self.dtype.itemsize <= _LARGEST_VALUE
        if self.is_plain and not 0 <= math.prod(self.shape) * self.dtype.itemsize <= size - self._start:
            raise EOFError(f"it is too short for {self.shape} values")

    def flat(self, first: int, last: int) -> np.ndarray:
        self._file.seek(self._start + first * self.dtype.itemsize)
        return np.frombuffer(self._file.read((last - first) * self.dtype.itemsize), self.dtype, last - first)

    def __getitem__(self, key: Any) -> np.ndarray:
        if isinstance(key, slice):
            return self.flat(*key.indices(self.shape[0])[:2])
        outer, inner = key[::-1] if self._fortran_order else key
        width = self.shape[0 if self._fortran_order else 1]
        if isinstance(outer, slice):
            return self.flat(outer.start * width, outer.stop * width)[inner::width].copy()
        return self.flat(outer * width + inner.start, outer * width + inner.stop)


@contextmanager
def open_arrays(path: Path) -> Iterator[Mapping[str, _Array]]:
    """The arrays that are no pickles, by name. That of an .npy file is `strain`."""
    try:
        with ExitStack() as stack:
            file = stack.enter_context(path.open("rb"))
            if file.peek(6).startswith(npy.MAGIC_PREFIX):
                found = {"strain": _Array(file, path.stat().st_size)}
            else:
                archive = stack.enter_context(zipfile.ZipFile(file))
                members = [each for each in archive.infolist() if each.filename.endswith(".npy")]
                if not 0 < len(members) <= _MOST_ARRAYS:
                    raise SgwmonError(
                        f"{path} is a zip archive, but not of 1 to {_MOST_ARRAYS} NumPy arrays; unpack it"
                    )
                found = {m.filename[:-4]: _Array(stack.enter_context(archive.open(m)), m.file_size) for m in members}
            if not any(array.is_plain for array in found.values()):
                raise SgwmonError(f"{path} holds only pickled objects, which are never loaded; save plain arrays")
            yield {name: array for name, array in found.items() if array.is_plain}
    except (
        *(OSError, EOFError, ValueError, TypeError, KeyError, RuntimeError, ArithmeticError),
        *(SyntaxError, TokenError, zipfile.BadZipFile, zlib.error),
    ) as error:
        raise SgwmonError(f"{path} is a cut-off or damaged NumPy file ({str(error)[:160]!r})") from error


class NumpySeries(arrays.ArraysSeries):
    STORED_NAME = "NumpySeries"

    def rows(self, wanted: Sequence[range]) -> Iterator[np.ndarray]:
        """Never backwards, for which a zip archive would start again."""
        ahead = [range(*ends) for ends in pairwise([wanted[0].start, *(rows.stop for rows in wanted)])]
        return cut(super().rows(ahead), wanted)

    def _arrays(self) -> AbstractContextManager[Mapping[str, Any]]:
        return open_arrays(self.path)


def scan(path: Path, chooser: Chooser) -> list[StoredSeries]:
    with open_arrays(path) as found:
        facts = {name: array.flat(0, 1)[0] for name, array in found.items() if math.prod(array.shape) == 1}
        tree = arrays.Tree(path, {name: array for name, array in found.items() if array.shape}, {"": facts})
        return arrays.scan(tree, chooser, NumpySeries)
