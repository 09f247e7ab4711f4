"""The measured magnetic part: on drawn spectra, whose truth is known, and through the monitor's outputs."""

import io
import json
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.statistics.magnetic import WORLDS, World, simulated, summary, trials
from benchmarks.statistics.witnesses import MAGNETOMETERS, magnetic_roster, monitor
from sgwmon.cli.tables import render_table
from sgwmon.correlation.additive import total
from sgwmon.correlation.fine import RANK
from sgwmon.results.witnesses.documents import magnetic
from sgwmon.simulation.scenario import Scenario
from sgwmon.simulation.surroundings import Surroundings, WitnessedSimulator
from sgwmon.witnesses.measured import MeasuredSums
from sgwmon.witnesses.roster import PowerLaw, Roster
from tests.support import client

O3 = Surroundings(o3=True)


def rank(estimates):
    return next(each for each in estimates if (each.statistic, each.alpha) == ("rank", 0))


@pytest.mark.parametrize("name", WORLDS)
def test_the_part_is_the_true_shift_and_what_is_left_is_the_truth(name):
    world = WORLDS[name]
    for trial in trials(world, 3):
        (part, error), (less, sigma) = trial.part, trial.less
        true = trial.shift * any(world.kappas)
        assert abs(part - true) < max(0.15 * abs(true), 4 * error)
        assert abs(less - world.omega) < 4 * sigma
        assert error < 0.8 * trial.sigma
        assert any(world.kappas) or sigma < 1.02 * trial.sigma


def test_what_is_left_scatters_as_its_error_says_where_the_measurement_adds_much():
    found = summary(World((13, 13), sensor=1), 80)
    assert found["Its σ ÷ σ"] > 1.15
    assert found["Scatter ÷ its σ"] == pytest.approx(1, abs=3 / 160**0.5)
    assert abs(found["Ω less it, less the truth"]) < 3 * found["Its σ ÷ σ"] / 80**0.5


def test_a_loud_background_is_kept():
    (trial,) = trials(World((0, 0), omega=1e-5), 1)
    assert abs(trial.part[0]) < 0.01 * trial.omega


def test_magnetometers_that_sense_the_strain_take_no_background():
    for trial in trials(World((0, 0), omega=1e-5, sensing=2), 2):
        assert trial.sums.sensing
        assert not trial.sums.known[0]


def test_poor_magnetometers_give_no_number():
    (trial,) = trials(World(sensor=3), 1)
    assert trial.shift > 4 * trial.sigma
    assert not trial.sums.known.any()


def test_days_without_magnetometers_are_filled_in_with_a_wider_error():
    (trial,) = trials(World(), 1)
    (part, error), half = trial.part, total([trial.sums, MeasuredSums.unmeasured(trial.sums.response)])
    assert half.coverage[0] == pytest.approx(trial.sums.coverage[0] / 2)
    assert half.shift().omega[RANK, 0] == pytest.approx(part)
    assert half.shift().sigma[RANK, 0] > 0.15 * part > 3 * error


def test_simulated_lightning_two_axes_and_opposite_signs():
    field = replace(O3, lightning_per_hour=1500, components=2, coupling_phases={"L1": 180}, hidden_field=0.1)
    shift, part, error = simulated(field, 22, 8)
    assert shift < -5
    assert abs(part - shift) < max(0.15 * abs(shift), 3 * error) < 0.4 * abs(shift)


@pytest.fixture(scope="module")
def watched():
    """The monitor is not told the coupling."""
    with monitor(Roster(tuple(MAGNETOMETERS), MAGNETOMETERS)) as watching:
        watching.feed(WitnessedSimulator(Scenario(), magnetic_roster(25, 2.67), O3).all_blocks(428, 60))
        yield watching.recorder


def with_roster(snapshot, **changes):
    witnesses = snapshot.witnesses
    return replace(snapshot, witnesses=type(witnesses)(witnesses.records, replace(witnesses.roster, **changes)))


def test_the_status_the_table_the_metrics_and_the_routes_agree(watched):
    status = watched.snapshot.status()
    (baseline,) = status.baselines
    plain, part, less = map(rank, (baseline.estimates, baseline.magnetic_measured, baseline.estimates_less_magnetic))
    assert (plain.snr > 6, abs(less.snr) < 3.5, baseline.magnetic, status.suspect) == (True, True, [], True)
    assert less.omega == pytest.approx(plain.omega - part.omega, rel=1e-9, abs=0)
    assert f"{less.omega:.2e} ± {less.sigma:.2e}" in render_table(status)
    with client(watched) as http:
        assert 'sgwmon_omega_magnetic_measured{alpha="0",baseline="H1L1",statistic="rank"}' in http.get("/metrics").text
        for asked, expected in ((False, plain), (True, less)):
            export = np.load(io.BytesIO(http.get("/api/v1/spectrum.npz", params={"less_magnetic": asked}).content))
            assert export["point_estimate"] == pytest.approx(expected.omega, abs=0.02 * plain.sigma)
            assert export["sigma"] == pytest.approx(expected.sigma, rel=0.02, abs=0)
            record = json.loads(str(export["provenance"]))
            assert record["less_magnetic"] is asked
            assert any("check of magnetic" in doubt for doubt in record["doubts"]) is not asked
        fit = http.get("/api/v1/fit", params={"less_magnetic": True, "alpha": 0}).json()
        assert fit["estimates"][0]["omega"] == pytest.approx(less.omega, abs=0.02 * plain.sigma)
        assert '"less_magnetic":true' in http.get("/api/v1/report", params={"less_magnetic": True}).text
        exclusion = watched.exclude(Scenario().gps + 70, Scenario().gps + 80, None, "coils were driven")
        refused = http.get("/api/v1/spectrum.npz", params={"less_magnetic": True})
        watched.undo_exclusion(exclusion.id)
    assert (refused.status_code, "not known" in refused.text) == (422, True)


def test_each_sites_coupling_is_the_true_one_or_has_a_limit_above_it(watched):
    couplings = magnetic(watched.snapshot.span("H1L1"), "rank").couplings
    assert [each.site for each in couplings] == ["H1", "L1"]
    for own in couplings:
        true, seen = PowerLaw(25, 2.67).at(np.array(own.frequency)), np.array(own.coupling, float)
        assert np.isfinite(seen[:4]).all()
        assert np.isnan(seen[-4:]).all()
        assert np.all(np.abs(seen - true)[:4] < 4 * np.array(own.error[:4]))
        assert np.mean(own.upper_limit > true) > 0.85


def test_it_needs_no_scale_and_questions_a_wrong_scale_or_coupling(watched):
    (right,) = watched.snapshot.status().baselines

    def given(kappa, scale=0.305):
        couplings, scales = magnetic_roster(kappa, 2.67).couplings, dict.fromkeys(MAGNETOMETERS, scale)
        status = with_roster(watched.snapshot, couplings=couplings, magnetometers=scales).status()
        assert status.baselines[0].magnetic_measured == right.magnetic_measured
        assert status.baselines[0].checks[-1].passed is False
        return status.baselines[0], status.witnesses[0]

    assert given(25)[0].magnetic_note is None
    assert "disagree" in given(5)[0].magnetic_note
    typed, _ = given(25e-23)
    assert (typed.magnetic, "kappa" in typed.magnetic_note) == ([], True)
    scaled, witness = given(25, 0.305e-3)
    assert (scaled.magnetic, witness.state, "picotesla per count" in witness.note) == ([], "implausible", True)


def test_a_magnetometer_that_carries_the_strain_is_refused():
    def blocks():
        for block in WitnessedSimulator(Scenario(omega=1e-4), Roster()).all_blocks(188, 60):
            yield replace(block, samples=block.samples * 1e23, channel=f"{block.detector}:PEM-MAG_X")
            yield block

    with monitor(magnetic_roster(0.01, 2.67)) as watching:
        (baseline,) = watching.feed(blocks()).baselines
    assert (baseline.magnetic_measured, baseline.estimates_less_magnetic, baseline.checks[-1].passed) == ([], [], None)
    assert "Refused, as sensing the strain: H1:PEM-MAG_X, L1:PEM-MAG_X" in baseline.magnetic_note


def test_runs_that_are_read_together_add_their_parts():
    with monitor(Roster(tuple(MAGNETOMETERS), MAGNETOMETERS)) as watching:
        for number, kappa in enumerate((20, 30)):
            if number:
                watching.recorder.new_run("another coupling")
            scenario = Scenario(number, gps=Scenario().gps + number * 86400)
            watching.feed(WitnessedSimulator(scenario, magnetic_roster(kappa, 2.67), O3).all_blocks(188, 60))
        with client(watching.recorder) as http:
            first, second, both = (
                http.get("/api/v1/magnetic", params={"run": run}).json()["measured"]["estimates"][3]["omega"]
                for run in ("1", "2", "1,2")
            )
            assert http.get("/api/v1/spectrum.npz", params={"run": "1,2", "less_magnetic": True}).status_code == 200
    assert first < both < second
