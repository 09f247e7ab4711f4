"""Segments in HDF5: gwpy's flags and lists, or any array with a start and an end in each row."""

from collections.abc import Iterator
from pathlib import Path

from sgwmon.errors import SgwmonError
from sgwmon.io.segments.segment import COLUMNS, MOST_SEGMENTS, Segment, from_record, gps_time, tagged
from sgwmon.io.strain import hdf5
from sgwmon.io.strain.arrays import Tree, as_text


def _segments(tree: Tree, name: str) -> Iterator[Segment]:
    array, (group, _, _) = tree.arrays[name], name.rpartition("/")
    labels = [*name.split("/"), as_text(tree.facts[group].get("name", ""))]
    if len(array) > MOST_SEGMENTS:
        raise ValueError(f"it has over {MOST_SEGMENTS} rows")
    for row in array[:].tolist():
        if array.dtype.names:
            yield from_record(dict(zip(array.dtype.names, map(as_text, row), strict=True)), labels)
        else:
            yield tagged(gps_time(row[0]), gps_time(row[1]), labels)


def read(path: Path) -> Iterator[Segment]:
    with hdf5.open_file(path) as file:
        tree = hdf5.read_tree(path, file)
        # A flag's `known` only says when it was looked at.
        names = [
            name
            for name, array in tree.arrays.items()
            if name.rpartition("/")[2] != "known"
            and (array.shape[1:] == (2,) or (array.ndim == 1 and COLUMNS.heads(array.dtype.names or ())))
        ]
        if not names:
            raise SgwmonError(f"{path} holds no list of segments")
        for name in names:
            try:
                yield from _segments(tree, name)
            except ValueError as error:
                raise SgwmonError(f"{path}, {name}: {error}") from None
