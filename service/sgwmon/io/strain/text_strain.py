"""Strain as text: GWOSC's sample a line, with or without its header, or a table with a column of times."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path

import numpy as np

from sgwmon.core.text import to_number
from sgwmon.core.timescale import EARLIEST_GPS
from sgwmon.errors import SgwmonError
from sgwmon.io.strain import columns, timing
from sgwmon.io.strain.choice import STATE_LIKE, Candidate, Chooser, named_in, prefix_of
from sgwmon.io.strain.stored import StoredSeries, cut
from sgwmon.io.strain.text_table import NumberFile
from sgwmon.io.strain.time_column import from_times


@dataclass(frozen=True)
class TextSeries(StoredSeries):
    STORED_NAME = "TextSeries"

    column: int

    def rows(self, wanted: Sequence[range]) -> Iterator[np.ndarray]:
        return cut(self._from_row(wanted[0].start), wanted)

    def _from_row(self, first: int) -> Iterator[np.ndarray]:
        row = 0
        for table in NumberFile(self.path):
            if row + len(table) > first:
                yield table[max(0, first - row) :, self.column]
            row += len(table)

    def _masks_identity(self) -> str:
        return ""


def _stated(path: Path, header: str) -> timing.Stated:
    """From GWOSC's sentences, or from pairs such as `t0 = 1126259446`."""
    pairs = re.findall(
        r"((?:(?i:gps|start|sampl\w+) )?[A-Za-z]\w{0,30}) ?[=:] *([-+]?[\d.]+(?:[eE][-+]?\d+)?)(?![-:\d])", header
    )
    stated = timing.stated_by(
        path, {timing.fact_key(key): n for key, text in pairs if (n := to_number(text)) is not None}
    )
    if span := re.search(r"(?i)starting\s+GPS\s+([\d.]+\d)\s+duration\s+(\d+(?:\.\d+)?)", header):
        stated = replace(stated, start=to_number(span[1]) or 0.0, duration=float(span[2]))
    if rate := re.search(r"(?i)(?<!\d)(\d+)\s+samples\s+per\s+second", header):
        stated = replace(stated, rate=float(rate[1]))
    return stated


def scan(path: Path, chooser: Chooser) -> list[StoredSeries]:
    """Reads the whole file, because only its end shows that it is complete."""
    table = NumberFile(path)
    batches = iter(table)
    head = next(batches, None)
    if head is None:
        raise SgwmonError(f"{path} holds no samples of strain")
    header, names = "\n".join(table.header), table.names()
    layout, stated = columns.layout(head[: columns.HEAD_ROWS], names), _stated(path, header)
    has_gps = layout.time is not None and head[0, layout.time] > EARLIEST_GPS
    if not has_gps and (columns.names_spectrum(f"{header} {path.name}") or any(map(columns.names_frequency, names))):
        raise timing.spectrum_error(path)
    filled = np.zeros(head.shape[1], bool)

    def column(at: int) -> Iterator[np.ndarray]:
        for rows in chain([head], batches):
            filled[:] |= ~np.isnan(rows).all(axis=0)
            yield rows[:, at]

    if layout.time is None:
        count = sum(map(len, column(0)))
        # pandas heads a lone column with 0, and only a sample too many shows that.
        skipped = int(not header and head.shape[1] == 1 and head[0, 0] == 0 and count % 8 == 1)
        times = timing.from_statement(path, stated, count - skipped)
        times = replace(times, runs=(replace(times.runs[0], row=skipped),))
    else:
        times = from_times(path, column(layout.time), stated.start)
    for at in sorted(table.worded):
        chooser.notes.add(f"passed over the column {layout.samples.pop(at, at + 1)}, which holds words, in", path)
    # A delimiter at the end of each line makes a column with neither a name nor a value.
    samples = {name: at for at, name in layout.samples.items() if filled[at] or not name.isdigit()}
    samples = samples or {name: at for at, name in list(layout.samples.items())[:1]}
    for name in filter(STATE_LIKE.search, list(samples)):
        chooser.notes.add(f"passed over the column {name}, as state vectors are not read from text, in", path)
        del samples[name]
    if len(samples) == 1:
        ((name, at),) = samples.items()
        detectors = named_in(name) or named_in(" ".join(table.worded.values())) or named_in(header)
        only = Candidate("strain", name if prefix_of(name) else "", detectors[0] if len(detectors) == 1 else None)
        candidates = {only: at}
    else:
        candidates = {Candidate(name): at for name, at in samples.items()}
    chosen = chooser.choose(path, list(candidates))
    return [TextSeries(path, detector, each.name, False, times, candidates[each]) for detector, each in chosen]
