"""Stored runs of days, from drawn sums."""

from contextlib import contextmanager

import numpy as np

from benchmarks.statistics import drawn
from sgwmon.alerts.alert import Thresholds
from sgwmon.engine.engine import Analysis
from sgwmon.ledger.chunks import HOUR
from sgwmon.store.database import RunSettings
from sgwmon.store.folder import open_store


@contextmanager
def drawn_run(folder):
    """Gives a function that adds whole hours to a new run: their start, their seconds and their Ω(f)."""
    with open_store(folder) as store:
        run = store.database.start_run(RunSettings(Analysis(("H1", "L1")), "drawn"), "drawn", simulated=True)
        ledger, random = store.database.ledger(run, Thresholds()), np.random.default_rng(run.id)

        def add(start, seconds, omega=0.0):
            drawn.extend(ledger, random, start, seconds, omega, slot=HOUR)
            store.database.save(ledger)
            return ledger

        yield add
        store.database.save(ledger)
