"""The fit, against the published O3 result, direct integration and drawn spectra."""

import numpy as np
import pytest
from scipy import integrate, optimize, stats

import sgwmon
from sgwmon.fitting.likelihood import Group, cumulative_sensitivity, power_law_integrated
from sgwmon.fitting.posterior import joint_posterior
from sgwmon.fitting.spectrum import Origin, Spectrum

FREQUENCY = np.arange(20, 400, 2.0)
SIGMA = 1e-7 * (FREQUENCY / 25) ** 1.5 * (1 + (25 / FREQUENCY) ** 8)


def error(alpha):
    return np.sum(((FREQUENCY / 25) ** alpha / SIGMA) ** 2) ** -0.5


def drawn(seed, omega=0.0, alpha=0.0):
    return FREQUENCY, np.random.default_rng(seed).normal(omega * (FREQUENCY / 25) ** alpha, SIGMA), SIGMA


def exact(snr):
    return FREQUENCY, np.full(len(FREQUENCY), snr * error(0)), SIGMA


def direct_limit(measurements, log_uniform_from=None):
    """Adaptive quadrature over Ω and over each calibration factor, for (Ω, σ, calibration error) in any one unit."""

    def likelihood(omega):
        def one(value, sigma, width):
            def integrand(factor):
                return np.exp(-(((value - factor * omega) / sigma) ** 2) / 2 - ((factor - 1) / width) ** 2 / 2)

            return integrate.quad(integrand, 0, 3, epsabs=0, epsrel=1e-6, points=[1])[0]

        return np.prod([one(*each) for each in measurements])

    top = 8 * min(max(value, 0) + 3 * sigma for value, sigma, _ in measurements)
    low, high, to_omega = (np.log(log_uniform_from), np.log(top), np.exp) if log_uniform_from else (0, top, float)
    solved = integrate.solve_ivp(
        lambda at, _: likelihood(to_omega(at)) / likelihood(max(measurements[0][0], 0)),
        (low, high),
        [0],
        max_step=(high - low) / 30,
        rtol=1e-5,
        dense_output=True,
    )
    return to_omega(optimize.brentq(lambda at: solved.sol(at)[0] - 0.95 * solved.y[0, -1], low, high))


def test_the_published_o3_result(data):
    fit = sgwmon.fit(data / "reference" / "C_O3_HL.dat", calibration=0.148)
    table = [(round(each.omega * 1e9, 1), round(each.sigma * 1e9, 1)) for each in fit.estimates]
    assert table == [(-2.1, 8.2), (-3.4, 6.1), (-1.3, 0.9)]
    assert (fit.hubble_constant, fit.suspect, fit.inputs[0].baselines) == (67.9, False, ("H1L1",))
    flat = fit.estimate(0)
    measured = [(flat.omega * 1e9, flat.sigma * 1e9, 0.148)]
    assert flat.bayesian_upper_limit_95 * 1e9 == pytest.approx(direct_limit(measured), rel=0.002)
    assert flat.log_uniform_upper_limit_95 * 1e9 == pytest.approx(direct_limit(measured, 1e-4), rel=0.002)


@pytest.mark.parametrize(("snr", "width"), [(-12, 0.148), (-2, 0.108), (1, 0.2), (4, 0.148), (30, 0.123)])
def test_limits_match_direct_integration(snr, width):
    found = sgwmon.fit(exact(snr), alpha=0, calibration=width).estimate()
    assert found.bayesian_upper_limit_95 / error(0) == pytest.approx(direct_limit([(snr, 1, width)]), rel=0.002)
    expected = direct_limit([(snr, 1, width)], 1e-13 / error(0))
    assert found.log_uniform_upper_limit_95 / error(0) == pytest.approx(expected, rel=0.002)


@pytest.mark.parametrize("snr", [-20, -1, 0, 3, 500])
def test_without_calibration_the_flat_limit_is_a_truncated_gaussian(snr):
    found = sgwmon.fit(exact(snr), alpha=0).estimate()
    assert found.bayesian_upper_limit_95 / found.sigma == pytest.approx(
        stats.truncnorm.ppf(0.95, -snr, np.inf, snr), 1e-4
    )


def test_baselines_have_a_calibration_each_and_runs_of_one_share_it(tmp_path):
    for name, seed in (("a_HL", 1), ("b_HL", 2), ("c_HV", 2)):
        np.savetxt(tmp_path / f"{name}.dat", np.transpose(drawn(seed, 6 * error(0))))
    one, two = (sgwmon.fit(drawn(seed, 6 * error(0)), alpha=0).estimate().snr for seed in (1, 2))
    for other, measurements in (
        ("b_HL", [((one + two) / 2, 0.5**0.5, 0.148)]),
        ("c_HV", [(one, 1, 0.148), (two, 1, 0.148)]),
    ):
        found = sgwmon.fit(tmp_path / "a_HL.dat", tmp_path / f"{other}.dat", alpha=0, calibration=0.148).estimate()
        assert (found.omega, found.sigma) == pytest.approx(error(0) * np.array([(one + two) / 2, 0.5**0.5]), 1e-9, 0)
        assert found.bayesian_upper_limit_95 / error(0) == pytest.approx(direct_limit(measurements), rel=0.002)


def test_the_90_percent_regions_cover_the_truth():
    trials, inside = 60, []
    for alpha in (-1, 1.5, 4):
        for seed in range(len(inside), len(inside) + trials):
            omega = 12 * error(alpha)
            spectrum = Spectrum(*drawn(seed, omega, alpha), 67.66, Origin("drawn"))
            posterior = joint_posterior([Group((spectrum,), 0)], 25, 1e-13)
            inside.append(posterior.credibility(omega, alpha))
    assert np.mean(np.less(inside, 0.9)) == pytest.approx(0.9, abs=3 * np.sqrt(0.09 / len(inside)))
    assert stats.kstest(inside, "uniform").pvalue > 0.003


@pytest.mark.parametrize("snr", [8, 3000])
def test_the_grid_finds_a_peak_however_narrow(snr):
    omega = snr * error(1.234)
    posterior = sgwmon.fit((FREQUENCY, omega * (FREQUENCY / 25) ** 1.234, SIGMA)).posterior
    # Over ln Ω, a loud signal's likelihood integrates to exp(ρ²/2) / ρ, for the SNR ρ that each α finds.
    alpha = 1.234 + np.linspace(-15, 15, 4001) / snr
    found = np.array([omega * error(each) / error((each + 1.234) / 2) ** 2 for each in alpha])
    below = np.cumsum(np.exp((found**2 - snr**2) / 2) / found * stats.norm.pdf(alpha, 0, 3.5))
    expected = alpha[np.searchsorted(below, np.array([0.05, 0.5, 0.95]) * below[-1])]
    assert list(vars(posterior.alpha_90).values()) == pytest.approx(expected, abs=0.01 * np.ptp(expected))
    assert posterior.omega_90.low < omega < posterior.omega_90.high


def test_the_limit_for_any_alpha_matches_a_plain_fine_grid():
    frequency, values, sigma = drawn(3)
    alpha, log_omega = np.linspace(-14, 14, 561), np.linspace(np.log(1e-13), np.log(1e-5), 3001)
    shapes, omega = (frequency / 25) ** alpha[:, np.newaxis] / sigma, np.exp(log_omega)
    exponent = np.outer(shapes @ (values / sigma), omega) - np.outer(np.sum(shapes**2, axis=1), omega**2) / 2
    density = stats.norm.pdf(alpha, 0, 3.5) @ np.exp(exponent)
    found = sgwmon.fit((frequency, values, sigma)).posterior
    for limit, prior in ((found.log_uniform_upper_limit_95, 1), (found.bayesian_upper_limit_95, omega)):
        below = np.cumsum(density * prior)
        assert limit / omega[np.searchsorted(below, 0.95 * below[-1])] == pytest.approx(1, abs=0.01)


def test_another_reference_frequency_or_a_table_is_the_same_power_law():
    spectrum = drawn(4, 1e-7, 2)
    plain = sgwmon.fit(spectrum, alpha=2).estimate(2)
    moved = sgwmon.fit(spectrum, alpha=2, reference_frequency=100, model=([10, 1000], [0.16e-7, 1600e-7]))
    assert moved.estimate(2).bayesian_upper_limit_95 / plain.bayesian_upper_limit_95 == pytest.approx(16)
    assert (moved.model.snr, moved.model.scale) == pytest.approx((plain.snr, plain.omega / 1e-7))


def test_a_table_is_zero_outside_its_rows():
    bump = sgwmon.fit(exact(5), model=([100, 110, 120], [0, 2e-7, 0])).model
    shape = np.maximum(1 - np.abs(FREQUENCY - 110) / 10, 0)
    assert (bump.reference_frequency, bump.sigma * np.linalg.norm(shape / SIGMA)) == pytest.approx((110, 1))
    with pytest.raises(sgwmon.SgwmonError, match="zero at every frequency"):
        sgwmon.fit(exact(5), model=([1, 2], [1, 1]))


def test_a_prior_that_the_data_rule_out_gives_no_limit():
    assert sgwmon.fit(exact(0), alpha=0, lowest_omega=1e-5).estimate().log_uniform_upper_limit_95 is None


def test_a_result_that_no_background_gives_is_suspect():
    assert [sgwmon.fit(exact(snr)).suspect for snr in (-6, -4, 50)] == [True, False, False]


def test_every_power_law_of_that_snr_touches_the_sensitivity_curve():
    spectrum = Spectrum(*exact(0), 67.66, Origin("none"))
    curve = power_law_integrated([spectrum], FREQUENCY, snr=2)
    for alpha in (-2, 0.1, 3):
        assert np.max(2 * error(alpha) * (FREQUENCY / 25) ** alpha / curve) == pytest.approx(1, abs=0.01)
    below = sgwmon.fit([each[:20] for each in exact(0)], alpha=3).estimate(3)
    assert cumulative_sensitivity(spectrum, 3)[19] == pytest.approx((error(3) / below.sigma) ** 2)
