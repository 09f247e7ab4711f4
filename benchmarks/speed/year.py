"""A store with a year of drawn sums, 8 GB: its size, and the time of start-up, queries, actions, backups and fills."""

import argparse
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import psutil

from benchmarks.harness import ROOT
from benchmarks.programs import SGWMON, Service
from benchmarks.speed.beside_release import RELEASE, checkout
from benchmarks.statistics import drawn
from sgwmon.alerts.alert import Thresholds
from sgwmon.core.process import release_freed_memory
from sgwmon.engine.engine import Analysis
from sgwmon.engine.tail import TailReader
from sgwmon.ledger.chunks import DAY, HOUR, SHORT, SLOT, WEEK
from sgwmon.ledger.cuts import Exclusion
from sgwmon.results.snapshot import Snapshot
from sgwmon.simulation.scenario import Scenario
from sgwmon.simulation.simulator import Simulator
from sgwmon.simulation.writing import write_files
from sgwmon.store.database import RunSettings
from sgwmon.store.folder import DATABASE, open_store

DAYS, GPS = 365, drawn.GPS
TOKEN = {"Authorization": "Bearer t"}


def fill(state: Path) -> None:
    with open_store(state) as store:
        database, random = store.database, np.random.default_rng(0)
        run = database.start_run(RunSettings(Analysis(("H1", "L1")), "benchmark"), "benchmark", simulated=True)
        ledger = database.ledger(run, Thresholds())
        for day in range(DAYS):
            drawn.extend(ledger, random, GPS + day * DAY, DAY, slot=HOUR)
            database.save(ledger)


def disk(state: Path) -> None:
    """The size of a store that goes beyond its first week, with an exclusion each day."""
    sizes, random = [], np.random.default_rng(0)
    with open_store(state) as store:
        run = store.database.start_run(RunSettings(Analysis(("H1", "L1")), "benchmark"), "benchmark", simulated=True)
        ledger = store.database.ledger(run, Thresholds())
        for day, start in enumerate(range(GPS, GPS + WEEK + 3 * DAY, DAY)):
            for hour in range(start, start + DAY, HOUR):
                drawn.extend(ledger, random, hour, HOUR, slot=SHORT)
                store.database.save(ledger)
            ledger.set_exclusion(Exclusion(day, start + 1000, start + 5000, None, "benchmark", 0))
            sizes.append((state / DATABASE).stat().st_size / 1e6)
    daily = (sizes[-1] - sizes[-3]) / 2
    print(f"{daily:.1f} MB a day, beside {sizes[-1] - daily * len(sizes):.0f} MB for the newest week.")


def week_of_checks(state: Path) -> None:
    """The memory of a process that stores and checks a week, ten minutes at a time, while a comb comes out."""
    random, snapshot, megabytes = np.random.default_rng(0), None, []
    weak_comb = drawn.comb(np.arange(20.5, 100), 0.05)
    with open_store(state) as store:
        run = store.database.start_run(RunSettings(Analysis(("H1", "L1")), "benchmark"), "benchmark", simulated=True)
        ledger = store.database.ledger(run, Thresholds())
        tail = TailReader(ledger.engine()).take()
        for start in range(GPS, GPS + 7 * DAY, SLOT):
            drawn.extend(ledger, random, start, SLOT, weak_comb)
            store.database.save(ledger)
            snapshot = Snapshot.take(ledger, tail, snapshot)
            suspect = snapshot.span("H1L1").suspect
            release_freed_memory()
            megabytes.append(psutil.Process().memory_info().rss / 1e6)
    print("Median memory by day (MB):", *np.median(np.reshape(megabytes, (7, -1)), axis=1).round(1), f"{suspect=}")


@contextmanager
def timed(what: str) -> Iterator[None]:
    start = time.perf_counter()
    yield
    print(f"{what}: {time.perf_counter() - start:.1f} s", flush=True)


def status_milliseconds(service: Service) -> float:
    time.sleep(0.02)
    start = time.perf_counter()
    service.get("status")
    return 1e3 * (time.perf_counter() - start)


def with_status(service: Service, what: str, method: str, path: str, body: object = None) -> None:
    """Time a request, and the status while it runs."""
    with ThreadPoolExecutor(1) as pool, timed(what):
        request, meanwhile = pool.submit(service.http.request, method, f"/api/v1/{path}", json=body, headers=TOKEN), []
        while not (request.done() and meanwhile):
            meanwhile.append(status_milliseconds(service))
        request.result().raise_for_status()
    print(f"  the status meanwhile: {np.median(meanwhile):.0f} ms, at most {max(meanwhile):.0f}")


def start_beside_release(folder: Path, state: Path) -> None:
    """Each version on the year that its own benchmark draws, until its first status."""
    release, own = checkout(RELEASE, folder / "release"), folder / "release" / "state"
    drawing = "import pathlib; from benchmarks.speed.year import fill; fill(pathlib.Path('state'))"
    subprocess.run(["env", f"PYTHONPATH={release}", sys.executable, "-c", drawing], cwd=release.parent, check=True)
    seconds: dict[str, list[float]] = {"now": [], RELEASE: []}
    for name, package, store in [("now", ROOT / "service", state), (RELEASE, release, own)] * 4:
        start = time.perf_counter()
        with Service(folder, "serve", "--state-dir", store, environment={"PYTHONPATH": str(package)}) as service:
            service.ready().baseline()
            seconds[name].append(time.perf_counter() - start)
    for name, (first, *later) in seconds.items():
        print(f"From the start to the first status, {name}: {np.median(later):.1f} s; {first:.1f} s the first time")
    shutil.rmtree(own)


def ask(service: Service) -> None:
    with timed("The first status, with its checks"):
        assert all(check["passed"] for check in service.baseline()["checks"])
    print(f"The status, idle: {np.median([status_milliseconds(service) for _ in range(50)]):.0f} ms")
    for route in ("estimate", "history", "intervals", "diagnostics/omega-spectrum"):
        with timed(f"/api/v1/{route} over the year"):
            service.get(route, start=1, end=2e9)
    with_status(service, "The estimate with a new notch", "GET", "estimate?notch=41.2:41.3")
    comb = [{"f_low": tooth + 0.49, "f_high": tooth + 0.51} for tooth in range(20, 448)]
    with_status(service, "Adding a comb's notches", "POST", "notches", {"notches": comb, "reason": "benchmark"})
    span = {"start": GPS, "end": GPS + DAY, "reason": "benchmark"}
    with_status(service, "An exclusion", "POST", "exclusions", span)
    assert service.get("estimate")["live_seconds"] == (DAYS - 1) * DAY
    print(f"Memory: {psutil.Process(service.process.pid).memory_info().rss / 1e6:.0f} MB")


def beside(service: Service, what: str, *arguments: object) -> None:
    """Time a command, and meanwhile a small action, which waits for the lock and the disk as strain does."""
    waits, statuses = [], []
    with timed(what), subprocess.Popen([*SGWMON, *map(str, arguments)]) as command:
        while command.poll() is None:
            start = time.perf_counter()
            service.http.request(
                ("POST", "DELETE")[len(waits) % 2], "/api/v1/detectors/L1/away", headers=TOKEN
            ).raise_for_status()
            waits.append(time.perf_counter() - start)
            statuses.append(status_milliseconds(service) / 1e3)
            time.sleep(0.5)
    assert command.returncode == 0
    print(f"  {len(waits)} actions meanwhile: {np.median(waits):.2f} s, at most {max(waits):.2f}")
    print(f"  the status meanwhile: at most {max(statuses):.2f} s")


def administer(service: Service, folder: Path, state: Path) -> None:
    service.baseline()
    beside(service, "A backup", "backup", "--state-dir", state, "--out", folder / "backup")
    for day in (DAYS - 1, 2):
        files = write_files(Simulator(Scenario(gps=GPS + day * DAY)), folder / f"day-{day}", HOUR, HOUR, "hdf5")
        beside(service, f"A fill of an hour of day {day}", "fill", *files, "--state-dir", state, "--replace")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--week", action="store_true", help="instead, the memory over a week of checks")
    parser.add_argument("--disk", action="store_true", help="instead, the size of ten days in short chunks")
    parser.add_argument("--state-dir", type=Path, help="a year that `looking_back` has left; it gets changed")
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder, state = Path(name), (given.state_dir or Path(name) / "state").resolve()
        if given.week or given.disk:
            (week_of_checks if given.week else disk)(state)
            return
        if not state.exists():
            fill(state)
        size = (state / DATABASE).stat().st_size / 1e6
        print(f"A year of one baseline takes {size:.0f} MB, or {size / DAYS:.1f} MB a day.")
        start_beside_release(folder, state)
        with timed("Start-up"):
            service = Service(folder, "serve", "--state-dir", state, environment={"SGWMON_TOKEN": "t"}).ready()
        with service:
            ask(service)
            administer(service, folder, state)


if __name__ == "__main__":
    main()
