"""Long jobs: on a real Dask cluster, interrupted, and browsed."""

import json
import os
import pty
import signal
import sqlite3
import subprocess
import sys
import termios
from contextlib import closing, suppress
from functools import partial

import numpy as np
import pytest
from distributed import Client

from benchmarks.programs import SGWMON, Program, free_port, wait_for
from sgwmon.simulation.scenario import InjectedComb, InjectedLine, Scaled, Scenario, SharedNoise
from tests.support import GPS, analyze, assert_same, assert_same_estimates, sgwmon, write_strain

SCENARIO = Scenario(
    omega=2e-6,
    glitches_per_minute=1,
    lines=(InjectedLine(60, 0.2, wander=0.02), InjectedLine(27.3, 0.05, start=3400, end=3900)),
    shared_noise=SharedNoise(0.2, start=6500),
    combs=(InjectedComb(1, 0.25, 0.0001),),
    faults=(Scaled(0.001, detectors=("H1",), start=4990, end=5030),),
)


@pytest.fixture(scope="module")
def job(tmp_path_factory):
    folder = tmp_path_factory.mktemp("job")
    paths = write_strain(folder / "strain", 7530, SCENARIO, file_seconds=500)
    for hole in (paths[6], paths[21]):
        hole.unlink()
    (folder / "veto").write_text(f"{GPS + 3700} {GPS + 3711}")
    return folder / "strain", "--veto", folder / "veto", "--notch", "33:34"


@pytest.fixture(scope="module")
def serial(job):
    status = analyze(*job)
    assert [(alert["kind"], alert["state"]) for alert in status["alerts"]] == [
        ("line", "resolved"),
        ("broadband", "firing"),
    ]
    assert status["baselines"][0]["proposed_notches"]
    assert status["detectors"][0]["screened_seconds"]["too_quiet"] >= 40
    return status


def assert_same_job(status, serial):
    assert_same(status, serial)
    ours, theirs = (
        [[each["f_low"], each["f_high"]] for each in one["baselines"][0]["proposed_notches"]]
        for one in (status, serial)
    )
    assert np.array(ours) == pytest.approx(np.array(theirs), abs=0.002)
    for ours, theirs in zip(status["baselines"][0]["intervals"], serial["baselines"][0]["intervals"], strict=True):
        assert (ours["gps"], ours["live_seconds"]) == (theirs["gps"], theirs["live_seconds"])
        assert_same_estimates(ours["estimates"], theirs["estimates"])


def test_workers_on_this_machine(job, serial):
    done = sgwmon("analyze", *job, "--json", "--workers", 2)
    assert_same_job(json.loads(done.stdout), serial)
    (line,) = done.stderr.splitlines()[-1:]
    assert "of H1 were left out as too quiet" in line
    assert all(each.startswith("sgwmon: ") for each in done.stderr.splitlines())


def test_an_existing_cluster_that_loses_a_worker(tmp_path, stack, job, serial):
    port, dask = free_port(), (sys.executable, "-m", "dask")
    address = f"tcp://127.0.0.1:{port}"
    loopback = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
    stack.enter_context(Program([*dask, "scheduler", "--port", port, *loopback], tmp_path / "scheduler.log"))
    worker = [*dask, "worker", address, "--nthreads", 1, "--no-nanny", *loopback, "--name"]
    workers = [stack.enter_context(Program([*worker, name], tmp_path / f"{name}.log")) for name in "abc"]
    client = stack.enter_context(Client(address, timeout=60))
    client.wait_for_workers(3, timeout=60)
    command = [*SGWMON, "analyze", *map(str, job), "--json", "--scheduler", address]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as run:
        wait_for(lambda: all(client.processing().values()), "every worker to have a span")
        workers[0].stop(signal.SIGKILL)
        assert_same_job(json.loads(run.communicate(timeout=200)[0]), serial)


def test_an_absent_scheduler_gets_one_line(job):
    log = sgwmon("analyze", *job, "--scheduler", f"tcp://127.0.0.1:{free_port()}", status=1).stderr.splitlines()
    (line,) = (each for each in log if "state vector" not in each and "veto" not in each)
    assert "no Dask scheduler answers" in line


@pytest.mark.parametrize("resume", [(), ("--workers", 2)], ids=["serially", "on workers"])
def test_an_interrupted_job_resumes_and_can_be_browsed(tmp_path, serve, job, serial, resume):
    state = ("--state-dir", tmp_path / "state")

    def stored():
        with (
            suppress(sqlite3.Error),
            closing(sqlite3.connect(f"file:{state[1]}/sgwmon.sqlite?mode=ro", uri=True)) as db,
        ):
            return db.execute("SELECT count(*) FROM intervals").fetchone()[0]

    with Program([*SGWMON, "analyze", *job, *state], tmp_path / "log") as first:
        wait_for(stored)
        assert first.stop(signal.SIGKILL) == -signal.SIGKILL
    done = sgwmon("analyze", *job, *state, *resume, "--json")
    assert "resuming run 1" in done.stderr
    assert_same_job(json.loads(done.stdout), serial)
    resumed, again = json.loads(done.stdout), analyze(*job, *state)
    # These come from the sums by frequency, which are rounded when they are stored.
    assert_same_estimates(*(each["baselines"][0].pop("proposed_estimates") for each in (resumed, again)), 1e-4)
    assert again == resumed
    assert analyze(*job, *state, "--end", GPS + 100)["run"] == 2

    service = serve(*state).ready()
    assert_same(service.get("status", run=1), serial)
    assert len(service.get("intervals", run=1)["intervals"]) == len(serial["baselines"][0]["intervals"])
    assert service.get("diagnostics/lines", run=1)["shared"]
    assert len(service.get("diagnostics/spectra")["detectors"]) == 2


def test_a_terminal_gets_a_progress_bar(job):
    ours, theirs = pty.openpty()
    termios.tcsetwinsize(theirs, (24, 100))
    shown = b""
    # A suite that was started in the background ignores SIGINT, and its children would inherit that.
    heed = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
    command = [*SGWMON, "analyze", *map(str, job)]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=theirs, preexec_fn=heed) as run:
        os.close(theirs)
        while b" left" not in shown:
            shown += os.read(ours, 1000)
        run.send_signal(signal.SIGINT)
    os.close(ours)
    assert b"s of strain" in shown
    assert run.returncode == 1


def test_workers_agree_on_a_shifted_network_in_which_a_detector_ends_early(tmp_path):
    scenario = Scenario(detectors=("H1", "L1", "V1"), lines=(InjectedLine(47.1, 0.1, ("H1", "V1"), start=800),))
    write_strain(tmp_path, 2000, scenario, file_seconds=1000)[-1].unlink()
    serial, parallel = (analyze(tmp_path, "--time-shift", 5, *flags) for flags in ((), ("--workers", 2)))
    assert [alert["baseline"] for alert in serial["alerts"]] == ["H1V1"]
    assert_same_job(parallel, serial)
