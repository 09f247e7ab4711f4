"""The state folder, with the recorder in this process."""

import gc
import inspect
import shutil
import sqlite3
import weakref
import zlib
from contextlib import closing
from dataclasses import asdict, replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from benchmarks.faults import damage
from sgwmon.alerts.alert import Thresholds
from sgwmon.core.block import TICKS, Flags
from sgwmon.errors import SgwmonError
from sgwmon.ledger.cuts import ListedNotch
from sgwmon.store import integrity, records
from sgwmon.store.backup import back_up
from sgwmon.store.folder import open_store
from sgwmon.store.intervals import RECORD
from sgwmon.store.schema import PAGE
from sgwmon.store.witnesses.file import WitnessFile
from tests.released.freeze import SECOND, roster
from tests.support import GPS, GROWING, assert_same, blocks, contents, ingest, recording, refusals


def segments(folder):
    return sorted((folder / "journal").iterdir())


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    folder = tmp_path_factory.mktemp("recorded")
    with recording(folder) as recorder:
        ingest(recorder, blocks(100, 1))
    return folder


@pytest.fixture
def state(recorded, tmp_path):
    return shutil.copytree(recorded, tmp_path / "state")


def test_restarts_change_nothing_with_a_trimmed_journal_a_gap_a_shift_and_a_trailing_detector(tmp_path):
    stream = [block for block in blocks(2700, 10, GROWING) if not 1300 <= block.start / TICKS - GPS < 1400]
    stream.sort(key=lambda block: block.start + 500 * TICKS * (block.detector == "L1"))
    stream.insert(280, stream[0].shifted(10**7))
    with recording(time_shift=3) as recorder:
        expected = ingest(recorder, stream)
    assert [alert.state for alert in expected.alerts] == ["firing"]
    for start in range(0, len(stream), 93):
        with recording(tmp_path, time_shift=3) as recorder:
            status = ingest(recorder, stream[max(0, start - 5) : start + 93])  # the broker repeats a few
    assert_same(status, expected)
    kept = sum(path.stat().st_size for path in segments(tmp_path)) / (2 * 8 * 1024)
    assert 780 < kept < 1600


def test_a_silent_detector_does_not_make_the_journal_grow(tmp_path):
    names = ("H1", "L1", "V1")
    stream = [b for b in blocks(4000, 10, detectors=names) if b.detector == "H1" or b.start < (GPS + 100) * TICKS]
    with recording(tmp_path, names) as recorder:
        before = ingest(recorder, stream)
    assert sum(path.stat().st_size for path in segments(tmp_path)) / (8 * 1024) < 3600
    with recording(tmp_path, names) as recorder:
        assert_same(recorder.snapshot.status(), before)


def test_a_torn_tail_is_dropped_and_the_block_is_taken_again(state):
    newest = segments(state)[-1]
    newest.write_bytes(newest.read_bytes()[:-100])
    with recording(state) as recorder, recording() as unbroken:
        assert [each.gps for each in recorder.snapshot.status().detectors] == [GPS + 100, GPS + 99]
        assert_same(ingest(recorder, blocks(130, 1)[199:]), ingest(unbroken, blocks(130, 1)))


def test_damage_inside_the_journal_is_reported_and_becomes_a_gap(state, caplog):
    data = bytearray(segments(state)[0].read_bytes())
    data[len(data) // 10] ^= 1
    segments(state)[0].write_bytes(data)
    with recording(state) as recorder:
        assert recorder.snapshot.status().baselines[0].live_seconds == 92
    assert "is damaged" in caplog.text


def set_version(state):
    with closing(sqlite3.connect(state / "sgwmon.sqlite")) as database:
        database.execute("PRAGMA user_version = 4")


def overwrite(path, offset, data):
    with path.open("r+b") as file:
        file.seek(offset)
        file.write(data)


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (set_version, "newer sgwmon"),
        (lambda state: overwrite(segments(state)[0], 4, b"\2"), "newer sgwmon"),
        (lambda state: overwrite(state / "sgwmon.sqlite", 0, b"garbage"), "is damaged"),
        (lambda state: overwrite(state / "sgwmon.sqlite", PAGE, b"\xff" * 20000), "is damaged"),
        (lambda state: overwrite(state / "sgwmon.sqlite", 1_000_100, b"\x55" * 8), "is damaged"),
        (lambda state: (state / "sgwmon.sqlite").write_bytes(b""), "is damaged"),
        (lambda state: (state / "sgwmon.sqlite").unlink(), "is damaged"),
    ],
)
def test_a_newer_or_damaged_store_is_refused_untouched(state, spoil, words):
    spoil(state)
    before = contents(state)
    with pytest.raises(SgwmonError, match=words), recording(state):
        pass
    assert contents(state) == before


@pytest.mark.parametrize(
    "change",
    [
        "UPDATE progress SET document = replace(document, '14', '15')",
        "UPDATE intervals SET gps = gps + 67108864",
        "UPDATE intervals SET baseline = 'H1L3'",
        "UPDATE runs SET reason = CAST(reason AS BLOB)",
        "UPDATE runs SET reason = CAST(x'ff' AS TEXT)",
        "UPDATE accounts SET run = 3",
        "ALTER TABLE alerts RENAME document TO dokument",
    ],
)
def test_damage_that_sqlite_cannot_see_is_refused_untouched(state, change):
    with closing(sqlite3.connect(state / "sgwmon.sqlite")) as database:
        database.executescript(change)
    before = contents(state)
    with pytest.raises(SgwmonError, match="is damaged"), recording(state):
        pass
    assert contents(state) == before


def test_a_flipped_bit_is_never_misread(tmp_path):
    assert "refused" in set(damage.outcomes(tmp_path, 150)) <= {"refused", "harmless"}


@settings(max_examples=20)
@given(st.floats(allow_nan=False), st.integers(0, 2**53), st.text(st.characters(codec="utf-8")))
@example(-0.0, 0, "007")
def test_no_sound_row_passes_for_damage(start, end, reason):
    with TemporaryDirectory() as folder:
        with recording(Path(folder)) as recorder:
            span = recorder.exclude(start, end, None, reason)
        with recording(Path(folder)) as recorder:
            assert recorder.snapshot.exclusions == (span,)


def test_a_second_process_is_refused(state):
    with recording(state), pytest.raises(SgwmonError, match="in use by another"), recording(state):
        pass


def test_a_backup_taken_while_running_restores(tmp_path):
    stream, backup = blocks(200, 10), tmp_path / "backup"
    with recording(tmp_path / "state", roster=roster(SECOND)) as recorder:
        then = ingest(recorder, stream[:30])
        back_up(tmp_path / "state", backup)
        expected = ingest(recorder, stream[30:])
    assert {path.name for path in backup.iterdir()} == {"journal", "sgwmon.sqlite", "witnesses.sqlite"}
    with recording(backup, roster=roster(SECOND)) as recorder:
        assert_same(recorder.snapshot.status(), then)
        assert_same(ingest(recorder, stream[30:]), expected)
    untouched = contents(backup)
    back_up(backup, tmp_path / "again")
    assert contents(backup) == untouched
    with pytest.raises(SgwmonError, match="is not empty"):
        back_up(tmp_path / "state", backup)
    assert contents(backup) == untouched


@pytest.mark.parametrize("change", [{"time_shift": 2}])
def test_changed_settings_start_a_run_and_the_old_one_stays_whole(state, change):
    with recording(state) as recorder:
        old = recorder.snapshot.status()
    with recording(state, **change) as recorder:
        # From before the old run's strain: the ordering has started afresh.
        new = ingest(recorder, blocks(60, 20, gps=GPS - 600, detectors=change.get("detectors", ("H1", "L1"))))
        assert (new.run, new.baselines[0].live_seconds) == (2, 52)
        assert_same(recorder.stored_snapshot(recorder.database.runs()[0]).status(), old)
    assert all(path.name.startswith("000002") for path in segments(state))


def test_real_strain_ends_a_simulated_run_and_then_refuses_simulated_blocks(state):
    real = [replace(block, flags=Flags.NONE) for block in blocks(40, 20, gps=GPS - 600)]
    with recording(state) as recorder:
        assert recorder.snapshot.simulated
        ingest(recorder, real)
    with recording(state) as recorder:
        status = ingest(recorder, blocks(200, 20))
        assert (status.run, status.simulated, status.baselines[0].live_seconds) == (2, False, 32)
        assert refusals(recorder) == {"simulated": 20}


def test_exclusions_are_stored_apply_to_later_minutes_and_can_be_undone(state):
    with recording(state) as recorder:
        span = recorder.exclude(GPS + 70, GPS + 121, None, "magnet test")
        status = ingest(recorder, blocks(260, 1)[200:])
    with recording(state) as recorder, recording() as plain:
        expected = ingest(plain, blocks(260, 20))
        assert_same(recorder.snapshot.status(), status)
        assert (status.baselines[0].live_seconds, status.baselines[0].excluded_seconds) == (132, 120)
        intervals = (each for table in plain.snapshot.span("H1L1").minutes() for each in table)
        sums = np.sum([each.sums for each in intervals if each.gps - GPS not in (60, 120)], axis=0)
        assert status.estimate().omega == pytest.approx(sums[0, 0, 0] / sums[1, 0, 0], rel=1e-4)
        recorder.undo_exclusion(span.id)
    with recording(state) as recorder:
        assert_same(recorder.snapshot.status(), expected)


def test_an_action_that_cannot_be_stored_never_takes_effect(tmp_path):
    stream = blocks(1080, 60, GROWING)
    with recording(tmp_path) as recorder, recording() as plain:
        (alert,) = ingest(recorder, stream[:-4]).alerts
        span = recorder.exclude(GPS, GPS + 60, None, "stays")
        ingest(plain, stream[:-4])
        plain.exclude(GPS, GPS + 60, None, "stays")
        recorder.database._connection.execute("PRAGMA busy_timeout = 20")
        with closing(sqlite3.connect(tmp_path / "sgwmon.sqlite")) as other:
            other.executescript("BEGIN IMMEDIATE")
            for act in (
                lambda: recorder.accept(alert.id),
                lambda: recorder.exclude(GPS + 60, GPS + 300, None, "refused"),
                lambda: recorder.undo_exclusion(span.id),
                lambda: recorder.add_notches((ListedNotch(20, 30, "refused"),), "refused"),
                lambda: recorder.new_run("refused"),
            ):
                with pytest.raises(SgwmonError, match="cannot be written"):
                    act()
        expected = ingest(plain, stream[-4:])
        assert_same(ingest(recorder, stream[-4:]), expected)
    with recording(tmp_path) as recorder:
        assert_same(recorder.snapshot.status(), expected)
        assert recorder.snapshot.exclusions == (span,)


def test_saved_totals_are_freed_without_the_cycle_collector(stack):
    stream = blocks(190)
    gc.disable()
    stack.callback(gc.enable)
    with recording() as recorder:
        ingest(recorder, stream[:6])
        totals = weakref.ref(recorder.snapshot.baselines["H1L1"].closed_totals.autocorrelation.products)
        ingest(recorder, stream[6:])
        assert totals() is None


def test_the_stored_records_keep_the_layout_of_format_1():
    """A change here needs a new format version and a migration."""
    for name, stored in LAYOUT.items():
        assert set(stored.split()) <= set(records.LAYOUTS[name].attributes), name
    for name, layout in records.LAYOUTS.items():
        # Causes are worked out from the witnesses' own file, and the other two are read only as their minute closes.
        unstored = {"causes", "course", "brief_lines"}
        taken = set(inspect.signature(layout.kind).parameters)
        assert set(layout.attributes.values()) - {""} == taken - unstored, name
    assert RECORD.itemsize == 3 * 8 + 27 * 8 + 70 * 4
    assert integrity.sealed(1, None, "é", b"123456789")[-1] == zlib.crc32(rb'[1.0, null, "\u00e9", [3421780262]]')
    with recording() as recorder:
        ingest(recorder, blocks(70))
        totals = asdict(recorder.snapshot.baselines["H1L1"].closed_totals)
    assert {name: np.shape(array) for part in totals.values() for name, array in part.items()} == SHAPES


LAYOUT = {
    "Account": "balance totals lines broadband",
    "Alert": "id name kind baseline state since_gps until_gps f_low f_high frequency "
    "growth significance accepted summary",
    "Autocorrelation": "products stride_pairs sign_sums moments",
    "Balance": "sums live_seconds excluded_seconds live_until",
    "BaselineTail": "open_interval open_totals recent recent_intervals evidence",
    "BroadbandWatch": "window levels learned alert quiet",
    "CrossSums": "layers cells signs expected_signs coherence slopes",
    "DetectorTail": "state gps sample_rate",
    "Evidence": "lines shared bands",
    "FiringLine": "alert latest quiet",
    "Interval": "gps live_until live_seconds sums variance_ratios",
    "Level": "lines shared",
    "Line": "frequency f_low f_high power error resolution significance share",
    "LineWatch": "intervals normal firing",
    "SharedLine": "first second variance_part",
    "Spectra": "amplitude continuum robust_amplitude",
    "Tail": "baselines detectors spectra",
    "Totals": "cross autocorrelation",
}
SHAPES = {
    "layers": (3, 3, 3, 5),
    "cells": (3, 3, 3968),
    "signs": (3968,),
    "expected_signs": (3, 3968),
    "coherence": (4, 15872),
    "slopes": (3, 5),
    "products": (3, 2, 63488),
    "stride_pairs": (17,),
    "sign_sums": (2, 5),
    "moments": (2, 5, 7, 4, 4),
    "sifted_seconds": (),
}


def killed_in_a_write(path, change):
    """Leaves the files as a kill does that comes when all of `change` is in the log. Returns the log."""
    with closing(sqlite3.connect(path)) as writer:
        writer.executescript(f"PRAGMA journal_mode = WAL; PRAGMA wal_autocheckpoint = 0; {change}")
        files = {each: each.read_bytes() for each in path.parent.glob(f"{path.name}*")}
    for each, data in files.items():
        each.write_bytes(data)
    return Path(f"{path}-wal")


TORN_LOGS = {
    **{f"{size} bytes": lambda log, size=size: log[:size] for size in (0, 31, 32, 33, 56, -1)},
    "zeros": lambda log: bytes(len(log)),
    "old bytes of the disk": lambda log: log[::-1],
    "a torn header": lambda log: log[:8] + b"\x55" * (len(log) - 8),
}


@pytest.mark.parametrize("has_index", [True, False])
@pytest.mark.parametrize("tear", TORN_LOGS)
def test_a_write_that_was_cut_off_anywhere_in_the_log_is_dropped(state, tear, has_index):
    log = killed_in_a_write(state / "sgwmon.sqlite", "DELETE FROM accounts")
    log.write_bytes(TORN_LOGS[tear](log.read_bytes()))
    if not has_index:
        (state / "sgwmon.sqlite-shm").unlink()
    with open_store(state) as store:
        store.database.start_run(store.database.runs()[0].settings, "it can be written")
    with open_store(state) as store:
        first, _ = store.database.runs()
        assert store.database.ledger(first, Thresholds()).baselines["H1L1"].running.live_seconds > 0


@pytest.mark.parametrize("has_index", [True, False])
@pytest.mark.parametrize("tear", [*TORN_LOGS, None])
def test_the_witnesses_of_a_killed_monitor_can_be_browsed(tmp_path, tear, has_index):
    with closing(WitnessFile(tmp_path)) as file, file.transaction():
        file.put((1, "field", "H1"), 0, b"kept")
    log = killed_in_a_write(tmp_path / "witnesses.sqlite", "DELETE FROM records WHERE time = 0")
    log.write_bytes(TORN_LOGS.get(tear, bytes)(log.read_bytes()))
    if not has_index:
        (tmp_path / "witnesses.sqlite-shm").unlink()
    before = contents(tmp_path)
    with closing(WitnessFile(tmp_path, writable=False)) as file:
        assert file.get((1, "field", "H1"), 0) == (b"kept" if tear else None)
    assert not has_index or contents(tmp_path) == before
