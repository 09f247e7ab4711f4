"""Stored runs of days, from drawn sums."""

from contextlib import contextmanager

import numpy as np

from benchmarks.statistics import drawn
from sgwmon.alerts.alert import Thresholds
from sgwmon.correlation.fine import FREQUENCY
from sgwmon.engine.engine import Analysis
from sgwmon.ledger.chunks import DAY, HOUR, SpectrumChunk
from sgwmon.store.database import RunSettings
from sgwmon.store.folder import open_store

NIGHT = drawn.GPS + 3 * HOUR, drawn.GPS + 4 * HOUR


@contextmanager
def drawn_run(folder, simulated=True):
    """Gives a function that adds whole hours to a new run: their start, their seconds and their Ω(f)."""
    with open_store(folder) as store:
        run = store.database.start_run(RunSettings(Analysis(("H1", "L1")), "drawn"), "drawn", simulated=simulated)
        ledger, random = store.database.ledger(run, Thresholds()), np.random.default_rng(run.id)

        def add(start, seconds, omega=0.0):
            drawn.extend(ledger, random, start, seconds, omega, slot=HOUR)
            store.database.save(ledger)
            return ledger

        yield add
        store.database.save(ledger)


def week_with_a_noisy_night(folder):
    """The first day's minutes go through the alerts, and have shared noise in `NIGHT`. Each later day has an hour."""
    random, band, correlation = np.random.default_rng(0), (20, 45), -0.06
    omega = correlation * drawn.sigmas_an_hour(band) * drawn.sigma(60) * (band[1] > FREQUENCY)
    with drawn_run(folder) as add:
        ledger = add(drawn.GPS, HOUR)
        for start in range(drawn.GPS + HOUR, drawn.GPS + 6 * HOUR, HOUR):
            noisy = start == NIGHT[0]
            drawn.minutes(ledger, random, start, np.full(60, correlation * noisy), band=band)
            sums = drawn.by_frequency(random, 60, omega * noisy)
            ledger.record_chunks("H1L1", [SpectrumChunk(start, start + HOUR, HOUR, sums)])
            ledger.close_until("H1L1", start + HOUR)
        for day in range(1, 8):
            add(drawn.GPS + day * DAY, HOUR)
