"""Every alert and failing check in simulated weeks like a site's, in which nothing grows. Each takes 30 minutes."""

import argparse
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import product

from benchmarks.harness import as_the_product, markdown_table
from benchmarks.statistics.lines import counted, false_table
from sgwmon.alerts.alert import Alert, Thresholds
from sgwmon.engine.baseline import Baseline
from sgwmon.engine.engine import Analysis
from sgwmon.engine.tail import TailReader
from sgwmon.engine.track import Track
from sgwmon.ledger.chunks import DAY, HOUR
from sgwmon.ledger.ledger import Ledger, Unsaved
from sgwmon.results.snapshot import Snapshot
from sgwmon.simulation.scenario import Scenario
from sgwmon.simulation.simulator import Simulator
from sgwmon.simulation.site import like_site
from sgwmon.store.database import RunSettings
from sgwmon.store.folder import open_store


def quiet_run(seed: int, days: int) -> tuple[object, ...]:
    """A row of the table. The checks are looked at once an hour."""
    scenario, failed, snapshot = like_site(Scenario(seed=seed)), Counter[str](), None
    with open_store(None) as store:
        run = store.database.start_run(RunSettings(Analysis(scenario.detectors), "benchmark"), "benchmark", True)
        ledger = store.database.ledger(run, Thresholds())
        engine, looked, said = ledger.engine(), scenario.gps, set[str]()
        for block in Simulator(scenario).blocks(days * DAY + 2, 60):
            engine.feed(block)
            ledger.keep_up_with(engine)
            if ledger.closed_until["H1L1"] >= looked + HOUR:
                store.database.save(ledger)
                snapshot, looked = Snapshot.take(ledger, TailReader(engine).take(), snapshot), looked + HOUR
                failed.update({check.name for check in snapshot.span("H1L1").checks if check.passed is False})
            for key in ledger.alerts.keys() - said:
                said.add(key)
                print(f"Seed {seed}, hour {(looked - scenario.gps) // HOUR}: {ledger.alerts[key].summary}", flush=True)
        assert snapshot is not None
        snr = max(abs(each.snr) for each in snapshot.span("H1L1").estimates)
    return seed, *counted(ledger.alerts.values()), dict(failed) or 0, f"{snr:.1f}"


def paired_runs(seeds: Sequence[int], days: int) -> Iterator[dict[tuple[int, int], list[Alert]]]:
    """Day by day, the alerts so far of each H1 with each L1. A site's strain is made and conditioned once."""
    tracks = {(name, seed): Track(name, print) for name in ("H1", "L1") for seed in seeds}
    pairs = {(one, two): Baseline(tracks["H1", one], tracks["L1", two], ()) for one, two in product(seeds, seeds)}
    ledgers = {key: Ledger(1, Analysis(("H1", "L1")), Thresholds(), simulated=True) for key in pairs}
    simulators = {seed: Simulator(like_site(Scenario(seed=seed))) for seed in seeds}
    for start in range(0, days * DAY, 60):
        for seed, simulator in simulators.items():
            for block in simulator.blocks(start + 60, 60, start):
                tracks[block.detector, seed].add(block)
        for key, baseline in pairs.items():
            for result in baseline.advance():
                ledgers[key].record_interval("H1L1", result.interval, result.evidence)
            ledgers[key].unsaved = Unsaved()
        for track in tracks.values():
            track.forget_before(passed := min(baseline.frontier for baseline in pairs.values()))
            track.logbook.close_before(passed)
        if (start + 60) % DAY == 0:
            yield {key: list(ledger.alerts.values()) for key, ledger in ledgers.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("seeds", nargs="*", type=int, default=[101, 102, 103, 104], help="each gives other forests")
    parser.add_argument("--days", type=int, default=7)
    parser.add_argument("--paired", action="store_true", help="count only alerts, of each seed's H1 with every L1")
    given = parser.parse_args()
    as_the_product()
    if given.paired:
        for day, found in enumerate(paired_runs(given.seeds, given.days), 1):
            print(f"After day {day}:", false_table(found), sep="\n\n", end="\n\n", flush=True)
        return
    header = "Seed", "Pages", "Notices in the first day", "Later", "Hours with a failing check", "Largest |SNR|"
    print(markdown_table(header, [quiet_run(seed, given.days) for seed in given.seeds]))


if __name__ == "__main__":
    main()
