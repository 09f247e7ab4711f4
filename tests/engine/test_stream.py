"""One answer, however the strain arrives."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

from benchmarks.harness import run_blocks
from sgwmon.core.block import TICKS, Block, Flags
from sgwmon.engine.ordering import MOST_HELD_BLOCKS
from sgwmon.simulation.scenario import Scenario
from tests.support import GPS, assert_same, blocks, ingest, recording, refusals, within

YEAR = 365 * 86400


def answer(stream, **analysis):
    with recording(**analysis) as recorder:
        return ingest(recorder, stream), refusals(recorder)


def without(stream, start, end):
    return [block for block in stream if not start <= block.start / TICKS - GPS < end]


@pytest.fixture(scope="module")
def stream():
    return blocks(200, 1)


@pytest.fixture(scope="module")
def clean(stream):
    return answer(stream)[0]


@pytest.fixture(scope="module")
def missing(stream):
    return answer(without(stream, 71, 101))[0]


@pytest.fixture(scope="module")
def short():
    whole = blocks(70, 70, rate=2048)
    return whole, answer(whole)[0]


@settings(max_examples=25)
@given(st.data())
def test_any_splitting_duplication_and_reordering_gives_one_answer(short, data):
    whole, expected = short
    arrivals = []
    for block in whole:
        samples = data.draw(st.lists(st.integers(1, len(block.samples) - 1), max_size=40))
        edges = sorted(
            {*range(block.start, block.end + 1, 10 * TICKS), *(block.start + n * block.step for n in samples)}
        )
        lag = data.draw(st.integers(0, 600))
        for start, end in pairwise(edges):
            # The first block opens the run. Any other may be overtaken by up to 19 s and a block of 10 s.
            delay = 0 if start == block.start else data.draw(st.floats(0, 19))
            arrivals.append((start / TICKS + lag + delay, block.between(start, end)))
            if start > block.start and data.draw(st.booleans()):
                overlap = block.between(start - data.draw(st.integers(0, 3 * TICKS)), end)
                arrivals.append((start / TICKS + lag + data.draw(st.floats(0, 50)), overlap))
    status, refused = answer(block for _, block in sorted(arrivals, key=lambda arrival: arrival[0]))
    assert_same(status, expected)
    assert set(refused) <= {"duplicate"}


def test_precision_and_rate_may_differ_between_detectors():
    first, second = blocks(120, 120, omega=1.2e-4, alpha=3, rate=16384)
    slower = replace(second, rate=2048, samples=signal.resample_poly(second.samples, 1, 8, window=("kaiser", 12)))
    mixed, same = (
        run_blocks([replace(first, samples=first.samples.astype(np.float32)), slower]),
        run_blocks([first, second]),
    )
    assert mixed.live_seconds == same.live_seconds
    assert np.min((same.omega / same.sigma)[:, 2]) > 20
    assert within(mixed.omega, same.omega, 0.1 * same.sigma)


@pytest.mark.parametrize("offset", [0, 0.5, 1, 2, 2.01, 3.99])
def test_numbers_are_fresh_and_a_stretch_loses_little(offset):
    start, seen = GPS * TICKS + round(offset * TICKS), []
    with recording() as recorder:
        for block in blocks(70, 1):
            if block.end > start:
                recorder.ingest(block.between(start, block.end))
            running = recorder.snapshot.span("H1L1").running
            if block.detector == "L1" and block.end >= start + 16 * TICKS:
                assert block.end / TICKS - running.live_until < 6
                assert (block.end - start) / TICKS - running.live_seconds < 12
                seen.append(running.sums[0, 0, 0])
    assert all(earlier != later for earlier, later in zip(seen, seen[4:], strict=False))


def test_states_from_start_to_outage():
    states = []
    with recording() as recorder:
        for block in [None, *blocks(40, 1, outages=(("L1", 20, 25),))]:
            state = ingest(recorder, [block] if block else []).baselines[0].state
            states += [state] * (states[-1:] != [state])
    assert states == ["waiting", "warming_up", "observing", "not_observing", "warming_up", "observing"]


@pytest.mark.parametrize(
    ("spoil", "reason"),
    [
        *(
            (lambda b, x=x: replace(b, samples=np.full(1024, x)), reason)
            for x, reason in ((0, "too_quiet"), (3e-20, "repeating"), (np.nan, None), (np.inf, None))
        ),
        (lambda b: replace(b, samples=b.samples / 1e-21 * 1e300), "too_loud"),
        (lambda b: replace(b, flags=b.flags | Flags.NOT_OBSERVING), None),
        (lambda b: replace(b, flags=b.flags | Flags.INJECTION), None),
    ],
    ids=["zeros", "frozen", "nan", "infinite", "absurd", "not observing", "injection"],
)
def test_thirty_bad_seconds_at_both_sites_are_thirty_missing_ones(stream, clean, missing, spoil, reason):
    spoilt = [spoil(block) if 71 <= block.start / TICKS - GPS < 101 else block for block in stream]
    counted = [replace(each, screened_seconds={reason: 30} if reason else {}) for each in missing.detectors]
    assert_same(answer(spoilt)[0], replace(missing, detectors=counted))
    assert 30 < clean.baselines[0].live_seconds - missing.baselines[0].live_seconds <= 30 + 16


@pytest.mark.parametrize(("value", "count"), [(1e300, 1), (np.nan, 1), (1.0, 1), (1e-10, 1), (0.0, 16)])
def test_a_few_bad_samples_at_both_sites_poison_nothing(stream, clean, value, count):
    def spoil(block):
        samples = block.samples.copy()
        samples[501 : 501 + count] = value
        return replace(block, samples=samples)

    status = answer(spoil(block) if block.start == (GPS + 101) * TICKS else block for block in stream)[0]
    assert 0 < clean.baselines[0].live_seconds - status.baselines[0].live_seconds <= 16
    for found, expected in zip(status.combined.estimates, clean.combined.estimates, strict=True):
        assert found.sigma == pytest.approx(expected.sigma, rel=0.08)
        assert abs(found.omega - expected.omega) < 1.5 * expected.sigma


def test_strain_too_small_to_whiten_is_not_called_observing(stream):
    status = answer(replace(block, samples=block.samples * 1e-200) for block in stream)[0]
    assert (status.baselines[0].state, status.baselines[0].live_seconds) == ("not_observing", 0)


def test_a_hole_waits_for_30_s_in_three_blocks(stream, clean):
    hole = next(block for block in stream if block.start == (GPS + 50) * TICKS)
    at = 2 * 50
    others = [block for block in stream if block is not hole]
    assert_same(answer([*others[: at + 2 * 29 + 1], hole, *others[at + 2 * 29 + 1 :]])[0], clean)
    status, refused = answer([*others[: at + 2 * 30 + 1], hole, *others[at + 2 * 30 + 1 :]])
    assert refused == {"late": 1}
    assert_same(status, answer(others)[0])
    long = blocks(200, 40)
    assert_same(answer([*long[:2], *long[4:8], *long[2:4], *long[8:]])[0], clean)


@pytest.mark.parametrize("position", [0, 1, 2, 150])
@pytest.mark.parametrize("seconds", [YEAR, 3600, -YEAR])
def test_one_block_stamped_far_away_changes_nothing(stream, clean, position, seconds):
    stray = blocks(60, 60, seed=9)[0].shifted(seconds)
    status, refused = answer([*stream[:position], stray, *stream[position:]])
    assert_same(status, clean)
    assert [replace(each, missing_seconds=0) for each in status.detectors] == clean.detectors
    if seconds > 0 or position:
        assert refused == {"far_ahead" if seconds > 0 else "late": 1}


def test_a_first_stray_changes_nothing_when_the_other_detector_leads(stream, clean):
    by_detector = sorted(stream, key=lambda block: block.detector, reverse=True)
    assert_same(answer([stream[0].shifted(YEAR), *by_detector])[0], clean)


def test_a_real_jump_is_followed_even_by_a_detector_that_trails(stream, clean):
    jumped = [*stream, *(block.shifted(YEAR) for block in stream)]
    status, refused = answer(sorted(jumped, key=lambda block: block.detector))
    assert (status.baselines[0].live_seconds, refused) == (2 * clean.baselines[0].live_seconds, {})


def test_a_detector_may_trail_by_ten_minutes_but_not_for_ever():
    stream = blocks(1000, 20)

    def trailing(seconds):
        return answer(sorted(stream, key=lambda block: block.start + seconds * TICKS * (block.detector == "L1")))

    assert_same(trailing(600)[0], trailing(0)[0])
    status, refused = trailing(1000)
    assert refused["late"] > 5
    assert 600 < status.baselines[0].live_seconds < 740


def test_a_change_of_rate_starts_a_new_stretch(stream):
    faster = without(blocks(200, 1, rate=2048), 0, 100)
    status = answer([*without(stream, 100, 200), *faster])[0]
    assert status.baselines[0].live_seconds == 2 * 92
    assert status.detectors[0].sample_rate == 2048


def test_scattered_blocks_cannot_fill_the_memory(stream, clean):
    scattered = [stream[0].shifted(10**6 + 1000 * number) for number in range(400)]
    status, refused = answer([*stream[:10], *scattered, *stream[10:]])
    assert_same(status, clean)
    assert refused == {"far_ahead": 400}


def test_tiny_blocks_behind_a_hole_do_not_stall_the_stream():
    start = GPS * TICKS
    tiny = [Block("H1", start + 32 * n, 1024, np.ones(2)) for n in (0, 1, *range(3, MOST_HELD_BLOCKS))]
    status, refused = answer(tiny)
    assert (status.detectors[0].gps, refused) == (tiny[-1].end / TICKS, {})


def test_a_time_shift_moves_each_detector_by_its_multiple():
    names = ("H1", "L1", "V1")
    stream = blocks(100, 100, detectors=names, omega=1e-3)
    early = [block.shifted(-7 * names.index(block.detector)) for block in stream]
    restored = answer(early, detectors=names, time_shift=7)[0]
    assert_same(restored, answer(stream, detectors=names)[0])
    assert restored.time_shift == 7
    assert restored.estimate().snr > 20
    assert abs(answer(stream, detectors=names, time_shift=7)[0].estimate().snr) < 4


def test_a_background_comes_back_on_every_baseline_and_combined():
    scenario = Scenario(detectors=("H1", "L1", "V1"), omega=5e-5)
    status = run_blocks(blocks(1800, 60, scenario), scenario.detectors).snapshot.status()
    assert [baseline.name for baseline in status.baselines] == ["H1L1", "H1V1", "L1V1"]
    found = [status.estimate("rank", 0, name) for name in ("H1L1", "H1V1", "L1V1", None)]
    for estimate in found:
        assert estimate.snr > 10
        assert estimate.omega == pytest.approx(scenario.omega, abs=4 * estimate.sigma)
    assert found[-1].sigma == pytest.approx(sum(each.sigma**-2 for each in found[:-1]) ** -0.5, rel=0.005)


def test_a_detector_that_drops_out_stops_only_its_own_baselines():
    names = ("H1", "L1", "V1", "K1")
    stream = [b for b in blocks(200, 20, detectors=names) if b.detector != "V1" or b.start < (GPS + 60) * TICKS]
    live = {each.name: each.live_seconds for each in answer(stream, detectors=names)[0].baselines}
    assert live == {"H1L1": 192, "H1V1": 52, "H1K1": 192, "L1V1": 52, "L1K1": 192, "V1K1": 52}


def test_a_healthy_detector_is_observing_whatever_the_other_last_sent():
    """L1 first sends H1's samples, and then nothing that is taken."""
    own = [block for block in blocks(160, 10) if block.detector == "H1"]
    copied = [each for block in own[:4] for each in (block, replace(block, detector="L1"))]
    with recording() as recorder:
        assert [each.state for each in ingest(recorder, copied).detectors] == ["not_observing"] * 2
        assert [each.state for each in ingest(recorder, own[4:]).detectors] == ["observing", "not_observing"]
