"""A simulated week through the recorder, for memory and disk; then a store with a year of intervals."""

import argparse
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import psutil

from benchmarks.alerts import LOUD_MAINS
from benchmarks.harness import markdown_table, simulate
from benchmarks.programs import Service
from sgwmon.alerts.alert import Thresholds
from sgwmon.live.recorder import Recorder
from sgwmon.live.vitals import Vitals
from sgwmon.monitor.engine import Analysis
from sgwmon.simulation.scenario import Scenario
from sgwmon.simulation.simulator import Simulator
from sgwmon.store.database import RunSettings
from sgwmon.store.folder import DATABASE, JOURNAL, open_store
from sgwmon.store.history import closed_balance
from sgwmon.tuning import keep_freed_memory

DAY, YEAR_OF_MINUTES = 86400, 365 * 1440
SETTINGS = RunSettings(Analysis(("H1", "L1")), "benchmark")


def soak(folder: Path, days: int) -> None:
    outages = tuple(("L1", at, at + 1800) for at in range(20_000, days * DAY, 40_000))
    simulator = Simulator(Scenario(glitches_per_minute=1, lines=LOUD_MAINS, outages=outages))
    marks, rows = [3600, 3 * 3600, 6 * 3600, 12 * 3600, *range(DAY, days * DAY + 1, DAY)], []
    with open_store(folder) as store:
        recorder = Recorder(store, SETTINGS, Thresholds(), Vitals(("H1", "L1"), 30))
        recorder.recover()
        for start in range(0, days * DAY, 600):
            for block in simulator.blocks(start + 600, 20, start):
                recorder.ingest(block)
            recorder.snapshot.status()
            if start + 600 in marks:
                journal = sum(path.stat().st_size for path in (folder / JOURNAL).iterdir())
                sizes = psutil.Process().memory_info().rss, (folder / DATABASE).stat().st_size, journal
                rows.append((f"{(start + 600) // 3600} h", *(f"{size / 1e6:.1f}" for size in sizes)))
                print(*rows[-1], file=sys.stderr)
    print(markdown_table(("After", "Memory (MB)", "Database (MB)", "Journal (MB)"), rows))
    print(f"\n{len(recorder.snapshot.alerts)} alerts.", *recorder.snapshot.alerts, sep="\n", flush=True)


def year(folder: Path) -> None:
    minutes = simulate(Scenario(), 10).intervals[1:]
    with open_store(folder) as store:
        database = store.database
        ledger = database.ledger(database.start_run(SETTINGS, "benchmark", simulated=True), Thresholds())
        for number in range(YEAR_OF_MINUTES):
            gps = minutes[0].gps + 60 * number
            ledger.unsaved.intervals.append(
                ("H1L1", replace(minutes[number % len(minutes)], gps=gps, live_until=gps + 60))
            )
        database.save(ledger)
        ledger.set_exclusions((), 0, {"H1L1": closed_balance(database, ledger.run, "H1L1", ())})
        database.save(ledger)
    print(f"A year of one baseline takes {(folder / DATABASE).stat().st_size / 1e6:.0f} MB.")
    start = time.perf_counter()
    with Service(folder.parent, "serve", "--state-dir", folder).ready() as service:
        print(f"Start-up: {time.perf_counter() - start:.1f} s")
        for route in ("estimate", "history", "intervals"):
            start = time.perf_counter()
            service.get(route, start=0, end=2e9)
            print(f"/api/v1/{route} over the year: {time.perf_counter() - start:.1f} s")
        assert service.get("estimate")["live_seconds"] == 60 * YEAR_OF_MINUTES


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=7)
    days = parser.parse_args().days
    keep_freed_memory()
    with tempfile.TemporaryDirectory() as name:
        if days:
            soak(Path(name) / "week", days)
        year(Path(name) / "year")


if __name__ == "__main__":
    main()
