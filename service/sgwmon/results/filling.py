"""Puts a patch in the place of what is stored. It counts no minute twice, and gives none up unless told to replace."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from sgwmon.conditioning.grid import INTERVAL, round_down
from sgwmon.core import ranges
from sgwmon.correlation.estimates import VARIANCE
from sgwmon.correlation.interval import Interval
from sgwmon.engine.engine import HORIZON
from sgwmon.errors import SgwmonError
from sgwmon.ledger import bands
from sgwmon.ledger.chunks import HOUR, SHORT, ChunkTimes, SpectrumChunk, added, grouped
from sgwmon.ledger.ledger import Ledger, RunningSums
from sgwmon.ledger.patch import FillNote, Outcome, Patch, Times
from sgwmon.ledger.segments import Segments
from sgwmon.results.agreement import both_covered, covers, disagreement, screened_minutes
from sgwmon.results.past import Past

_MIXED = "mixed"  # in place of a digest, for a chunk whose minutes were made with different notches


@dataclass
class _Cell:
    """Time that is replaced as a whole or not at all, since a chunk cannot be divided."""

    start: int
    end: int
    old: list[ChunkTimes] = field(default_factory=list)
    new: list[SpectrumChunk] = field(default_factory=list)

    @property
    def minutes(self) -> range:
        return range(self.start, self.end, INTERVAL)


def _cells(stored: Mapping[int, object], old: Sequence[ChunkTimes], new: Sequence[SpectrumChunk]) -> list[_Cell]:
    cells: list[_Cell] = []
    for start, end in sorted([(each.start, each.end) for each in (*old, *new)] + [(gps, gps + 1) for gps in stored]):
        if not cells or cells[-1].end <= start:
            cells.append(_Cell(start, start + INTERVAL))
        cells[-1].end = max(cells[-1].end, end)
    for cell in cells:
        cell.old += (each for each in old if cell.start <= each.start < cell.end)
        cell.new += (each for each in new if cell.start <= each.start < cell.end)
    return cells


def _live(minutes: Mapping[int, Interval | None], times: Sequence[int]) -> int:
    return sum(each.live_seconds for gps in times if (each := minutes.get(gps)))


class _Merger:
    def __init__(self, past: Past, patch: Patch) -> None:
        self.past, self.patch, self.hour = past, patch, round_down(patch.start, HOUR)
        self.earlier = past.each_minute(self.hour - HORIZON, self.hour + HOUR)
        self.stored = {gps: each for gps, each in self.earlier.items() if gps >= self.hour}
        self.made = {each.gps: each for each in patch.minutes}
        self.cells = _cells(self.stored, past.finest(self.hour, self.hour + HOUR), patch.chunks)
        self._screened = screened_minutes(patch)

    def takes(self, cell: _Cell) -> bool:
        if cell.start < self.patch.start or not all(self._may_go(gps) for gps in cell.minutes if gps in self.stored):
            return False
        gains = _live(self.made, cell.minutes) > _live(self.stored, cell.minutes)
        return self.patch.replace or gains or self._has_run_up(cell) or not self._is_sound(cell)

    def additions(self, cell: _Cell) -> list[SpectrumChunk]:
        """To a cell that stays."""
        return [each for each in cell.new if self.stored.keys().isdisjoint(range(each.start, each.end, INTERVAL))]

    def old_chunks(self, cell: _Cell) -> list[SpectrumChunk]:
        """Raises SgwmonError if any of the cell is damaged."""
        for gps in cell.minutes:
            if gps in self.stored and self.stored[gps] is None:
                list(self.past.minutes(gps, gps + 1))
        return [chunk for each in cell.old if (chunk := self.past.chunk(each))]

    def _may_go(self, gps: int) -> bool:
        old, new = self.stored[gps], self.made.get(gps)
        if self.patch.replace and covers(self.patch, gps) and (new or gps not in self._screened):
            return True
        return new is not None and (old is None or new.live_seconds >= old.live_seconds)

    def _has_run_up(self, cell: _Cell) -> bool:
        """Whether the files hold the strain that shaped the stored minutes."""
        covered = both_covered(self.patch)
        return all(
            ranges.length(ranges.common(covered, [(gps, gps + INTERVAL)])) >= _live(self.earlier, [gps])
            for gps in range(cell.start - HORIZON, cell.start, INTERVAL)
        )

    def _is_sound(self, cell: _Cell) -> bool:
        """Whether it can be read, and has sums by frequency that no cut spoils."""
        try:
            chunks = self.old_chunks(cell)
        except SgwmonError:
            return False
        is_cut = any(each.start < edge < each.end for each in chunks for edge in self.past.cuts.edges)
        return not is_cut and sum(each.live_seconds for each in chunks) == _live(self.stored, cell.minutes)


def _new_running(ledger: Ledger, before: Past, hour: int, new: RunningSums) -> RunningSums:
    """Reading a year again would hold the monitor up, so the hour's old sums are taken out if they can be."""
    running = ledger.baselines[before.baseline].running
    with suppress(SgwmonError):
        old = before.read(hour, hour + HOUR, spectrum=False).running
        if np.all(2 * old.sums[VARIANCE] <= running.sums[VARIANCE]):  # or too few digits would be left
            return running - old + new
    with suppress(SgwmonError):
        earlier, later = (before.read(a, b, spectrum=False).running for a, b in ((0, hour), (hour + HOUR, np.inf)))
        return earlier + new + later
    return replace(running)  # other hours are damaged too; the last that is mended adds all of them up


def _note_fill(ledger: Ledger, past: Past, patch: Patch, settled: Times, changed: Times) -> None:
    """So that the archive neither repeats itself nor forgets the minutes after a hole."""
    aftermath = ranges.without(ranges.joined((start, end + HORIZON) for start, end in changed), settled)
    tried = ranges.common(both_covered(patch), settled)
    first = round_down(patch.start, HOUR)
    notes = dict(fill_notes(past, first, first + 2 * HOUR))
    for hour in (first, first + HOUR):
        old, owed = notes.get(hour, FillNote()), ranges.common(aftermath, [(hour, hour + HOUR)])
        new = FillNote(
            ranges.without(ranges.joined([*old.tried, *ranges.common(tried, [(hour, hour + HOUR)])]), owed),
            ranges.joined([*ranges.without(old.owed, tried), *owed]),
        )
        if new.record != old.record:
            ledger.enter("fill", patch.baseline, hour, new.record)


def _set_segments(ledger: Ledger, patch: Patch, settled: Times) -> None:
    """What the files lack stays as it was."""
    for name in patch.covered:
        known = Segments(name).replaced(patch.start, patch.end, patch.left_out).pieces
        held = patch.covered[name] if patch.replace else ranges.joined((start, end) for start, end, _ in known)
        for start, end in ranges.common(settled, held):
            ledger.set_segments(name, start, end, patch.left_out)


def _set_evidence(ledger: Ledger, patch: Patch, written: Times) -> None:
    """What the broadband watch, and the doubt about filtered strain, know of each minute."""
    name, state = patch.baseline, ledger.baselines[patch.baseline]
    made = {minute.gps: (minute, evidence) for minute, evidence in zip(patch.minutes, patch.evidence, strict=True)}
    filtered = [(*span, own) for start, end, own in state.filtered for span in ranges.without([(start, end)], written)]
    state.filtered = ()
    for gps in (gps for start, end in written for gps in range(start, end, INTERVAL)):
        ledger.enter(bands.KIND, name, gps, None)
        if gps in made:
            minute, evidence = made[gps]
            bands.enter_minute(ledger, name, minute, evidence.bands)
            if evidence.touched:
                state.note_filter(gps, evidence.touched)
    state.filtered = tuple(sorted([*filtered, *state.filtered]))
    with suppress(SgwmonError):  # an entry that is damaged must not keep the fill from mending it
        bands.renew(ledger, name, written[0][0], written[-1][1])


def fill_notes(past: Past, start: float, end: float) -> Iterator[tuple[int, FillNote]]:
    with suppress(SgwmonError):  # they only save work
        for hour, record in past.saved.entries(past.run, "fill", past.baseline, start, end) if past.saved else ():
            yield hour, FillNote.of(record)


def put_in_place(ledger: Ledger, patch: Patch) -> Outcome:
    """The ledger must have nothing unsaved, and be saved next. Raises SgwmonError if the patch is refused."""
    name, past = patch.baseline, Past.of(ledger, patch.baseline)
    if not patch.replace and (cause := disagreement(ledger, patch)):
        raise SgwmonError(cause)
    merger = _Merger(past, patch)
    taken = [cell for cell in merger.cells if merger.takes(cell)]
    kept = [cell for cell in merger.cells if not any(cell is each for each in taken)]
    additions = [chunk for cell in kept for chunk in merger.additions(cell)]
    written = ranges.joined([(it.start, it.end) for it in taken] + [(it.start, it.end) for it in additions])
    times = [gps for start, end in written for gps in range(start, end, INTERVAL)]
    changed = [(gps, gps + INTERVAL) for gps in times if _live(merger.made, [gps]) != _live(merger.stored, [gps])]
    staying = ranges.without(ranges.joined((cell.start, cell.end) for cell in kept), written)
    settled = ranges.without([(patch.start, patch.end)], staying)
    _note_fill(ledger, past, patch, settled, changed)
    _set_segments(ledger, patch, settled)
    missed = [gps for cell in kept for gps in cell.minutes if covers(patch, gps)]
    outcome = Outcome(
        _live(merger.made, times), _live(merger.made, times) - _live(merger.stored, times), _live(merger.stored, missed)
    )
    if not written:
        return outcome
    chunks = [chunk for cell in taken for chunk in cell.new]
    ledger.set_made_with(name, patch.start, patch.end, patch.notches)
    for cell in kept:
        own, made_with = merger.old_chunks(cell), past.made_with(cell.start)
        if more := merger.additions(cell):
            own, made_with = [added([*own, *more])], made_with if made_with == patch.notches else _MIXED
        ledger.set_made_with(name, cell.start, cell.end, made_with)
        chunks += own
    in_order = sorted(chunks, key=lambda each: each.start)
    chunks = [added(parts) for parts in grouped(in_order, SHORT, ledger.chunk_edges(name))]
    minutes = [
        each
        for gps in range(merger.hour, merger.hour + HOUR, INTERVAL)
        if (each := (merger.made if gps in times else merger.stored).get(gps))
    ]
    alone = replace(past, saved=None, end=merger.hour + HOUR, epochs=ledger.epochs(name), open_chunk=None)
    alone = replace(alone, unsaved_minutes=tuple(minutes), held_chunks=tuple(chunks))
    running = _new_running(ledger, past, merger.hour, alone.read(merger.hour, alone.end, spectrum=False).running)
    ledger.rewrite_hour(name, merger.hour, minutes, chunks)
    newest = max(each.live_until or 0 for each in (running, ledger.baselines[name].running))
    ledger.set_running(name, replace(running, live_until=newest or None))
    _set_evidence(ledger, patch, written)
    if [(each.who, each.what) for each in ledger.log.actions[-1:]] != [(patch.who, patch.what)]:
        ledger.log_action(patch.who, patch.what, None)
    before, after = (sum(it.live_seconds for it in each.serving(merger.hour, alone.end)) for each in (past, alone))
    return replace(outcome, spectrum_gained=after - before)
