"""What a reader gives: rows of samples and their timing. Here they become blocks on the GPS grid."""

import math
from abc import abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import ClassVar

import numpy as np

from sgwmon.core.block import GRID_TOLERANCE, TICKS, Block, Flags
from sgwmon.core.channels import NO_STATE, Mask, StateSeries, flagged
from sgwmon.core.ranges import TickRanges
from sgwmon.io.strain import resampling
from sgwmon.io.strain.series import Extent, Series
from sgwmon.io.strain.timing import EvenRows, Timing


def cut(pieces: Iterator[np.ndarray], wanted: Sequence[range]) -> Iterator[np.ndarray]:
    """`StoredSeries.rows` for a format that can only be streamed. `pieces` begin at the first wanted row."""
    first, held = wanted[0].start, np.empty(0)
    for rows in wanted:
        kept, end = [held[rows.start - first :]], first + len(held)
        while end < rows.stop and (piece := next(pieces, None)) is not None:
            kept.append(piece[max(0, rows.start - end) :])
            end += len(piece)
        kept = [piece for piece in kept if len(piece)] or kept
        first, held = rows.start, np.concatenate(kept) if len(kept) > 1 else kept[0]
        yield held[: len(rows)]


def _as_tuple(parts: Iterable[str]) -> str:
    texts = list(parts)
    return f"({', '.join(texts)}{',' * (len(texts) == 1)})"


def _mask_identity(mask: Mask) -> str:
    flags = {Flags.NOT_OBSERVING: "<Flags.NOT_OBSERVING: 1>", Flags.INJECTION: "<Flags.INJECTION: 2>"}
    required = "{" + ", ".join(f"{flags[flag]}: {bits!r}" for flag, bits in mask.required.items()) + "}"
    if not mask.injected | mask.any_injection:
        return f"({mask.channel!r}, {required})"
    injections = f"injected={mask.injected!r}, pulsars={mask.pulsars!r}, any_injection={mask.any_injection!r}"
    return f"Mask(channel={mask.channel!r}, required={required}, {injections})"


@dataclass(frozen=True)
class StoredSeries(Series):
    """A reader subclasses this with `rows`, and with `states` if its format has state vectors."""

    STORED_NAME: ClassVar[str]
    """The reader's name in `identity`."""

    extent: Extent = field(init=False)
    timing: Timing
    masks: tuple[Mask, ...] = field(default=(), kw_only=True)
    before: "StoredSeries | None" = field(default=None, kw_only=True)
    after: "StoredSeries | None" = field(default=None, kw_only=True)
    """Series that go on with no hole, into which resampling reaches."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "extent", self.timing.extent)

    @abstractmethod
    def rows(self, wanted: Sequence[range]) -> Iterator[np.ndarray]:
        """The samples of each range of rows. The ranges come in order, and may overlap."""

    def states(self, start: int, end: int) -> list[StateSeries]:
        """For each of the masks, its flags between two ticks at least."""
        return []

    @property
    def label(self) -> str:
        """The observatory's name for the channel, if it is known."""
        return self.channel.rpartition("/")[2]

    def spans(self) -> TickRanges:
        return [(extent.start, extent.end) for extent in map(self.timing.extent_of, self.timing.runs)]

    def account(self) -> str:
        moved = f", resampled from {self.timing.rate} Hz to the GPS grid of {self.extent.rate} Hz"
        return f"{self.label}{'' if self.timing.on_grid else moved}; {'; '.join(map(str, self.masks)) or NO_STATE}"

    def identity(self) -> str:
        """State folders hold a hash of this, so its form must never change for a series that was read before."""
        stat = self.path.stat()
        fields = f"path=PosixPath({self.path.name!r}), detector={self.detector!r}, channel={self.channel!r}, "
        extent, timing = self.extent, self.timing
        fields += f"extent=Extent(start={extent.start!r}, rate={extent.rate!r}, count={extent.count!r}), "
        fields += f"simulated={self.simulated!r}{self._masks_identity()}"
        if not timing.on_grid:
            runs = _as_tuple(f"Run(row={run.row!r}, count={run.count!r}, gps={run.gps!r})" for run in timing.runs)
            beside = [each and each.identity() for each in (self.before, self.after)]
            fields += f", timing=Timing(rate={timing.rate!r}, runs={runs}), beside={beside}"
        return f"{self.STORED_NAME}({fields}), {stat.st_size}, {int(stat.st_mtime)}"

    def _masks_identity(self) -> str:
        return f", masks={_as_tuple(map(_mask_identity, self.masks))}"

    def blocks(self, start: int, end: int) -> Iterator[Block]:
        chunks = [(run, *chunk) for run in self.timing.runs for chunk in self.timing.extent_of(run).chunks(start, end)]
        if not chunks:
            return
        states, rows = self.states(start, end), self.rows([self._rows_for(*chunk) for chunk in chunks])
        for (run, tick, part), samples in zip(chunks, rows, strict=True):
            if not self.timing.on_grid:
                samples = self._resampled(run, tick, part, samples)
            yield from flagged(self._block(tick, np.ascontiguousarray(samples)), states)

    def _position(self, run: EvenRows, tick: int) -> float:
        """The fractional sample of a run that lies at a tick."""
        return (tick / TICKS - run.gps) * self.timing.rate

    def _reached(self, run: EvenRows, tick: int, part: slice) -> range:
        """The samples of a run that shape a chunk. In resampling, they reach beyond the run."""
        if self.timing.on_grid:
            return range(part.start, part.stop)
        margin = 2 * resampling.reach(self.timing.rate, self.extent.rate)
        first, last = (self._position(run, tick + n * self.extent.step) for n in (0, part.stop - part.start))
        return range(math.floor(first) - margin, math.ceil(last) + margin)

    def _rows_for(self, run: EvenRows, tick: int, part: slice) -> range:
        reached = self._reached(run, tick, part)
        return range(run.row + max(0, reached.start), run.row + min(run.count, reached.stop))

    def _resampled(self, run: EvenRows, tick: int, part: slice, samples: np.ndarray) -> np.ndarray:
        """One chunk on the GPS grid, from the `samples` of `_rows_for`."""
        reached = self._reached(run, tick, part)
        lead, trail = np.full(max(0, -reached.start), np.nan), np.full(max(0, reached.stop - run.count), np.nan)
        if self.before and run == self.timing.runs[0] and (count := min(len(lead), self.before.timing.runs[-1].count)):
            lead[-count:] = self.before._take(self.before.timing.rows - count, self.before.timing.rows)
        if self.after and run == self.timing.runs[-1] and (count := min(len(trail), self.after.timing.runs[0].count)):
            trail[:count] = self.after._take(0, count)
        position, count = self._position(run, tick) - reached.start, part.stop - part.start
        with np.errstate(all="ignore"):  # absurd values are the engine's to screen
            whole = np.concatenate([lead, samples, trail], dtype=float)
            return resampling.resampled(whole, self.timing.rate, position, self.extent.rate, count)

    def _take(self, first: int, last: int) -> np.ndarray:
        (samples,) = self.rows([range(first, last)])
        return samples


@dataclass(frozen=True)
class MemorySeries(StoredSeries):
    samples: np.ndarray
    """Strain, by row."""

    def rows(self, wanted: Sequence[range]) -> Iterator[np.ndarray]:
        return (self.samples[rows.start : rows.stop] for rows in wanted)


def with_neighbours(found: Sequence[Series]) -> list[Series]:
    """Series that are resampled learn which others they touch, so that the joint between two files leaves no mark."""
    linked = {id(series): series for series in found}
    moved = [series for series in found if isinstance(series, StoredSeries) and not series.timing.on_grid]
    moved.sort(key=lambda series: (series.detector, series.timing.rate, series.extent.start))
    before = None
    for series, after in pairwise([*moved, None]):
        assert series is not None
        if after and (
            (after.detector, after.timing.rate) != (series.detector, series.timing.rate)
            or abs(after.timing.runs[0].gps - series.timing.end) > GRID_TOLERANCE
        ):
            after = None
        linked[id(series)], before = replace(series, before=before, after=after), series if after else None
    return list(linked.values())
