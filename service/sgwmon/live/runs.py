"""When a live run goes on, and what a new one takes over."""

import logging
from dataclasses import replace

from sgwmon.alerts.alert import Thresholds
from sgwmon.ledger.ledger import Ledger
from sgwmon.ledger.log import MONITOR, Period
from sgwmon.results import amendments
from sgwmon.results.snapshot import Snapshot
from sgwmon.store.database import Database, RunSettings

_RESTART = "a restart with other settings"

logger = logging.getLogger(__name__)


def reason_to_end(stored: RunSettings, wanted: RunSettings) -> str | None:
    """Why strain with the wanted settings cannot be added to a run, if it cannot."""
    if stored.method != wanted.method:
        return "this version of sgwmon has another method"
    if (before := stored.analysis.time_shift) != (after := wanted.analysis.time_shift):
        return f"the time shift changed from {before} s to {after} s"
    return "the last run is an analysis of files" if stored.source.startswith("files ") else None


def take_settings(ledger: Ledger, wanted: RunSettings) -> None:
    """They hold from the first minute that is still open."""
    analysis, last = wanted.analysis, ledger.log.periods[-1]
    period = Period(last.start, analysis.detectors, analysis.bounds, wanted.source, dict(wanted.details))
    if changes := period.changes_from(last):
        if ledger.simulated is not None:  # strain has come under the last ones
            period = replace(period, start=max(last.start + 1, *ledger.closed_until.values()))
        ledger.log_action(MONITOR, f"changed {changes}", _RESTART)
        logger.warning("run %d goes on with other settings: %s", ledger.run, changes)
    if period != last:
        ledger.set_period(period)


def take_notches(ledger: Ledger, snapshot: Snapshot | None, wanted: RunSettings) -> None:
    before = len(ledger.notches.configured)
    if amendments.configure_notches(ledger, snapshot, wanted.configured_notches):
        what = f"changed the listed notches: there were {before}, and are {len(wanted.configured_notches)}"
        ledger.log_action(MONITOR, what, _RESTART)
        logger.warning("the listed notches have changed, and apply to the whole of run %d", ledger.run)


def next_ledger(database: Database, settings: RunSettings, thresholds: Thresholds, old: Ledger | None) -> Ledger:
    """Of a run that is not yet stored. A detector that was away still is."""
    ledger = Ledger(old.run + 1 if old else 1, settings.analysis, thresholds)
    ledger.saved, analysis = database, settings.analysis
    ledger.set_period(Period(0, analysis.detectors, analysis.bounds, settings.source, dict(settings.details)))
    take_notches(ledger, None, settings)  # for their reasons
    for name in old.log.marked_away.intersection(analysis.detectors) if old else ():
        ledger.set_away(name, True)
    return ledger


def inherit(new: Ledger, old: Ledger, database: Database, since: float) -> str:
    """The cuts that reach beyond the GPS time `since`, and the normal levels. Says what it took."""
    for action in old.notches.actions:
        notches = tuple(each for each in action.notches if each.end is None or each.cut.end > since)
        if notches and action.undone_gps is None:
            taken = replace(action, number=len(new.notches.actions) + 1, notches=notches)
            new.set_notches(replace(new.notches, actions=(*new.notches.actions, taken)), taken.number)
    coming = [each for each in old.exclusions if each.cut.end > since and any(map(each.applies_to, new.baselines))]
    for number, exclusion in enumerate(coming, database.next_exclusion_id()):
        new.set_exclusion(replace(exclusion, id=number))
    teacher = _teacher(new, old, database)
    taught = [name for name in new.baselines if teacher and name in teacher.baselines]
    for name in taught:
        assert teacher
        state, learned = new.baselines[name], teacher.baselines[name]
        state.lines, state.broadband = learned.lines.inherited(), learned.broadband.inherited()
        new.unsaved.baselines.add(name)
    levels = f"the normal levels of {', '.join(taught)}" if taught else "no normal levels"
    return f"{len(new.notches.added)} notches, {len(coming)} exclusions and {levels}"


def _teacher(new: Ledger, old: Ledger, database: Database) -> Ledger | None:
    """Simulated noise says nothing of real noise. After a null test, the run before it knows best."""
    if old.simulated and new.simulated is False:
        return None
    shift = new.analysis.time_shift
    alike = [
        run for run in database.runs() if (run.settings.analysis.time_shift, run.simulated) == (shift, old.simulated)
    ]
    return database.ledger(alike[-1], old.thresholds) if alike and alike[-1].id != old.run else old
