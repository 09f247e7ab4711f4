"""A baseline's closed minutes, read over any span and through any list of notches."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from sgwmon.checks.deviations import Deviations
from sgwmon.conditioning.grid import INTERVAL, round_down
from sgwmon.correlation.additive import total
from sgwmon.correlation.fine import FineSums, Notched
from sgwmon.correlation.interval import Interval
from sgwmon.correlation.notches import Notch
from sgwmon.ledger.chunks import DAY, HOUR, ChunkTimes, OpenChunk, SpectrumChunk
from sgwmon.ledger.cuts import Exclusion, digest, excluded
from sgwmon.ledger.ledger import Ledger, NotchEpoch, RunningSums
from sgwmon.ledger.saved import IntervalTable, SavedRuns


@dataclass(frozen=True)
class Reading:
    """What a span holds. Readings of spans that meet on a whole hour can be added."""

    running: RunningSums = field(default_factory=RunningSums)
    deviations: Deviations = field(default_factory=Deviations)
    by_frequency: FineSums | None = None
    """Before the listed notches."""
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
        return self.running.live_seconds + self.running.unnotched_seconds - self.spectrum_seconds


def missing_note(reading: Reading) -> str | None:
    if not reading.seconds_without_spectrum:
        return None
    return (
        f"{reading.seconds_without_spectrum} s of live time are left out for lack of sums by frequency. An older "
        "sgwmon stored none, and an hour that an exclusion or an end of the span cuts cannot be used."
    )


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


@dataclass(frozen=True, eq=False)
class Past:
    """It stays as it is while the run goes on, and while the ledger is saved."""

    run: int
    baseline: str
    end: int
    """GPS end of the newest minute with live time."""
    epochs: tuple[NotchEpoch, ...]
    exclusions: tuple[Exclusion, ...]
    saved: SavedRuns | None
    unsaved_minutes: tuple[Interval, ...]
    held_chunks: tuple[SpectrumChunk, ...]
    """Those in memory, which follow all that are read from the archive."""
    open_chunk: OpenChunk | None

    @classmethod
    def of(cls, ledger: Ledger, baseline: str) -> Self:
        state, unsaved = ledger.baselines[baseline], ledger.unsaved
        until = state.running.live_until
        return cls(
            ledger.run,
            baseline,
            0 if until is None else round_down(until - 1, INTERVAL) + INTERVAL,
            ledger.epochs(baseline),
            tuple(span for span in ledger.exclusions if span.applies_to(baseline)),
            ledger.saved,
            tuple(minute for name, minute in unsaved.intervals if name == baseline),
            (*(chunk for name, chunk in unsaved.hours if name == baseline), *ledger.recent_chunks[baseline]),
            state.open_chunk,
        )

    def minutes(self, start: float, end: float) -> Iterator[IntervalTable]:
        """The minutes that start in a span, excluded ones too, each with the notches that it was made with."""
        saved_until = self.unsaved_minutes[0].gps if self.unsaved_minutes else self.end
        if self.saved is not None:
            yield from self.saved.intervals(self.run, self.baseline, start, min(end, saved_until))
        if unsaved := [minute for minute in self.unsaved_minutes if start <= minute.gps < end]:
            yield IntervalTable.of(unsaved)

    def chunks(self, start: float, end: float, whole_days: bool = True) -> Iterator[SpectrumChunk]:
        """The sums by frequency that lie wholly in a span and that no exclusion touches, in order."""
        held: list[SpectrumChunk | OpenChunk] = [*self.held_chunks, *([self.open_chunk] if self.open_chunk else [])]
        if self.saved is not None:
            reached, saved_until = 0, min(end, held[0].start if held else self.end)
            for saved in self.saved.saved_chunks(self.run, self.baseline, start, saved_until):
                if saved.start >= reached and self._untouched(saved) and (whole_days or saved.length < DAY):
                    reached = saved.end
                    yield self.saved.chunk(saved)
        for chunk in held:
            if start <= chunk.start and chunk.end - INTERVAL < end and self._untouched(chunk):
                yield chunk.chunk if isinstance(chunk, OpenChunk) else chunk

    def read(
        self, start: float, end: float, notches: tuple[Notch, ...], spectrum: bool = True, whole_days: bool = True
    ) -> Reading:
        """Minutes that were made with `notches` are added as they are, and all others from the sums by frequency.

        Without `spectrum`, the reading's own sums by frequency are not wanted, and may be incomplete.
        """
        reading = Reading()
        for since, until, as_made in self._ranges(start, end, notches):
            minutes = self._read_minutes(since, until, as_made)
            chunks = self.chunks(since, until, whole_days) if spectrum or not as_made else iter(())
            reading += minutes + self._read_chunks(chunks, None if as_made else notches)
        return reading

    def made_with(self, notches: tuple[Notch, ...]) -> bool:
        """Whether every closed minute was."""
        return all(as_made for *_, as_made in self._ranges(0, self.end, notches))

    def _untouched(self, chunk: ChunkTimes) -> bool:
        return not any(span.touches(self.baseline, chunk.start, chunk.end) for span in self.exclusions)

    def _ranges(self, start: float, end: float, notches: tuple[Notch, ...]) -> Iterator[tuple[float, float, bool]]:
        """The span, cut where the list changed, and whether each part's minutes were made with `notches`."""
        ends = [*(epoch.start for epoch in self.epochs[1:]), math.inf]
        for epoch, epoch_end in zip(self.epochs, ends, strict=True):
            since, until = max(start, epoch.start), min(end, epoch_end, self.end)
            if since < until:
                yield since, until, epoch.notches == digest(notches)

    def _read_minutes(self, start: float, end: float, as_made: bool) -> Reading:
        """Minutes that were made with other notches count as unnotched, until `_read_chunks` takes them back."""
        running, deviations = RunningSums(), []
        for table in _in_whole_hours(self.minutes(start, end)):
            out = excluded(self.exclusions, self.baseline, table.gps)
            kept = table[~out] if out.any() else table
            seconds, until = int(kept.live_seconds.sum()), int(table.live_until[-1])
            running += RunningSums(excluded_seconds=int(table.live_seconds[out].sum()), live_until=until)
            running += (
                RunningSums(kept.sums.sum(axis=0), seconds) if as_made else RunningSums(unnotched_seconds=seconds)
            )
            deviations.append(Deviations.of_minutes(kept.gps, kept.sums, with_hours=as_made))
        return Reading(running, Deviations.joined(deviations))

    @staticmethod
    def _read_chunks(chunks: Iterable[SpectrumChunk], notches: tuple[Notch, ...] | None) -> Reading:
        """With `notches`, the chunks also stand in for their minutes."""
        reading, deviations = Reading(), []
        for chunk in chunks:
            running = RunningSums()
            if notches is not None:
                sums = Notched(chunk.sums, notches).sums
                running = RunningSums(sums, chunk.live_seconds, unnotched_seconds=-chunk.live_seconds)
                deviations.append(Deviations.of_stretch(chunk.start, chunk.end, sums))
            reading += Reading(running, by_frequency=chunk.sums, spectrum_seconds=chunk.live_seconds)
        return replace(reading, deviations=Deviations.joined(deviations))
