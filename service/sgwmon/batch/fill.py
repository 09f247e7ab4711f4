"""Works parts of a run out again from files, and hands them to whoever holds its state folder."""

import logging
import math
import sqlite3
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path

from sgwmon.alerts.alert import Thresholds
from sgwmon.batch.job import Job
from sgwmon.batch.spans import SpanTask, WorkerSums, analyse_span
from sgwmon.conditioning.grid import INTERVAL, round_down, round_up
from sgwmon.core import names, ranges
from sgwmon.core.block import TICKS
from sgwmon.engine.engine import HORIZON
from sgwmon.errors import SgwmonError, UsageError
from sgwmon.io.strain.catalog import Catalog, Part
from sgwmon.ledger.chunks import HOUR
from sgwmon.ledger.cuts import digest
from sgwmon.ledger.ledger import Ledger
from sgwmon.ledger.patch import Outcome, Patch, Times
from sgwmon.results.agreement import disagreement, unlikely_level
from sgwmon.results.filling import put_in_place
from sgwmon.results.past import Past
from sgwmon.store.database import METHOD, Database
from sgwmon.store.folder import DATABASE, InUseError, open_store
from sgwmon.store.inbox import Inbox

_POLL_SECONDS, _PATIENCE_SECONDS = 0.1, 600

logger = logging.getLogger(__name__)


class DisagreementError(SgwmonError):
    pass


@dataclass(frozen=True)
class Target:
    """A run as it stood at one moment. Its ledger can be read only while `reading` lasts."""

    ledger: Ledger
    floor: int
    """The time before this belongs to an earlier run."""

    @property
    def start(self) -> int:
        """The minute of its first strain."""
        firsts = [each[0].start for own in self.ledger.segments.values() if (each := own.between())]
        firsts += [gps for name in self.ledger.baselines for gps in Past.of(self.ledger, name).extent(0, math.inf)]
        return max(self.floor, round_down(min(firsts, default=max(self.ledger.closed_until.values())), INTERVAL))


@contextmanager
def reading(folder: Path, number: int | None) -> Iterator[Target]:
    """By default, the newest run. Its monitor goes on meanwhile."""
    if not (folder / DATABASE).is_file():
        raise SgwmonError(f"{folder} holds no run to fill: it has no {DATABASE}")
    try:
        with closing(Database(folder / DATABASE, beside=True)) as database:
            runs = {run.id: run for run in database.runs()}
            if (run := runs.get(number or max(runs, default=0))) is None:
                raise UsageError(f"{folder} has no run {number or 1}; the newest is {max(runs, default='none')}")
            if run.settings.method != METHOD:
                raise SgwmonError(f"run {run.id} was made by another method, so new sums cannot be added to it")
            kind = run.simulated, run.settings.analysis.time_shift
            alike = (each.id for each in runs.values() if (each.simulated, each.settings.analysis.time_shift) == kind)
            ledger = database.ledger(run, Thresholds())
            own = [gps for name in ledger.baselines for gps in Past.of(ledger, name).extent(0, math.inf)]
            # An earlier run's last minute stayed open, and is counted there.
            ends = [database.closed_until(each) + INTERVAL for each in alike if each < run.id]
            first = min(own, default=max(ledger.closed_until.values()))
            yield Target(ledger, min(first, max((end for end in ends if end <= first + HOUR), default=0)))
    except sqlite3.Error as error:
        raise SgwmonError(f"the state folder {folder} cannot be read: {error}") from error


def in_seconds(ticks: ranges.TickRanges) -> Times:
    return ranges.joined((-(-start // TICKS), end // TICKS) for start, end in ticks)


def covered(job: Job, baseline: str) -> Times:
    return ranges.common(*(in_seconds(job.spans(name)) for name in names.pair(baseline)))


def job_for(ledger: Ledger, catalog: Catalog, trust_files: bool) -> Job:
    """Files without a state vector cannot know better than the monitor did when a detector was not observing."""
    detectors = tuple(name for name in ledger.analysis.detectors if catalog.parts.get(name))
    if len(detectors) < 2:
        own, held = ", ".join(ledger.analysis.detectors), ", ".join(name for name, it in catalog.parts.items() if it)
        raise SgwmonError(f"run {ledger.run} has {own}, and the files hold {held}; a fill needs two of its detectors")
    if catalog.simulated and ledger.simulated is False:
        raise SgwmonError(f"the files are simulated, and run {ledger.run} is of real strain")
    parts = {}
    for name in detectors:
        shift, flagged = ledger.analysis.shift(name), ledger.segments[name].between()
        flagged = [each for each in flagged if each.state == "not_observing" and not trust_files]
        kept = ranges.complement([((each.start - shift) * TICKS, (each.end - shift) * TICKS) for each in flagged])
        parts[name] = tuple(
            Part(*span, part.series)
            for part in catalog.parts[name]
            for span in ranges.common([(part.start, part.end)], ranges.ALWAYS if _has_state(part) else kept)
        )
    return Job.of(Catalog(parts, catalog.simulated), replace(ledger.present_analysis, detectors=detectors))


def _has_state(part: Part) -> bool:
    return bool(getattr(part.series, "masks", ()))


@dataclass(frozen=True)
class FillStep:
    """Some hours that are worked out in one go, and compared with the run before any is put in place."""

    spans: Mapping[str, tuple[int, int]]
    """For each baseline."""
    has_stored: bool
    """Whether the run has minutes in it."""

    @property
    def start(self) -> int:
        return min(start for start, _ in self.spans.values())

    @property
    def end(self) -> int:
        return max(end for _, end in self.spans.values())


def plan(ledger: Ledger, wanted: Mapping[str, Times], hours: int) -> list[FillStep]:
    """Each step is widened to the chunks that it touches. One that can be compared with the run goes first."""
    near = ranges.joined((start, end + HORIZON) for times in wanted.values() for start, end in times)
    steps = []
    for first, last in near:
        for block in range(round_down(first, HOUR), last, hours * HOUR):
            spans, has_stored = {}, False
            for name, times in wanted.items():
                if own := ranges.common(times, [(max(first, block), min(last, block + hours * HOUR))]):
                    past, start, end = Past.of(ledger, name), own[0][0], own[-1][1]
                    chunks = past.finest(round_down(start, HOUR), round_up(end, HOUR))
                    edges = [gps for it in chunks if it.start < end and start < it.end for gps in (it.start, it.end)]
                    spans[name] = round_down(min([start, *edges]), INTERVAL), round_up(max([end, *edges]), INTERVAL)
                    has_stored |= bool(past.extent(round_up(start, INTERVAL), end - INTERVAL))
            steps += [FillStep(spans, has_stored)] * bool(spans)
    probe = next((step for step in steps if step.has_stored), None)
    return sorted(steps, key=lambda step: step is not probe)


def _edges(ledger: Ledger, baseline: str, start: int, end: int) -> list[int]:
    """New chunks end wherever the stored minutes or chunks do, so that each can be taken or left on its own."""
    past = Past.of(ledger, baseline)
    stored, chunks = past.each_minute(start, end).keys(), past.finest(round_down(start, HOUR), round_up(end, HOUR))
    edges = [*(stored ^ {gps + INTERVAL for gps in stored}), *(gps for it in chunks for gps in (it.start, it.end))]
    return [start, end, *edges, *ledger.chunk_edges(baseline)]


@dataclass(frozen=True)
class Fill:
    folder: Path
    run: int
    job: Job
    replace: bool
    who: str
    what: str

    def work(self, step: FillStep, only_level_known: bool = False) -> dict[str, Outcome]:
        """Raises DisagreementError, and changes nothing, if the files are not the run's strain."""
        with reading(self.folder, self.run) as target:
            edges = {name: _edges(target.ledger, name, *span) for name, span in step.spans.items()}
        job = self.job.for_span(step.start, step.end)
        starts = dict.fromkeys(names.baselines(job.analysis.detectors), step.start)
        sums = analyse_span(SpanTask(job, starts, step.end, edges))
        patches = [patch for name, span in step.spans.items() for patch in self._patches(job, sums, name, *span)]
        with reading(self.folder, self.run) as target:
            for patch in () if self.replace else patches:
                cause = disagreement(target.ledger, patch) or unlikely_level(target.ledger, patch, only_level_known)
                if cause:
                    raise DisagreementError(cause)
        outcomes = dict.fromkeys(step.spans, Outcome())
        for patch, outcome in zip(patches, _deliver(self.folder, patches), strict=True):
            outcomes[patch.baseline] += outcome
        return outcomes

    def _patches(self, job: Job, sums: WorkerSums, baseline: str, first: int, last: int) -> Iterator[Patch]:
        pair = names.pair(baseline)
        for start, end in pairwise([first, *range(round_down(first, HOUR) + HOUR, last, HOUR), last]):
            own = [each[1:] for each in sums.intervals if each[0] == baseline and start <= each[1].gps < end]
            yield Patch(
                *(self.run, baseline, start, end, digest(job.analysis.notches)),
                tuple(minute for minute, _ in own),
                tuple(evidence for _, evidence in own),
                tuple(chunk for chunk in sums.chunks.get(baseline, ()) if start <= chunk.start < end),
                tuple(each for each in sums.left_out if each.source in (baseline, *pair) and start <= each.gps < end),
                {name: in_seconds(job.spans(name)) for name in pair},
                *(self.replace, self.who, self.what),
            )


def _deliver(folder: Path, patches: Sequence[Patch]) -> list[Outcome]:
    inbox, places, outcomes = Inbox(folder), list[Path](), list[Outcome]()
    try:
        inbox.tidy()
        places += map(inbox.post, patches)
        for place in places:
            deadline = time.monotonic() + _PATIENCE_SECONDS
            while (outcome := inbox.answer(place)) is None:
                if not _take_all(folder, inbox):
                    if time.monotonic() > deadline:
                        raise SgwmonError(f"whoever holds {folder} takes no fills: is it an older sgwmon, or stuck?")
                    time.sleep(_POLL_SECONDS)
            if outcome.error:
                raise SgwmonError(outcome.error)
            outcomes.append(outcome)
    except (OSError, sqlite3.OperationalError) as error:
        raise SgwmonError(f"the state folder {folder} cannot be written: {error}") from error
    finally:
        for place in places:
            inbox.withdraw(place)
    return outcomes


def _take_all(folder: Path, inbox: Inbox) -> bool:
    """In place of a monitor. False if somebody holds the folder."""
    with suppress(InUseError), open_store(folder, briefly=True) as store:
        database = store.database

        def put(patch: Patch) -> Outcome:
            (run,) = (each for each in database.runs() if each.id == patch.run)
            ledger = database.ledger(run, Thresholds())
            try:
                outcome = put_in_place(ledger, patch)
            except SgwmonError as error:
                return Outcome(error=str(error))
            if ledger.unsaved.progress:
                database.save(ledger, database.replay_from(run.id))
            return outcome

        while inbox.take_next(put):
            pass
        return True
    return False
