"""Runs a job into a database, taking it up where an earlier attempt stopped."""

import logging
import sqlite3
from collections.abc import Callable
from contextlib import closing, nullcontext
from dataclasses import replace

from sgwmon.alerts.alert import Thresholds
from sgwmon.batch.ahead import Ahead
from sgwmon.batch.job import Job
from sgwmon.batch.progress import Progress, progress_bar
from sgwmon.core.block import TICKS
from sgwmon.core.process import release_freed_memory
from sgwmon.engine.conditioner import Conditioned
from sgwmon.engine.omissions import explain
from sgwmon.engine.tail import LazyTail, Tail, TailReader
from sgwmon.errors import SgwmonError
from sgwmon.ledger.cuts import ListedNotch, NotchList, check_leaves_a_band
from sgwmon.ledger.ledger import Ledger
from sgwmon.results import amendments
from sgwmon.results.snapshot import Snapshot
from sgwmon.store.database import Database, Run, RunSettings

_SAVE_EVERY = 20  # intervals


def run_here(
    job: Job, ledger: Ledger, save: Callable[[], None], progress: Progress, ahead: Ahead[Conditioned] = nullcontext
) -> Tail:
    engine = ledger.engine()
    with closing(job.for_span(min(ledger.closed_until.values()), None).feed(engine, ahead)) as ticks:
        for tick in ticks:
            ledger.keep_up_with(engine)
            if len(ledger.unsaved.intervals) >= _SAVE_EVERY:
                save()
            progress(tick / TICKS)
    return TailReader(engine).take().worked_out()


Runner = Callable[[Job, Ledger, Callable[[], None], Progress], Tail]

logger = logging.getLogger(__name__)


def _save(database: Database, ledger: Ledger) -> None:
    database.save(ledger)
    release_freed_memory()


def _serves(database: Database, run: Run, settings: RunSettings, thresholds: Thresholds) -> bool:
    """Other notches are only another view of a run, unless they may let in strain that it screened as filtered."""
    if not settings.continues(run.settings):
        return False
    ledger, tail = database.ledger(run, thresholds), database.tail(run.id)
    omissions = [each for tally in ledger.tallies.values() for each in tally.omissions]
    omissions += [each for minute in (tail.left_out if tail else ()) for each in minute.omissions]
    return ledger.notches.lasting == NotchList(settings.configured_notches).lasting or not any(
        each.bands for each in omissions
    )


def analyse(
    job: Job,
    thresholds: Thresholds,
    database: Database,
    source: str,
    runner: Runner = run_here,
    listed: tuple[ListedNotch, ...] = (),
) -> Snapshot:
    check_leaves_a_band(job.analysis.notches)
    settings = RunSettings(job.analysis, source, listed=listed)
    runs = database.runs()
    try:
        run = runs[-1] if runs and _serves(database, runs[-1], settings, thresholds) else None
        run = run or database.start_run(settings, "analysis of files", job.catalog.simulated)
        ledger, tail = database.ledger(run, thresholds), database.tail(run.id)
        if amendments.configure_notches(ledger, None, settings.configured_notches):
            logger.info("the listed notches have changed, and apply to the whole of run %d", run.id)
        if ledger.unsaved.progress:
            database.save(ledger)
        job = replace(job, analysis=ledger.present_analysis)
        if tail is None:
            resumed = min(ledger.closed_until.values())
            if resumed:
                logger.info("resuming run %d at GPS %d", run.id, resumed)
            with progress_bar(job, resumed) as progress:
                tail = runner(job, ledger, lambda: _save(database, ledger), progress)
            database.save(ledger, tail=None if database.is_temporary else tail)
    except sqlite3.OperationalError as error:
        raise SgwmonError(f"the results cannot be stored: {error}") from error
    snapshot = Snapshot.take(ledger, LazyTail.of(tail))
    if not any(view.totals for view in snapshot.baselines.values()):
        raise job.too_short(explain(snapshot.tallies))
    for sentence in explain(snapshot.tallies):
        logger.warning("%s", sentence)
    return snapshot
