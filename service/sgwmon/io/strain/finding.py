"""The files that paths stand for, with folders searched and lists followed."""

import math
import os
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

from sgwmon.errors import SgwmonError
from sgwmon.io.strain import frame_lists
from sgwmon.io.strain.notes import Notes

BINARY_SUFFIXES = (".hdf5", ".hdf", ".h5", ".gwf")
_TEXT_SUFFIXES = (".txt", ".txt.gz", ".csv", ".csv.gz", ".tsv", ".dat")
_NUMPY_SUFFIXES = (".npy", ".npz")  # results are saved so too, under any name
_STRAIN_NAME = re.compile(r"(?i)-\d{9,10}-\d+|[HLVK]1.*strain|strain.*[HLVK]1")
_DEEPEST_LIST = 3  # an FFL may list FFLs


@dataclass(frozen=True)
class Found:
    path: Path
    in_list: Path | None = None
    doubtful: bool = False
    """It lies in a folder, and only its ending suggests strain."""


def _in_folder(folder: Path, notes: Notes) -> Iterator[Found]:
    for path in sorted(folder.rglob("*")):
        name = path.name.lower()
        if path.is_dir() or any(part.startswith(".") for part in path.relative_to(folder).parts):
            continue
        if name.endswith(BINARY_SUFFIXES) or (name.endswith(_TEXT_SUFFIXES) and _STRAIN_NAME.search(name)):
            yield Found(path)
        elif name.endswith(_TEXT_SUFFIXES + _NUMPY_SUFFIXES):
            yield Found(path, doubtful=True)
        else:
            notes.add("passed over, as they are not named like strain; name such a file on its own to read it", path)


def _is_list(path: Path) -> bool:
    return not path.name.lower().endswith(BINARY_SUFFIXES + _NUMPY_SUFFIXES) and frame_lists.is_list(path)


def _in_list(path: Path, span: tuple[float, float], notes: Notes, depth: int = 1) -> Iterator[Found]:
    for entry in frame_lists.read(path):
        if entry.span and (entry.span[1] <= span[0] or entry.span[0] >= span[1]):
            notes.add("passed over, as they lie outside --start and --end", entry.path)
        elif not os.path.isfile(entry.path):
            notes.add(f"{path} lists files that are missing, and their time is a gap", entry.path)
        elif not _is_list(entry.path):
            yield Found(entry.path, in_list=path)
        elif depth < _DEEPEST_LIST:
            yield from _in_list(entry.path, span, notes, depth + 1)
        else:
            raise SgwmonError(f"{path} is part of lists that lie more than {_DEEPEST_LIST} deep")


def find(paths: Iterable[Path], notes: Notes, span: tuple[float, float] = (0, math.inf)) -> list[Found]:
    """Each file once. Those that a list places outside the GPS `span` are left out unopened."""
    files: dict[Path, Found] = {}
    for path in paths:
        if path.is_dir():
            found = list(_in_folder(path, notes))
            if not found:
                raise SgwmonError(f"{path} holds no strain files")
        else:
            found = list(_in_list(path, span, notes)) if _is_list(path) else [Found(path)]
        for each in found:
            if not each.doubtful or each.path.resolve() not in files:
                files[each.path.resolve()] = each
    return list(files.values())


def every_file(paths: Iterable[Path]) -> list[Path]:
    """For a reader of other channels than strain."""
    return [each.path for each in find(paths, Notes())]
