"""A baseline's closed minutes, read over any span and through any cuts."""

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Self, cast

import numpy as np

from sgwmon.checks.deviations import Deviations
from sgwmon.conditioning.grid import INTERVAL, STRIDE, round_down
from sgwmon.correlation.additive import total
from sgwmon.correlation.estimates import RESPONSE, SIGNAL
from sgwmon.correlation.fine import FineSums, Notched
from sgwmon.correlation.interval import Interval
from sgwmon.ledger.chunks import DAY, HOUR, ChunkTimes, OpenChunk, SpectrumChunk
from sgwmon.ledger.cuts import Cuts, digest
from sgwmon.ledger.ledger import Ledger, NotchEpoch, RunningSums
from sgwmon.ledger.saved import IntervalTable, SavedChunk, SavedRuns


@dataclass(frozen=True)
class Reading:
    """What a span holds. Readings of spans that meet on a whole hour can be added."""

    running: RunningSums = field(default_factory=RunningSums)
    deviations: Deviations = field(default_factory=Deviations)
    by_frequency: FineSums | None = None
    """After the dated notches, and before the others."""
    spectrum_seconds: int = 0
    """The live time in `by_frequency`."""

    def __add__(self, later: "Reading") -> "Reading":
        return Reading(
            self.running + later.running,
            self.deviations + later.deviations,
            total([self.by_frequency, later.by_frequency]),
            self.spectrum_seconds + later.spectrum_seconds,
        )

    @property
    def seconds_without_spectrum(self) -> int:
        return max(0, self.running.live_seconds + self.running.unnotched_seconds - self.spectrum_seconds)


def _in_whole_hours(tables: Iterable[IntervalTable]) -> Iterator[IntervalTable]:
    """The same minutes, with no hour split between two tables."""
    held: IntervalTable | None = None
    for table in tables:
        table = table if held is None else IntervalTable.joined([held, table])
        split = int(np.searchsorted(table.gps, round_down(int(table.gps[-1]), HOUR)))
        if split:
            yield table[:split]
        held = table[split:]
    if held is not None:
        yield held


def moved_to(minutes: IntervalTable, sums: np.ndarray) -> IntervalTable:
    """The minutes of a chunk, made to add up to its `sums`. Each takes a part of the change by its weight."""
    before = minutes.sums.sum(axis=0)
    shares = np.divide(minutes.sums, before, out=np.zeros_like(minutes.sums), where=before > 0)
    moved = shares * sums
    moved[:, SIGNAL] = minutes.sums[:, SIGNAL] + shares[:, RESPONSE] * (sums[SIGNAL] - before[SIGNAL])
    return replace(minutes, sums=moved)


def live_segments(tables: Iterable[IntervalTable]) -> list[tuple[int, int]]:
    """A minute says only how long it was live, and until when. One with a hole inside counts for its last stride."""
    found: list[tuple[int, int]] = []
    for table in tables:
        for gps, end, seconds in zip(*(each.tolist() for each in (table.gps, table.live_until, table.live_seconds))):  # noqa: B905
            goes_on = bool(found) and found[-1][1] == gps
            if goes_on and end - seconds == gps:
                found[-1] = found[-1][0], end
            else:
                found.append((end - (STRIDE if goes_on else seconds), end))
    return found


@dataclass(frozen=True, eq=False)
class Past:
    """It stays as it is while the run goes on, and while the ledger is saved."""

    run: int
    baseline: str
    end: int
    """GPS end of the newest minute with live time."""
    epochs: tuple[NotchEpoch, ...]
    cuts: Cuts
    saved: SavedRuns | None
    unsaved_minutes: tuple[Interval, ...]
    held_chunks: tuple[SpectrumChunk, ...]
    """Those in memory, which follow all that are saved."""
    open_chunk: OpenChunk | None
    unsaved_entries: dict[tuple[str, str, int], bytes | None]
    fills: tuple[int, int]
    """As the ledger's."""

    @classmethod
    def of(cls, ledger: Ledger, baseline: str) -> Self:
        state, unsaved = ledger.baselines[baseline], ledger.unsaved
        until = state.running.live_until
        return cls(
            ledger.run,
            baseline,
            0 if until is None else round_down(until - 1, INTERVAL) + INTERVAL,
            ledger.epochs(baseline),
            ledger.cuts(baseline),
            ledger.saved,
            tuple(minute for name, minute in unsaved.intervals if name == baseline),
            (*(chunk for name, chunk in unsaved.hours if name == baseline), *ledger.recent_chunks[baseline]),
            state.open_chunk,
            dict(unsaved.entries),
            state.fills,
        )

    def minutes(self, start: float, end: float) -> Iterator[IntervalTable]:
        """The minutes that start in a span, excluded ones too, each with the notches that it was made with."""
        if self.saved is not None:
            yield from self.saved.intervals(self.run, self.baseline, start, min(end, self._saved_until))
        if unsaved := [minute for minute in self.unsaved_minutes if start <= minute.gps < end]:
            yield IntervalTable.of(unsaved)

    def each_minute(self, start: float, end: float) -> dict[int, Interval | None]:
        """The saved ones by their start, with None for one that is damaged."""
        return self.saved.each_minute(self.run, self.baseline, start, end) if self.saved else {}

    def extent(self, start: float, end: float) -> list[int]:
        """The starts of some minutes of a span, among them its first and its last."""
        saved = self.saved and self.saved.extent(self.run, self.baseline, start, min(end, self._saved_until))
        return [*(saved or ()), *(minute.gps for minute in self.unsaved_minutes if start <= minute.gps < end)]

    def counted(self, start: float, end: float, whole_days: bool = True) -> Iterator[IntervalTable]:
        """The minutes that enter Ω, with sums that add up to those of `read`."""
        for since, until, as_made in self._ranges(start, end):
            if as_made:
                kept = (table[~self.cuts.excludes(table.gps)] for table in self.minutes(since, until))
                yield from (table for table in kept if len(table.gps))
                continue
            for chunk in self.chunks(since, until, whole_days):
                if tables := list(self.minutes(max(since, chunk.start), chunk.end)):
                    yield moved_to(IntervalTable.joined(tables), Notched(chunk.sums, self.cuts.notches).sums)

    def chunks(self, start: float, end: float, whole_days: bool = True) -> Iterator[SpectrumChunk]:
        """The sums by frequency that lie in a span and that no exclusion touches, in order, after the dated notches.

        One may begin in the minute that holds `start`, since a UTC hour begins some seconds into a GPS hour.
        """
        listed = deque(self.serving(start, end, whole_days))
        while listed:
            if found := self.chunk(listed.popleft()):
                start = found.end
                yield self.with_dated_notches(found)
            else:
                listed = deque(self.serving(start, end, whole_days))

    def serving(self, start: float, end: float, whole_days: bool = True) -> Iterator[ChunkTimes]:
        """The times of `chunks`, which need no reading."""
        reached = start // INTERVAL * INTERVAL
        for chunk in self._listed(reached, end):
            is_day = isinstance(chunk, SavedChunk) and chunk.length == DAY
            # One that has no minute after `start` belongs to the span before.
            inside = reached <= chunk.start and start <= chunk.end - INTERVAL
            if inside and (whole_days or not is_day) and self._serves(chunk):
                reached = chunk.end
                yield chunk

    def finest(self, start: float, end: float) -> list[ChunkTimes]:
        """The shortest chunks that hold whole hours between them, whatever the cuts."""
        families: list[list[ChunkTimes]] = []
        for chunk in self._listed(start, end):
            if families and chunk.start < families[-1][0].end:
                families[-1].append(chunk)
            elif not (isinstance(chunk, SavedChunk) and chunk.length == DAY):
                families.append([chunk])
        return [
            chunk
            for whole, *parts in families
            for chunk in (parts if sum(each.live_seconds for each in parts) == whole.live_seconds else [whole])
        ]

    def chunk(self, listed: ChunkTimes) -> SpectrumChunk | None:
        """As it was made. None if others have taken its place since it was listed."""
        if isinstance(listed, SavedChunk):
            return self.saved.chunk(listed) if self.saved else None
        return listed.chunk if isinstance(listed, OpenChunk) else cast(SpectrumChunk, listed)

    def made_with(self, gps: float) -> str:
        """The digest of the notches that a minute was made with."""
        return next(epoch.notches for epoch in reversed(self.epochs) if epoch.start <= gps)

    def with_dated_notches(self, chunk: SpectrumChunk) -> SpectrumChunk:
        dated = self.cuts.dated_over(chunk.start, chunk.end)
        return replace(chunk, sums=Notched(chunk.sums, dated).applied()) if dated else chunk

    def read(self, start: float, end: float, spectrum: bool = True, whole_days: bool = True) -> Reading:
        """Minutes that were made with today's notches are added as they are, and others from the sums by frequency.

        Without `spectrum`, the reading's own sums by frequency are not wanted, and may be incomplete.
        """
        reading = Reading()
        for since, until, as_made in self._ranges(start, end):
            chunks = self.chunks(since, until, whole_days) if spectrum or not as_made else iter(())
            part = self._read_minutes(since, until, as_made) + self._read_chunks(chunks, as_made)
            reading += replace(
                part, running=replace(part.running, unnotched_seconds=max(0, part.running.unnotched_seconds))
            )
        return reading

    @property
    def is_as_made(self) -> bool:
        """Whether every minute was made with the notches that it has now."""
        return all(as_made for *_, as_made in self._ranges(0, self.end))

    @property
    def _saved_until(self) -> int:
        # The database may already hold minutes that are newer than this.
        return self.unsaved_minutes[0].gps if self.unsaved_minutes else self.end

    def _listed(self, start: float, end: float) -> Iterator[ChunkTimes]:
        """Those whose minutes all start in a span: in order, and each before its parts."""
        held = [*self.held_chunks, *([self.open_chunk] if self.open_chunk else [])]
        if self.saved is not None:
            until = min(end, held[0].start if held else self.end)
            yield from self.saved.saved_chunks(self.run, self.baseline, start, until)
        yield from (chunk for chunk in held if start <= chunk.start and chunk.end - INTERVAL < end)

    def _serves(self, chunk: ChunkTimes) -> bool:
        straddles = any(chunk.start < gps < chunk.end for dates in self.cuts.dated for gps in dates)
        return not straddles and not self.cuts.touch(chunk.start, chunk.end)

    def _ranges(self, start: float, end: float) -> Iterator[tuple[float, float, bool]]:
        """The span, cut where the notches change, and whether each part's minutes were made with them."""
        end, listed = min(end, self.end), digest(self.cuts.notches)
        changes = {epoch.start for epoch in self.epochs} | {gps for dates in self.cuts.dated for gps in dates}
        for since, until in pairwise([start, *sorted(gps for gps in changes if start < gps < end), end]):
            if since < until:
                yield since, until, self.made_with(since) == listed and not self.cuts.dated_over(since, until)

    def _read_minutes(self, start: float, end: float, as_made: bool) -> Reading:
        """Minutes that were made with other notches count as unnotched, until `_read_chunks` takes them back."""
        running, deviations = RunningSums(), []
        for table in _in_whole_hours(self.minutes(start, end)):
            out = self.cuts.excludes(table.gps)
            kept = table[~out] if out.any() else table
            seconds, until = int(kept.live_seconds.sum()), int(table.live_until[-1])
            running += RunningSums(excluded_seconds=int(table.live_seconds[out].sum()), live_until=until)
            running += (
                RunningSums(kept.sums.sum(axis=0), seconds) if as_made else RunningSums(unnotched_seconds=seconds)
            )
            deviations.append(Deviations.of_minutes(kept.gps, kept.sums, with_hours=as_made))
        return Reading(running, Deviations.joined(deviations))

    def _read_chunks(self, chunks: Iterable[SpectrumChunk], as_made: bool) -> Reading:
        """Unless their minutes are as made, the chunks also stand in for those."""
        reading, deviations = Reading(), []
        for chunk in chunks:
            running = RunningSums()
            if not as_made:
                sums = Notched(chunk.sums, self.cuts.notches).sums
                running = RunningSums(sums, chunk.live_seconds, unnotched_seconds=-chunk.live_seconds)
                deviations.append(Deviations.of_stretch(chunk.start, chunk.end, sums))
            reading += Reading(running, by_frequency=chunk.sums, spectrum_seconds=chunk.live_seconds)
        return replace(reading, deviations=Deviations.joined(deviations))
