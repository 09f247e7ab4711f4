"""One site's wrong clock costs only its own seconds, and a true jump is believed."""

from dataclasses import replace

import pytest

from benchmarks.faults.clocks import GPS, WEEK, Fault, outcome, taken
from sgwmon.core.block import TICKS, Flags
from sgwmon.live import intake
from tests import support
from tests.support import assert_same, blocks, ingest, recording, refusals

BOTH = ("H1", "L1")


def second(block):
    return block.start // TICKS - GPS


def clean(seconds, each=20):
    return [block for block in Fault(0, seconds, each, site="").blocks() if second(block) < seconds]


def spans(stream, restarts=()):
    return [(name, start - GPS, end - GPS) for name, start, end in taken(stream, BOTH, restarts)]


@pytest.mark.parametrize(
    "fault",
    [
        Fault(60, 30, 10),
        Fault(60, 900, 60, "H1", restarts=(0.3, 0.6)),
        Fault(-60, 900, 60, "H1", restarts=(0.3, 0.6)),
        Fault(-90, 300, 10, detectors=("H1", "L1", "V1")),
        Fault(WEEK, 1800, 30, restarts=(0.2, 0.8)),
        Fault(-WEEK, 900, 30),
        Fault(3 * WEEK, 900, 30, is_gap=True, restarts=(0.76,)),
    ],
    ids=str,
)
def test_a_fault_costs_exactly_its_own_seconds(fault):
    assert outcome(fault) == fault.expected()


def test_32_s_a_week_ahead_give_the_numbers_of_32_s_that_never_came(tmp_path):
    stream = blocks(200, 4)

    def is_wrong(block):
        return block.detector == "L1" and 60 <= block.start / TICKS - support.GPS < 92

    stamped = [block.shifted(WEEK * is_wrong(block)) for block in stream]
    with recording(tmp_path) as recorder:
        recorder.vitals.connected("the test")
        ingest(recorder, stamped[:46])
        status = recorder.snapshot.status(recorder.conditions())
        assert (status.verdict.name, status.detectors[1].gps) == ("waiting", support.GPS + 60)
        assert "confirm the time of L1" in status.verdict.summary
    with recording(tmp_path) as recorder, recording() as without:
        status = ingest(recorder, stamped[46:])
        assert_same(status, ingest(without, [block for block in stream if not is_wrong(block)]))
        assert (refusals(recorder), status.detectors[1].missing_seconds) == ({"far_ahead": 8}, 32)
    assert not list((tmp_path / "journal").glob("*held*"))


@pytest.mark.parametrize(("jump", "seconds"), [(60, 40), (300, 40), (WEEK, 40), (WEEK, 2000)])
@pytest.mark.parametrize("restarts", [(), (0.5, 0.95)])
def test_a_wrong_clock_is_left_again_though_no_other_site_was_there_to_say_so(jump, seconds, restarts):
    stream = clean(800)
    wrong = [replace(each.shifted(200 + jump), samples=-each.samples) for each in clean(seconds)[1::2]]
    found = spans([*stream[:20], *wrong, *stream[20:]], restarts)
    # Only after twelve minutes is H1 given up, and then it waits for L1's third block.
    assert found == [*([("H1", 0, 200), ("H1", 260, 800)] if seconds > 720 else [("H1", 0, 800)]), ("L1", 0, 800)]


@pytest.mark.parametrize("site", BOTH)
def test_a_run_may_begin_with_a_wrong_clock(site):
    stream = [block.shifted(WEEK * (block.detector == site and second(block) < 100)) for block in clean(400)]
    assert spans(stream) == [(name, 100 * (name == site), 400) for name in BOTH]


def test_a_gap_at_the_good_site_does_not_vouch_for_the_wrong_one():
    stream = [each for each in Fault(120, 900, 20).blocks() if each.detector == "L1" or not 600 <= second(each) < 700]
    assert spans(stream) == [("H1", 0, 600), ("H1", 700, 1500), ("L1", 0, 240), ("L1", 1140, 1500)]


@pytest.mark.parametrize("site", BOTH)
def test_a_clock_that_is_set_back_is_seen_after_a_gap_of_all_sites(site):
    fault = Fault(-60, 200, 20, site)
    stream = [*(block.shifted(-WEEK) for block in clean(40)), *fault.blocks()]
    assert [each for each in taken(stream, BOTH, ()) if each[1] >= GPS] == fault.expected()


def test_a_site_that_returns_alone_is_believed():
    early, later = clean(100), [block.shifted(3 * WEEK) for block in clean(1000)]
    with recording() as recorder:
        assert ingest(recorder, [*early, *later[1:10:2]]).detectors[1].gps == GPS + 3 * WEEK + 100
    stream = [*early, *(block for block in later if block.detector == "L1" or second(block) >= 3 * WEEK + 900)]
    assert spans(stream, (0.3,)) == [
        *(("H1", 0, 100), ("H1", 3 * WEEK + 900, 3 * WEEK + 1000)),
        *(("L1", 0, 100), ("L1", 3 * WEEK, 3 * WEEK + 1000)),
    ]


def test_a_true_gap_is_believed_in_any_order_of_arrival():
    stream = [block for block in clean(600) if block.detector == "H1" or not 100 <= second(block) < 200]
    for order in (
        lambda block: block.detector == "H1",
        lambda block: (second(block) // 300, block.detector == "H1"),
        lambda block: second(block) + 400 * (block.detector == "H1"),
        lambda block: second(block) + 400 * (block.detector == "L1"),
    ):
        assert spans(sorted(stream, key=order)) == [("H1", 0, 600), ("L1", 0, 100), ("L1", 200, 600)]


def test_a_block_may_come_early_and_old_strain_may_be_sent_again():
    stream = clean(600, 60)
    stream[5], stream[9] = stream[9], stream[5]
    assert spans(stream) == [("H1", 0, 600), ("L1", 0, 600)]
    first, other = clean(600)[::2], clean(600)[1::2]
    lagging = [*other[:10], *other[5:]]  # L1's publisher starts again, 100 s back
    assert spans([*(b for pair in zip(first, lagging) for b in pair), *lagging[30:]]) == spans(stream)  # noqa: B905


def test_for_real_strain_the_wall_clock_decides_at_once(monkeypatch):
    stream = [replace(block, flags=Flags.NOT_OBSERVING) for block in clean(200)]
    with recording() as recorder:
        monkeypatch.setattr(intake, "gps_now", lambda: GPS + 101)
        ingest(recorder, [*stream[:10], stream[11].shifted(60)])
        assert refusals(recorder) == {"far_ahead": 1}
        monkeypatch.setattr(intake, "gps_now", lambda: GPS + WEEK + 22)
        ingest(recorder, [stream[1].shifted(WEEK)])
        monkeypatch.setattr(intake, "gps_now", lambda: GPS + WEEK + 62)
        status = ingest(recorder, [stream[3].shifted(WEEK), stream[5].shifted(WEEK)])
        assert (status.detectors[1].state, status.detectors[1].missing_seconds) == ("not_observing", WEEK - 100)
