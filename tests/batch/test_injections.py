"""A background that is added to real strain comes back, and every result says that it was added."""

import json
import re
import subprocess
import sys

import h5py
import numpy as np
import pytest
from scipy import signal

from benchmarks.harness import ROOT
from sgwmon.cli.main import main
from sgwmon.conditioning.injection import Injection
from sgwmon.simulation.scenario import Scenario, SharedNoise
from tests.io.reading import timed, write_hdf5
from tests.support import GPS, assert_same_estimates, browsing, client, write_strain


@pytest.fixture
def run(capsys):
    def printed(*arguments, status=0):
        assert main(list(map(str, arguments))) == status
        out, err = capsys.readouterr()
        return json.loads(out) if "--json" in arguments else out + err

    return printed


@pytest.fixture
def pairs(data):
    by_time = {}
    for path in sorted([*data.glob("noise/*"), *data.glob("early-noise/*")]):
        by_time.setdefault(re.findall(r"\d{10}", path.name)[0], []).append(path)
    del by_time["1180922433"]  # H1 is filtered
    return list(by_time.values())


def test_the_background_has_the_spectrum_and_the_published_overlap(data):
    first, count, injection = GPS * 1024 + 77, 2000 * 1024, Injection(1e-6, 3, 5)
    here, there = (injection.strain(name, first, count) for name in ("H1", "L1"))
    np.testing.assert_array_equal(injection.strain("L1", first + 40_000, 99), there[40_000:40_099])
    frequency, cross = signal.csd(here, there, 1024, nperseg=1024)
    flat = 3 * (67.66e3 / 3.0857e22) ** 2 / (10 * np.pi**2) * 1e-6 / 25**3
    band, (known, overlap) = slice(20, 440), np.loadtxt(data / "reference" / "ORF_HL.dat").T
    error = (2 / 4000) ** 0.5
    assert np.abs(cross[band] / flat - np.interp(frequency[band], known, overlap)).max() < 5 * error
    for samples in (here, there):
        assert signal.welch(samples, 1024, nperseg=1024)[1][band].mean() == pytest.approx(flat, rel=0.005, abs=0)


def test_it_comes_back_from_real_strain(run, pairs):
    found = []
    for seed, pair in enumerate(pairs):
        status = run("analyze", *pair, "--json", "--time-shift", 4, "--inject", 1e-3, "--seed", seed)
        assert status["baselines"][0]["excess"] is None
        found.append([(each["omega"], each["sigma"]) for each in status["combined"]["estimates"] if not each["alpha"]])
    omega, sigma = np.transpose(found) / 1e-3  # each indexed [statistic, pair]
    mean, error = np.average(omega, axis=1, weights=sigma**-2), np.sum(sigma**-2, axis=1) ** -0.5
    assert np.all(error < 0.015)
    assert np.all(np.abs(mean - 1) < 0.02 + error)


def test_noise_that_cancelled_it_is_the_time_proposed(run, tmp_path):
    write_strain(tmp_path, 900, Scenario(shared_noise=SharedNoise(0.25, 20, 45, end=360)))
    (baseline,) = run("analyze", tmp_path, "--inject", 1.5e-5, "--json")["baselines"]
    (proposal,) = baseline["proposed_exclusions"]
    assert (proposal["start"], proposal["end"]) == pytest.approx((GPS, GPS + 360), abs=120)
    rank = proposal["estimates"][3]
    assert rank["omega"] == pytest.approx(1.5e-5, abs=3 * rank["sigma"])


def test_the_rate_of_the_files_changes_nothing(run, data, tmp_path):
    events = sorted((data / "events" / "GW150914-16k").iterdir())
    for path in events:
        with h5py.File(path) as file:
            slow = signal.resample_poly(file["strain/Strain"][:], 1, 8, window=("kaiser", 14))
        write_hdf5(tmp_path / path.name, {"strain": timed(slow, 1126259447, 2048)})
    fast, slow, other = (
        run("analyze", *paths, "--json", "--inject", "1e-4:2/3", "--seed", seed)["combined"]["estimates"]
        for paths, seed in ((events, 1), ([tmp_path], 1), (events, 2))
    )
    assert_same_estimates(fast, slow, 0.05)
    assert abs(fast[0]["omega"] - other[0]["omega"]) > 0.05 * fast[0]["sigma"]


def test_every_result_says_so_and_a_stored_job_knows_its_injection(run, pairs, tmp_path):
    job, said = ("analyze", *pairs[0], "--state-dir", tmp_path / "state"), "INJECTED: a background of Ω = 0.0001 (α = 3"
    plain = run(*job, "--json")
    assert (plain["injected"], plain["run"]) == (None, 1)
    export, report = tmp_path / "a.npz", tmp_path / "a.html"
    assert said in run(*job, "--inject", "1e-4:3", "--export", export, "--report", report)
    assert said in run("fit", export)
    assert "INJECTED: a background" in report.read_text()
    again = run(*job, "--inject", "1e-4:3", "--seed", 0, "--json")
    assert (again["run"], said in again["injected"], said in again["provenance"]["injected"]) == (2, True, True)
    assert run(*job, "--inject", "1e-4:3", "--seed", 1, "--json")["run"] == 3
    with browsing(tmp_path / "state") as recorder, client(recorder) as http:
        assert said in http.get("/api/v1/status").json()["injected"]
        assert http.get("/api/v1/estimate?run=1").json()["injected"] is None
        assert [bool(each["injected"]) for each in http.get("/api/v1/runs").json()["runs"]] == [False, True, True]
        titles, row, *_ = http.get("/api/v1/intervals.csv").text.splitlines()
        assert said in dict(zip(titles.split(","), row.split(","), strict=True))["injected"]


def test_hardware_injections_count_only_when_they_are_kept(run, data, tmp_path):
    events = sorted((data / "events" / "GW150914").iterdir())
    for path in events:
        (tmp_path / path.name).write_bytes(path.read_bytes())
        with h5py.File(tmp_path / path.name, "r+") as file:
            file["quality/injections/Injmask"][:] = 0
    assert "says a hardware injection" in run("analyze", tmp_path, status=1)
    kept = run("analyze", tmp_path, "--keep-injections", "--json")
    assert "hardware injections is counted" in kept["injected"]
    assert kept["combined"]["estimates"] == run("analyze", *events, "--json")["combined"]["estimates"]


def test_it_hides_no_zeros(run, pairs, tmp_path):
    write_hdf5(tmp_path / "a.h5", {f"{name}:X": timed(np.zeros(60 * 1024)) for name in ("H1", "L1")})
    assert "its samples are zero" in run("analyze", tmp_path, "--inject", 1e-2, status=1)


@pytest.mark.parametrize("flags", ["--inject=-1e-6", "--inject 1e-6:", "--inject 1e-6:3:1", "--inject nan", "--seed 1"])
def test_a_wrong_flag_is_named(run, pairs, flags):
    assert re.search(
        "--inject: expected a number|--seed goes with", run("analyze", *pairs[0], *flags.split(), status=2)
    )


def test_the_recipe(run, pairs, tmp_path):
    page = (ROOT / "docs" / "injections.md").read_text()
    for n in (1, 2):
        for flags, name in re.findall(r"sgwmon analyze strain (.*) > (.*)", page):
            words = flags.replace("$((n * 10))", f"{n}0").replace("$n", str(n)).replace("1e-6", "1e-3").split()
            (tmp_path / name.replace("$n", str(n))).write_text(json.dumps(run("analyze", *pairs[0], *words)))
    code = re.search(r"```python\n(.*?)```", page, re.DOTALL)[1]
    said = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True, check=True).stdout
    recovered, error = map(float, re.search(r"recovered: (\S+) ± (\S+)", said).groups())
    assert abs(recovered - 1) < 4 * error < 0.3
    assert "alerts in each run: [0, 0]" in said
