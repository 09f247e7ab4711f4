"""Every alert and failing check in simulated weeks like a site's, in which nothing grows. Each takes 30 minutes."""

import argparse
from collections import Counter

from benchmarks.harness import as_the_product, markdown_table
from sgwmon.alerts.alert import Thresholds
from sgwmon.engine.engine import Analysis
from sgwmon.engine.tail import TailReader
from sgwmon.ledger.chunks import DAY, HOUR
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
    alerts = Counter(
        "page" if it.severity == "page" else it.since_gps < scenario.gps + DAY for it in ledger.alerts.values()
    )
    return seed, alerts["page"], alerts[True], alerts[False], dict(failed) or 0, f"{snr:.1f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("seeds", nargs="*", type=int, default=[101, 102, 103, 104], help="each gives other forests")
    parser.add_argument("--days", type=int, default=7)
    given = parser.parse_args()
    as_the_product()
    header = "Seed", "Pages", "Notices in the first day", "Later", "Hours with a failing check", "Largest |SNR|"
    print(markdown_table(header, [quiet_run(seed, given.days) for seed in given.seeds]))


if __name__ == "__main__":
    main()
