"""The magnetic budget, against the true shift of Ω in the same noise."""

import math
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from benchmarks.harness import run_blocks
from benchmarks.statistics.witnesses import MAGNETOMETERS, magnetic_roster, monitor, null_pulls
from sgwmon.checks.magnetic import judge
from sgwmon.ledger.cuts import ListedNotch
from sgwmon.results.frequency import omega_spectrum
from sgwmon.results.witnesses import magnetic as reading
from sgwmon.results.witnesses.documents import magnetic
from sgwmon.simulation.scenario import Scenario
from sgwmon.simulation.simulator import Simulator
from sgwmon.simulation.surroundings import Surroundings, WitnessedSimulator, schumann_spectrum
from sgwmon.store.witnesses.sums import WitnessSums
from sgwmon.witnesses.budget import Shift, in_quadrature
from sgwmon.witnesses.roster import Measured, Roster
from tests.witnesses import story

SECONDS = 1208


def budget_of(estimates, alpha=0.0):
    return next(each for each in estimates if (each.statistic, each.alpha) == ("rank", alpha))


def check_of(status):
    return next(check for check in status.baselines[0].checks if check.name == "magnetic")


@cache
def without_the_field():
    return run_blocks(Simulator(Scenario()).blocks(SECONDS, 60)).snapshot.status()


@pytest.fixture(scope="module")
def watched():
    with monitor(story.ROSTER) as watching:
        watching.feed(story.items())
        yield watching


@pytest.mark.parametrize(("kappa", "beta"), [(40, 2.67), (6, 1)])
def test_the_budget_is_the_true_shift_and_the_check_fails(kappa, beta):
    roster = magnetic_roster(kappa, beta)
    with monitor(roster) as watching:
        status = watching.feed(WitnessedSimulator(Scenario(), roster).all_blocks(SECONDS, 60))
    for alpha in (0, 2 / 3):
        shift = status.estimate("rank", alpha).omega - without_the_field().estimate("rank", alpha).omega
        assert abs(shift) > 5 * status.estimate("rank", alpha).sigma
        assert budget_of(status.baselines[0].magnetic, alpha).omega == pytest.approx(shift, rel=0.2, abs=0)
    assert (check_of(status).passed, status.suspect, status.baselines[0].magnetic_coverage) == (False, True, 1)


def test_with_local_fields_alone_the_budget_scatters_about_zero_as_its_error_says():
    pulls = null_pulls(1, 120)
    assert np.all(np.abs(pulls.mean(axis=0)) < 3.5 / np.sqrt(len(pulls)))
    assert np.all(np.abs(pulls.std(axis=0) - 1) < 3.5 / np.sqrt(2 * len(pulls)))


def test_a_true_background_adds_nothing_and_the_check_passes():
    roster = magnetic_roster(10, 2.67)
    with monitor(roster) as watching:
        simulator = WitnessedSimulator(Scenario(omega=1e-5), roster, Surroundings(schumann=0))
        status = watching.feed(simulator.all_blocks(368, 60))
    budget = budget_of(status.baselines[0].magnetic)
    assert status.estimate("rank").snr > 10
    assert abs(budget.omega) < 3.5 * budget.sigma < 0.2 * status.estimate("rank").sigma
    assert check_of(status).passed


def test_without_a_coupling_the_field_is_shown_and_the_budget_is_null(watched):
    snapshot = watched.recorder.snapshot
    uncoupled = type(snapshot.witnesses)(snapshot.witnesses.records, replace(story.ROSTER, couplings={}))
    snapshot = replace(snapshot, witnesses=uncoupled)
    document, status = magnetic(snapshot.span("H1L1"), "rank"), snapshot.status()
    assert (document.estimates, document.omega, status.baselines[0].magnetic) == (None, [], [])
    assert "--coupling H1" in document.note
    assert status.baselines[0].magnetic_measured == story.unbroken().baselines[0].magnetic_measured
    assert (check_of(status).passed, "as measured" in check_of(status).summary) == (False, True)
    (field,) = document.pairs
    pulls = (field.real - schumann_spectrum(np.array(field.frequency), 0.35)) / field.error
    assert abs(np.mean(pulls[:50])) < 0.6  # up to 41 Hz, where the field stands 20 errors high
    assert np.std(pulls) == pytest.approx(1, abs=0.15)


def test_by_frequency_it_adds_up_to_the_whole_and_hours_can_be_taken_alone(watched):
    snapshot, hour = watched.recorder.snapshot, story.GPS + 720
    whole, spectrum = magnetic(snapshot.span("H1L1"), "rank"), omega_spectrum(snapshot.span("H1L1"), "rank")
    weights = dict(zip(spectrum.frequency, np.array(spectrum.sigma) ** -2.0, strict=True))
    mean = np.average(whole.omega, weights=[weights[each] for each in whole.frequency])
    assert mean == pytest.approx(budget_of(whole.estimates).omega, rel=0.05, abs=0)
    first, second = (
        magnetic(snapshot.span("H1L1", *span), "rank") for span in ((story.GPS, hour), (hour, hour + 3600))
    )
    assert (first.live_seconds, second.live_seconds, first.coverage, second.coverage) == (716, 120, 1, 1)
    parts = [budget_of(each.estimates).omega for each in (first, second)]
    assert np.average(parts, weights=[716, 120]) == pytest.approx(budget_of(whole.estimates).omega, rel=0.02, abs=0)
    cut = magnetic(snapshot.span("H1L1", hour - 120), "rank")
    assert (cut.coverage, cut.estimates) == (0.5, second.estimates)


def test_notches_and_exclusions_apply_to_it_and_can_be_taken_back(watched):
    recorder = watched.recorder
    before = recorder.snapshot.status()
    action = recorder.add_notches((ListedNotch(20, 45, "Schumann"),), "Schumann")
    notched = recorder.snapshot.status()
    assert abs(budget_of(notched.baselines[0].magnetic).omega) < 0.5 * notched.estimate("rank").sigma
    assert (check_of(before).passed, check_of(notched).passed) == (False, True)
    recorder.undo_notches(action.number)
    span = recorder.exclude(story.GPS + 100, story.GPS + 110, None, "a storm")
    excluded = recorder.snapshot.status().baselines[0]
    assert excluded.magnetic == magnetic(recorder.snapshot.span("H1L1", story.GPS + 720), "rank").estimates
    assert excluded.magnetic_coverage == pytest.approx(120 / 776, abs=1e-3)
    recorder.undo_exclusion(span.id)
    assert recorder.snapshot.status().baselines[0].magnetic == before.baselines[0].magnetic


def test_a_loud_line_in_the_field_does_not_leak_past_its_notch():
    roster = magnetic_roster(10, 2.67)

    def with_line():
        for item in WitnessedSimulator(Scenario(), roster, Surroundings(schumann=0)).all_blocks(248, 60):
            if item.channel:
                time = (item.start // 16 % 102400 + np.arange(len(item.samples))) / 1024
                yield replace(item, samples=item.samples + 10 * np.sin(2 * np.pi * 25.3 * time))
            else:
                yield item

    with monitor(roster) as watching:
        loud = budget_of(watching.feed(with_line()).baselines[0].magnetic)
        watching.recorder.add_notches((ListedNotch(25.29, 25.31, ""),), "a line")
        notched = budget_of(watching.recorder.snapshot.status().baselines[0].magnetic)
    assert abs(loud.omega) > 100 * notched.sigma
    assert abs(notched.omega) < 3.5 * notched.sigma


def test_a_table_gives_what_its_power_law_gives(watched):
    snapshot, frequency = watched.recorder.snapshot, (10.0, 33.0, 500.0)
    table = Measured(frequency, tuple(30e-23 * (each / 10) ** -2.67 for each in frequency))
    tabled = type(snapshot.witnesses)(
        snapshot.witnesses.records, replace(story.ROSTER, couplings={"H1": table, "L1": table})
    )
    found = replace(snapshot, witnesses=tabled).status().baselines[0].magnetic
    assert budget_of(found).omega == pytest.approx(
        budget_of(story.unbroken().baselines[0].magnetic).omega, rel=1e-6, abs=0
    )


def test_settled_hours_and_whole_days_give_what_a_fresh_reading_gives(monkeypatch):
    """Five short stretches, days apart, read after each."""
    roster, field = magnetic_roster(30, 2.67), Surroundings(o3=True)
    monkeypatch.setattr(WitnessSums, "open_from", lambda sums, site: math.inf)  # as if each day had its hours
    with monitor(roster) as watching:
        for day in range(5):
            scenario = Scenario(seed=day, gps=Scenario().gps + day * 86400)
            status = watching.feed(WitnessedSimulator(scenario, roster, field).all_blocks(128, 32))
        span, records = watching.recorder.snapshot.span("H1L1"), watching.recorder.snapshot.witnesses.records
        monkeypatch.setattr(reading, "_UNSETTLED_HOURS", 1000)
        fresh = type(watching.recorder.snapshot.witnesses)(records, roster).magnetic(span)
    (shift,) = fresh.shifts.values()
    assert budget_of(status.baselines[0].magnetic_measured).omega == pytest.approx(
        budget_of(fresh.measured_estimates).omega, rel=1e-5, abs=0
    )
    assert budget_of(status.baselines[0].magnetic).omega == pytest.approx(shift.omega[1, 0], rel=1e-5, abs=0)
    assert status.baselines[0].magnetic_coverage > 0.9


def test_pairs_add_in_quadrature_without_their_noise():
    strong = in_quadrature([Shift(np.array([omega]), np.array([0.01])) for omega in (3.0, -4.0)])
    assert (strong.omega[0], strong.sigma[0]) == pytest.approx((-5, 0.01), rel=1e-4)
    noise = np.random.default_rng(0).normal(size=(4, 10_000))
    null = in_quadrature([Shift(row, np.ones(10_000)) for row in noise])
    assert abs(null.omega.mean()) < 0.04
    assert null.omega.std() == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize(
    ("size", "error", "coverage", "passed"),
    [
        (0.3, 0.01, 1, True),
        (-0.7, 0.1, 1, False),
        (2, 0.1, 0.1, False),
        (0.1, 0.1, 0.1, None),
        (2, 3, 1, None),
        (2, 0.8, 1, None),
    ],
)
def test_the_check_fails_for_what_matters_and_never_passes_what_it_cannot_see(size, error, coverage, passed):
    estimates = without_the_field().baselines[0].estimates
    sigmas = np.array([each.sigma for each in estimates]).reshape(3, 3)
    check = judge([Shift(size * sigmas, error * sigmas)], estimates, coverage)
    assert (check.passed, check.significance) == (passed, abs(size))


def test_a_magnetometer_at_one_site_gives_no_check():
    with monitor(Roster(("H1:PEM-MAG_X",), {"H1:PEM-MAG_X": MAGNETOMETERS["H1:PEM-MAG_X"]})) as watching:
        (baseline,) = watching.feed(story.strain_only(story.items())[:20]).baselines
    assert (baseline.magnetic, baseline.magnetic_coverage) == ([], None)
    assert "magnetic" not in {check.name for check in baseline.checks}
