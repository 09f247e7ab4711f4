"""Broadband growth on drawn minutes: short versions of benchmarks/statistics/growth.py, and what operators do."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.statistics import drawn, growth
from benchmarks.statistics.growth import DAY, HOUR, DrawnRun, minute_of, rank, sized
from sgwmon.alerts.alert import Thresholds, fire
from sgwmon.alerts.contrast import SHAPE, USED
from sgwmon.alerts.ladder import Ladder
from sgwmon.engine.engine import Analysis
from sgwmon.ledger import bands
from sgwmon.store import records
from sgwmon.store.database import RunSettings
from sgwmon.store.folder import open_store

LOUD = -0.15
"""A correlation that is 8σ in each minute."""


def levels(*parts):
    """From a correlation and its minutes, in turn."""
    return np.repeat(parts[::2], parts[1::2])


def story(run):
    return [(each.severity, each.state, minute_of(each.onset_gps), each.accepted) for each in run.alerts]


def at(minute):
    return drawn.GPS + 60 * minute


@pytest.mark.parametrize(("seed", "case"), list(enumerate(growth.CASES[:4])))
def test_a_step_of_eight_sigma_an_hour_is_seen_dated_and_repaired(seed, case):
    found = growth.step_trial(seed, *case, omega=1e-6 * (seed > 1 and case[1] > 0))
    assert (found["one page"], found["no doubt left"]) == (True, True)
    assert (found["delay"] <= 90, found["onset's error"] <= 20, abs(found["bias left"]) < 3) == (True,) * 3, found


@pytest.mark.parametrize(("minutes", "sign"), [(8 * HOUR, 1), (8 * HOUR, -1), (DAY, 1)])
def test_a_ramp_is_seen_and_its_proposal_halves_the_bias(minutes, sign):
    run = DrawnRun(minutes + sign).add(sign * growth.ramp(minutes), until_alert=True)
    assert (story(run)[0][:2], 0 < sign * run.bias < 14) == (("page", "firing"), True)
    before = run.add(sign * growth.ramp(minutes)[run.minutes :]).bias
    assert abs(run.repair().bias) < abs(before) / 2


@pytest.mark.parametrize(("sign", "omega"), [(1, 0), (-1, 0), (1, 1e-6), (-1, 2e-7)])
def test_noise_that_has_gone_is_a_notice_and_the_noisy_time_is_proposed(sign, omega):
    run = DrawnRun(7, omega=omega).add(levels(sized(8 * sign), 2 * HOUR, 0, 4 * HOUR))
    assert [each[:2] for each in story(run)] == [("notice", "resolved")]
    (proposal,) = run.proposals
    assert (minute_of(proposal.start), minute_of(proposal.end)) == pytest.approx((0, 130), abs=30)
    assert (run.in_doubt, abs(run.repair().bias) < 3, run.in_doubt) == (True, True, False)


@pytest.mark.parametrize("omega", [8e-7, 2e-6])
def test_noise_that_cancels_part_of_a_simulated_background_is_the_time_proposed(omega):
    run = DrawnRun(1, omega=omega).add(levels(0, 5 * HOUR, sized(-8), 4 * HOUR))
    assert story(run)[-1][:2] == ("page", "firing")
    assert [minute_of(each.start) for each in run.proposals] == [pytest.approx(5 * HOUR, abs=40)]
    assert abs(run.repair().bias) < 3


def test_noise_that_had_cancelled_a_simulated_background_is_the_time_proposed_once_that_is_plain():
    run = DrawnRun(1, omega=3e-6).add(levels(sized(-16), 2 * HOUR, 0, 4 * HOUR))
    assert story(run)[-1][:2] == ("notice", "resolved")
    assert all("withdrawn" in each.summary for each in run.alerts[:-1])
    assert [minute_of(each.end) for each in run.proposals] == [pytest.approx(2 * HOUR, abs=20)]
    assert (abs(run.repair().bias) < 3, run.in_doubt) == (True, False)


@pytest.mark.parametrize(("noisy", "severity"), [((1, 1, 0, 0, 0), "notice"), ((0, 0, 0, 1, 1), "page")])
def test_noise_that_cancels_an_injected_background_is_known_for_noise_at_once(noisy, severity):
    run = DrawnRun(2, omega=1e-6, injected=True).add(np.repeat(noisy, HOUR) * sized(-8))
    assert [each.severity for each in run.alerts] == [severity]
    assert (abs(run.repair().bias) < 3, run.in_doubt) == (True, False)


def test_the_alert_says_how_far_the_noise_has_moved_omega():
    run = DrawnRun(1).add(levels(0, 2 * HOUR, sized(20), HOUR, 0, 10))
    (alert,) = run.alerts
    assert alert.omega_shift == pytest.approx(20 / np.sqrt(190 / 60), abs=3 * np.sqrt(60 / 190 * 1.5))
    assert f"by {alert.omega_shift:+.1f}σ" in alert.summary
    assert (alert.f_low, alert.f_high) == pytest.approx((20, 45), abs=8)
    assert minute_of(alert.noise_end_gps) == pytest.approx(180, abs=3)


@pytest.mark.parametrize(("omega", "alpha"), [(3e-6, 0), (1e-3, 0), (1e-4, 3), (1e-4, -4)])
def test_a_true_background_raises_nothing_as_the_noise_changes_from_lock_to_lock(omega, alpha):
    assert growth.false_alarms(3, 6 * HOUR, 1 / 30, omega=omega, alpha=alpha, lock_factor=2) == []


def test_the_rate_of_false_alarms_follows_its_setting():
    count = len(growth.false_alarms(0, DAY, per_day=30))
    assert 2 <= count <= 30


def test_an_onset_is_never_moved_to_after_the_alert():
    alerts = growth.false_alarms(0, 5 * DAY, per_day=10, lock_factor=1.5)
    assert len(alerts) > 5
    assert all(alert.onset_gps < alert.since_gps for alert in alerts)


def test_neither_one_minute_nor_one_band_is_broadband_growth():
    assert DrawnRun(2).add(levels(0, 3, 0.9, 1, 0, 30, 0.9, 1, 0, 60)).alerts == []
    assert DrawnRun(2, band=(36, 40)).add(levels(0, 30, 0.3, 90)).alerts == []


def test_noise_out_of_phase_is_seen_and_nothing_fires_while_learning():
    run = DrawnRun(3).add(levels(0, 5, 1j * LOUD, 6))
    assert (run.alerts, run.ledger.baselines["H1L1"].broadband.learning) == ([], True)
    assert story(run.add([1j * LOUD])) == [("page", "firing", 5, False)]


def test_doubt_lasts_while_any_of_the_noise_is_counted():
    run = DrawnRun(4).add(levels(0, 30, LOUD, 20, 0, 20))
    parts = {(0, 30): False, (29, 31): True, (40, 41): True, (50, 70): False}
    assert {part: bool(list(growth.noise_left(run.span.within(*map(at, part))))) for part in parts} == parts
    assert run.exclude(at(30), at(49)).in_doubt
    assert [minute_of(each.start) for each in run.proposals] == [49]
    assert (run.exclude(at(49), at(50)).in_doubt, run.proposals) == (False, [])


def test_noise_that_outlasts_its_exclusion_is_proposed_again():
    run = DrawnRun(5).add(levels(0, 30, LOUD, 10)).repair()
    assert not run.in_doubt
    assert [(minute_of(each.start), minute_of(each.end)) for each in run.add([LOUD] * 2).proposals] == [(40, 42)]
    assert story(run) == [("page", "firing", 30, False)]


def test_a_weak_start_and_a_weak_tail_are_proposed_with_the_loud_middle():
    run = DrawnRun(6).add(levels(0, 2 * HOUR, sized(12), HOUR, 3 * LOUD, 10, sized(12), HOUR, 0, HOUR))
    assert (abs(run.repair().bias) < 3, run.in_doubt) == (True, False)
    assert 150 < run.span.running.live_seconds / 60 <= 190


def test_an_accepted_level_may_go_and_return_but_not_grow():
    run = DrawnRun(7).add(levels(0, 20, LOUD / 2, 5, LOUD, 10))
    run.ledger.accept(run.alerts[0].id)
    run.add(levels(LOUD, 20, 0, 20, LOUD, 20))
    assert (story(run), run.in_doubt) == ([("page", "resolved", 20, True)], False)
    assert story(run.add([2 * LOUD] * 10))[1:] == [("page", "firing", 95, False)]
    assert [minute_of(each.start) for each in run.proposals] == [94]


@pytest.mark.parametrize(("later", "state", "end"), [(LOUD, "firing", None), (0, "resolved", at(40))])
def test_accepting_can_be_undone(later, state, end):
    run = DrawnRun(8).add(levels(0, 20, LOUD, 10))
    watch, accepted = run.ledger.baselines["H1L1"].broadband, run.ledger.accept(run.alerts[0].id)
    run.add(levels(LOUD, 10, later, 10))
    run.ledger.alerts[accepted.id] = alert = watch.unaccept(accepted.id)
    assert (alert.state, alert.accepted, alert.noise_end_gps, run.in_doubt) == (state, False, end, True)
    assert watch.unaccept(accepted.id) is None
    assert story(run.add(levels(0, 10, LOUD, 5)))[1:] == [("page", "firing", 60, False)]


def test_a_new_run_that_starts_during_noise_does_not_learn_it():
    old, new = DrawnRun(9).add(levels(0, 20, LOUD, 30)), DrawnRun(10)
    new.minutes, new.ledger.baselines["H1L1"].broadband = 50, old.ledger.baselines["H1L1"].broadband.inherited()
    assert story(new.add([LOUD] * 3)) == [("page", "firing", 50, False)]
    assert [(minute_of(each.start), each.estimates) for each in new.proposals] == [(50, [])]


def released_watch(run, parts, alert):
    """The record that a release stored: a window of eight minutes, and a level for each of the other parts."""
    *normal, window = (
        [evidence.bands[:, USED] for _, evidence in drawn.each_minute(run.random, 0, [part] * 8)] for part in parts
    )
    fields = {"window": window, "levels": [sum(each) for each in normal], "learned": 8, "alert": alert, "quiet": 0}
    run.ledger.baselines["H1L1"].broadband = records.LAYOUTS["BroadbandWatch"].restored(fields)
    run.ledger.alerts, run.minutes = {alert.id: alert} if alert else {}, 30
    return run


def test_a_released_run_keeps_its_firing_alert_until_the_noise_goes():
    alert = fire("H1L1", at(29), (20, 40), None, 9, 9, "Noise.")
    run = released_watch(DrawnRun(11), (0, LOUD), alert).add([LOUD] * 30)
    assert (run.alerts, run.in_doubt) == ([alert], True)
    assert [(each.id, minute_of(each.until_gps)) for each in run.add([0] * 10).alerts] == [(alert.id, 63)]
    assert (run.in_doubt, run.repair().in_doubt, abs(run.bias) < 3) == (True, False, True)


def test_a_released_run_keeps_its_accepted_levels():
    run = released_watch(DrawnRun(12), (0, LOUD, LOUD), None)
    assert run.add(levels(LOUD, 20, 0, 20, LOUD, 20)).alerts == []
    assert story(run.add([2 * LOUD] * 5)) == [("page", "firing", 90, False)]


def test_a_restart_at_any_stage_changes_nothing(tmp_path):
    parts = [levels(0, 61), levels(sized(20), 59), levels(sized(20), 5, 0, 55)]
    unbroken, broken = DrawnRun(13), DrawnRun(13)
    with open_store(tmp_path) as store:
        stored = store.database.start_run(RunSettings(Analysis(("H1", "L1")), "drawn"), "a test")
        for part in parts:
            broken.ledger = store.database.ledger(stored, Thresholds())
            store.database.save(broken.add(part).ledger)
            assert broken.alerts == unbroken.add(part).alerts
        (one,), (two,) = broken.proposals, unbroken.proposals
    assert replace(one, estimates=[]) == replace(two, estimates=[])
    assert rank(one.estimates).snr == pytest.approx(rank(unbroken.repair().span.estimates).snr, abs=1e-6)


def test_noise_in_a_hole_that_is_filled_later_is_a_notice_and_is_not_learned():
    run = DrawnRun(14).add([0] * 40)
    run.minutes += 60
    ledger = run.add([0] * 40).ledger
    for interval, evidence in drawn.each_minute(run.random, at(40), levels(0, 20, LOUD, 20, 0, 20)):
        bands.enter_minute(ledger, "H1L1", interval, evidence.bands)
    bands.renew(ledger, "H1L1", at(40), at(100))
    assert story(run.add([0] * 30)) == [("notice", "resolved", 60, False)]
    assert 146 <= ledger.baselines["H1L1"].broadband.normal.ladder.length <= 150


def test_a_year_of_minutes_takes_few_blocks_and_loses_none():
    ladder = Ladder()
    for count in (*[1000] * 525, *[1] * 600):
        ladder += Ladder.of_block(at(ladder.length), count, np.full(SHAPE, float(count)))
    assert len(ladder) < 100
    assert (ladder.total[0, 0], list(ladder.minutes[-8:])) == (525_600, [1] * 8)
    assert np.array_equal(np.diff(ladder.starts), 60 * ladder.minutes[:-1])


@pytest.mark.parametrize("parts", [(0, 60, sized(12), 240), (sized(12), 240, 0, 60), (LOUD, 25, 0, 1, LOUD, 25)])
def test_scatter_never_blames_the_cleaner_time(parts):
    check = next(each for each in DrawnRun(15).add(levels(*parts)).span.checks if each.name == "scatter")
    assert (check.passed, "keep it" in check.summary, "exclude" in check.summary) == (False, True, False)
