"""What broadband growth costs on a store with a year of minutes, 0.8 GB: start-up, and judging a minute."""

import argparse
import tempfile
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.harness import as_the_product
from benchmarks.statistics import drawn
from benchmarks.statistics.growth import DAY, DrawnRun, sized
from sgwmon.alerts.alert import Thresholds
from sgwmon.alerts.broadband import BroadbandWatch, NormalLevel
from sgwmon.alerts.ladder import Ladder
from sgwmon.engine.engine import Analysis
from sgwmon.engine.tail import TailReader
from sgwmon.ledger import bands
from sgwmon.ledger.ledger import RunningSums
from sgwmon.results.growth import noise_left, proposed_exclusions
from sgwmon.results.snapshot import Snapshot
from sgwmon.store.database import Database, RunSettings
from sgwmon.store.folder import DATABASE, open_store


def seconds(work: Callable[[], object]) -> float:
    start = time.process_time()
    work()
    return time.process_time() - start


def add_days(database: Database, run: DrawnRun, days: int, correlation: float) -> Ladder:
    """Stored, but not judged, which would take ten minutes. They repeat one drawn day, whose scatter adds up to 0."""
    ledger, state, ladder = run.ledger, run.ledger.baselines["H1L1"], Ladder()
    one, other = (list(drawn.each_minute(np.random.default_rng(0), 0, [c] * DAY)) for c in (correlation, 0))
    mean = np.mean([evidence.bands[:2] for _, evidence in other], axis=0)
    for _, evidence in one:
        evidence.bands[:2] -= mean
    total = sum(bands.enter_minute(ledger, "H1L1", interval, evidence.bands) for interval, evidence in one)
    records = [ledger.unsaved.entries.pop((bands.KIND, "H1L1", interval.gps)) for interval, _ in one]
    for _ in range(days):
        start = drawn.GPS + 60 * run.minutes
        for (interval, _), record in zip(one, records, strict=True):
            moved = replace(interval, gps=start + interval.gps, live_until=start + interval.live_until)
            ledger.unsaved.intervals.append(("H1L1", moved))
            ledger.enter(bands.KIND, "H1L1", moved.gps, record)
        state.running += RunningSums(sum(each.sums for each, _ in one), 60 * DAY, live_until=start + 60 * DAY)
        ladder += Ladder.of_block(start, DAY, total)
        run.minutes += DAY
        ledger.close_until("H1L1", start + 60 * DAY)
        database.save(ledger)
    return ladder


def each_minute(database: Database, run: DrawnRun, correlation: float, what: str) -> None:
    """The alerts' step, and then the doubt and the proposals that the status has."""
    tail, snapshot, costs = TailReader(run.ledger.engine()).take(), None, []
    for minute in drawn.each_minute(run.random, drawn.GPS + 60 * run.minutes, [correlation] * 90):
        judged = seconds(lambda minute=minute: run.ledger.record_interval("H1L1", *minute))
        database.save(run.ledger)
        snapshot, run.minutes = Snapshot.take(run.ledger, tail, snapshot), run.minutes + 1
        span = snapshot.span("H1L1")
        assert span.judgement  # the checks have their own benchmark
        costs.append((judged, seconds(lambda span=span: (list(noise_left(span)), proposed_exclusions(span)))))
    (judged, read), most = 1e3 * np.median(costs, axis=0), 1e3 * np.max(costs, axis=0)
    print(f"{what}: judging {judged:.1f} ms (most {most[0]:.0f}), the proposal {read:.1f} ms (most {most[1]:.0f})")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=365)
    days = parser.parse_args().days
    as_the_product()
    with tempfile.TemporaryDirectory() as name:
        with open_store(Path(name)) as store:
            database = store.database
            stored = database.start_run(RunSettings(Analysis(("H1", "L1")), "benchmark"), "benchmark", simulated=True)
            run = DrawnRun(0, ledger=database.ledger(stored, Thresholds()))
            watch = BroadbandWatch(NormalLevel(add_days(database, run, days - 30, 0)), judged=run.minutes)
            run.ledger.baselines["H1L1"].broadband = watch
            each_minute(database, run, 0, "Quiet")
            each_minute(database, run, sized(20), "As noise comes")
            watch.noise += add_days(database, run, 30, sized(20))
            each_minute(database, run, sized(20), "After a month of it")
        print(f"The store: {(Path(name) / DATABASE).stat().st_size / 1e6 / days:.2f} MB a day, with the minutes' sums")
        start = time.process_time()
        with open_store(Path(name)) as store:
            run.ledger = store.database.ledger(stored, Thresholds())
            span = run.span
            assert span.judgement
            others, growth = time.process_time() - start, seconds(lambda: proposed_exclusions(span))
        print(f"Start-up with the checks takes {others:.1f} s, and the month's proposal {growth:.1f} s more.")


if __name__ == "__main__":
    main()
