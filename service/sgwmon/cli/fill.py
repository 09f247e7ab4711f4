"""`sgwmon fill`"""

import getpass
import logging
import math
import os
import sys
import threading
from argparse import Namespace
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from sgwmon.batch.archive import Archive
from sgwmon.batch.fill import DisagreementError, Fill, FillStep, Target, covered, job_for, plan, reading
from sgwmon.batch.job import Job
from sgwmon.conditioning.grid import INTERVAL, round_down
from sgwmon.core import names, ranges
from sgwmon.core.timescale import LATEST_GPS
from sgwmon.engine.engine import HORIZON
from sgwmon.errors import SgwmonError, UsageError
from sgwmon.io.strain.selection import select
from sgwmon.ledger.chunks import HOUR
from sgwmon.ledger.ledger import Ledger
from sgwmon.ledger.patch import Outcome, Times
from sgwmon.settings.table import Settings

_STEP_HOURS = 4

logger = logging.getLogger(__name__)


def _follow(paths: list[Path], settings: Settings, folder: Path) -> None:
    """For `serve --archive`, until the monitor closes this process's input."""

    def leave_with_monitor() -> None:
        os.read(sys.stdin.fileno(), 1)
        os._exit(0)

    threading.Thread(target=leave_with_monitor, daemon=True).start()
    os.nice(19)
    Archive(paths, settings, folder).follow()


def _user() -> str:
    with suppress(KeyError, OSError):
        return getpass.getuser()
    return "fill"


def _reading_settings(settings: Settings, ledger: Ledger) -> Settings:
    """With the monitor's masks, and the strain around the span that shapes it. Cuts belong to the run."""
    given = ledger.log.periods[-1].details
    reach = HOUR + 2 * HORIZON + max(abs(ledger.analysis.shift(name)) for name in ledger.analysis.detectors)
    return replace(
        settings,
        start=settings.start and max(0, settings.start - reach),
        end=settings.end and settings.end + reach,
        observing_mask=settings.observing_mask or tuple(given.get("observing_mask", {}).items()),
        injection_mask=settings.injection_mask or tuple(given.get("injection_mask", {}).items()),
        veto=(),
        segments=(),
    )


def _wanted(target: Target, job: Job, settings: Settings, replacing: bool) -> dict[str, Times]:
    """A hole also shapes the horizon after it. A run is not drawn out into the past unless --start asks for that."""
    ledger, wanted = target.ledger, {}
    start = round_down(
        int(max(target.floor, target.start - HOUR if settings.start is None else settings.start)), INTERVAL
    )
    end = LATEST_GPS if settings.end is None else math.ceil(settings.end) + HORIZON * (not replacing)
    for name in names.baselines(job.analysis.detectors):
        asked = ranges.common(covered(job, name), [(int(settings.start or 0), end)])
        wanted[name] = ranges.common(asked, ranges.joined([(start, ledger.closed_until[name])]))
        if early := ranges.length(ranges.common(asked, [(0, start)])):
            why = "they belong to an earlier run" if start == target.floor else "give --start to add them"
            logger.info("%s: %d s of the files lie before run %d, and are not used: %s", name, early, ledger.run, why)
        if (late := ranges.length(ranges.common(asked, [(ledger.closed_until[name], LATEST_GPS)]))) > 2 * INTERVAL:
            logger.info("%s: %d s of the files lie after the run's closed minutes, and are not used", name, late)
    if not any(wanted.values()):
        span = f"GPS {target.start} to {max(ledger.closed_until.values())}"
        raise SgwmonError(f"the files hold nothing to fill run {ledger.run} with: its closed minutes are {span}")
    return wanted


def _work(fill: Fill, steps: list[FillStep]) -> dict[str, Outcome]:
    totals: dict[str, Outcome] = {}
    for number, step in enumerate(steps):
        try:
            outcomes = fill.work(step, only_level_known=not steps[0].has_stored)
        except DisagreementError as error:
            done = (
                "The hours before it are in place" if any(it.written for it in totals.values()) else "Nothing changed"
            )
            raise SgwmonError(f"{error}. {done}; --replace takes the files all the same") from None
        totals |= {name: totals.get(name, Outcome()) + outcome for name, outcome in outcomes.items()}
        if len(steps) > 1:
            logger.info("GPS %d to %d is done (%d of %d)", step.start, step.end, number + 1, len(steps))
    return totals


def run(arguments: Namespace, settings: Settings) -> None:
    if (folder := settings.state_dir) is None:
        raise UsageError("give the --state-dir of the run to fill")
    if arguments.follow:
        _follow(arguments.files, settings, folder)
    if settings.end is not None and settings.end <= (settings.start or 0):
        raise UsageError("--end must be after --start")
    with reading(folder, arguments.run) as target:
        ledger = target.ledger
    job = job_for(ledger, select(arguments.files, _reading_settings(settings, ledger)), arguments.replace)
    with reading(folder, ledger.run) as target:
        steps = plan(target.ledger, _wanted(target, job, settings, arguments.replace), _STEP_HOURS)
    span = f"GPS {min(step.start for step in steps)} to {max(step.end for step in steps)}"
    files = ", ".join(map(str, arguments.files[:3])) + ", and more" * (len(arguments.files) > 3)
    what = f"{'replaced' if arguments.replace else 'filled'} {span} from {files}"
    totals = _work(Fill(folder, ledger.run, job, arguments.replace, _user(), what), steps)
    if not any(each.written or each.gained or each.kept for each in totals.values()):
        raise SgwmonError(f"the files give no live time from {span}; sgwmon analyze on them says why")
    for name, outcome in totals.items():
        live, spectrum = (
            f"{'lost' if it < 0 else 'gained'} {abs(it)} s" for it in (outcome.gained, outcome.spectrum_gained)
        )
        change = f"{live} of live time, and its spectrum has {spectrum}"
        print(f"{name} of run {ledger.run} has {change}. {outcome.written} s were worked out again, in {span}.")
        if outcome.kept:
            logger.warning(
                "%s: %d s stay as they were: the files lack part of their chunks or of the 13 minutes before, "
                "or the monitor was still adding to them",
                *(name, outcome.kept),
            )
