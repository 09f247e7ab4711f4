"""The fit, against the published O3 result, direct integration and drawn spectra."""

import numpy as np
import pytest
from scipy import integrate, optimize, special, stats

import sgwmon
from sgwmon.fitting.likelihood import Group, cumulative_sensitivity, power_law_integrated
from sgwmon.fitting.posterior import joint_posterior
from sgwmon.fitting.spectrum import Origin, Spectrum
from sgwmon.physics.detectors import overlap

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


@pytest.mark.parametrize("polarization", ["vector", "scalar"])
def test_other_polarizations_of_the_o3_spectrum(data, polarization):
    frequency, omega, sigma = spectrum = np.loadtxt(data / "reference" / "C_O3_HL.dat")[:9000].T
    found = sgwmon.fit(spectrum, alpha=2 / 3, polarization=polarization, input_baseline="HL").estimate(2 / 3)
    tensor, other = (overlap("H1", "L1", frequency, each) for each in ("tensor", polarization))
    shape = other / tensor * (frequency / 25) ** (2 / 3)
    mean, weight = np.average(omega / shape, weights=(shape / sigma) ** 2, returned=True)
    assert (found.omega / mean, found.sigma * weight**0.5) == pytest.approx((1, 1))
    # Our tensor overlap has the zero that the spectrum was made with: the bins beside it weigh what others do.
    near = np.abs(shape / sigma)[np.abs(frequency - 64.36) < 0.1]
    assert near.max() < 2 * near.min()


def test_another_polarization_needs_a_baseline_and_is_not_led_by_a_pole():
    with pytest.raises(sgwmon.SgwmonError, match="--input-baseline"):
        sgwmon.fit(exact(0), polarization="vector")
    zero = optimize.brentq(lambda at: overlap("H1", "L1", np.array([at]))[0], 60, 70)
    frequency = FREQUENCY + zero % 2 + 1e-6
    sigma = 1e-7 / np.abs(overlap("H1", "L1", frequency)).clip(1e-5)
    found = sgwmon.fit((frequency, 0 * sigma, sigma), polarization="vector", input_baseline="H1L1").estimate()
    assert found.sigma * np.linalg.norm(overlap("H1", "L1", frequency, "vector")) / 1e-7 == pytest.approx(1, abs=0.1)


def plain_log_ratios(spectrum, shapes, log_omega, width=0):
    """Indexed [shape, Ω], with the calibration added up on a grid."""
    _, values, sigma = spectrum
    signal, weight = (each[:, np.newaxis] for each in (shapes @ (values / sigma**2), shapes**2 @ sigma**-2))
    steps = np.linspace(-5, 5, 41) if width else np.zeros(1)
    amplitudes = np.exp(log_omega) * (1 + width * steps)[:, np.newaxis, np.newaxis]
    priors = special.log_softmax(-(steps**2) / 2)[:, np.newaxis, np.newaxis]
    return special.logsumexp(signal * amplitudes - weight * amplitudes**2 / 2 + priors, axis=0)


def middles(low, high, count):
    return low + (np.arange(count) + 0.5) * (high - low) / count


@pytest.mark.parametrize(
    ("snr", "width", "highest"), [(0, 0, 1e-5), (-6, 0, 1e-5), (4, 0.148, 1e-5), (25, 0, 1e-5), (8, 0, 1e-7)]
)
def test_the_bayes_factor_matches_direct_integration(snr, width, highest):
    spectrum = drawn(5, snr * error(1), 1)
    fit = sgwmon.fit(spectrum, alpha=1, calibration=width, highest_omega=highest)
    alpha, log_omega = (
        middles(-15, 15, 105 if width else 1005),
        middles(np.log(1e-13), np.log(highest), 200 if width else 1500),
    )
    ratios = plain_log_ratios(spectrum, (FREQUENCY / 25) ** np.c_[[1, *alpha]], log_omega, width)
    by_alpha = special.logsumexp(ratios, axis=1) - np.log(len(log_omega))
    assert fit.estimate(1).log_bayes_factor == pytest.approx(by_alpha[0], abs=0.02)
    direct = special.logsumexp(by_alpha[1:] + special.log_softmax(stats.norm.logpdf(alpha, 0, 3.5)))
    assert fit.log_bayes_factor == pytest.approx(direct, abs=0.02)


def broken_law(at, below, above):
    return (FREQUENCY / at) ** np.where(at > FREQUENCY, below, above)


@pytest.mark.parametrize(("omega", "width"), [(2e-6, 0.148), (1e-3, 0)])
def test_an_injected_broken_power_law_comes_back(omega, width):
    values = np.random.default_rng(6).normal(omega * broken_law(61, 2, -1.5), SIGMA)
    fit = sgwmon.fit((FREQUENCY, values, SIGMA), broken=True, calibration=width)
    found = fit.broken.omega_90, fit.broken.break_frequency_90, fit.broken.alpha_1_90, fit.broken.alpha_2_90
    for interval, truth in zip(found, (omega, 61, 2, -1.5), strict=True):
        assert abs(interval.median - truth) < interval.high - interval.low < abs(truth)  # 3.3σ
    assert fit.broken.log_bayes_factor > fit.log_bayes_factor + 10


def test_the_broken_bayes_factor_matches_a_plain_grid():
    spectrum = FREQUENCY, np.random.default_rng(7).normal(2e-7 * broken_law(50, 2, -1), SIGMA), SIGMA
    alpha, log_omega = middles(-14, 14, 36), middles(np.log(1e-13), np.log(1e-5), 120)
    below, above = (each.reshape(-1, 1) for each in np.meshgrid(alpha, alpha))
    prior = special.log_softmax(-(below**2 + above**2) / 2 / 3.5**2)
    parts = [
        special.logsumexp(plain_log_ratios(spectrum, broken_law(at, below, above), log_omega) + prior)
        for at in np.exp(middles(np.log(20), np.log(398), 30))
    ]
    found = sgwmon.fit(spectrum, broken=True).broken.log_bayes_factor
    assert found == pytest.approx(special.logsumexp(parts) - np.log(30 * 120), abs=0.02)
