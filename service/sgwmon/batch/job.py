"""A catalog to be analysed. All its times are shifted ones, as the engine sees them."""

import hashlib
from collections import Counter
from collections.abc import Generator, Iterable, Iterator, Sequence
from contextlib import ExitStack, nullcontext
from dataclasses import dataclass, replace

import numpy as np

from sgwmon.alerts.alert import Thresholds
from sgwmon.batch.ahead import Ahead
from sgwmon.conditioning.grid import STRIDE
from sgwmon.conditioning.stretch import BATCH, SHORTEST_STRETCH
from sgwmon.core import names
from sgwmon.core.block import TICKS, Block, Flags
from sgwmon.core.ranges import TickRanges, common, joined
from sgwmon.engine.conditioner import Conditioned, Conditioner
from sgwmon.engine.engine import HORIZON, Analysis, Engine
from sgwmon.errors import SgwmonError
from sgwmon.io.strain.catalog import Catalog
from sgwmon.io.strain.series import chunk_ticks

_LOOKAHEAD = SHORTEST_STRETCH + 8  # a stretch that starts just before a span's end must get its spectrum
_AT_ONCE = BATCH * STRIDE * TICKS  # ticks between hand-overs, so that strides come in whole batches


def _joined(blocks: Iterable[Block]) -> Iterator[Block]:
    """Short blocks that follow each other, as from frames of a second, made into long ones, which cost less."""

    def whole(run: list[Block]) -> Block:
        return replace(run[0], samples=np.concatenate([each.samples for each in run])) if run[1:] else run[0]

    run: list[Block] = []
    for block in blocks:
        follows = run and (block.start, block.rate, block.flags) == (run[-1].end, run[-1].rate, run[-1].flags)
        if run and not (follows and block.end - run[0].start <= chunk_ticks(block.rate)):
            yield whole(run)
            run = []
        run.append(block)
        if block.end - run[0].start >= chunk_ticks(block.rate):
            yield whole(run)
            run = []
    if run:
        yield whole(run)


@dataclass(frozen=True)
class Job:
    catalog: Catalog
    analysis: Analysis
    end: int
    """The tick where the stream stops."""

    @classmethod
    def of(cls, catalog: Catalog, analysis: Analysis) -> "Job":
        job = cls(catalog, analysis, 0)
        job._check()
        return replace(job, end=max(end for name in analysis.detectors for _, end in job.spans(name)))

    def fingerprint(self, thresholds: Thresholds) -> str:
        """Differs whenever the strain, or the alerts that it raises, may differ."""
        digest = hashlib.sha256(  # stored, so it is spelt out
            f"Thresholds(false_alarms_per_day={thresholds.false_alarms_per_day!r}, "
            f"line_growth={thresholds.line_growth!r}, smallest_line={thresholds.smallest_line!r})".encode()
        )
        for parts in self.catalog.parts.values():
            for part in parts:
                scale = "" if part.series.scale == 1 else f" / {part.series.scale!r}"
                digest.update(f"({part.start}, {part.end}, {part.series.identity()}){scale}".encode())
        if self.analysis.injected:  # so that no earlier release takes the run for a plain one
            digest.update(b"injected")
        return f"files {digest.hexdigest()[:16]}"

    def spans(self, detector: str) -> TickRanges:
        shift = self.analysis.shift(detector) * TICKS
        return [(start + shift, end + shift) for start, end in self.catalog.spans(detector)]

    def coincident(self) -> TickRanges:
        """The ticks for which some baseline has strain."""
        pairs = map(names.pair, names.baselines(self.analysis.detectors))
        return joined([span for first, second in pairs for span in common(self.spans(first), self.spans(second))])

    def for_span(self, start: int, end: int | None) -> "Job":
        """Just what shapes the intervals between two GPS times; with no end, up to the job's own."""
        first, last = (start - HORIZON) * TICKS, self.end if end is None else (end + _LOOKAHEAD) * TICKS
        parts = {}
        for name in self.analysis.detectors:
            shift = self.analysis.shift(name) * TICKS
            parts[name] = self.catalog.within(name, first - shift, last - shift)
        return Job(Catalog(parts, self.catalog.simulated), self.analysis, last)

    def feed(self, engine: Engine, ahead: Ahead[Conditioned] = nullcontext) -> Generator[int, None, None]:
        """Feed a new engine in order of time. Yields the tick reached.

        `ahead` may have each detector read and conditioned on another core, which changes no number.
        """
        with ExitStack() as stack:
            streams = {
                name: stack.enter_context(ahead(self._conditioned(name, engine.tracks[name].conditioner)))
                for name in self.analysis.detectors
            }
            while streams:
                name = min(streams, key=lambda name: engine.tracks[name].standing.cursor)
                if new := next(streams[name], None):
                    engine.take(name, new)
                    yield min(track.standing.cursor for track in engine.tracks.values())
                else:
                    del streams[name]

    def _conditioned(self, detector: str, conditioner: Conditioner) -> Iterator[Conditioned]:
        """The conditioner is told of every hole at once."""
        due = 0
        for unshifted in _joined(self._blocks(detector)):
            block = unshifted.shifted(self.analysis.shift(detector))
            conditioner.skip_to(block.start)
            conditioner.add(block)
            if block.end >= (due := due or block.start + _AT_ONCE):
                due = 0
                yield conditioner.hand_over()
        conditioner.skip_to(self.end)
        yield conditioner.hand_over()

    def _blocks(self, detector: str) -> Iterator[Block]:
        for block in self.catalog.blocks(detector):
            yield replace(block, flags=block.flags & ~Flags.INJECTION) if self.analysis.keep_injections else block

    def _check(self) -> None:
        longest = max((end - start for start, end in self.coincident()), default=0) / TICKS
        if not longest:
            covered = "; ".join(
                f"{name} has GPS {spans[0][0] / TICKS:.0f} to {spans[-1][1] / TICKS:.0f}"
                if spans
                else f"{name} has none that --start, --end, --segments and --veto leave"
                for name in self.analysis.detectors
                for spans in [self.spans(name)]
            )
            shifted = f" after the time shift of {self.analysis.time_shift} s" if self.analysis.time_shift else ""
            raise SgwmonError(f"the detectors' strain does not overlap in time{shifted}: {covered}")

    def _flagged(self, detector: str) -> Iterator[str]:
        """Sentences on what a detector's state vector left out. The strain is read again for them."""
        ticks: Counter[str] = Counter()
        for block in self._blocks(detector):
            if not block.usable:
                cause = "not observing" if block.flags & Flags.NOT_OBSERVING else "a hardware injection"
                ticks[cause] += block.end - block.start
        for cause, count in ticks.items():
            yield f"{count / TICKS:g} s of {detector} were left out, as its state vector says {cause}"

    def too_short(self, screened: Sequence[str] = ()) -> SgwmonError:
        """The error for a job that gave no live time. `screened` are the engine's sentences on what it left out."""
        longest = max(end - start for start, end in self.coincident()) / TICKS
        need = f"at least {SHORTEST_STRETCH} s without a gap are needed"
        if longest < SHORTEST_STRETCH:
            return SgwmonError(f"the strain is too short: the detectors share {longest:g} s at a stretch, and {need}")
        causes = [*screened, *(sentence for name in self.analysis.detectors for sentence in self._flagged(name))]
        return SgwmonError(f"no live time is left: {'; '.join(causes) or f'{need} in two detectors'}")
