"""Strain that cannot be true is a gap, is counted by reason, and never ends the stream."""

import json
import logging
import re
from dataclasses import asdict, replace

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from benchmarks.harness import run_blocks
from benchmarks.statistics import paper, studies
from sgwmon.cli.main import main
from sgwmon.conditioning.bounds import Bounds
from sgwmon.conditioning.screening import MEMORY
from sgwmon.core.block import TICKS, Block
from sgwmon.correlation import interval
from sgwmon.correlation.additive import total
from sgwmon.correlation.fine import Notched
from sgwmon.engine.engine import HORIZON, Analysis, Engine
from sgwmon.engine.omissions import Omission, OmissionTotals, explain
from sgwmon.simulation.scenario import BandPassed, Copied, InjectedLine, Padded, Repeated, Scaled, Scenario, Whitened
from sgwmon.simulation.simulator import Simulator
from tests.support import GPS, blocks, within

BOTH = ("H1", "L1")


def run(seconds, each=60, notches=(), **changes):
    return run_blocks(blocks(seconds, each, **changes), notches=notches)


def pair(strain, **analysis):
    return run_blocks([Block(name, GPS * TICKS, 1024, row) for name, row in zip(BOTH, strain, strict=True)], **analysis)


def screened(outcome):
    return {name: tally.screened_seconds for name, tally in outcome.snapshot.tallies.items() if tally.screened_seconds}


def assert_as_missing(found, missing):
    assert within(found.omega, missing.omega, 0.3 * missing.sigma)
    assert within(found.sigma / missing.sigma, 1, 0.03)


@pytest.mark.parametrize(
    ("factor", "seconds", "sites"),
    [(0.1, 4, ("H1",)), (0.001, 4, ("H1",)), (0.1, 300, BOTH), (0.001, 120, BOTH), (1e-200, 9, ("L1",))],
)
def test_scaled_strain_gives_the_result_of_those_seconds_missing(factor, seconds, sites):
    start, end = 41, 41 + seconds
    found = run(end + 40, faults=(Scaled(factor, detectors=sites, start=start, end=end),))
    missing = run(end + 40, outages=tuple((name, start, end) for name in sites))
    assert found.sums == pytest.approx(missing.sums, rel=1e-4)
    assert screened(found) == {name: {"too_quiet": seconds} for name in sites}


@pytest.mark.parametrize(
    ("fault", "reason", "least"),
    [
        (Scaled(0.1, start=100.4, end=104.4), "too_quiet", 3),
        (Padded(start=100, end=105), "too_quiet", 5),
        (Scaled(1e21, start=100, end=110), "too_loud", 10),
        (Repeated(1, start=100, end=200), "repeating", 100),
        (Repeated(0.3, start=100.5, end=130), "repeating", 29),
        (Repeated(37.77, start=100, end=150), "repeating", 50),
        (Copied(start=100, end=160), "duplicate", 60),
    ],
    ids=str,
)
def test_other_faults_give_the_result_of_those_seconds_missing(fault, reason, least):
    # After a duplicate the filters are not made afresh, which flips some signs for a minute or two.
    seconds = 1200 if reason == "duplicate" else 300
    found = run(seconds, faults=(fault,))
    outages = tuple((name, int(fault.start), int(np.ceil(fault.end))) for name in BOTH)
    assert_as_missing(found, run(seconds, outages=outages))
    for name in BOTH:
        assert least <= screened(found)[name][reason] <= least + 2


@pytest.fixture(scope="module")
def strain():
    return Simulator(Scenario()).strain(0, 100)


@pytest.fixture(scope="module")
def undamaged(strain):
    return pair(strain)


@pytest.mark.parametrize(
    "copy",
    [lambda x: -2 * x, lambda x: x.astype(np.float32), lambda x: np.roll(x, 7)],
    ids=["scaled", "rounded", "delayed"],
)
def test_a_copy_need_not_be_exact(strain, copy):
    found = pair([strain[0], copy(strain[0])])
    assert found.live_seconds == 0
    assert screened(found)["L1"]["duplicate"] >= 98
    assert found.snapshot.tail.detectors["L1"].state == "not_observing"


@pytest.mark.parametrize("gain", [1e-4, 0.1])
def test_a_few_seconds_that_are_quiet_in_the_low_band_take_no_weight(strain, undamaged, gain):
    low = np.fft.irfft(np.fft.rfft(strain) * (np.fft.rfftfreq(strain.shape[-1], 1 / 1024) < 70))
    spoilt = strain.copy()
    spoilt[:, 40 * 1024 : 49 * 1024] -= (1 - gain) * low[:, 40 * 1024 : 49 * 1024]
    assert within(pair(spoilt).sigma / undamaged.sigma, 1.05, 0.1)


def test_a_quiet_start_and_an_offset_change_little(strain, undamaged):
    quiet = strain * np.where(np.arange(strain.shape[-1]) < 7 * 1024, 0.1, 1)
    assert within(pair(quiet).sigma / undamaged.sigma, 1.05, 0.1)
    assert within(pair(strain + 1e-15).omega, undamaged.omega, 0.01 * undamaged.sigma)


def test_a_copy_of_a_detectors_own_lines_is_not_taken_for_shared_ones():
    own = Scenario(lines=(InjectedLine(41.25, 0.2, ("H1",)),), faults=(Copied(start=100, end=200),))
    evidence = run_blocks(blocks(300, 60, own)).snapshot.baselines["H1L1"].read_tail().evidence
    assert [round(line.frequency, 1) for line in evidence.lines[0] if line.significance > 6] in ([41.2], [41.3])
    assert evidence.shared == ((), ())


def test_a_lasting_improvement_is_believed_within_the_horizon():
    found = run(500, faults=(Scaled(0.1, start=100),))
    assert screened(found) == {name: {"too_quiet": pytest.approx(MEMORY / 2, abs=2)} for name in BOTH}
    assert MEMORY + 64 + 102 <= HORIZON  # a minute's lags and their spectrum reach that far back
    first, last = (np.sqrt(each.sums[2] * each.live_seconds) / each.sums[1] for each in found.intervals[::3][:2])
    assert last / first == pytest.approx(np.full((3, 3), 0.01), rel=0.15)


def test_a_loud_spell_costs_only_its_own_time():
    found = run(300, faults=(Scaled(100, start=40, end=140),))
    # The stride in which it ends is mostly hole.
    assert found.live_seconds >= 292 - 4
    assert within(found.sigma / run(300, outages=(("H1", 40, 140),)).sigma, 1, 0.1)


def test_swings_the_real_strain_and_white_noise_lose_nothing(data):
    outcomes = [pair(both) for both in zip(*map(studies.real_noise, BOTH), strict=True)]
    outcomes += [run_blocks(paper.event_blocks(name)) for name in ("GW150914", "GW150914-16k", "LVT151012", "GW190521")]
    outcomes += [pair(np.random.default_rng(0).normal(0, 1e-22, (2, 128 * 1024))), run(200, drift=3, drift_period=24)]
    assert [each.live_seconds for each in outcomes] == [88] * 7 + [28, 24, 24, 24, 120, 192]
    assert [screened(each) for each in outcomes] == [{}] * 13


@pytest.mark.parametrize("step", [1 / 6, 1 / 2])
def test_coarsely_quantised_noise_is_no_repeat(step):
    white = np.random.default_rng(0).normal(size=(2, 200 * 1024))
    assert screened(pair(np.round(white / step) * step * 1e-22)) == {}


def test_a_short_hole_costs_its_own_time_and_takes_no_weight():
    white = np.random.default_rng(0).normal(0, 1e-22, (2, 100 * 1024))
    holed = white.copy()
    for start in range(20, 90, 10):
        holed[:, start * 1024 + 300 : start * 1024 + 1500] *= 0.05
    found, whole = pair(holed), pair(white)
    assert found.live_seconds == whole.live_seconds
    assert within(found.sigma / whole.sigma, 1.06, 0.05)


@pytest.mark.parametrize(
    ("fault", "reason", "words"),
    [
        (BandPassed(50, 250), "too_quiet", r"H1 .* from 20 to [56]\d Hz and from (19|2[0-4])\d to 448 Hz: .* filtered"),
        (Whitened(), "too_loud", "H1 .* from 20 to 448 Hz: .* whitened"),
        (Scaled(1e23), "too_loud", "H1 .* scaled .* channel other than strain"),
        (Scaled(1e-3), "too_quiet", "H1 .* from 20 to 448 Hz: .* scaled"),
        (Scaled(0), "too_quiet", "H1 .* zero"),
        (Scaled(np.nan), None, "H1 .*NaN"),
    ],
    ids=str,
)
def test_where_nothing_is_left_the_cause_is_named(fault, reason, words):
    found = run(40, faults=(replace(fault, detectors=("H1",)),))
    assert found.live_seconds == 0
    assert list(screened(found).get("H1", [None])) == [reason]
    (sentence,) = explain(found.snapshot.tallies)
    assert re.search(words, sentence), sentence


def test_a_band_passed_file_is_used_under_notches_and_taking_them_back_changes_nothing():
    notches = ((0, 58), (210, 512))
    stream, results = blocks(182, 60, omega=1e-5, alpha=3, faults=(BandPassed(50, 250),)), []
    engine = Engine(Analysis(BOTH, notches=notches), lambda _, result: results.append(result))
    for block in stream:
        engine.feed(block)
    listed = sum(result.interval.sums for result in results)
    plain = run(182, notches=notches, omega=1e-5, alpha=3)
    assert within(listed[0] / listed[1], plain.omega, 1.5 * plain.sigma)
    assert within(np.sqrt(listed[2]) / listed[1] / plain.sigma, 1, 0.1)
    bare = Notched(total(result.by_frequency for result in results).shortened(), ()).sums
    assert bare == pytest.approx(listed, rel=0.01)


def test_the_advice_on_filtered_real_strain_gives_a_true_sigma_and_less_is_in_doubt(data, capsys):
    def analyze(*flags):
        code = main(["analyze", *map(str, data.glob("early-noise/*1180922433*")), "--json", *flags])
        out, errors = capsys.readouterr()
        return errors if code else json.loads(out)["baselines"][0]

    advice = re.search(r"add (--notch 20:\d+)$", analyze().strip())[1]
    followed, short = analyze(*advice.split()), analyze("--notch", "20:22")
    # GWOSC's unfiltered file of that time gives 4.8e-6 over the whole band, and a notch can only raise it.
    assert (followed["estimates"][3]["sigma"] > 4.8e-6, followed["doubts"]) == (True, [])
    assert short["estimates"][3]["sigma"] < 2e-6
    assert f"A filter's edge is in use, so σ is too small and Ω is off: add {advice}." in short["doubts"]


def test_the_bounds_are_settings(strain, undamaged):
    future = pair(strain / 100, bounds=Bounds(quietest=1e-27))
    assert future.sigma * 1e4 == pytest.approx(undamaged.sigma, rel=1e-3)
    assert screened(pair(strain[:, :20480], bounds=Bounds(loudest=1e-24))) == {name: {"too_loud": 20} for name in BOTH}


def test_the_count_is_the_same_for_any_blocks_and_after_a_run_up():
    scenario = Scenario(faults=(Scaled(0.1, start=700, end=910, detectors=("L1",)), Repeated(90, start=950, end=970)))

    def minutes(start, each):
        found, sums = [], {}
        engine = Engine(
            Analysis(BOTH), lambda _, r: sums.update({r.interval.gps: r.interval.sums}), print, found.append
        )
        for block in Simulator(scenario).blocks(1030, each, start):
            engine.feed(block)
        return [each for each in found if each.gps >= GPS + 840], sums[GPS + 900] + sums[GPS + 960]

    (whole, sums), (replayed, replayed_sums) = minutes(0, 60), minutes(840 - HORIZON, 7)
    assert whole == replayed
    assert replayed_sums == pytest.approx(sums, rel=1e-4)
    tally = OmissionTotals()
    for minute in whole + replayed:
        tally = tally.plus(minute) if minute.source == "L1" else tally
    assert tally.screened_seconds == {"too_quiet": 70, "repeating": 20}


@pytest.mark.parametrize("fail", [lambda result: 1 / 0, lambda result: result.interval.sums.fill(np.inf)])
def test_a_minute_that_fails_is_left_out_counted_and_logged(monkeypatch, caplog, fail):
    def analyse(baseline, timeline, *others):
        result = interval.analyse_interval(baseline, timeline, *others)
        if timeline.start in (GPS + 60, GPS + 180):
            fail(result)
        return result

    monkeypatch.setattr("sgwmon.engine.baseline.analyse_interval", analyse)
    monkeypatch.setattr(logging.getLogger("sgwmon"), "propagate", True)
    found = run(200)
    assert [each.gps - GPS for each in found.intervals] == [0, 120]
    assert found.snapshot.tallies["H1L1"].omissions == (Omission("arithmetic", 60),)
    assert found.snapshot.status().baselines[0].failed_intervals == 1
    assert f"H1L1 from GPS {GPS + 60} is left out" in caplog.text


def test_sums_that_overflow_end_nothing(strain):
    found = pair(strain * 1e-12, bounds=Bounds(quietest=0))
    assert found.snapshot.status().baselines[0].failed_intervals == 1
    assert found.snapshot.status().combined.estimates == []


DAMAGE = {
    "shrunk": lambda x, other, size: x * 0.1 ** (1 + 20 * size**4),
    "grown": lambda x, other, size: x * 10 ** (300 * size**4),
    "repeated": lambda x, other, size: np.resize(x[: 1 + int(4096 * size)], len(x)),
    "clipped": lambda x, other, size: np.clip(x, -1e-19 * size**4, 1e-19 * size**4),
    "stepped": lambda x, other, size: x + 1e-22 * 1e12**size,
    "offset": lambda x, other, size: x + np.linspace(0, 1e-22 * 1e12**size, len(x)),
    "quantised": lambda x, other, size: np.round(x / (1e-23 * 1e4**size)) * (1e-23 * 1e4**size),
    "copied": lambda x, other, size: other,
}
# The first seconds stay whole: with no past, strain that is ten times too small is a better detector.
PIECES = st.tuples(
    st.sampled_from(sorted(DAMAGE)),
    st.sampled_from([[0], [1], [0, 1]]),
    st.floats(17, 99),
    st.floats(0.001, 3) | st.floats(3, 80),
    st.floats(0, 1),
)


@settings(max_examples=60)
@given(st.lists(PIECES, min_size=1, max_size=6))
@example([("shrunk", [0, 1], 20 + 3 * number, 1.9, 0.0) for number in range(25)])
@example([("shrunk", [0, 1], 20.2 + number, 0.6, 0.5) for number in range(75)])
@example([("grown", [0, 1], 17, 40, 0.3), ("shrunk", [0, 1], 57, 40, 0.0)])
def test_no_damage_raises_or_gives_a_small_sigma(strain, undamaged, pieces):
    damaged = strain.copy()
    for kind, sites, start, seconds, size in pieces:
        span = slice(round(start * 1024), round((start + seconds) * 1024))
        for site in sites:
            with np.errstate(all="ignore"):
                damaged[site, span] = DAMAGE[kind](damaged[site, span], damaged[1 - site, span], size)
    found = pair(damaged)
    json.dumps(asdict(found.snapshot.status()), allow_nan=False)
    assert found.snapshot.tallies["H1L1"].failed_intervals == 0
    assert np.all(found.sigma > undamaged.sigma / 3)
