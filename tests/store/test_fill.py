"""`sgwmon fill`, against one analysis of all the strain."""

import json
import shutil
import signal
import sqlite3
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from dataclasses import replace

import h5py
import numpy as np
import pytest

from benchmarks.faults.month import assert_alike, suffer
from benchmarks.harness import run_blocks
from benchmarks.programs import wait_for
from sgwmon.batch import fill as batch_fill
from sgwmon.batch.archive import Archive
from sgwmon.cli.main import main
from sgwmon.core.block import TICKS, Flags
from sgwmon.ledger.chunks import DAY
from sgwmon.ledger.cuts import ListedNotch
from sgwmon.live.fills import _ArchiveProcess, taking_fills
from sgwmon.settings.table import Settings
from sgwmon.simulation.scenario import Scenario
from sgwmon.store import backup
from sgwmon.store.folder import DATABASE
from tests.support import GPS, blocks, browsing, client, contents, ingest, need, recording, write_strain

SECONDS, HOLE, BAND = 680, (200, 440), (41.0, 43.0)  # a GPS hour ends at 360 s
SCENARIO = Scenario(omega=2e-6)
TOKEN = {"Authorization": "Bearer t"}


def in_hole(block):
    return block.detector == "L1" and HOLE[0] <= block.start / TICKS - GPS < HOLE[1]


@pytest.fixture(scope="module")
def stream():
    return blocks(SECONDS, 20, SCENARIO)


@pytest.fixture(scope="module")
def whole(stream):
    return run_blocks(stream).snapshot.span("H1L1")


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("archive")
    write_strain(folder, SECONDS, SCENARIO, file_seconds=40)
    return folder


@pytest.fixture(scope="module")
def with_hole(tmp_path_factory, stream):
    folder = tmp_path_factory.mktemp("hole")
    with recording(folder) as recorder:
        ingest(recorder, (block for block in stream if not in_hole(block)))
    return folder


@pytest.fixture
def state(with_hole, tmp_path):
    """Without its journal, whose replay would cost each test a second."""
    shutil.copytree(with_hole, tmp_path / "state", ignore=shutil.ignore_patterns("journal"))
    return tmp_path / "state"


def between(files, start, end):
    return [path for path in sorted(files.iterdir()) if start <= int(path.stem.split("-")[2]) - GPS < end]


def fill(state, *arguments):
    return main(["fill", *map(str, arguments), "--state-dir", str(state)])


def closed(span):
    return span.within(0, GPS + SECONDS // 60 * 60)


@contextmanager
def stored(state):
    with browsing(state) as recorder:
        yield recorder.snapshot.span("H1L1")


@contextmanager
def monitor(state):
    with recording(state) as recorder, taking_fills(recorder, Settings(state_dir=state)), client(recorder) as http:
        yield recorder, http


def go_on_for_days(state):
    """So that the first hours are over a week old."""
    with recording(state) as recorder:
        for hour in (0, 3, 6):
            ingest(recorder, blocks(80, 10, seed=hour + 1, gps=GPS + 8 * DAY + hour * 3600))


def altered(paths, folder, change):
    """Copies, with `change` applied to L1's samples."""
    folder.mkdir()
    for path in paths:
        with h5py.File(shutil.copy(path, folder), "r+") as file:
            for name in (name for name in file if name.startswith("L1")):
                file[name][:] = change(file[name][:])
    return folder


def test_two_fills_at_once_beside_a_monitor_give_the_analysis_of_the_whole(with_hole, tmp_path, files, whole):
    state = shutil.copytree(with_hole, tmp_path / "state")
    with monitor(state) as (recorder, http), ThreadPoolExecutor() as pool:
        routes = ("estimate", "history", "diagnostics/omega-spectrum")
        before, old = [http.get(f"/api/v1/{route}").json() for route in routes], recorder.snapshot
        assert old.status().detectors[1].missing_seconds >= 240
        assert list(pool.map(fill, [state] * 2, [files] * 2)) == [0, 0]
        seconds = [np.sum(http.get(f"/api/v1/{route}").json()["live_seconds"]) for route in routes]
        assert seconds == [whole.running.live_seconds] * 3
        assert_alike(closed(recorder.snapshot.span("H1L1")), closed(whole), sigmas=0.001)
        assert recorder.snapshot.status().detectors[1].missing_seconds == 0
        assert [each["what"][:10] for each in http.get("/api/v1/actions").json()["actions"]] == ["filled GPS"]
        # A query that began before the fill sees none of it.
        assert old.span("H1L1", GPS + 60).reading.running.live_seconds == before[0]["live_seconds"] - 56
    with stored(state) as span:
        assert_alike(span, whole)
    assert list((state / "fills").iterdir()) == []


KILLED = """
import os, signal, sys
from sgwmon.cli.main import main
from sgwmon.store.chunks import ChunkWriter

add_day, calls = ChunkWriter.add_day, []

def add_day_or_die(*arguments):
    calls.append(add_day(*arguments))
    if len(calls) == 2:
        os.kill(os.getpid(), signal.SIGKILL)

ChunkWriter.add_day = add_day_or_die
main(sys.argv[1:])
"""


def test_a_fill_that_is_killed_between_its_hours_is_finished_by_the_next_monitor(state, files, whole):
    done = subprocess.run([sys.executable, "-c", KILLED, "fill", files, "--state-dir", state])
    assert done.returncode == -signal.SIGKILL
    untouched = contents(state)
    with stored(state) as span:
        assert_alike(span.within(0, GPS + 360), whole.within(0, GPS + 360))
        assert span.running.live_seconds == span.past.read(0, np.inf).spectrum_seconds < 640
    assert contents(state) == untouched
    with monitor(state) as (recorder, _):
        wait_for(lambda: not list(state.glob("fills/*.patch")))
        assert_alike(closed(recorder.snapshot.span("H1L1")), closed(whole))


def test_files_of_the_hole_alone_add_to_what_is_stored_and_take_nothing_away(state, files, capsys):
    with stored(state) as span:
        before = {each.gps: each for table in span.minutes() for each in table}
    assert [fill(state, *between(files, *HOLE)) for _ in range(2)] == [0, 0]
    first, again = capsys.readouterr().out.splitlines()
    with stored(state) as span:
        after = {each.gps: each for table in span.minutes() for each in table}
        assert span.reading.spectrum_seconds == span.running.live_seconds == sum(m.live_seconds for m in after.values())
    assert all(after[gps].live_seconds >= minute.live_seconds for gps, minute in before.items())
    assert after.keys() - before.keys() == {GPS + 240, GPS + 300, GPS + 360}
    assert "gained 180 s" in first
    assert "gained 0 s" in again


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda samples: samples * 1.03, "1.03 times the stored σ"),
        (lambda samples: samples * 1e21, "too loud"),
        (lambda samples: -samples, "their noise is not the same"),
        (lambda samples: np.roll(samples, 7 * 1024), "their noise is not the same"),  # as another detector's
    ],
)
def test_files_that_disagree_are_refused_with_the_cause(state, files, tmp_path, capsys, change, words):
    before = contents(state)
    assert fill(state, altered(between(files, 0, 400), tmp_path / "other", change)) == 1
    assert words in capsys.readouterr().err
    assert contents(state) == before


def test_a_scaled_copy_of_the_hole_alone_is_told_by_its_neighbours(state, files, tmp_path, capsys):
    assert fill(state, altered(between(files, 240, 400), tmp_path / "other", lambda samples: samples * 3)) == 1
    assert "times the σ of the minutes near them" in capsys.readouterr().err


def test_replace_takes_recalibrated_strain_into_a_closed_run(state, files, tmp_path, whole):
    with monitor(state) as (recorder, http):
        recorder.new_run("another")
        assert http.get("/api/v1/estimate?run=1").json()["live_seconds"] < 500
        recalibrated = altered(between(files, 0, 400), tmp_path / "other", lambda samples: samples * 1.1)
        assert fill(state, recalibrated, "--replace", "--run", 1, "--end", GPS + 360) == 0
        found = http.get(f"/api/v1/estimate?run=1&end={GPS + 360}").json()["estimates"]
    for one, two in zip(found, whole.within(0, GPS + 360).estimates, strict=True):
        assert (one["omega"], one["sigma"]) == pytest.approx((1.1 * two.omega, 1.1 * two.sigma), rel=1e-3)


def test_a_fill_restores_an_old_hour_that_an_exclusion_cut_under_later_notches(state, files, stream, whole):
    """The hour has aged, so it is one chunk. The reference knew of both cuts in advance."""
    go_on_for_days(state)
    with recording(state) as recorder:
        recorder.exclude(GPS + 550, GPS + 560, None, "a lorry")
        recorder.add_notches((ListedNotch(*BAND, "a line"),), "a line")
        assert closed(recorder.snapshot.span("H1L1")).running.live_seconds < 200
    assert fill(state, files) == 0
    with recording(notches=(BAND,)) as reference, stored(state) as span:
        reference.exclude(GPS + 550, GPS + 560, None, "a lorry")
        ingest(reference, stream)
        assert_alike(span.within(0, GPS + 3600), reference.snapshot.span("H1L1"))
        assert span.view.running.sums == pytest.approx(span.past.read(0, np.inf).running.sums, rel=1e-4)
        assert (span.view.running.excluded_seconds, span.view.running.unnotched_seconds) == (60, 0)


def test_a_fill_mends_damaged_minutes_and_a_damaged_hour(state, files, whole):
    go_on_for_days(state)
    with closing(sqlite3.connect(state / DATABASE)) as database, database:
        database.execute("UPDATE intervals SET checksum = 1 WHERE gps IN (?, ?)", (GPS + 60, GPS + 540))
        database.execute(
            "UPDATE piece_records SET record = x'00' WHERE id IN (SELECT record FROM pieces WHERE start_gps = ?)",
            (GPS,),
        )
    with monitor(state) as (recorder, http):
        assert http.get("/healthz").status_code == 503
        assert fill(state, files) == 0
        assert http.get("/healthz").status_code == 200
        assert_alike(recorder.snapshot.span("H1L1", 0, GPS + 3600), whole)


def test_files_without_a_state_vector_do_not_overrule_the_monitor(tmp_path, files, stream):
    flagged = [replace(each, flags=each.flags | Flags.NOT_OBSERVING) if in_hole(each) else each for each in stream[:56]]
    with recording(tmp_path) as recorder:
        ingest(recorder, flagged)
        before = recorder.snapshot.span("H1L1").closed.live_seconds
    assert fill(tmp_path, *between(files, 0, 560)) == 0
    with stored(tmp_path) as span:
        assert span.closed.live_seconds == before


def test_the_archive_fills_a_hole_and_its_horizon_as_the_files_come(state, files, tmp_path, whole, monkeypatch, caplog):
    folder, steps, work = tmp_path / "archive", [], batch_fill.Fill.work
    monkeypatch.setattr(batch_fill.Fill, "work", lambda fill, step: steps.append(step) or work(fill, step))
    Archive([folder], Settings(), state).catch_up()
    folder.mkdir()
    (folder / f"H-H1_BROKEN-{GPS}-40.hdf5").write_bytes(b"half a file")
    for start, end in ((0, 520), (520, SECONDS)):
        for path in between(files, start, end):
            shutil.copy(path, folder)
        Archive([folder], Settings(), state).catch_up()  # each as after a restart
    with stored(state) as span:
        assert_alike(span, closed(whole), sigmas=0.001)
    assert "H1_BROKEN" in caplog.text
    steps.clear()
    Archive([folder], Settings(), state).catch_up()
    assert steps == []


def test_the_process_for_the_archive_takes_the_monitors_channels_and_ends_with_its_input(state, tmp_path):
    chosen = {"channel": (("H1", "STRAIN"),), "observing_mask": (("L1", 3),)}
    process = _ArchiveProcess(Settings(state_dir=state, archive=(tmp_path / "none yet",), **chosen))._process
    process.communicate()
    assert (process.returncode, "--observing-mask=L1:3" in process.args) == (0, True)


def test_fit_takes_an_export_and_another_that_fills_its_hole(state, files, tmp_path, capsys):
    with browsing(state) as recorder, client(recorder) as http:
        (tmp_path / "live.npz").write_bytes(http.get("/api/v1/spectrum.npz").raise_for_status().content)
    for name, start in (("hole", HOLE[0]), ("overlap", HOLE[0] - 40)):
        assert main(["analyze", *map(str, between(files, start, HOLE[1])), "--export", f"{tmp_path}/{name}.npz"]) == 0
    capsys.readouterr()
    assert main(["fit", f"{tmp_path}/live.npz", f"{tmp_path}/hole.npz", "--json"]) == 0
    assert len(json.loads(capsys.readouterr().out)["inputs"]) == 2
    assert main(["fit", f"{tmp_path}/live.npz", f"{tmp_path}/overlap.npz"]) == 1
    assert f"both hold H1L1 from GPS {GPS + 164} to {GPS + 196}" in capsys.readouterr().err


def test_a_backup_during_a_fill_and_an_action_restores_to_a_true_state(state, files, tmp_path, whole, monkeypatch):
    """The backup is held half way, while the monitor stores both. They neither wait for it nor show in it."""
    flush, meanwhile = backup._flush, [lambda: fill(state, files), lambda: recorder.exclude(GPS, GPS + 60, None, "x")]

    def flush_and_act(path):
        flush(path)
        while meanwhile and path.name.startswith(DATABASE):
            meanwhile.pop()()

    monkeypatch.setattr(backup, "_STEP", 100)
    monkeypatch.setattr(backup, "_flush", flush_and_act)
    with monitor(state) as (recorder, _):
        recorder.add_notches((ListedNotch(*BAND, "a line"),), "a line")
        expected = [recorder.snapshot.span("H1L1").running]
        for name in ("during", "after"):
            assert main(["backup", "--state-dir", str(state), "--out", str(tmp_path / name)]) == 0
            expected.append(recorder.snapshot.span("H1L1").running)
    assert expected[1].live_seconds == closed(whole).running.live_seconds - 56
    for name, running in zip(("during", "after"), expected, strict=False):
        with stored(tmp_path / name) as span:
            assert span.running.live_seconds == span.reading.spectrum_seconds == running.live_seconds
            assert np.array_equal(span.running.sums, running.sums)


def test_a_bad_hour_in_place_of_a_bad_month(tmp_path):
    need("mosquitto")
    days = ("outage", "exclusion"), ("clock", "kill", "killed_fill")
    assert suffer(tmp_path, days, 160, Scenario(seed=3))[0] < 0.02


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (lambda files: between(files, 0, 40)[:1], "needs two of its detectors"),
        (lambda files: [files, "--run", 7], "has no run 7"),
        (lambda files: [*between(files, 600, SECONDS), "--start", GPS + 660], "nothing to fill"),
    ],
)
def test_mistakes_are_named(state, files, capsys, arguments, words):
    assert fill(state, *arguments(files)) in (1, 2)
    assert words in capsys.readouterr().err
