"""How well a comb is dated, on drawn sums."""

import argparse
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np

from benchmarks.harness import as_the_product, markdown_table
from benchmarks.statistics import drawn
from sgwmon.alerts.alert import Thresholds
from sgwmon.engine.engine import Analysis
from sgwmon.engine.tail import TailReader
from sgwmon.ledger.chunks import HOUR
from sgwmon.results.snapshot import Snapshot
from sgwmon.results.span import Span
from sgwmon.store.database import RunSettings
from sgwmon.store.folder import open_store

TEETH = np.arange(20.5, 100)


@contextmanager
def drawn_run(course: Callable[[int], np.ndarray], hours: int, seed: int = 0) -> Iterator[Span]:
    """`course` gives the true Ω(f) in each hour."""
    random = np.random.default_rng(seed)
    with open_store(None) as store:
        run = store.database.start_run(RunSettings(Analysis(("H1", "L1")), "drawn"), "")
        ledger = store.database.ledger(run, Thresholds())
        for hour in range(hours):
            drawn.extend(ledger, random, drawn.GPS + hour * HOUR, HOUR, course(hour), slot=HOUR)
        store.database.save(ledger)
        yield Snapshot.take(ledger, TailReader(ledger.engine()).take()).span("H1L1")


def proposed_dates(run: Span) -> tuple[int | None, ...]:
    """Of the first proposal, in hours from the run's start."""
    first = run.judgement.proposed_notches[0]
    return tuple(None if gps is None else (gps - drawn.GPS) // HOUR for gps in (first.start, first.end))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=10)
    comb, rows = drawn.comb(TEETH, 1), []
    cases = {
        "Weak, all of 48 hours": (48, lambda hour: 0.05 * comb),
        "Weak, hours 20 to 32 of 48": (48, lambda hour: 0.15 * comb * (20 <= hour < 32)),
        "Loud, hours 20 to 32 of 48": (48, lambda hour: comb * (20 <= hour < 32)),
        "Rising from hour 20 of 48": (48, lambda hour: comb * max(hour - 19.5, 0) / 100),
    }
    for name, (hours, course) in cases.items():
        found = []
        for seed in range(parser.parse_args().trials):
            with drawn_run(course, hours, seed) as run:
                found.append(proposed_dates(run) if run.judgement.proposed_notches else ("unseen", "unseen"))
        rows.append((name, *(" ".join(str(each or "-") for each in own) for own in zip(*found, strict=True))))
    print(markdown_table(("The comb", "Proposed start", "Proposed end"), rows))


if __name__ == "__main__":
    as_the_product()
    main()
