"""The series in some files. A reader is a module with `scan(path, chooser)`, and a file's first bytes select it."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from pathlib import Path

from sgwmon.core.names import in_order
from sgwmon.core.text import GZIP_MAGIC, first_bytes, open_text
from sgwmon.errors import SgwmonError
from sgwmon.io.strain import finding, frames, hdf5, numpy_files, text_strain
from sgwmon.io.strain.choice import ChannelError, Chooser, prefix_of
from sgwmon.io.strain.finding import Found
from sgwmon.io.strain.stored import StoredSeries

Reader = Callable[[Path, Chooser], list[StoredSeries]]

_READERS: dict[bytes, Reader] = {
    hdf5.MAGIC: hdf5.scan,
    b"IGWD": frames.scan,
    numpy_files.NPY_MAGIC: numpy_files.scan,
    numpy_files.NPZ_MAGIC: numpy_files.scan,
}
_NOT_READ = {
    b"\x80": "a pickle, which is never loaded",
    b"PAR1": "Parquet",
    b"ARROW1": "Feather",
    b"MATLAB": "MATLAB's",
}


def _reader(path: Path) -> Reader:
    head = first_bytes(path)
    if not head:
        raise SgwmonError(f"{path} is empty; download it again")
    for magic, reader in _READERS.items():
        if head.startswith(magic):
            return reader
    for magic, name in _NOT_READ.items():
        if head.startswith(magic):
            raise SgwmonError(f"{path} is {name}; save the strain as HDF5, .npy or text")
    with open_text(path) as file:
        start = file.read(256).lstrip()
    if start.startswith("<"):
        raise SgwmonError(f"{path} is an HTML page or XML, not strain; the download probably failed")
    if head.startswith(GZIP_MAGIC) and start[1:].startswith(("HDF", "GWD", "NUMPY")):
        raise SgwmonError(f"{path} must be unpacked first: only text is read gzipped")
    if path.name.lower().endswith(finding.BINARY_SUFFIXES):
        raise SgwmonError(f"{path} is neither an HDF5 file nor a frame file, whatever its name says")
    return text_strain.scan


def _scan_file(path: Path, chooser: Chooser) -> list[StoredSeries]:
    if "_WITNESSES-" in path.name:  # as `simulate` names them
        if not chooser.witnesses:
            chooser.notes.add("passed over, as no --witness is given", path)
        return []
    # Workers may run in another folder, so a series keeps its full path.
    return [replace(series, path=path.resolve()) for series in _reader(path)(path, chooser)]


def _scan_listed(paths: Sequence[Path], chooser: Chooser) -> list[StoredSeries]:
    """The files of one list agree on their channels. One that lacks what most of them have is a gap."""
    found: list[StoredSeries] = []
    failures = {}
    for path in paths:
        try:
            found += _scan_file(path, chooser)
        except ChannelError as error:
            failures[path] = error
    if failures and not found:
        raise next(iter(failures.values()))
    for path in failures:
        chooser.notes.add("a gap is left for listed files that lack a channel, or do not show which is strain", path)
    kept = []
    for detector in in_order(series.detector for series in found):
        own = [series for series in found if series.detector == detector]
        labels = Counter(series.label for series in own if prefix_of(series.label))
        default = chooser.channels.strain(detector)
        usual = max(labels, key=lambda label: (label == default, labels[label], "STRAIN" in label), default=None)
        state = next((series.masks[0].channel for series in own if series.masks), None)
        for series in own:
            lacking = usual if series.label in labels and series.label != usual else None if series.masks else state
            if lacking:
                chooser.notes.add(f"a gap is left for listed files that lack {lacking}", series.path)
            else:
                kept.append(series)
    return kept


def _scan_doubtful(files: Sequence[Found], sure: Sequence[StoredSeries], chooser: Chooser) -> list[StoredSeries]:
    """In a folder, a file that may be anything is taken only for a detector that has no other."""
    found: list[StoredSeries] = []
    detectors = {series.detector for series in sure}
    for each in files:
        try:
            held = _scan_file(each.path, chooser)
        except SgwmonError as error:
            chooser.notes.add("passed over", str(error))
            continue
        found += (series for series in held if series.detector not in detectors)
        for detector in sorted(detectors.intersection(series.detector for series in held)):
            chooser.notes.add(f"passed over, as {detector} has other files; name such a file on its own", each.path)
    return found


def scan_found(files: Sequence[Found], chooser: Chooser) -> list[StoredSeries]:
    found: list[StoredSeries] = []
    doubtful, listed = [], dict[Path, list[Path]]()
    for each in files:
        if each.in_list:
            listed.setdefault(each.in_list, []).append(each.path)
        elif each.doubtful and each.path.resolve() not in chooser.assigned:
            doubtful.append(each)
        else:
            found += _scan_file(each.path, chooser)
    for paths in listed.values():
        found += _scan_listed(paths, chooser)
    return found + _scan_doubtful(doubtful, found, chooser)


def scan(paths: Iterable[Path], chooser: Chooser) -> list[StoredSeries]:
    return scan_found(finding.find(paths, chooser.notes), chooser)
