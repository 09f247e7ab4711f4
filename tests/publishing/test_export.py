"""The export and the fit of a run: from the routes, and from `analyze`."""

import json
from contextlib import contextmanager
from functools import partial

import numpy as np
import pytest

import sgwmon
from benchmarks.harness import simulate
from sgwmon.cli.main import main
from sgwmon.physics.detectors import overlap
from sgwmon.publishing.export import export, spectra
from sgwmon.simulation.scenario import Scenario, SharedNoise
from tests.publishing.conftest import MINUTES, OMEGA, START, TEETH, get
from tests.support import write_strain

TOKEN = {"Authorization": "Bearer t"}


def assert_adds_up(file, estimates, statistic):
    """As pygwb adds a spectrum up."""
    kept = file["frequency_mask"]
    own = [each for each in estimates if each["statistic"] == statistic]
    for each in own:
        shape = (file["frequencies"][kept] / 25) ** each["alpha"]
        values, sigma = file["point_estimate_spectrum"].real[kept] / shape, file["sigma_spectrum"][kept] / shape
        omega, weight = np.average(values, weights=sigma**-2, returned=True)
        assert abs(omega - each["omega"]) < 0.2 * each["sigma"]
        assert weight**-0.5 / each["sigma"] == pytest.approx(1, abs=0.03)
    assert file["point_estimate"] / file["sigma"] == pytest.approx(own[0]["snr"], abs=0.1)


def record(file):
    return json.loads(str(file["provenance"]))


@contextmanager
def amended(http, route, number, **body):
    answer = http.post(f"/api/v1/{route}", json={"reason": "a test"} | body, headers=TOKEN)
    assert answer.is_success, answer.text
    try:
        yield
    finally:
        assert http.delete(f"/api/v1/{route}/{answer.json()[number]}", headers=TOKEN).is_success


@pytest.mark.parametrize("statistic", ["sign", "rank", "linear"])
@pytest.mark.parametrize("span", [{}, {"start": START + 600, "end": START + 1800}, {"start": START + 1800}])
def test_the_export_adds_up_to_the_estimate(clean, statistic, span):
    file, estimate = get(clean, "spectrum.npz", statistic=statistic, **span), get(clean, "estimate", **span)
    assert_adds_up(file, estimate["estimates"], statistic)
    assert (record(file)["live_seconds"], record(file)["statistic"]) == (estimate["live_seconds"], statistic)
    assert np.all(np.diff(file["frequencies"]) == 1 / 32)
    assert np.all(file["sigma_spectrum"] > 0)
    assert np.isfinite(file["point_estimate_spectrum"]).all()


@pytest.mark.parametrize("statistic", ["sign", "rank", "linear"])
def test_bins_are_independent_and_their_errors_true(clean, statistic):
    file = get(clean, "spectrum.npz", statistic=statistic)
    frequency, omega = file["frequencies"], np.where(file["frequency_mask"], file["point_estimate_spectrum"], np.nan)
    real, errors = (omega.real - OMEGA) / file["sigma_spectrum"], file["imaginary_sigma_spectrum"]
    imaginary = np.where(np.isfinite(errors), omega.imag / errors, np.nan)

    def assert_mean(values, expected, variance):
        count = np.isfinite(values).sum()
        assert np.nanmean(values) == pytest.approx(expected, abs=4 * np.sqrt(variance / count))

    for part in (real, imaginary)[: 1 + (statistic == "rank")]:
        for low in (20, 32, 64, 128, 256):
            assert_mean(part[(low < frequency) & (frequency < 2 * low)] ** 2, 1, 2)
        for step in (1, 2, 3, 8):
            assert_mean(part[step:] * part[:-step], 0, 1)
        # The two bins that hold the same two true frequencies lie on either side of a layer's edge.
        for edge in (32, 64, 128, 256):
            at, reach = np.searchsorted(frequency, edge), edge * 32 // 8
            below, above = part[at - reach : at][::-1], part[at : at + reach]
            assert_mean(np.concatenate([below, above]) ** 2, 1, 2)
            if part is real:  # their imaginary parts are solved for together
                assert_mean(below * above, 0, 1)


@pytest.mark.parametrize(("alpha", "omega"), [(-1, 2e-5), (1.5, 6e-6), (4, 5e-7)])
def test_an_injected_background_comes_back(alpha, omega):
    snapshot = simulate(Scenario(seed=round(10 + alpha), omega=omega, alpha=alpha), 10).snapshot
    (spectrum,) = spectra(snapshot.spans(["H1L1"]), "rank", {})
    fit = sgwmon.fit((spectrum.frequency, spectrum.omega, spectrum.sigma), alpha=alpha)
    found = fit.estimate(alpha)
    assert found.snr > 10
    assert abs(found.omega - omega) < 3 * found.sigma
    assert fit.posterior.credibility(omega, alpha) < 0.997
    assert fit.posterior.alpha_90.high - fit.posterior.alpha_90.low < 1.5


def test_a_band_of_shared_noise_shows_at_its_true_frequency():
    snapshot = simulate(Scenario(seed=3, shared_noise=SharedNoise(0.3, 84, 90)), 5).snapshot
    spectrum = export(snapshot.spans(["H1L1"]), "rank", {}).spectrum
    hertz = spectrum.frequency.astype(int)
    snr = np.bincount(hertz, spectrum.omega / spectrum.sigma) / np.sqrt(32)
    assert np.flatnonzero(np.abs(snr) > 4.5).tolist() == list(range(84, 90))


def test_notches_are_the_mask_and_repair_a_suspect_fit(combed, tmp_path):
    def fit_of_file():
        (tmp_path / "a.npz").write_bytes(combed.get("/api/v1/spectrum.npz").content)
        return sgwmon.fit(tmp_path / "a.npz")

    spoilt, route = fit_of_file(), get(combed, "fit")
    assert (spoilt.suspect, route["suspect"]) == (True, True)
    assert any("SUSPECT" in warning and "comb of 1 Hz" in warning for warning in spoilt.warnings)
    assert abs(spoilt.estimate().omega - OMEGA) > 5 * spoilt.estimate().sigma
    assert route["estimates"] == [pytest.approx(vars(each), rel=1e-9, abs=0) for each in spoilt.estimates]
    with amended(combed, "notches", "number", notches=[{"f_low": low, "f_high": high} for low, high in TEETH]):
        file, repaired = get(combed, "spectrum.npz"), fit_of_file()
        assert_adds_up(file, get(combed, "estimate")["estimates"], "rank")
    assert not repaired.suspect
    assert abs(repaired.estimate().omega - OMEGA) < 3 * repaired.estimate().sigma
    frequency, kept = file["frequencies"], file["frequency_mask"]
    from_tooth = np.abs(frequency % 1 - 0.5)
    assert np.all(file["point_estimate_spectrum"].real != 0)  # or pygwb_pe fails
    assert not kept[(from_tooth <= 0.02) & (frequency < 100)].any()
    assert kept[(from_tooth > 0.06) & (frequency > 20.1) & (frequency < 55)].all()
    assert record(file)["settings"]["notches"][0] == {"f_low": 20.48, "f_high": 20.52, "reason": "a test"}


def test_the_record_has_the_time_that_is_really_in_the_file(clean, combed):
    whole = record(get(clean, "spectrum.npz"))
    assert (whole["version"], whole["hubble_constant"], whole["simulated"]) == (sgwmon.__version__, 67.66, True)
    assert whole["end"] - whole["start"] == whole["live_seconds"] > MINUTES * 60 - 40
    assert whole["checks"]["H1L1"] == get(clean, "status")["baselines"][0]["checks"]
    cut = record(get(clean, "spectrum.npz", start=START + 420, end=START + 1380))
    assert (cut["start"], cut["end"], cut["live_seconds"]) == (START + 600, START + 1200, 600)
    assert "360 s of live time are left out" in cut["notes"][0]
    with amended(combed, "exclusions", "id", start=START, end=START + 600):
        file = get(combed, "spectrum.npz")
        assert_adds_up(file, get(combed, "estimate")["estimates"], "rank")
    assert (record(file)["start"], record(file)["settings"]["exclusions"][0]["reason"]) == (START + 600, "a test")


def test_spans_combine_unless_they_overlap(clean, tmp_path):
    for name, span in {"early": {"end": START + 1200}, "late": {"start": START + 1200}, "all": {}}.items():
        (tmp_path / name).write_bytes(clean.get("/api/v1/spectrum.npz", params=span).content)
    halves, whole = sgwmon.fit(tmp_path / "early", tmp_path / "late"), sgwmon.fit(tmp_path / "all")
    for one, two in zip(halves.estimates, whole.estimates, strict=True):
        assert (one.snr, one.sigma / two.sigma) == pytest.approx((two.snr, 1), abs=0.05)
    with pytest.raises(sgwmon.SgwmonError, match=f"both hold H1L1 from GPS {START + 1200}"):
        sgwmon.fit(tmp_path / "all", tmp_path / "late")


def test_a_span_is_checked_on_its_own():
    noise = SharedNoise(0.12, 20, 60, start=600)
    snapshot = simulate(Scenario(gps=START, seed=4, omega=2e-6, shared_noise=noise), 13).snapshot
    (early,), (late,) = (snapshot.spans(["H1L1"], *span) for span in ((0, START + 600), (START + 600, 2**32)))
    verdicts = [{each.name: each.passed for each in part.checks if each.span == "span"} for part in (early, late)]
    assert (verdicts[0]["sign"], verdicts[1]["sign"]) == (True, False)
    assert any("check of sign" in doubt for doubt in late.doubts)


def test_every_baseline_and_their_combination(network):
    for baseline in ("H1V1", "combined"):
        estimates = get(network, "estimate", baseline=baseline)["estimates"]
        assert_adds_up(get(network, "spectrum.npz", baseline=baseline), estimates, "rank")
    fit = get(network, "fit", baseline="combined", alpha=["2/3", -1], calibration=[0.148, 0.123, 0.108])
    assert [each["baselines"] for each in fit["inputs"]] == [["H1L1"], ["H1V1"], ["L1V1"]]
    assert [each["alpha"] for each in fit["estimates"]] == [2 / 3, -1]
    assert fit["estimates"][0]["snr"] == pytest.approx(estimates[4]["snr"], abs=0.2)


@pytest.mark.parametrize(
    ("route", "query", "message"),
    [
        ("spectrum.npz", {"end": 5}, "no live time"),
        ("fit", {"start": START + 60, "end": START + 120}, "left out for lack of sums by frequency"),
        ("fit", {"alpha": "nan"}, "alpha"),
        ("fit", {"polarization": "plus"}, "tensor, vector, scalar"),
        ("fit", {"calibration": [0.1, 0.1]}, "one for each"),
        ("report", {"calibration": 15}, "from 0 to 0.5"),
        ("report", {"baseline": "H1K1"}, "choose from"),
        ("spectrum.npz", {"run": 9}, "no run 9"),
    ],
)
def test_a_query_that_cannot_be_answered_says_why(clean, route, query, message):
    answer = clean.get(f"/api/v1/{route}", params=query)
    assert (answer.status_code, message in answer.text) == (422, True)


def test_analyze_exports_real_strain(data, tmp_path, capsys):
    notches = data / "reference" / "Official_O3_HL_notchlist.txt"
    words = [*sorted((data / "noise").glob("*1241852019*")), "--time-shift", 1, "--notch-list", notches, "--json"]
    assert main(["analyze", *map(str, words), "--export", str(tmp_path / "a.npz"), "--statistic", "sign"]) == 0
    status, file = json.loads(capsys.readouterr().out), np.load(tmp_path / "a.npz")
    assert_adds_up(file, status["combined"]["estimates"], "sign")
    assert record(file) == status["provenance"] | {"statistic": "sign"}
    assert str(notches) in str(record(file)["settings"]["notch_list"])
    assert "TIME-SHIFTED by 1 s" in sgwmon.fit(tmp_path / "a.npz").warnings[0]


def test_analyze_chooses_the_baseline_and_refuses_before_the_work(tmp_path, capsys):
    strain = write_strain(tmp_path / "strain", 40, Scenario(detectors=("H1", "L1", "V1")))
    words = ["analyze", *map(str, strain), "--export"]
    assert main([*words, str(tmp_path / "a"), "--baseline", "l1v1"]) == 0
    assert sgwmon.fit(tmp_path / "a").inputs[0].baselines == ("L1V1",)
    assert main([*words, str(tmp_path / "b"), "--baseline", "H1K1"]) == 2
    assert main([*words, str(tmp_path / "none" / "c")]) == 1
    assert "needs a file name in a writable folder" in capsys.readouterr().err


def test_a_vector_background_comes_back_where_the_tensor_overlap_changes_sign(monkeypatch, tmp_path):
    monkeypatch.setattr("sgwmon.conditioning.injection.overlap", partial(overlap, polarization="vector"))
    snapshot = simulate(Scenario(seed=5, omega=1.5e-6, alpha=3), 8).snapshot
    exported = export(snapshot.spans(["H1L1"]), "rank", {})
    (tmp_path / "a.npz").write_bytes(exported.as_npz())
    found = sgwmon.fit(tmp_path / "a.npz", alpha=3, polarization="vector").estimate(3)
    assert abs(found.omega - 1.5e-6) < 3 * found.sigma < 0.3 * found.omega
    vector = exported.spectrum.for_polarization("vector")
    for low, high in ((20, 56), (56, 64), (64, 72), (72, 120), (120, 448)):
        own = (low < vector.frequency) & (vector.frequency < high)
        shape = (vector.frequency[own] / 25) ** 3
        omega, weight = np.average(vector.omega[own] / shape, weights=(shape / vector.sigma[own]) ** 2, returned=True)
        assert abs(omega - 1.5e-6) < 3.5 * weight**-0.5


def test_the_route_fits_other_polarizations_and_a_broken_power_law(network, tmp_path):
    (tmp_path / "a.npz").write_bytes(network.get("/api/v1/spectrum.npz", params={"baseline": "H1V1"}).content)
    route = get(network, "fit", baseline="H1V1", polarization="scalar", broken="true")
    of_file = sgwmon.fit(tmp_path / "a.npz", polarization="scalar")
    assert (route["polarization"], route["log_bayes_factor"]) == ("scalar", pytest.approx(of_file.log_bayes_factor))
    assert route["estimates"][0]["sigma"] / of_file.estimate().sigma == pytest.approx(1)
    assert 20 < route["broken"]["break_frequency_90"]["median"] < 448
    np.savez(
        tmp_path / "old.npz", **{key: each for key, each in np.load(tmp_path / "a.npz").items() if "ratio" not in key}
    )
    with pytest.raises(sgwmon.SgwmonError, match="fit a new export"):
        sgwmon.fit(tmp_path / "old.npz", polarization="scalar")
