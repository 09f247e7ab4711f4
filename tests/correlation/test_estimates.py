"""Short versions of benchmarks/statistics/studies.py. Tolerances are four standard errors."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.harness import simulate
from benchmarks.statistics import paper, studies
from sgwmon.core.names import ALPHAS
from sgwmon.io.notch_lists import read_notch_list
from sgwmon.simulation.scenario import Scenario
from tests.support import within, work_out_once

MINUTES = 120


@pytest.fixture
def only_omega(monkeypatch):
    work_out_once(monkeypatch, "autocorrelate")


def test_omega_does_not_depend_on_the_autocorrelation(request):
    whole = simulate(studies.ROUGH, 5).minute_sums
    request.getfixturevalue("only_omega")
    assert np.array_equal(simulate(studies.ROUGH, 5).minute_sums, whole)


@pytest.mark.parametrize("noise", studies.NOISES)
def test_minutes_scatter_as_a_unit_gaussian(only_omega, noise):
    mean, scatter, sensitivity = studies.null_study(studies.NOISES[noise], MINUTES)
    assert within(mean, 0, 4 / np.sqrt(MINUTES))
    assert within(scatter, 1, 4 / np.sqrt(2 * MINUTES))
    if noise == "Gaussian":
        assert sensitivity[0, 0] >= 0.60
        assert np.all(sensitivity[1] >= [0.94, 0.86, 0.86])
        assert np.all(sensitivity < 1.01)


@pytest.mark.parametrize("seed", [0, 3], ids=["in step", "opposed"])
def test_the_weights_follow_threefold_swings(only_omega, seed):
    assert studies.swing_sensitivity(seed, 10)[1, 0] >= 0.90


def test_an_injection_into_swinging_noise_comes_back_with_true_errors(only_omega):
    loud = replace(studies.SWINGS, omega=studies.LOUD[0.0])
    outcome = simulate(loud, 60)
    assert within(outcome.omega[:, 0], loud.omega, 4 * outcome.sigma[:, 0])
    signal, response, variance = np.moveaxis(outcome.minute_sums[..., 0], 1, 0)
    assert within(np.std((signal - loud.omega * response) / np.sqrt(variance), axis=0), 1, 4 / np.sqrt(2 * 60))


def test_a_site_has_true_errors_and_fails_no_check():
    outcome = simulate(studies.SITE, 60)
    assert within(outcome.minute_snr.std(axis=0), 1, 4 / np.sqrt(2 * 60))
    status = outcome.snapshot.status()
    assert not status.baselines[0].suspect
    assert [detector.screened_seconds for detector in status.detectors] == [{}, {}]


def test_sensitivity_with_glitches_and_lines(only_omega):
    assert np.all(studies.sensitivity(simulate(studies.ROUGH, 60))[:2, 0] >= [0.57, 0.85])


@pytest.mark.parametrize(
    ("noise", "alpha"), [*(("Gaussian", alpha) for alpha in ALPHAS), ("Six glitches a minute", 0.0)]
)
def test_an_injection_comes_back(only_omega, noise, alpha):
    ratio, error = studies.recovery(studies.NOISES[noise], alpha, 100)
    assert error.max() < 0.02
    assert within(ratio, 1, 4 * error)


def test_limits_cover(only_omega):
    assert studies.coverage(studies.NOISES["Gaussian"], 0.0, MINUTES).min() > 0.95 - 4 * np.sqrt(0.05 * 0.95 / MINUTES)


def test_real_noise_has_true_error_bars(only_omega, data):
    snr = np.concatenate([studies.real_snr(shift) for shift in (0, 6, 12)])
    assert len(snr) == 3 * 42
    assert within(np.sqrt(np.mean(snr**2, axis=0))[:2], 1, 4 / np.sqrt(2 * len(snr)))


def test_an_injection_into_real_noise_comes_back(only_omega, data):
    ratio, error = studies.real_recovery(0.0, 1)
    assert within(ratio, 1, 4 * error)


def test_sigma_of_real_strain_is_the_known_one(data):
    assert paper.event("GW150914").sigma[:2, 0] == pytest.approx([3.3e-5, 2.2e-5], rel=0.1)


@pytest.fixture(scope="module")
def clean():
    return simulate(Scenario(seed=6), 20)


def test_a_listed_comb_leaves_no_bias_and_costs_little(clean):
    comb = Scenario(seed=6, combs=(studies.LOCKED_COMB,))
    # Without the search for lines, so that the list alone is tested.
    notched, bare = studies.unguarded(comb, 20, notches=studies.COMB_NOTCHES), studies.unguarded(comb, 20)
    assert np.abs((bare.omega - clean.omega) / clean.sigma)[1, 0] > 4
    assert within(notched.omega, clean.omega, 2 * clean.sigma)
    assert np.max(notched.sigma / clean.sigma) < 1.10


def test_notches_leave_a_background_unbiased(only_omega):
    loud = Scenario(seed=7, omega=4e-5)
    outcome = simulate(loud, 30, notches=(*studies.COMB_NOTCHES, (24, 28)))
    assert within(outcome.omega[:, 0], loud.omega, 4 * outcome.sigma[:, 0])


def test_the_official_o3_list_costs_under_15_percent(data, clean):
    notches = tuple(read_notch_list(data / "reference" / "Official_O3_HL_notchlist.txt"))
    assert 1.03 < np.max(simulate(Scenario(seed=6), 20, notches=notches).sigma / clean.sigma) < 1.15


def test_unlisted_lines_are_kept_out_of_omega(only_omega):
    scenario = Scenario(seed=6, lines=studies.UNLISTED)
    guarded, bare = simulate(scenario, 60), studies.unguarded(scenario, 20)
    assert np.abs(bare.omega / bare.sigma).max() > 5
    assert within(guarded.omega, 0, 3 * guarded.sigma)


def test_the_search_for_lines_leaves_clean_noise_and_a_background_alone(clean):
    assert within(clean.sigma / studies.unguarded(Scenario(seed=6), 20).sigma, 1, 0.01)
    loud = replace(Scenario(seed=6), omega=2e-5)
    assert within(simulate(loud, 20).omega / studies.unguarded(loud, 20).omega, 1, 0.01)
