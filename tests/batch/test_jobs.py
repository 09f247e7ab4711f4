"""Long jobs: on a real Dask cluster, interrupted, and browsed."""

import json
import os
import pty
import re
import signal
import sqlite3
import subprocess
import sys
import termios
from contextlib import closing, nullcontext, suppress
from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest
from dask_jobqueue.htcondor import HTCondorJob

from benchmarks.harness import ROOT
from benchmarks.programs import SGWMON, Program, free_port, wait_for
from sgwmon.batch.cluster import open_workers
from sgwmon.batch.spans import plan
from sgwmon.core.block import TICKS
from sgwmon.simulation.scenario import InjectedComb, InjectedLine, Scaled, Scenario, SharedNoise
from tests.support import GPS, analyze, assert_same, assert_same_estimates, need, sgwmon, write_strain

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


# Job N starts when the file `start-N` exists. The first dies on its second span, as at its wall time.
SBATCH = """#!/bin/sh
n=$(ls job-* 2>/dev/null | wc -l)
while ! mkdir number-$n 2>/dev/null; do n=$((n + 1)); done
[ $n = 0 ] && dying="--preload $PWD/dying.py"
sed "s|--lifetime |--host 127.0.0.1 $dying &|; s| --nanny| --no-nanny|; s|^/.* -m |exec &|" "$1" > job-$n
setsid sh -c "while [ ! -e start-$((n > 0)) ]; do sleep 0.1; done; exec bash job-$n" > log-$n 2>&1 &
echo $! | tee -a pids
"""
DYING = """
import os
from distributed import WorkerPlugin

class Dying(WorkerPlugin):
    begun = 0

    def transition(self, key, start, finish, **more):
        self.begun += finish == "executing"
        if self.begun == 2:
            os._exit(1)

async def dask_setup(worker):
    await worker.plugin_add(Dying())
"""


def recipes():
    page = (ROOT / "docs" / "cluster.md").read_text()
    return re.search(r"\(umask.*", page)[0], *re.findall(r"```python\n(.*?)```", page, re.DOTALL)


def test_the_slurm_recipe_with_jobs_that_start_late_and_die(tmp_path, stack, job, serial):
    need("openssl")
    make_key, recipe, _ = recipes()
    subprocess.run(make_key, shell=True, cwd=tmp_path, check=True, capture_output=True)
    recipe = recipe.replace("scheduler_options={", 'scheduler_options={"host": "127.0.0.1", ').replace("=50", "=2")
    files = {"job.py": recipe, "dying.py": DYING, "sbatch": SBATCH, "scancel": '#!/bin/sh\nkill "$1"\ntrue', "pids": ""}
    for name, text in files.items():
        (tmp_path / name).write_text(text)
        (tmp_path / name).chmod(0o755)

    @stack.callback
    def end_the_jobs():
        for pid in (tmp_path / "pids").read_text().split():
            with suppress(ProcessLookupError):
                os.kill(int(pid), signal.SIGKILL)

    environment = {"PATH": f"{tmp_path}:{os.environ['PATH']}", "DASK_DISTRIBUTED__DEPLOY__LOST_WORKER_TIMEOUT": "0.1s"}
    run = stack.enter_context(Program([sys.executable, "job.py", *job, "--json"], tmp_path / "log", environment))
    for turn in (0, 1):
        wait_for(lambda: run.log.count("waiting for a worker") > turn or run.process.poll(), "a word", 600)  # noqa: B023
        assert run.process.poll() is None, run.log
        wait_for(lambda: len(list(tmp_path.glob("job-*"))) == 2 + turn, "a new job", 600)  # noqa: B023
        (tmp_path / f"start-{turn}").touch()
    assert run.process.wait(600) == 0, run.log
    assert "has no TLS" not in run.log
    assert_same_job(json.loads(re.search(r'^{"run".*', run.log, re.MULTILINE)[0]), serial)


def test_the_htcondor_line_has_its_accounting_group():
    def submit_file(**options):
        return HTCondorJob("tls://127.0.0.1:1", **options).job_script()

    script = eval(recipes()[2], {"HTCondorCluster": submit_file, "options": {"cores": 1, "memory": "2GB"}})
    assert "accounting_group = YOUR.GROUP" in script


def test_a_day_is_cut_for_workers_that_have_not_yet_joined():
    day = SimpleNamespace(coincident=lambda: [(GPS * TICKS, (GPS + 86400) * TICKS)])
    with open_workers(scheduler="tcp://127.0.0.1:1") as cluster, open_workers(4) as local:
        starts = [start for start, _ in plan(day, GPS, 1, cluster.expected)]
        assert len(starts) >= 50
        assert np.diff(starts).max() < 86400 / 50
        assert len(plan(day, GPS, local.present(), local.expected)) == 8


@pytest.mark.parametrize(
    ("address", "is_open"),
    [("tcp://10.0.0.7:8786", True), ("head:8786", True), ("tls://head:8786", False), ("127.0.0.1:8786", False)],
)
def test_a_scheduler_without_tls_on_the_network_gets_a_warning(monkeypatch, caplog, address, is_open):
    monkeypatch.setattr("distributed.Client", lambda *_, **__: nullcontext(SimpleNamespace(nthreads=dict)))
    with open_workers(scheduler=address) as workers:
        workers.present()
    assert ("can run programs as you" in caplog.text) == is_open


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
    serial, parallel = (
        analyze(tmp_path, "--time-shift", 5, "--inject", 3e-6, *flags) for flags in ((), ("--workers", 2))
    )
    assert [alert["baseline"] for alert in serial["alerts"]] == ["H1V1"]
    assert_same_job(parallel, serial)
