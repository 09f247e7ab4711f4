"""State folders that each release wrote: finished analyses, and a live run that was killed."""

import json
import signal
import sqlite3
import subprocess
import sys
from contextlib import closing

import pytest

import sgwmon
from sgwmon.batch import analysis
from sgwmon.cli.main import main
from sgwmon.core import wire
from sgwmon.store.schema import VERSION
from tests.released.freeze import (
    FIRST,
    MAGNETOMETERS,
    SECOND,
    SECONDS,
    TOKEN,
    WITNESS_FLAGS,
    answers,
    messages,
    roster,
    write_files,
    write_resampled,
)
from tests.support import GPS, assert_same_estimates, browsing, client, contents, ingest, recording, refusals

OPEN_MINUTE = GPS + SECONDS // 60 * 60
ONLY_FIRST, ONLY_SECOND = (pytest.mark.parametrize("release", [each]) for each in (FIRST, SECOND))


def differences(old, new, place=""):
    """Where the new answer lacks something of the old one, or has another value."""
    if isinstance(old, dict):
        for key, value in old.items():
            # A record that is made anew names today's release.
            if (key, new[key]) != ("version", sgwmon.__version__):
                yield from differences(value, new[key], f"{place}/{key}")
    elif isinstance(old, list) and len(old) == len(new):
        for position, pair in enumerate(zip(old, new, strict=True)):
            yield from differences(*pair, f"{place}/{position}")
    elif new != (pytest.approx(old, rel=1e-4, abs=0) if isinstance(old, float) and abs(old) < 1e9 else old):
        yield f"{place}: {old} became {new}"


def again(recorder, before):
    with client(recorder) as http:
        return answers(http, before)


def version(folder):
    with closing(sqlite3.connect(folder / "sgwmon.sqlite")) as database:
        return database.execute("PRAGMA user_version").fetchone()[0]


def assert_live_run_is_whole(before, after):
    """The open minute is worked out anew from the journal, with today's weights. All that was stored is the same."""
    for route in {"alerts", "exclusions", "runs", "notches", "witness-coherence?channel=H1:MAG"} & before.keys():
        assert list(differences(before[route], after[route])) == []
    for one, two in zip(*(each.get("magnetic", {}).get("pairs", ()) for each in (before, after)), strict=True):
        assert list(differences(one, two)) == []
    (*closed, opened), (*closed_now, opened_now) = (each["intervals"]["intervals"] for each in (before, after))
    assert closed_now == closed
    assert (opened_now["gps"], opened_now["live_seconds"]) == (OPEN_MINUTE, opened["live_seconds"])
    one, two = (each["status"]["baselines"][0] for each in (before, after))
    assert [two[key] for key in ("gps", "live_seconds", "excluded_seconds")] == [one["gps"], one["live_seconds"], 120]
    assert_same_estimates(two["estimates"], one["estimates"], 0.1)
    assert [alert["state"] for alert in after["status"]["alerts"]] == ["firing"]


def test_a_finished_analysis_gives_every_number_again_and_browsing_alters_nothing(old):
    folder, before = old("analysis")
    untouched = contents(folder)
    with browsing(folder) as recorder:
        assert list(differences(before, again(recorder, before))) == []
    assert contents(folder) == untouched


def test_a_killed_live_run_is_browsed_whole_and_unaltered(old):
    folder, before = old("live")
    untouched = contents(folder)
    with browsing(folder) as recorder:
        assert_live_run_is_whole(before, again(recorder, before))
    assert contents(folder) == untouched


def test_a_live_run_goes_on_and_counts_its_journal_once(old, release):
    folder, before = old("live")
    with recording(folder, roster=roster(release)) as recorder:
        assert_live_run_is_whole(before, again(recorder, before))
        status = ingest(recorder, [wire.decode(data) for _, data in messages(SECONDS - 100, SECONDS + 240)])
        assert refusals(recorder) == {"duplicate": 20}
    baseline = status.baselines[0]
    assert (status.run, version(folder)) == (1, VERSION)
    assert baseline.live_seconds == before["status"]["baselines"][0]["live_seconds"] + 240
    assert [(alert.id, alert.state) for alert in status.alerts] == [(before["alerts"]["alerts"][0]["id"], "firing")]
    # Four of the first release's twenty minutes have sums by frequency, which is no ground for a pass.
    for check in baseline.checks:
        if release == FIRST and check.name in ("lines", "shape", "phase"):
            assert check.passed is not True
            assert "older sgwmon" in check.summary


@ONLY_FIRST
def test_a_later_notch_says_what_it_cannot_reach_and_can_be_taken_back(old):
    folder, before = old("analysis")
    seconds = before["estimate"]["live_seconds"]
    with browsing(folder) as recorder, client(recorder) as http:
        tried = http.get("/api/v1/estimate?notch=41:42").json()
        assert (tried["live_seconds"], tried["estimates"], tried["unnotched_seconds"]) == (0, [], seconds)
        assert "older sgwmon" in tried["note"]
        body = {"notches": [{"f_low": 41, "f_high": 42}], "reason": "a line"}
        http.post("/api/v1/notches", json=body, headers=TOKEN).raise_for_status()
        assert http.get("/api/v1/status").json()["baselines"][0]["note"] == tried["note"]
        assert http.get("/api/v1/diagnostics/omega-spectrum").json()["omega"] == []
        http.delete("/api/v1/notches/1", headers=TOKEN).raise_for_status()
    with browsing(folder) as recorder:
        assert list(differences(before, again(recorder, before))) == []
    assert version(folder) == VERSION


@pytest.fixture
def finished(old, capsys, monkeypatch):
    """Runs a job on the release's state folder, which must answer with no strain analysed."""
    monkeypatch.setattr(analysis, "progress_bar", None)

    def check(name, *arguments):
        folder, before = old(name)
        assert main(["analyze", *map(str, arguments), "--state-dir", str(folder), "--json"]) == 0
        status = json.loads(capsys.readouterr().out)
        assert (status["run"], status["combined"]["estimates"]) == (1, before["status"]["combined"]["estimates"])
        return status, before["status"]

    return check


def test_the_same_job_finds_its_finished_analysis(finished, release, tmp_path):
    witnesses, flags = ((), ()) if release == FIRST else (MAGNETOMETERS, WITNESS_FLAGS)
    status, before = finished("analysis", write_files(tmp_path / "strain", witnesses), "--notch", "33:34", *flags)
    assert list(differences(before["baselines"][0].get("magnetic", []), status["baselines"][0]["magnetic"])) == []


@ONLY_SECOND
def test_so_does_a_job_on_numpy_files_that_are_resampled(finished, tmp_path):
    finished("resampled", *write_resampled(tmp_path / "strain"))


def test_an_export_gives_the_same_fit(unpacked, capsys):
    assert main(["fit", str(unpacked(SECOND) / "export.npz"), "--json"]) == 0
    before, after = json.loads((unpacked(SECOND) / "export.json").read_text()), json.loads(capsys.readouterr().out)
    before = json.loads(json.dumps(before).replace(before["inputs"][0]["name"], after["inputs"][0]["name"]))
    assert list(differences(before, after)) == []


KILLED_WHILE_MIGRATING = """
import os, signal, sys
from pathlib import Path
from sgwmon.alerts.alert import Thresholds
from sgwmon.store.folder import open_store

def watch(statement):
    if statement.lstrip().startswith(sys.argv[2]):
        os.kill(os.getpid(), signal.SIGKILL)

with open_store(Path(sys.argv[1])) as store:
    database = store.database
    ledger = database.ledger(database.runs()[0], Thresholds())
    ledger.unsaved.baselines.add("H1L1")
    database._connection.execute("PRAGMA cache_size = 1")  # so that the file itself is half written
    database._connection.set_trace_callback(watch)
    database.save(ledger, database.replay_from(1))
"""


@pytest.mark.parametrize(
    ("release", "statement"),
    [(FIRST, "CREATE TABLE piece_records"), (FIRST, "REPLACE INTO progress"), (FIRST, "COMMIT"), (SECOND, "COMMIT")],
)
def test_a_kill_in_the_middle_of_the_migration_loses_nothing(old, release, statement):
    folder, before = old("live")
    done = subprocess.run([sys.executable, "-c", KILLED_WHILE_MIGRATING, folder, statement])
    assert done.returncode == -signal.SIGKILL
    assert (folder / "sgwmon.sqlite-journal").exists()
    with recording(folder, roster=roster(release)) as recorder:
        assert_live_run_is_whole(before, again(recorder, before))
        recorder.exclude(0, 1, None, "a write")
    assert version(folder) == VERSION
