"""`sgwmon analyze`"""

import json
import math
import os
import sys
from argparse import Namespace
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from sgwmon.batch.ahead import in_process, in_thread
from sgwmon.batch.analysis import Runner, analyse, run_here
from sgwmon.batch.cluster import Workers, open_workers
from sgwmon.batch.job import Job
from sgwmon.batch.spans import run_in_spans
from sgwmon.cli.inputs import chosen_catalog, listed_notches
from sgwmon.cli.tables import render_table
from sgwmon.conditioning.injection import Injection
from sgwmon.core import names
from sgwmon.core.process import usable_cores
from sgwmon.engine.engine import Analysis
from sgwmon.errors import SgwmonError, UsageError
from sgwmon.ledger.cuts import as_pygwb_text
from sgwmon.publishing.provenance import Provenance, Share
from sgwmon.publishing.veto_list import given_vetoes, veto_list
from sgwmon.results.notch_dates import as_listed
from sgwmon.results.snapshot import Snapshot
from sgwmon.results.witnesses.subtracted import less_magnetic
from sgwmon.settings import derived
from sgwmon.settings.table import SPECS, Settings
from sgwmon.store.folder import open_store

_NOT_IN_THE_RESULT = ("workers", "scheduler", "state_dir", "gwosc_cache", "gwosc_cache_gb")
_MOST_NAMED_FILES = 100


def _plain(value: Any) -> Any:
    """As JSON can hold it."""
    if isinstance(value, tuple | list):
        return [_plain(each) for each in value]
    return value if value is None or (isinstance(value, int | float | str) and value != math.inf) else str(value)


def _given(arguments: Namespace, settings: Settings) -> dict[str, Any]:
    """The strain, and every setting of `analyze` that can change a number."""
    files = _plain(arguments.files[:_MOST_NAMED_FILES])
    if more := len(arguments.files) - len(files):
        files.append(f"and {more} more")
    shaping = (name for name, spec in SPECS.items() if "analyze" in spec.commands and name not in _NOT_IN_THE_RESULT)
    tests = {name: _plain(getattr(arguments, name)) for name in ("inject", "seed", "keep_injections")}
    return {"strain": "GWOSC" if arguments.gwosc else files, **tests} | {
        name: _plain(getattr(settings, name)) for name in shaping
    }


def _write(path: Path, what: str, contents: bytes) -> None:
    try:
        path.write_bytes(contents)
    except OSError as error:
        raise SgwmonError(f"the {what} {path} cannot be written: {error.strerror}") from error


def check_baseline(arguments: Namespace, detectors: Sequence[str]) -> None:
    """Before the work, which may take hours."""
    if arguments.baseline and not arguments.export:
        raise UsageError("--baseline goes with --export; --detectors chooses what is analysed")
    if arguments.baseline not in (None, *names.baselines(detectors)):
        raise UsageError(f"--baseline: the strain has only {', '.join(names.baselines(detectors))}")


def write_outputs(arguments: Namespace, settings: Settings, snapshot: Snapshot) -> Provenance:
    """Writes those that were asked for, and returns the whole run's record."""
    everything, given = snapshot.spans(), _given(arguments, settings)
    published = less_magnetic if arguments.less_magnetic else list
    if arguments.export:
        from sgwmon.publishing.export import export

        chosen = [each for each in everything if arguments.baseline in (None, each.name)]
        _write(arguments.export, "export", export(published(chosen), arguments.statistic, given).as_npz())
    if arguments.report:
        from sgwmon.publishing.report import ReportChoices, render_report

        page = render_report(published(everything), ReportChoices(arguments.statistic, arguments.calibration, given))
        _write(arguments.report, "report", page.encode())
    return Provenance.of(snapshot, {each.name: Share.of(each) for each in everything}, given)


def _with_injections(analysis: Analysis, arguments: Namespace) -> Analysis:
    if arguments.seed is not None and not arguments.inject:
        raise UsageError("--seed goes with --inject")
    injection = Injection(arguments.inject[0], arguments.inject[1], arguments.seed or 0) if arguments.inject else None
    return replace(analysis, injection=injection, keep_injections=arguments.keep_injections)


def _runner(workers: Workers, downloads: bool) -> Runner:
    if workers.remote:
        return partial(run_in_spans, workers)
    if usable_cores() == 1:
        return run_here
    # Downloads draw their bars beside ours, which takes one process.
    return partial(run_here, ahead=in_thread if downloads else in_process)


def _witness_pass(
    arguments: Namespace, settings: Settings, job: Job, workers: Workers
) -> AbstractContextManager[Callable[[Snapshot], Snapshot]]:
    if not (settings.witness or settings.magnetometer or settings.coupling):
        return nullcontext(lambda snapshot: snapshot)
    from sgwmon.batch.witness_pass import witness_pass

    return witness_pass(arguments.files, settings, job, workers)


def _check_writable(path: Path | None, what: str) -> None:
    """Before the work, which may take hours."""
    if path and (path.is_dir() or not os.access(path.parent, os.W_OK)):
        raise SgwmonError(f"the {what} {path} cannot be written: it needs a file name in a writable folder")


def _write_notches(path: Path, snapshot: Snapshot) -> None:
    proposed = [each for span in snapshot.spans() for each in span.judgement.proposed_notches]
    notches = [*snapshot.notches.in_force, *as_listed(proposed)]
    try:
        path.write_text(as_pygwb_text(dict.fromkeys(notches)), encoding="utf-8")
    except OSError as error:
        raise SgwmonError(f"the notch list {path} cannot be written: {error.strerror}") from error


def run(arguments: Namespace, settings: Settings) -> None:
    _check_writable(arguments.report, "report")
    _check_writable(arguments.write_notches, "notch list")
    _check_writable(arguments.write_vetoes, "veto list")
    vetoes = list(given_vetoes(settings.veto)) if arguments.write_vetoes else []
    _check_writable(arguments.export, "export")
    if arguments.less_magnetic and len({channel[:2] for channel, _ in settings.magnetometer}) < 2:
        raise UsageError("--less-magnetic needs a --magnetometer at both sites")
    catalog = chosen_catalog(arguments, settings)
    if len(catalog.parts) < 2 and settings.detectors is None:
        raise SgwmonError(
            f"the files hold strain from {next(iter(catalog.parts))} only; a correlation needs two detectors"
        )
    notches = listed_notches(settings)
    job = Job.of(catalog, _with_injections(derived.analysis(settings, tuple(catalog.parts), notches.bands), arguments))
    check_baseline(arguments, job.analysis.detectors)
    with (
        open_store(settings.state_dir) as store,
        open_workers(settings.workers, settings.scheduler) as workers,
        _witness_pass(arguments, settings, job, workers) as with_witnesses,
    ):
        if store.journal_folder and any(store.journal_folder.glob("*.blocks")):
            raise SgwmonError(f"{settings.state_dir} belongs to a live monitor; give analyze a state folder of its own")
        thresholds = derived.thresholds(settings)
        source, runner = job.fingerprint(thresholds), _runner(workers, arguments.gwosc)
        snapshot = with_witnesses(analyse(job, thresholds, store.database, source, runner, notches.configured))
        if arguments.write_notches:
            _write_notches(arguments.write_notches, snapshot)
        if arguments.write_vetoes:
            _write(arguments.write_vetoes, "veto list", veto_list(snapshot, vetoes).encode())
        provenance = write_outputs(arguments, settings, snapshot)
        if arguments.json:
            # The documents are plain records, and `vars` spares a deep copy of every interval.
            document = vars(snapshot.status(whole=True)) | {"provenance": provenance}
            sys.stdout.write(json.dumps(document, default=vars, allow_nan=False) + "\n")
        else:
            print(render_table(replace(snapshot.status(), alerts=snapshot.shown_alerts)))
