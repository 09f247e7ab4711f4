"""The files that `sgwmon fit` reads, and those that it refuses."""

import json
import pickle
import re

import h5py
import numpy as np
import pandas as pd
import pytest
from astropy import units
from astropy.table import Table

import sgwmon
from sgwmon.cli.main import main
from sgwmon.io.roster import read_coupling
from sgwmon.io.spectra import text as text_spectra

FREQUENCY = np.arange(20, 60, 1 / 32)
SIGMA = 1e-6 * (FREQUENCY / 25) ** 2
KEPT = np.abs(FREQUENCY - 30) > 0.5
PARAMETERS = """
[data_specs]
t0 = {start}.0
tf = {end}.0
interferometer_list = ['H1', '{second}']
time_shift = 0
[postprocessing]
polarization = tensor
alpha = {alpha}
fref = {fref}
"""


@pytest.fixture(autouse=True)
def no_grids(request, monkeypatch):
    """They are most of a fit's cost, and say nothing of how a file was read."""
    if request.node.name != "test_the_command_line":
        for name in ("joint_posterior", "log_bayes_factor"):
            monkeypatch.setattr(f"sgwmon.fitting.posterior.{name}", lambda *_: None)


def values(seed=0):
    return np.random.default_rng(seed).normal(1e-7, SIGMA)


def pygwb_file(path, seed=0, alpha=0, fref=25, **changes):
    """The keys of pygwb 1.5, with a loud line under the mask, and a pickle."""
    shape = (FREQUENCY / fref) ** alpha
    contents = {
        "frequencies": FREQUENCY,
        "frequency_mask": KEPT,
        "point_estimate_spectrum": (values(seed) + ~KEPT + 1e-5j) / shape,
        "sigma_spectrum": SIGMA / shape,
        "ifo_1_gate_pad": None,
    }
    np.savez(path, **{key: value for key, value in (contents | changes).items() if value is not ...})
    return path


def pipe_result(folder, start, seed, second="L1", alpha=0, fref=25):
    folder.mkdir(exist_ok=True)
    span = f"{start}-{start + 1000}"
    (folder / f"mine_{span}_final.ini").write_text(
        PARAMETERS.format(start=start, end=start + 1000, second=second, alpha=alpha, fref=fref)
    )
    return pygwb_file(folder / f"point_estimate_sigma_{span}.npz", seed, alpha, fref)


def text_file(path, seed=0, **options):
    np.savetxt(path, np.transpose([FREQUENCY, values(seed) * KEPT, np.where(KEPT, SIGMA, np.inf)]), **options)
    return path


def assert_is_the_spectrum(fit, scale=1):
    omega, weight = np.average(values()[KEPT], weights=SIGMA[KEPT] ** -2, returned=True)
    assert (fit.estimate().omega / omega, fit.estimate().sigma * weight**0.5) == pytest.approx((scale, scale))


def test_every_kind_of_file_gives_one_answer(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.update(freqs=FREQUENCY, freqs_mask=KEPT, point_estimate_spectrum=values() + 0j, sigma_spectrum=SIGMA)
    np.save(tmp_path / "a.npy", np.loadtxt(text_file(tmp_path / "a.dat.gz"))[::-1])
    for path in (
        pygwb_file(tmp_path / "a.npz"),
        *(
            pygwb_file(tmp_path / f"{bad}.npz", frequency_mask=..., sigma_spectrum=np.where(KEPT, SIGMA, bad))
            for bad in (0, np.nan)
        ),
        text_file(tmp_path / "a.csv", delimiter=",", header="f,C,sigma", comments="", encoding="utf-16"),
        *(tmp_path / name for name in ("a.h5", "a.npy", "a.dat.gz")),
    ):
        assert_is_the_spectrum(sgwmon.fit(path, alpha=0))


def test_a_spectrum_made_for_another_alpha_is_converted(tmp_path):
    for path in (
        pipe_result(tmp_path, 1400000000, 0, alpha=3, fref=10),
        pygwb_file(tmp_path / "point_estimate_sigma_spectra_alpha_0.7_fref_20_1400000000-1400001000.npz", 0, 2 / 3, 20),
    ):
        assert_is_the_spectrum(sgwmon.fit(path, alpha=0, input_alpha=1))
    silent = pygwb_file(tmp_path / "renamed.npz", 0, 3, 10)
    assert_is_the_spectrum(sgwmon.fit(silent, alpha=0, input_alpha=3, input_reference_frequency=10))
    assert any("which α it was made; taken as 0" in note for note in sgwmon.fit(silent, alpha=0).notes)


def test_hubble_constants_are_converted(tmp_path):
    assert_is_the_spectrum(sgwmon.fit(text_file(tmp_path / "a.dat"), alpha=0, hubble=100), 0.679**2)
    assert_is_the_spectrum(sgwmon.fit(text_file(tmp_path / "b.dat", header="h0 = 0.5"), alpha=0, hubble=100), 0.25)
    both = sgwmon.fit([tmp_path / "b.dat", pygwb_file(tmp_path / "c.npz", seed=1)], alpha=0)
    alone = sgwmon.fit(tmp_path / "c.npz", alpha=0).estimate().sigma
    assert (both.hubble_constant, both.estimate().sigma / alone) == pytest.approx(
        (67.66, (1 + (67.66 / 50) ** 4) ** -0.5)
    )
    assert any("b.dat: converted from H₀ = 50 to 67.66" in note for note in both.notes)


def test_the_same_span_is_never_counted_twice(tmp_path):
    first = pipe_result(tmp_path, 1400000000, 0)
    for other, message in (
        (first, "both hold H1L1 from GPS 1400000000 to 1400001000"),
        (pipe_result(tmp_path, 1400000900, 1), "both hold H1L1 from GPS 1400000900 to 1400001000"),
        (text_file(tmp_path / "copy.dat", fmt="%.7g"), "hold the same noise"),
    ):
        with pytest.raises(sgwmon.SgwmonError, match=message):
            sgwmon.fit(first, other)
    apart = [first, pipe_result(tmp_path, 1400001000, 2), pipe_result(tmp_path / "virgo", 1400000000, 3, "V1")]
    assert sgwmon.fit(first).estimate().sigma / sgwmon.fit(apart).estimate().sigma == pytest.approx(3**0.5)


def test_variances_in_place_of_errors_are_suspect():
    assert "errors are too small" in sgwmon.fit((FREQUENCY, values(), SIGMA**2), alpha=0).warnings[0]


NOT_SPECTRA = {
    "empty": (lambda path: path.touch(), "empty"),
    "missing": (lambda path: None, "cannot be read"),
    "prose": (lambda path: path.write_text("Dear all,\nsee below.\n"), "no row of numbers"),
    "notches": (lambda path: path.write_text("59.9,60.1,mains\n"), "line 1: expected three numbers"),
    "segments": (lambda path: path.write_text("1400000000 1400000010 10\n1400000020 1400000030 10\n"), "cannot be Hz"),
    "two columns": (lambda path: np.savetxt(path, np.transpose([FREQUENCY, SIGMA])), "line 1: expected three numbers"),
    "strain noise": (lambda path: np.savetxt(path, [[20, 1e-22, 2e-22], [21, 1e-22, 2e-22]]), "cannot be Ω"),
    "swapped": (lambda path: np.savetxt(path, np.transpose([FREQUENCY, SIGMA, values()])), "error is negative"),
    "joined": (lambda path: path.write_text(text_file(path).read_text() * 2), "20 Hz twice"),
    "cut text": (lambda path: path.write_text(text_file(path).read_text()[:-30]), "line 1280"),
    "pickle": (lambda path: path.write_bytes(pickle.dumps(SIGMA)), "is a pickle"),
    "strain": (lambda path: h5py.File(path, "w").close(), "has no point_estimate_spectrum"),
    "cut": (lambda path: path.write_bytes(pygwb_file(path).read_bytes()[:9999]), "cut off"),
    "old": (lambda path: pygwb_file(path, frequencies=...), "has no frequencies"),
    "pickled": (lambda path: pygwb_file(path, sigma_spectrum=SIGMA.astype(object)), "pickled"),
    "ragged": (lambda path: pygwb_file(path, sigma_spectrum=SIGMA[1:]), "all of one length"),
    "all notched": (lambda path: pygwb_file(path, frequency_mask=FREQUENCY < 0), "no bin"),
    "bad record": (lambda path: pygwb_file(path, provenance="[1]"), "damaged record"),
    "bad H0": (lambda path: pygwb_file(path, h0=np.nan), "damaged record"),
}


@pytest.mark.parametrize("kind", NOT_SPECTRA)
def test_a_file_that_is_not_a_spectrum_gets_one_line(tmp_path, capsys, kind):
    write, message = NOT_SPECTRA[kind]
    write(tmp_path / "x.npz")
    assert main(["fit", str(tmp_path / "x.npz")]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert "x.npz" in line
    assert message in line


def test_the_command_line(tmp_path, capsys):
    (tmp_path / "model.txt").write_text("f Omega\n10 1e-7\n100 1e-7\n")
    words = ["fit", str(text_file(tmp_path / "a.dat")), "--alpha", "-1", "--alpha", "0", "--alpha", "2/3"]
    words += ["--calibration", "0.148", "--model", str(tmp_path / "model.txt")]
    assert main([*words, "--json"]) == 0
    document = json.loads(capsys.readouterr().out)
    assert [each["alpha"] for each in document["estimates"]] == [-1, 0, 2 / 3]
    flat = document["estimates"][1]
    assert document["model"]["scale_upper_limit_95"] == pytest.approx(flat["bayesian_upper_limit_95"] / 1e-7)
    assert document["log_bayes_factor"] == sgwmon.fit(tmp_path / "a.dat", calibration=0.148).log_bayes_factor
    assert main([*words, "--broken", "--polarization", "Vector", "--input-baseline", "H1V1"]) == 0
    assert re.search("(?s)Vector Ω.*the break, in Hz", capsys.readouterr().out)
    assert main(words) == 0
    assert f"{flat['bayesian_upper_limit_95']:.2e}" in capsys.readouterr().out
    for wrong in (["--calibration", "14.8"], ["--calibration", "0.1"], ["--alpha", "nan"], ["--alpha", "1/0"]):
        assert main([*words, *wrong]) == 2


@pytest.mark.parametrize(
    ("header", "row"),
    [("sigma,omega,frequency", "{2},{1},{0}"), ("# f [Hz] error C remark", "{0} {2} {1} checked"), ("", "{0} {1} {2}")],
)
def test_a_header_says_which_column_is_which(tmp_path, header, row):
    rows = [(20.0, 1e-7, 2e-7), (30.0, 3e-7, 4e-7)]
    (tmp_path / "a.txt").write_text("\n".join([header, *(row.format(*each) for each in rows)]))
    spectrum = text_spectra.read_spectrum(tmp_path / "a.txt")
    assert list(zip(spectrum.frequency, spectrum.omega, spectrum.sigma, strict=True)) == rows


def test_so_it_does_for_a_model_and_a_coupling(tmp_path):
    (tmp_path / "a.csv").write_text("value,Frequency (Hz)\n1e-22,10\n1e-24,100\n")
    for table in (text_spectra.read_model(tmp_path / "a.csv"), read_coupling(tmp_path / "a.csv")):
        assert table.at(np.array([10**1.5])) * 1e23 == pytest.approx(1)


COARSE, ERROR = FREQUENCY[::32], SIGMA[::32]
VALUES, GOOD = values()[::32], COARSE != 30
LOUD = np.where(GOOD, VALUES, 1e-3)
FRAME = pd.DataFrame({"frequency": COARSE, "omega": np.where(GOOD, VALUES, np.nan), "sigma": ERROR})
SHAPE = (COARSE / 25) ** 0.667


def table(header, *columns):
    return "\n".join([header, *(" ".join(map(str, row)) for row in np.transpose(columns)[GOOD])])


class OmegaSpectrum(np.ndarray):
    alpha, fref, h0 = 0.667, 25, 0.6766


SAME_SPECTRUM = {
    "index": FRAME.to_csv(),
    "index twice": FRAME.reset_index().to_csv(sep=";", decimal=","),
    "no names": pd.DataFrame(FRAME.to_numpy()).to_csv(),
    "printed": FRAME.to_string(float_format=str),
    "more columns": FRAME.assign(snr=3.5, n_segments=7, remark="a, b").iloc[:, ::-1].to_csv(sep="\t"),
    "frequency as index": FRAME.set_index("frequency").rename_axis(None).to_csv(),
    "complex": FRAME.assign(omega=FRAME.omega + 1e-5j).to_csv(index=False),
    "kept": FRAME.assign(omega=LOUD, frequency_mask=GOOD).to_csv(),
    "notched": FRAME.assign(omega=LOUD, notched=1 - GOOD).to_csv(),
    "variance": table("# frequency omega variance", COARSE, VALUES, ERROR**2),
    "variance in words": table("frequency in Hz  point estimate  its variance", COARSE, VALUES, ERROR**2),
    "σ²": table("f σ² Ω", COARSE, ERROR**2, VALUES),
    **{
        name: table(f"f Omega {name}", COARSE, VALUES, ERROR**2)
        for name in ("OmegaVar", "VARIANCE", "var(Y)", "sigma2", "sigma(f)^2", "err_sq", "std**2", "error squared")
    },
    "raised": table("f,Ω [10⁻⁸],σ [10⁻⁸]", COARSE, VALUES * 1e8, ERROR * 1e8).replace(" ", ",").replace(",[", " ["),
    "unweighted": table("f Y_UNWEIGHTED sigma_UNWEIGHTED", COARSE, VALUES, ERROR),
    "capitals": table("H0 = 70\nF OMEGA_H2 SIGMA_H2", COARSE, VALUES * 0.49, ERROR * 0.49),
    "weight": table("f Y 1/sigma^2", COARSE, VALUES, ERROR**-2),
    "h²": table("# H0 = 70\n# f h^2*Omega h^2*sigma", COARSE, VALUES * 0.49, ERROR * 0.49),
    "h² once": table("h = .7\nf Omega h² error", COARSE, VALUES * 0.49, ERROR * 0.49),
    "h² unstated": table("f Omega_h2 sigma_h2", COARSE, VALUES * 0.679**2, ERROR * 0.679**2),
    "units": table("f [kHz] Omega [1e-8] sigma [10^-7]", COARSE / 1000, VALUES * 1e8, ERROR * 1e7),
    "a line of units": table("f Omega sigma\nmHz - -", COARSE * 1000, VALUES, ERROR),
    "log f": table("log10(f) Omega sigma", np.log10(COARSE), VALUES, ERROR),
    **{
        words: table(f"# {words}", COARSE, VALUES / SHAPE, ERROR / SHAPE)
        for words in ("alpha = .667, fref = 25Hz", "α=+0,667; f_ref: 0.025 kHz", '{"alpha": 6.67E-1}')
    },
}
IN_MEMORY = {
    "masked": (COARSE, np.ma.array(LOUD, mask=~GOOD), ERROR),
    "masked rows": np.ma.array(np.c_[COARSE, LOUD, ERROR], mask=np.outer(~GOOD, [1, 0, 0])),
    "DataFrame": FRAME.iloc[::-1, ::-1],
    "indexed": FRAME.assign(sigma=ERROR**2).rename(columns={"sigma": "var"}).set_index("frequency"),
    "series": (FRAME.frequency, FRAME.omega, (FRAME.sigma**2).rename("variance")),
    "records": FRAME.to_records(),
    "dict": {"sigma": ERROR, "f": COARSE, "omega": np.ma.array(LOUD, mask=~GOOD)},
    "astropy": Table({"f": COARSE / 1000 * units.kHz, "Y": np.ma.array(LOUD, mask=~GOOD), "sigma": ERROR}),
    "quantity": (COARSE / 1000 * units.kHz, FRAME.omega.to_numpy(), ERROR),
    "pygwb": (COARSE, (FRAME.omega.to_numpy() / SHAPE).view(OmegaSpectrum), ERROR / SHAPE),
}


@pytest.fixture
def fitted(monkeypatch):
    """The spectra that reach the fit."""
    monkeypatch.setattr("sgwmon.api.fitting.fit_spectra", lambda spectra, choices: (*spectra, choices.model))
    return sgwmon.fit


@pytest.mark.parametrize("form", [*SAME_SPECTRUM, *IN_MEMORY])
def test_what_a_table_says_of_itself_is_honoured(tmp_path, fitted, form):
    (tmp_path / "a").write_text(SAME_SPECTRUM.get(form, ""))
    found, _ = fitted(IN_MEMORY.get(form, tmp_path / "a"))
    ratios = np.array([found.frequency, found.omega, found.sigma]) / np.array([COARSE, VALUES, ERROR])[:, GOOD]
    assert ratios == pytest.approx(1)


@pytest.mark.parametrize(
    ("header", "words"),
    [
        ("f omega snr", "expected three numbers"),
        ("f omega/h^2 sigma", "not understood"),
        ("f omega err95", "not one standard deviation"),
        ("f omega 2sigma", "not one standard deviation"),
        ("f,omega,relative error", "not one standard deviation"),
        ("f,omega [1e-8],sigma", "only one of"),
        ("f,omega_HL,omega_HV", "could be the omega"),
        ("f,omega,sigma,mask", "name the column kept or notched"),
        ("log(f),omega,sigma", "either base"),
        ("# alpha = 0.66.7", "states alpha = 0.66.7"),
        ("# alpha = 3\n# alpha = 0", "has stated 3 before"),
        ("# polarization: vector", "is for the vector"),
    ],
)
def test_what_is_not_plain_is_refused(tmp_path, header, words):
    mark = "," if "," in header else " "
    row = [1e-7, 2e-7, 1][: 2 + ("mask" in header)]
    (tmp_path / "a").write_text("\n".join([header, *(mark.join(map(str, [f, *row])) for f in (20, 30))]))
    with pytest.raises(sgwmon.SgwmonError, match=words):
        sgwmon.fit(tmp_path / "a")


def test_what_is_not_followed_is_said(tmp_path, fitted):
    (tmp_path / "a").write_text(
        table("# All values are times h^2.\n# Column 3 is the variance.", COARSE, VALUES, ERROR)
    )
    assert sum("NOT applied" in note for note in fitted(tmp_path / "a")[0].origin.notes) == 2
    with pytest.raises(sgwmon.SgwmonError, match="different indexes"):
        fitted((FRAME.frequency, FRAME.omega[::-1], FRAME.sigma))
    with pytest.raises(sgwmon.SgwmonError, match="expected three numbers"):
        fitted(FRAME[["omega", "sigma"]])


def test_input_alpha_makes_a_rounded_name_exact(tmp_path, fitted):
    path = pygwb_file(tmp_path / "point_estimate_sigma_spectra_alpha_1.2_fref_25_a.npz", alpha=1.25)
    assert fitted(path, input_alpha=1.25)[0].sigma / SIGMA[KEPT] == pytest.approx(1)
    assert "give --input-alpha" in fitted(path)[0].origin.notes[0]
    assert "--input-alpha 3.0 is not used" in fitted(path, input_alpha=3)[0].origin.notes[0]


def test_models_from_pandas_with_masks_and_in_h_squared(tmp_path):
    model = pd.DataFrame({"f": [10.0, 30, 100], "sigma": 1.0, "Omega h^2": [0.49e-7, np.nan, 0.49e-7]})
    model.to_csv(tmp_path / "a.csv")
    for source in (tmp_path / "a.csv", model, (model.f.to_numpy(), np.ma.array([1e-7, 1, 1e-7], mask=[0, 1, 0]))):
        fit = sgwmon.fit(FRAME, model=source, hubble=70, alpha=0)
        assert fit.model.scale == pytest.approx(fit.estimate().omega / 1e-7)
