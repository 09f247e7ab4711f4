"""Whatever a witness does, Ω stays as it is; and whatever the timing, causes and budget stay as they are."""

import sqlite3
import threading
from contextlib import closing
from dataclasses import asdict, replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.statistics.witnesses import magnetic_roster, monitor
from sgwmon.core.block import TICKS, Block, Flags
from sgwmon.errors import SgwmonError
from sgwmon.live.witnesses import spool as spools
from sgwmon.live.witnesses.worker import live_witnesses
from sgwmon.simulation.scenario import Scenario
from sgwmon.simulation.surroundings import WitnessedSimulator
from sgwmon.store.witnesses.file import FILE, WitnessFile
from sgwmon.witnesses.roster import Roster
from tests.support import ingest, recording
from tests.witnesses import story
from tests.witnesses.story import assert_same_witnesses, strain_only, witnesses_only

MAGNETOMETER = "H1:PEM-MAG_X"
SHORT = story.items()[: 7 * 31]  # 248 s


def changed(block, samples):
    return [replace(block, samples=samples)]


FAULTS = {
    "silent": (lambda block: [], "missing"),
    "flat": (lambda block: changed(block, np.full_like(block.samples, 7)), "flat"),
    "NaN": (lambda block: changed(block, block.samples * np.nan), "not_finite"),
    "clipped": (lambda block: changed(block, block.samples.clip(-3, 3)), "clipped"),
    "huge": (lambda block: changed(block, block.samples.astype(float) * 1e300), "implausible"),
    "rate too high": (lambda block: [replace(block, rate=2048)], "gaps"),
    "a day late": (lambda block: [block.shifted(-86400)], "waiting"),
    "flagged": (lambda block: [replace(block, flags=Flags.NOT_OBSERVING)], "gaps"),
    "flooding": (lambda block: [block.shifted(600 * each) for each in range(1, 20)], "waiting"),
}


@pytest.fixture(scope="module")
def alone():
    """The baseline with no witness at all."""
    with recording() as recorder:
        return ingest(recorder, strain_only(SHORT)).baselines[0]


@pytest.mark.parametrize("fault", FAULTS)
def test_a_faulty_witness_shows_as_such_and_changes_nothing_else(alone, fault):
    change, state = FAULTS[fault]

    def stream():
        for item in SHORT:
            if item.channel == MAGNETOMETER:
                yield from change(item)
            else:
                yield item

    with monitor(story.ROSTER) as watching:
        status = watching.feed(stream())
    (baseline,) = status.baselines
    assert (baseline.estimates, baseline.live_seconds, baseline.gps) == (alone.estimates, alone.live_seconds, alone.gps)
    assert [each.state for each in status.witnesses] == ["ok", "ok", "ok", state, "ok"]
    assert (baseline.magnetic, baseline.magnetic_coverage, baseline.checks[-1].passed) == ([], 0, None)
    assert not any(watching.recorder.vitals.refusals.values())


def test_the_budget_says_how_much_it_covers():
    with monitor(story.ROSTER) as watching:
        status = watching.feed([*SHORT[: 7 * 8], *(item for item in SHORT[7 * 8 :] if item.channel != MAGNETOMETER)])
    assert status.baselines[0].magnetic_coverage == pytest.approx(60 / 236, abs=1e-3)
    assert "cover 25% of the live time" in status.baselines[0].checks[-1].summary
    assert (status.witnesses[3].state, status.witnesses[3].coverage) == ("late", 0.25)


def test_a_stray_minute_of_strain_does_not_make_the_witnesses_late():
    stray = Block(
        "H1",
        (story.GPS + 365 * 86400) * TICKS,
        1024,
        1e-22 * np.random.default_rng(0).normal(size=61440),
        Flags.SIMULATED,
    )
    with monitor(story.ROSTER) as watching:
        status = watching.feed([*SHORT[:21], stray, *SHORT[21:112]])
    assert [(each.state, each.gps) for each in status.witnesses] == [("ok", story.GPS + 120)] * 5


def test_strain_never_waits_for_the_witnesses_thread(alone):
    with monitor(story.ROSTER) as watching, watching.witnesses.running():
        held, done = threading.Event(), threading.Event()

        def hang():
            with watching.witnesses._working() as (pairing, _), pairing.sums.file.transaction():
                held.set()
                done.wait()

        threading.Thread(target=hang).start()
        held.wait()
        try:
            assert ingest(watching.recorder, strain_only(SHORT)).baselines[0].estimates == alone.estimates
        finally:
            done.set()


@pytest.mark.parametrize("order", ["witnesses first", "witnesses last, twice, and out of order"])
def test_the_order_of_arrival_does_not_matter(order):
    strain, witnesses = strain_only(story.items()), witnesses_only(story.items())
    swapped = [item for at in range(0, len(witnesses), 15) for item in reversed(witnesses[at : at + 15])]
    with monitor(story.ROSTER) as watching:
        assert_same_witnesses(
            watching.feed(witnesses + strain if order == "witnesses first" else strain + swapped + witnesses)
        )


@given(st.lists(st.tuples(st.integers(0, 40), st.integers(1, 20)), max_size=12))
def test_a_minute_takes_each_sample_once(spans):
    minute, taken, expected = spools._Minute(), np.zeros(60, int), np.zeros(60, int)
    for start, length in spans:
        expected[start : start + length] = 1
        for piece in minute.new_pieces(Block("H1", start * 16, 1024, np.zeros(length))):
            minute.note(piece)
            taken[piece.start // 16 : piece.end // 16] += 1
    assert taken.tolist() == expected.tolist()
    assert minute.edges == (np.flatnonzero(np.diff(expected, prepend=0, append=0)) * 16).tolist()


def test_a_flood_takes_a_bounded_room_on_disk(tmp_path):
    block = witnesses_only(SHORT)[0]
    with monitor(story.ROSTER, tmp_path) as watching:
        watching.feed(block.shifted(60 * minute) for minute in range(500))
        tiny = (block.between(tick, tick + 16) for tick in range(block.start, block.end, 16))
        status = watching.feed(tiny)
        with closing(sqlite3.connect(tmp_path / FILE)) as file:
            assert file.execute("SELECT count(*) FROM records WHERE kind = 'block'").fetchone() == (59 + 4096,)
    assert "flooding" in status.witnesses[0].note


def test_adding_or_removing_a_witness_starts_no_new_run_and_a_new_run_starts_afresh(tmp_path):
    for roster, part in ((Roster(), SHORT[:56]), (story.ROSTER, SHORT[56:]), (Roster((story.CULPRIT,)), ())):
        with monitor(roster, tmp_path) as watching:
            status = watching.feed(part if roster.channels else strain_only(part))
            assert (status.run, len(status.witnesses)) == (1, len(roster.channels))
    assert status.witnesses[0].coverage == pytest.approx(
        8 / 12, abs=1e-3
    )  # it came 4 s into the second of four minutes
    with monitor(story.ROSTER, tmp_path) as watching:
        watching.feed(())
        old = watching.recorder.database.runs()[0]
        watching.recorder.new_run("a test")
        assert watching.feed(SHORT).baselines[0].magnetic_coverage == 1
        assert watching.recorder.stored_snapshot(old).status().baselines[0].magnetic_coverage == pytest.approx(
            (46 + 120) / 236, abs=1e-3
        )


def test_a_time_shift_moves_the_witnesses_with_their_strain():
    roster = magnetic_roster(60, 2.67)
    with monitor(roster, time_shift=7) as watching:
        status = watching.feed(WitnessedSimulator(Scenario(), roster).all_blocks(248, 8))
        seen = watching.recorder.snapshot.witnesses.records.spans("L1:PEM-MAG_X")[0]
    assert all(abs(each.omega) < 4 * each.sigma for each in status.baselines[0].magnetic)
    near_resonance = slice(9 * 32, 14 * 32)
    assert (
        abs(seen.cross[near_resonance].sum())
        > 0.3 * np.sqrt(seen.strain_power * seen.witness_power)[near_resonance].sum()
    )


def test_a_simulated_witness_is_refused_beside_real_strain():
    real = [replace(block, flags=Flags.NONE) for block in strain_only(SHORT)[:2]]
    with monitor(story.ROSTER) as watching:
        status = watching.feed([*real, *witnesses_only(SHORT)[:1]])
    assert (status.witnesses[0].state, "simulated" in status.witnesses[0].note) == ("missing", True)


def test_a_failed_write_loses_no_minute_and_counts_none_twice(monkeypatch):
    put, calls = WitnessFile.put, iter(range(10**6))

    def failing(file, series, time, data):
        if series[1] in ("field", "tally", "minute") and next(calls) % 23 == 22:
            raise sqlite3.OperationalError("database or disk is full")
        put(file, series, time, data)

    with monitor(story.ROSTER) as watching:
        expected = watching.feed(SHORT)
    monkeypatch.setattr(WitnessFile, "put", failing)
    with monitor(story.ROSTER) as watching:
        failures = 0
        for item in SHORT:
            try:
                watching.witnesses.take(item) if item.channel else watching.recorder.ingest(item)
                watching.witnesses.catch_up()
            except SgwmonError:
                failures += 1
        status = watching.feed(())
    assert failures >= 2
    assert status.baselines[0].magnetic == expected.baselines[0].magnetic
    assert [each.coverage for each in status.witnesses] == [1] * 5


@pytest.mark.parametrize("damage", ["garbage", "newer", "a record"])
def test_a_damaged_file_of_witnesses_is_named_and_never_stops_the_monitor(tmp_path, caplog, damage):
    with monitor(story.ROSTER, tmp_path) as watching:
        expected = watching.feed(SHORT[:120]).baselines[0]
    with closing(sqlite3.connect(tmp_path / FILE)) as file, file:
        file.execute("UPDATE records SET checksum = 0 WHERE kind = 'field'")
        file.execute(f"PRAGMA user_version = {99 if damage == 'newer' else 1}")
    if damage == "a record":
        with monitor(story.ROSTER, tmp_path) as watching:
            found = watching.feed(()).baselines[0]
        assert (found.estimates, found.magnetic, len(expected.magnetic)) == (expected.estimates, [], 9)
    else:
        if damage == "garbage":
            (tmp_path / FILE).write_bytes(b"not a database" * 100)
        before = (tmp_path / FILE).read_bytes()
        with live_witnesses(tmp_path, story.ROSTER, 30):
            assert (tmp_path / FILE).read_bytes() == before
    assert FILE in caplog.text


def test_with_no_witness_there_is_no_file_and_nothing_in_the_status(tmp_path):
    with live_witnesses(tmp_path, Roster(), 30), recording(tmp_path) as recorder:
        status = asdict(ingest(recorder, strain_only(SHORT)[:8]))
    assert (status["witnesses"], status["baselines"][0]["magnetic"], (tmp_path / FILE).exists()) == ([], [], False)
