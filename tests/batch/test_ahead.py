"""`analyze` on more than one core. A fork needs a process without threads, so most of these start one."""

import json
import os
import signal
import subprocess
import sys
from contextlib import closing, suppress
from functools import partial

import psutil
import pytest

from benchmarks.programs import wait_for
from sgwmon.alerts.alert import Thresholds
from sgwmon.batch.ahead import in_thread
from sgwmon.batch.analysis import analyse, run_here
from sgwmon.batch.job import Job
from sgwmon.correlation.interval import analyse_interval
from sgwmon.engine.engine import Analysis
from sgwmon.simulation.scenario import InjectedLine, Scenario
from sgwmon.store.database import Database
from tests.io.reading import catalog
from tests.support import GPS, sgwmon, write_strain

ON_LINUX = pytest.mark.skipif(sys.platform != "linux", reason="only on Linux does `analyze` fork")
PRELUDE = """
import os, pathlib, signal, threading, time
import numpy as np
from sgwmon.batch.ahead import in_process
from sgwmon.errors import SgwmonError
def pids():
    while True:
        yield os.getpid()
"""


def python(script, folder=None, **options):
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    command = [sys.executable, "-c", PRELUDE + script]
    return subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True, timeout=120, **options)


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    """Three detectors with a line, and a hole in one."""
    folder = tmp_path_factory.mktemp("ahead")
    scenario = Scenario(detectors=("H1", "L1", "V1"), lines=(InjectedLine(41.2, 0.2),))
    write_strain(folder, 330, scenario, file_seconds=30)[16].unlink()
    return folder


def test_threads_change_no_digit_through_holes_and_a_minute_that_fails(files, monkeypatch):
    def failing(baseline, timeline, *others):
        return (
            1 / 0 if (baseline, timeline.start) == ("H1L1", GPS + 60) else analyse_interval(baseline, timeline, *others)
        )

    monkeypatch.setattr("sgwmon.engine.baseline.analyse_interval", failing)
    job, found = Job.of(catalog(str(files)), Analysis(("H1", "L1", "V1"), time_shift=3)), []
    for runner in (run_here, partial(run_here, ahead=in_thread)):
        with closing(Database(None)) as database:
            found.append(analyse(job, Thresholds(), database, "", runner).status(whole=True))
    assert [each.failed_intervals for each in found[0].baselines] == [1, 0, 0]
    assert found[0] == found[1]


@ON_LINUX
def test_with_no_flag_each_detector_gets_a_process_and_no_digit_changes(files):
    arguments = ["analyze", str(files), "--json", "--time-shift", "3"]
    script = f"""
import sys
from sgwmon.cli.main import run_process
os.environ.pop("OMP_NUM_THREADS", None)
os.sched_getaffinity = lambda process: {{0, 1}}
os.register_at_fork(after_in_parent=lambda: print("forked", file=sys.stderr, flush=True))
sys.stderr.isatty = lambda: True  # the progress bar must not stand in the way
sys.argv[1:] = {arguments}
run_process()
"""
    forked, alone = python(script, check=True), sgwmon(*arguments, OMP_NUM_THREADS="1")
    assert forked.stderr.count("forked") == 3
    for key in ("baselines", "detectors", "alerts"):
        assert json.loads(forked.stdout)[key] == json.loads(alone.stdout)[key]


@ON_LINUX
def test_items_of_any_size_come_in_order_and_then_the_error():
    script = """
def items():
    for number, size in enumerate([10, 5_000_000, 300_000, 300_000, 0, 300_000, 300_000]):
        yield os.getpid(), np.full(size, number), np.full(size, -number)
    raise SgwmonError("a file is damaged")
with in_process(items()) as ahead:
    kept = [next(ahead) for _ in range(7)]
    try:
        next(ahead)
    except SgwmonError as error:
        print(error, any(pid == os.getpid() for pid, _, _ in kept), [int((a - b).sum()) // 2 for _, a, b in kept])
"""
    assert python(script).stdout == "a file is damaged False [0, 5000000, 600000, 900000, 0, 1500000, 1800000]\n"


@ON_LINUX
def test_a_process_that_is_killed_is_named_and_never_taken_for_the_end():
    done = python("with in_process(pids()) as ahead: os.kill(next(ahead), 9); list(ahead)")
    assert "SgwmonError: a process of the analysis was killed" in done.stderr


@ON_LINUX
@pytest.mark.parametrize(
    ("hindrance", "forks"),
    [
        ("signal.signal(signal.SIGCHLD, signal.SIG_IGN)", True),
        ("threading.Thread(target=time.sleep, args=[99], daemon=True).start()", False),
        ("def refuse(): raise BlockingIOError\nos.fork = refuse", False),
    ],
)
def test_a_thread_stands_in_where_no_fork_can_be_made(hindrance, forks):
    done = python(f"{hindrance}\nwith in_process(pids()) as ahead: print(next(ahead) != os.getpid())", check=True)
    assert done.stdout == f"{forks}\n"


@ON_LINUX
def test_a_fork_keeps_the_files_that_were_handed_over_but_no_lock_and_ends_with_its_parent(tmp_path):
    (tmp_path / "strain").write_text("samples")
    with (tmp_path / "strain").open() as handed:
        script = f"""
from sgwmon.store.folder import open_store
def reading():
    for pid in pids():
        yield pid, pathlib.Path("/dev/fd/{handed.fileno()}").read_text()
with open_store(pathlib.Path("state")):
    child = in_process(reading())
    answer = next(child.__enter__())
with open_store(pathlib.Path("state")):
    print(*answer, os.getpid(), flush=True)
    os.kill(os.getpid(), 9)
"""
        done = python(script, tmp_path, pass_fds=[handed.fileno()])
    child, text, parent = done.stdout.split()
    assert (text, done.returncode) == ("samples", -signal.SIGKILL)
    assert child != parent
    with suppress(psutil.NoSuchProcess):
        wait_for(lambda: psutil.Process(int(child)).status() == psutil.STATUS_ZOMBIE)
