"""The series in some files. A reader is a module with `scan(path, chooser)`, and a file's first bytes select it."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from importlib import import_module
from pathlib import Path

from sgwmon.core.names import in_order
from sgwmon.errors import SgwmonError
from sgwmon.io import formats
from sgwmon.io.strain import finding
from sgwmon.io.strain.choice import ChannelError, Chooser, prefix_of
from sgwmon.io.strain.finding import Found
from sgwmon.io.strain.stored import StoredSeries

Reader = Callable[[Path, Chooser], list[StoredSeries]]

_READERS = {  # imported when they are needed, since starting takes a fifth of a short job
    formats.HDF5: "hdf5",
    formats.FRAMES: "frames",
    formats.NPY: "numpy_files",
    formats.NPZ: "numpy_files",
    formats.TEXT: "text_strain",
}


def _reader(path: Path) -> Reader:
    kind = formats.format_of(path)
    if kind not in _READERS:
        advice = "download it again" if kind == formats.EMPTY else "strain is read from HDF5, frames, .npy or text"
        raise SgwmonError(f"{path} is {kind}; {advice}")
    if kind == formats.TEXT and path.name.lower().endswith(finding.BINARY_SUFFIXES):
        raise SgwmonError(f"{path} is neither an HDF5 file nor a frame file, whatever its name says")
    return import_module(f"sgwmon.io.strain.{_READERS[kind]}").scan


def _scan_file(path: Path, chooser: Chooser) -> list[StoredSeries]:
    if "_WITNESSES-" in path.name and not re.search("(?i)strain|hoft", path.name):  # as `simulate` names them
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
