"""Several runs read as one, each through its own cuts. It mends a new run that was started by mistake."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

from sgwmon.conditioning.grid import INTERVAL
from sgwmon.correlation.additive import total
from sgwmon.correlation.fine import FineSums, Notched
from sgwmon.engine.tail import BaselineTail
from sgwmon.errors import UsageError
from sgwmon.ledger.chunks import ChunkTimes, SpectrumChunk
from sgwmon.ledger.cuts import Cut, Cuts, NotchList, in_order
from sgwmon.ledger.ledger import RunningSums
from sgwmon.ledger.saved import IntervalTable
from sgwmon.results.judging import Checker
from sgwmon.results.past import Past, Reading
from sgwmon.results.snapshot import Snapshot
from sgwmon.results.span import BaselineView, Span


@dataclass(frozen=True, eq=False)
class _JoinedPast(Past):
    """The runs' open minutes count as closed. Its notches are those that all have: each run applies its others."""

    runs: tuple[Span, ...]
    own_cuts: int
    """How many of the timed cuts are the runs' own. Any later ones are being tried."""

    def minutes(self, start: float, end: float) -> Iterator[IntervalTable]:
        return (table for part in self._parts(start, end) for table in part.minutes())

    def extent(self, start: float, end: float) -> list[int]:
        return [gps for part in self._parts(start, end) for gps in part.extent() or ()]

    def counted(self, start: float, end: float, whole_days: bool = True) -> Iterator[IntervalTable]:
        return (table for part in self._parts(start, end) for table in part.counted(whole_days))

    def chunks(self, start: float, end: float, whole_days: bool = True) -> Iterator[SpectrumChunk]:
        for part in self._parts(start, end):
            for chunk in part.past.chunks(start, end, whole_days):
                yield replace(chunk, sums=self._notched(part, chunk.sums))

    def serving(self, start: float, end: float, whole_days: bool = True) -> Iterator[Any]:
        """Only their times."""
        return (
            ChunkTimes(*times, 0) for part in self._parts(start, end) for times in part.live_segments(spectrum=True)
        )

    def read(self, start: float, end: float, spectrum: bool = True, whole_days: bool = True) -> Reading:
        whole = Reading()
        for part in self._parts(start, end):
            own = part.reading if spectrum else Reading(part.running)
            whole += replace(own, by_frequency=own.by_frequency and self._notched(part, own.by_frequency))
        return whole

    @property
    def is_as_made(self) -> bool:
        return all(part.is_as_made for part in self._parts(0, self.end))

    def _parts(self, start: float, end: float) -> list[Span]:
        return [run.trying(self.cuts.notches, self.cuts.timed[self.own_cuts :]).within(start, end) for run in self.runs]

    def _notched(self, part: Span, sums: FineSums) -> FineSums:
        others = in_order(set(part.past.cuts.notches) - set(self.cuts.notches))
        return Notched(sums, others).applied() if others else sums


def _first_second(run: Span) -> int:
    first = next(run.minutes())
    return int(first.live_until[0] - first.live_seconds[0])


def _view(all_runs: Sequence[Span]) -> BaselineView:
    runs = sorted((run for run in all_runs if run.extent()), key=_first_second)
    for one, two in pairwise(runs):
        if _first_second(two) < (one.running.live_until or 0):
            raise UsageError(f"runs {one.past.run} and {two.past.run} hold the same time, which would count twice")
    shared = set.intersection(*(set(run.past.cuts.notches) for run in runs or all_runs))
    timed, end = list[Cut](), 0
    for run in runs:
        start, last = run.extent() or (0, 0)
        end, cuts = last + INTERVAL, run.past.cuts
        own = (*cuts.timed, *(Cut(start, end, band) for band in cuts.notches if band not in shared))
        clipped = (Cut(max(start, cut.start), min(end, cut.end), cut.band) for cut in own)
        timed += [cut for cut in clipped if cut.start < cut.end]
    changes: dict[str, Any] = {"end": end, "cuts": Cuts(in_order(shared), tuple(timed)), "saved": None}
    return replace(
        all_runs[-1].view,
        running=sum((run.running for run in runs), RunningSums()),
        closed_totals=total(run.view.totals for run in runs),
        filtered=(),
        past=_JoinedPast(**vars(all_runs[-1].past) | changes, runs=tuple(runs), own_cuts=len(timed)),
        read_tail=lambda: replace(all_runs[-1].view.read_tail(), open_interval=None) if runs else BaselineTail(),
        checker=Checker(),
        trial_checker=Checker(),
        kept={},
    )


def together(runs: Sequence[Snapshot]) -> Snapshot:
    """It has the labels of the last. Raises UsageError unless they are of one kind, and of different times."""
    newest = runs[-1]
    for run in runs:
        if differing := [
            key for key in {*run.labels, *newest.labels} - {"run"} if run.labels.get(key) != newest.labels.get(key)
        ]:
            raise UsageError(
                f"runs {run.run} and {newest.run} cannot be added: they differ in {', '.join(sorted(differing))}"
            )
    names = dict.fromkeys(name for run in runs for name in run.baselines)
    return replace(
        newest,
        baselines={name: _view([run.span(name) for run in runs if name in run.baselines]) for name in names},
        alerts=tuple(alert for run in runs for alert in run.shown_alerts),
        exclusions=tuple(each for run in runs for each in run.exclusions),
        notches=NotchList(tuple(dict.fromkeys(notch for run in runs for notch in run.notches.in_force))),
        witnesses=None,
        parts=tuple(runs),
    )
