"""Flips one bit of a database at a time. It must then be refused and left as it is, or read as before."""

import argparse
import random
import tempfile
from collections import Counter
from dataclasses import asdict
from pathlib import Path

from sgwmon.alerts.alert import Thresholds
from sgwmon.engine.engine import Analysis
from sgwmon.errors import SgwmonError
from sgwmon.ledger.cuts import ListedNotch
from sgwmon.live.recorder import Recorder
from sgwmon.live.vitals import Vitals
from sgwmon.results.history import thinned
from sgwmon.simulation.scenario import InjectedLine, Scenario
from sgwmon.simulation.simulator import Simulator
from sgwmon.store.database import RunSettings
from sgwmon.store.folder import DATABASE, open_store
from sgwmon.store.schema import PAGE

TREE_PAGE_TYPES = (2, 5, 10, 13)


def fill(folder: Path) -> bytes:
    """A database with a row in every table."""
    scenario, analysis = Scenario(lines=(InjectedLine(41.25, 0.1, start=780),)), Analysis(("H1", "L1"))
    with open_store(folder) as store:
        recorder = Recorder(store, RunSettings(analysis, "benchmark"), Thresholds(), Vitals(analysis.detectors, None))
        recorder.recover()
        for block in Simulator(scenario).blocks(1080, 60):
            recorder.ingest(block)
        assert recorder.snapshot.alerts
        recorder.exclude(scenario.gps, scenario.gps + 60, None, "a reason")
        recorder.add_notches((ListedNotch(30, 31, "a reason"),), "a reason")
        recorder.new_run("another")
        recorder.close()
    return (folder / DATABASE).read_bytes()


def reading(folder: Path) -> str:
    """All that a restart or a query takes from the store."""
    with open_store(folder) as store:
        database, recorder = store.database, Recorder(store, None, Thresholds(), Vitals((), None))
        found: list[object] = [database.client_id]
        for run in database.runs():
            snapshot = recorder.stored_snapshot(run)
            found += [run, database.ledger(run, Thresholds()).closed_until, database.replay_from(run.id)]
            found += [asdict(snapshot.status(whole=True)), snapshot.exclusions, snapshot.notches]
            found.append(thinned(snapshot.spans(), "sign", 0, 8, 100))
    return repr(found)


def outcomes(folder: Path, flips: int) -> Counter[str]:
    whole, chance, counts = fill(folder), random.Random(0), Counter[str]()
    expected = reading(folder)
    # Nearly all of the file is the running totals. The pages of SQLite's trees hold the rest.
    starts = [start for start in range(0, len(whole), PAGE) if not start or whole[start] in TREE_PAGE_TYPES]
    places = [[at for at in range(start, start + PAGE) if whole[at] or at < start + 8] for start in starts]
    for _ in range(flips):
        data, at = bytearray(whole), chance.choice(chance.choice([*places, range(len(whole))]))
        data[at] ^= 1 << chance.randrange(8)
        (folder / DATABASE).write_bytes(data)
        try:
            outcome = "harmless" if reading(folder) == expected else f"misread, at byte {at}"
        except SgwmonError:
            outcome = "refused" if (folder / DATABASE).read_bytes() == data else f"overwritten, at byte {at}"
        except Exception as error:
            outcome = f"{error!r:.100}, at byte {at}"
        counts[outcome] += 1
    return counts


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--flips", type=int, default=8000)
    with tempfile.TemporaryDirectory() as name:
        for outcome, count in outcomes(Path(name), parser.parse_args().flips).most_common():
            print(f"{count:6d} {outcome}")


if __name__ == "__main__":
    main()
