"""Days of drawn sums in the store: their roll-ups, their size, damage to them, and flags that do not flicker."""

import sqlite3
from contextlib import closing

import numpy as np
import pytest

from benchmarks.statistics import drawn
from sgwmon.alerts.alert import Thresholds
from sgwmon.checks.registry import FAILS_AT
from sgwmon.correlation.fine import Notched
from sgwmon.engine.engine import Analysis, Engine
from sgwmon.engine.tail import TailReader
from sgwmon.errors import SgwmonError
from sgwmon.ledger.chunks import DAY, HOUR, SLOT
from sgwmon.ledger.ledger import Ledger
from sgwmon.results.snapshot import Snapshot
from sgwmon.store import chunks
from sgwmon.store.database import RunSettings
from sgwmon.store.folder import DATABASE, open_store
from tests.support import browsing

ANALYSIS, START, HOURS = Analysis(("H1", "L1")), drawn.GPS, 60


def snapshot_of(ledger, previous=None):
    return Snapshot.take(ledger, TailReader(Engine(ANALYSIS, ledger.record)).take(), previous)


@pytest.fixture(scope="module")
def long_run(tmp_path_factory):
    """The folder, the size of its database after each hour, and the checks of a monitor that never stopped."""
    folder, random, sizes, snapshot = tmp_path_factory.mktemp("long"), np.random.default_rng(0), [], None
    with open_store(folder) as store:
        ledger = store.database.ledger(store.database.start_run(RunSettings(ANALYSIS, "drawn"), ""), Thresholds())
        for hour in range(HOURS):
            omega = drawn.comb(np.array([41.25]), 2.0) * (hour == 30)
            drawn.extend(ledger, random, START + hour * HOUR, HOUR, omega, slot=HOUR if hour < HOURS - 3 else SLOT)
            store.database.save(ledger)
            sizes.append((folder / DATABASE).stat().st_size)
            if hour % 6 == 5:
                snapshot = snapshot_of(ledger, snapshot)
                judgement = snapshot.span("H1L1").judgement
    return folder, sizes, judgement


def test_a_day_takes_under_25_megabytes(long_run):
    assert 15e6 < long_run[1][52] - long_run[1][28] < 25e6


def test_the_stored_shapes_are_those_of_the_sums():
    assert {name: array.shape for name, array in vars(drawn.template().by_frequency).items()} == chunks.SHAPES


def test_days_hours_and_minutes_add_up_alike(long_run):
    with browsing(long_run[0]) as recorder:
        past = recorder.snapshot.baselines["H1L1"].past
        assert [each.end - each.start for each in past.chunks(0, past.end)] == [DAY] * 2 + [HOUR] * 10 + [SLOT] * 12
        for start, end, hours in ((0, past.end, HOURS), (START + 5 * HOUR, START + 49 * HOUR, 44)):
            reading = past.read(start, end)
            assert reading.spectrum_seconds == reading.running.live_seconds == hours * HOUR
            (signal, *rest), (expected, *others) = Notched(reading.by_frequency, ()).sums, reading.running.sums
            assert np.abs((signal - expected) / np.sqrt(rest[1])).max() < 0.001
            assert np.array(rest) == pytest.approx(np.array(others), rel=1e-4)
        cut = recorder.snapshot.span("H1L1", START + 600, START + 3 * HOUR).trying([(30, 31)]).running
        assert (cut.live_seconds, cut.unnotched_seconds) == (2 * HOUR, HOUR - 600)


def test_a_restart_gives_the_same_checks_and_each_span_sees_its_own_time(long_run):
    with browsing(long_run[0]) as recorder:
        judgement = recorder.snapshot.span("H1L1").judgement
    assert judgement.checks == long_run[2].checks
    assert all(check.passed for check in judgement.checks if check.span != "total")


def test_a_damaged_hour_is_reported_and_neither_passes_nor_takes_the_status_down(long_run, tmp_path):
    with closing(sqlite3.connect(long_run[0] / DATABASE)) as source:
        source.execute("VACUUM INTO ?", (str(tmp_path / DATABASE),))
    with closing(sqlite3.connect(tmp_path / DATABASE)) as database, database:
        (key,) = database.execute("SELECT record FROM pieces WHERE start_gps = ?", (START + 50 * HOUR,)).fetchone()
        with database.blobopen("piece_records", "record", key) as record:
            record[5000] ^= 1
    with browsing(tmp_path) as recorder:
        (baseline,) = recorder.snapshot.status().baselines
        assert baseline.live_seconds == HOURS * HOUR
        assert {(check.passed, "fail their checksum" in check.summary) for check in baseline.checks} == {(None, True)}
        with pytest.raises(SgwmonError, match="is damaged"):
            _ = recorder.snapshot.span("H1L1").trying([(30, 31)]).running
        recorder.exclude(START + 50 * HOUR, START + 51 * HOUR, None, "damaged")
        assert all(check.passed is not None for check in recorder.snapshot.status().baselines[0].checks)


def test_a_flag_holds_until_well_under_the_level_that_set_it():
    """The run's SNR is steered down past the threshold, back up, and down again, ten minutes at a time."""
    ledger, random, seen = Ledger(1, ANALYSIS, Thresholds()), np.random.default_rng(0), []
    one_minute = drawn.template().minute.sums
    for slot, snr in enumerate((-1, -4.2, -5.2, -4.2, -4.4, -4.2, -4.3, -4.2, -3.0, -4.2)):
        drawn.extend(ledger, random, START + slot * SLOT, SLOT)
        account = ledger.baselines["H1L1"]
        change = snr * np.sqrt(10 * (slot + 1) * one_minute[2]) - account.running.sums[0]
        for _, minute in ledger.unsaved.intervals[-10:]:
            minute.sums[0] += change / 10
        account.running.sums[0] += change
        checks = snapshot_of(ledger).span("H1L1").judgement.checks
        (check,) = (each for each in checks if (each.name, each.span) == ("sign", "total"))
        assert (check.significance >= FAILS_AT["total"]) == (snr == -5.2)
        seen.append(check.passed)
    assert seen == [True, True, False, False, False, False, False, False, True, True]
