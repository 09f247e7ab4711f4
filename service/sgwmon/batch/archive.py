"""Watches an archive, and fills what the present run lacks as the archive's files come."""

import logging
import math
import re
import time
from collections.abc import Hashable, Iterator
from pathlib import Path

from sgwmon.batch.fill import DisagreementError, Fill, FillStep, Target, covered, job_for, plan, reading
from sgwmon.conditioning.grid import INTERVAL, round_down
from sgwmon.core import names, ranges
from sgwmon.core.block import TICKS
from sgwmon.engine.engine import HORIZON
from sgwmon.errors import SgwmonError
from sgwmon.io.strain import finding
from sgwmon.io.strain.catalog import Catalog
from sgwmon.io.strain.choice import Chooser
from sgwmon.io.strain.notes import Notes
from sgwmon.io.strain.scanning import scan_found
from sgwmon.io.strain.stored import StoredSeries
from sgwmon.ledger.chunks import DAY, HOUR
from sgwmon.ledger.patch import Times
from sgwmon.results.filling import fill_notes
from sgwmon.results.past import Past
from sgwmon.settings import derived
from sgwmon.settings.table import Settings

_NAMED_SPAN = re.compile(r"-(\d{9,10})-(\d+)\.")
_SHORTEST_REST, _LONGEST_REST = 2, 900  # seconds
_RESTING = 30  # times as long as looking took
_RETRY_SECONDS = 600  # after an error that may pass, as of a disk

logger = logging.getLogger(__name__)


def _whole_and_unsound(past: Past, start: int) -> tuple[Times, Times]:
    """The whole minutes, and the hours that are damaged or have live time without sums by frequency."""
    whole: list[tuple[int, int]] = []
    unsound = []
    for day in range(round_down(start, DAY), past.end, DAY):
        lacking = dict.fromkeys(range(day, day + DAY, HOUR), 0)
        try:
            for table in past.minutes(day, day + DAY):
                whole += ranges.joined((gps, gps + INTERVAL) for gps in table.gps[table.live_seconds == 60].tolist())
                kept = table[~past.cuts.excludes(table.gps)]
                for gps, seconds in zip(kept.gps.tolist(), kept.live_seconds.tolist(), strict=True):
                    lacking[round_down(gps, HOUR)] += seconds
        except SgwmonError:
            unsound += [(gps, gps + INTERVAL) for gps, it in past.each_minute(day, day + DAY).items() if it is None]
            whole.append((day, day + DAY))  # the rest is seen to once that is mended
            continue
        for chunk in past.serving(day, day + DAY, whole_days=False):
            lacking[round_down(chunk.start, HOUR)] -= chunk.live_seconds
        unsound += [(hour, hour + HOUR) for hour, seconds in lacking.items() if seconds > 0]
    return ranges.joined(whole), unsound


def lacking(target: Target, baseline: str) -> Times:
    """The time that files may improve: what is missing, the horizon after it, and what has no spectrum."""
    ledger, pair = target.ledger, names.pair(baseline)
    past, listed = Past.of(ledger, baseline), (it.start for it in ledger.log.periods if set(pair) <= {*it.detectors})
    run = [(max(target.start, next(listed)), ledger.closed_until[baseline])]
    segments = [each for name in pair for each in ledger.segments[name].between()]
    missing = [(each.start, each.end) for each in segments if each.state == "missing"]
    explained = (
        (it.start - INTERVAL, it.end + INTERVAL) for it in segments if it.state not in ("missing", "observing")
    )
    whole, unsound = _whole_and_unsound(past, run[0][0])
    holes = [*ranges.without(ranges.joined(run), ranges.joined([*whole, *explained])), *missing]
    notes = [note for _, note in fill_notes(past, 0, math.inf)]
    untried = ranges.without(
        ranges.joined((start - INTERVAL, end + HORIZON) for start, end in holes),
        ranges.joined(span for note in notes for span in note.tried),
    )
    return ranges.common(run, ranges.joined([*untried, *unsound, *(span for note in notes for span in note.owed)]))


class Archive:
    def __init__(self, paths: list[Path], settings: Settings, folder: Path) -> None:
        self._paths, self._settings, self._folder = paths, settings, folder
        self._scanned: dict[Hashable, list[StoredSeries]] = {}
        self._attempts: dict[Hashable, float] = {}
        """When each step may be tried again with the same files."""
        self._said: set[str] = set()

    def follow(self) -> None:
        while True:
            time.sleep(min(max(_SHORTEST_REST, _RESTING * self.catch_up()), _LONGEST_REST))

    def catch_up(self) -> float:
        """Fill all that the archive holds now. Returns the processor's seconds that finding it took."""
        started = time.process_time()
        try:
            work = list(self._work())
        except SgwmonError as error:
            self._complain(str(error))
            work = []
        looking = time.process_time() - started
        attempts = {attempt: self._attempts.get(attempt, 0.0) for attempt, *_ in work}
        for attempt, fill, step in work:
            if attempts[attempt] <= time.monotonic():
                attempts[attempt] = self._fill(fill, step)
        self._attempts = attempts
        return looking

    def _work(self) -> Iterator[tuple[Hashable, Fill, FillStep]]:
        with reading(self._folder, None) as target:
            ledger = target.ledger
            wanted = {name: lacking(target, name) for name in names.baselines(ledger.log.periods[-1].detectors)}
        shifts = [ledger.analysis.shift(name) for name in ledger.analysis.detectors]
        reach = HOUR + HORIZON + max(map(abs, shifts))
        near = ranges.joined((start - reach, end + reach) for times in wanted.values() for start, end in times)
        catalog = Catalog.of(self._series(near, ledger.log.periods[-1].detectors))
        if len(catalog.parts) < 2:
            return
        job = job_for(ledger, catalog, trust_files=False)
        held = names.baselines(job.analysis.detectors)
        with reading(self._folder, ledger.run) as target:
            steps = plan(target.ledger, {it: ranges.common(wanted[it], covered(job, it)) for it in held}, hours=1)
        for step in steps:
            own = job.for_span(step.start, step.end).catalog.parts.values()
            files = tuple((each.series.identity(), each.start // TICKS) for parts in own for each in parts)
            cuts = tuple(frozenset(ledger.cuts(name).edges) for name in step.spans)
            what = f"filled GPS {step.start} to {step.end}"
            attempt = ledger.run, tuple(step.spans.items()), files, cuts
            yield attempt, Fill(self._folder, ledger.run, job, False, "archive", what), step

    def _fill(self, fill: Fill, step: FillStep) -> float:
        try:
            outcomes = fill.work(step)
        except DisagreementError as error:
            self._complain(f"{error}. To take them all the same, run sgwmon fill --replace")
        except (SgwmonError, OSError) as error:
            self._complain(f"GPS {step.start} to {step.end} cannot be filled: {error}")
            return time.monotonic() + _RETRY_SECONDS
        else:
            for name, outcome in outcomes.items():
                if outcome.gained:
                    logger.info("the archive gave %s %d s from GPS %d to %d", name, outcome.gained, *step.spans[name])
        return math.inf

    def _series(self, near: Times, detectors: tuple[str, ...]) -> list[StoredSeries]:
        """Each file is scanned once, and only if its name allows that it is of use. A bad one spoils no other."""
        chooser = Chooser(derived.channels(self._settings), {}, detectors, frozenset(), Notes(), frozenset())
        scanned = {}
        for found in self._files(near) if near else ():
            try:
                stat = found.path.stat()
                key = found.path, stat.st_size, stat.st_mtime_ns, detectors
                scanned[key] = self._scanned.get(key, [])
                if key not in self._scanned:
                    scanned[key] = scan_found([found], chooser)
            except (SgwmonError, OSError) as error:
                self._complain(f"a file is passed over until it changes: {error}")
        self._scanned = dict(scanned.items())
        return [series for own in scanned.values() for series in own]

    def _files(self, near: Times) -> Iterator[finding.Found]:
        for path in self._paths:
            try:
                files = finding.find([path], Notes(), (near[0][0], near[-1][1]))
            except (SgwmonError, OSError) as error:
                self._complain(str(error))
                continue
            for found in files:
                named = _NAMED_SPAN.search(found.path.name)
                if not named or ranges.common(near, [(int(named[1]), int(named[1]) + int(named[2]))]):
                    yield found

    def _complain(self, text: str) -> None:
        if text not in self._said:
            self._said.add(text)
            logger.warning("--archive: %s", text)
