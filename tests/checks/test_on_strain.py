"""The checks on simulated and real strain: short versions of benchmarks/statistics/checks.py."""

import json
from dataclasses import asdict

import numpy as np
import pytest

import sgwmon
from benchmarks.harness import run_blocks
from benchmarks.statistics import checks as study
from benchmarks.statistics import drawn, studies
from benchmarks.statistics.contamination import Hiss, Teeth, contaminated
from sgwmon.cli.main import main
from sgwmon.simulation.scenario import InjectedComb, Scenario
from tests.support import GPS, assert_same_estimates, write_strain


@pytest.fixture(scope="module")
def clean():
    return [study.rank(span.running.sums)[0] for span in study.watch(contaminated(Scenario(seed=11), 31))]


@pytest.mark.parametrize("teeth", [Teeth(), Teeth(0.9999862, 0.2503172, 1.0), Teeth(0.5, 0.1)], ids=str)
def test_a_comb_is_named_before_it_has_moved_omega_by_three_sigma(clean, teeth):
    _, bias, _, named = study.first_flag(teeth, clean)
    assert bias < 3
    assert [float(word) for word in named.split()[2:6:3]] == pytest.approx([teeth.spacing, teeth.offset], abs=0.01)


@pytest.mark.parametrize("correlation", [0.025, -0.025])
def test_steady_shared_noise_is_flagged_before_six_sigma(clean, correlation):
    _, bias, failing, _ = study.first_flag(Hiss(correlation), clean)
    assert bias < 6
    assert set(failing) <= {"shape", "sign"}


def test_a_clock_error_of_two_milliseconds_fails_phase_alone():
    blocks = contaminated(Scenario(seed=3, omega=30 * drawn.sigma(10)), 10, late_samples=2)
    span = run_blocks(blocks).snapshot.span("H1L1")
    assert study.failing(span) == {"phase"}
    assert any("ms later than H1" in check.summary for check in span.checks)


@pytest.mark.parametrize("alpha", [0, 3])
def test_a_loud_background_in_rough_noise_passes_at_every_look(alpha):
    largest, failures, snr = study.largest_significances(
        study.watch(study.rough_day(85 + 15 * alpha, alpha, 0.5, 1), every=5)
    )
    assert snr.max() > 45
    assert failures == 0, largest


def test_the_real_pairs_pass(data):
    for pair in zip(studies.real_noise("H1"), studies.real_noise("L1"), strict=True):
        status = sgwmon.analyze(dict(zip(("H1", "L1"), pair, strict=True)), sample_rate=1024, gps=GPS - 2)
        outcomes = {check.name: check.passed for check in status.baselines[0].checks}
        assert not status.suspect
        judged = ("shape", "phase", "sign") if status.baselines[0].intervals[0].live_seconds >= 40 else ("sign",)
        assert all(outcomes[name] for name in judged)


def test_analyze_flags_a_comb_and_its_written_notches_repair_the_run(tmp_path, capsys):
    omega = 4e-6
    files = write_strain(
        tmp_path / "strain", 1230, Scenario(seed=4, omega=omega, combs=(InjectedComb(1, 0.5, 0.0012),))
    )
    notches, state = tmp_path / "notches.txt", ("--state-dir", tmp_path / "state")

    def analyze(*flags):
        assert main(["analyze", *map(str, (*files, *flags))]) == 0
        return capsys.readouterr().out

    table = analyze("--notch", "200:201", "--write-notches", notches, *state)
    assert "Ω of H1L1 is SUSPECT" in table.splitlines()[2]
    assert "comb of 1 Hz from 0.5 Hz" in table
    assert "200.0, 201.0, " in notches.read_text()
    before = json.loads(analyze("--json", "--notch", "200:201", *state))
    assert before["combined"]["suspect"]
    assert before["baselines"][0]["suspect"]

    # Read from the stored sums, and made afresh from the strain.
    viewed, afresh = (json.loads(analyze("--json", "--notch-list", notches, *flags)) for flags in (state, ()))
    assert viewed["run"] == 1
    for after in (viewed, afresh):
        (baseline,) = after["baselines"]
        assert (after["combined"]["suspect"], baseline["proposed_notches"]) == (False, [])
        assert all(check["passed"] for check in baseline["checks"])
        assert_same_estimates(baseline["estimates"], before["baselines"][0]["proposed_estimates"], 0.02)
    old, new = (each["combined"]["estimates"] for each in (before, afresh))
    assert abs(old[3]["omega"] - omega) > 3 * old[3]["sigma"]
    assert abs(new[3]["omega"] - omega) < 3 * new[3]["sigma"] < omega
    assert max(b["sigma"] / a["sigma"] for a, b in zip(old, new, strict=True)) < 1.1


def test_python_says_when_omega_is_suspect():
    blocks = list(contaminated(Scenario(), 3, Hiss(0.2, (20, 60))))
    strain = {name: np.concatenate([each.samples for each in blocks if each.detector == name]) for name in ("H1", "L1")}
    status = sgwmon.analyze(strain, sample_rate=1024, gps=GPS)
    assert (status.suspect, asdict(status)["combined"]["suspect"], status.baselines[0].suspect) == (True,) * 3
    assert "sign" in {check.name for check in status.baselines[0].checks if check.passed is False}
    with pytest.raises(sgwmon.SgwmonError, match="leave no band"):
        sgwmon.analyze(strain, sample_rate=1024, notches=[(0, 100), (100, 500)])
