"""A second pass over a job's files, for its witnesses. Ω is finished before it starts."""

import hashlib
import logging
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path

from sgwmon.batch.cluster import Workers
from sgwmon.batch.job import Job
from sgwmon.batch.progress import progress_bar
from sgwmon.batch.witness_task import ChannelSums, FieldSums, WitnessTask
from sgwmon.conditioning.grid import INTERVAL, round_down
from sgwmon.core.block import TICKS
from sgwmon.core.process import release_freed_memory
from sgwmon.core.witnesses import site_of
from sgwmon.errors import SgwmonError
from sgwmon.io.roster import analysed_roster
from sgwmon.io.strain.catalog import Catalog
from sgwmon.io.strain.witnesses import WitnessPath, find_witnesses, stated_units
from sgwmon.results.snapshot import Snapshot
from sgwmon.results.witnesses.findings import Witnesses
from sgwmon.settings.table import Settings
from sgwmon.store.witnesses.file import open_or_stand_in
from sgwmon.store.witnesses.sums import WitnessSums
from sgwmon.witnesses.causes import RECENT, looks
from sgwmon.witnesses.roster import Roster

_STRETCH = 1200  # seconds that are done, and saved, as one; it divides an hour

Sums = Iterable[ChannelSums | FieldSums]

logger = logging.getLogger(__name__)


def _on_worker(stretch: WitnessTask) -> Sums:
    return list(stretch.sums())


@dataclass(frozen=True)
class WitnessJob:
    job: Job
    roster: Roster
    files: Sequence[WitnessPath]

    def run(self, sums: WitnessSums, snapshot: Snapshot, workers: Workers) -> Snapshot:
        """Takes up an earlier attempt on the same files. A new scale or coupling needs no new pass."""
        file, progress, fingerprint = sums.file, sums.series("progress"), self._fingerprint()
        with file.transaction():
            if file.get(sums.series("fingerprint")) != fingerprint:
                sums.clear()
                file.delete(progress)
                file.put(sums.series("fingerprint"), 0, fingerprint)
            sums.set_roster(self.roster)
        if self.files and (starts := sorted(self._starts() - set(file.times(progress)))):
            work = _on_worker if workers.remote else WitnessTask.sums
            with progress_bar(self.job, starts[0]) as reached:
                for stretch, found in workers.map(work, (self._stretch(start, snapshot) for start in starts)):
                    with file.transaction():
                        _save(sums, stretch, found)
                        file.put(progress, stretch.start, b"")
                    release_freed_memory()
                    reached(stretch.end)
        return snapshot.with_witnesses(Witnesses(sums, self.roster))

    @property
    def _sites(self) -> list[str]:
        return sorted(set(map(site_of, self.roster.channels)))

    @property
    def _end(self) -> int:
        """As in a live run, the last minute counts only once it is over."""
        return round_down(self.job.end // TICKS, INTERVAL)

    def _fingerprint(self) -> bytes:
        files = [
            (each.path.name, stat.st_size, int(stat.st_mtime)) for each in self.files for stat in [each.path.stat()]
        ]
        converted = [each for each in stated_units(self.files, self.roster.unscaled) if each[1] != 1]
        read = sorted(self.roster.channels), sorted(self.roster.magnetometers), files, *converted
        return hashlib.sha256(repr(read).encode()).digest()

    def _starts(self) -> set[int]:
        spans = [
            (start // TICKS, min(-(-end // TICKS), self._end))
            for site in self._sites
            for start, end in self.job.spans(site)
        ]
        return {gps for start, end in spans for gps in range(round_down(start, _STRETCH), end, _STRETCH)}

    def _stretch(self, start: int, snapshot: Snapshot) -> WitnessTask:
        analysis, catalog, end = self.job.analysis, self.job.catalog, min(start + _STRETCH, self._end)
        due = [
            (alert, until)
            for site in self._sites
            for alert, until in looks(snapshot.alerts, site)
            if start < until <= end
        ]
        first = min([start, *(until - RECENT for _, until in due)])
        spans = {
            site: ((first - analysis.shift(site)) * TICKS, (end - analysis.shift(site)) * TICKS) for site in self._sites
        }
        strain = Catalog({site: catalog.within(site, *span) for site, span in spans.items()}, catalog.simulated)
        files = tuple(
            each for each in self.files if any(each.start < high and each.end > low for low, high in spans.values())
        )
        alerts = tuple({alert.id: alert for alert, _ in due}.values())
        return WitnessTask(start, end, first, self._end - RECENT, strain, files, self.roster, analysis, alerts)


def _save(sums: WitnessSums, stretch: WitnessTask, found: Sums) -> None:
    for each in found:
        if isinstance(each, FieldSums):
            for pair, field in each.fields.items():
                if field:
                    sums.add_field(pair, stretch.start, field)
            for layout, matrix in each.matrices.items():
                if matrix:
                    sums.add_matrix(layout, stretch.start, matrix)
        elif each.tally:
            sums.add(each.channel, each.tally, each.coherence)
            if each.recent:  # only their sum is read, so it can stand for them all
                sums.put_minutes(each.channel, {each.tally.minute: each.recent})
            for (alert_id, until), coherence in each.sightings.items():
                sums.put_sighting(alert_id, each.channel, until, coherence)


@contextmanager
def witness_pass(
    paths: Sequence[Path], settings: Settings, job: Job, workers: Workers
) -> Iterator[Callable[[Snapshot], Snapshot]]:
    """Checks the witnesses at once, and gives the function that adds them to the finished job's snapshot."""
    roster = analysed_roster(settings, job.analysis.detectors)
    if not roster.channels:
        yield lambda snapshot: snapshot
        return
    witnesses = WitnessJob(job, roster, find_witnesses(paths, roster.channels, job.catalog.simulated))
    for channel, stated in stated_units(witnesses.files, roster.magnetometers):
        if channel not in roster.unscaled and not math.isclose(
            given := roster.magnetometers[channel], stated, rel_tol=0.01
        ):
            logger.warning(
                "%s: its files state %g picotesla per count; the %g that was given is used", channel, stated, given
            )

    def add(snapshot: Snapshot) -> Snapshot:
        sums = WitnessSums(file, snapshot.run)
        try:
            return witnesses.run(sums, snapshot, workers)
        except SgwmonError as error:
            logger.error("the witnesses cover only part of the run: %s", error)
            return snapshot.with_witnesses(Witnesses(sums, roster))

    with closing(open_or_stand_in(settings.state_dir)) as file:
        yield add
