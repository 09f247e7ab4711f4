"""Witnesses and couplings in files, and the command line."""

import json
import shutil
import sqlite3
import tarfile
from contextlib import closing
from pathlib import Path
from types import SimpleNamespace

import gwframe
import h5py
import numpy as np
import pytest
from gwpy.timeseries import TimeSeries

from sgwmon.batch import witness_pass as batch
from sgwmon.cli.main import main
from sgwmon.core.block import TICKS, Block
from sgwmon.errors import BlockError, SgwmonError
from sgwmon.io.roster import read_coupling
from sgwmon.io.strain import witnesses as witness_files
from sgwmon.io.strain.witnesses import find_witnesses, scan_files
from sgwmon.simulation.writing import write_files, write_witness_files
from sgwmon.sources.folders import WitnessFolders
from sgwmon.sources.mqtt import witness_mqtt
from sgwmon.sources.witness_listener import WitnessListener
from sgwmon.store.witnesses.file import FILE, WitnessFile
from tests.support import GPS, analyze, browsing, contents
from tests.witnesses import story
from tests.witnesses.story import FLAGS, assert_same_witnesses


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    layout = story.simulator(), tmp_path_factory.mktemp("story"), story.SECONDS, 500, "hdf5"
    return [*write_files(*layout), *write_witness_files(*layout)][0].parent


def run(capsys, *arguments, status=0):
    assert main(list(map(str, arguments))) == status
    return capsys.readouterr()


def test_an_interrupted_analysis_resumes_and_equals_the_live_run(files, tmp_path, capsys, monkeypatch, serve):
    command, save, saved = ("analyze", files, "--state-dir", tmp_path / "state"), batch._save, []

    def interrupted(sums, stretch, found):
        save(sums, stretch, found)
        saved.append(stretch.start)
        if len(saved) == 2:
            raise KeyboardInterrupt

    plain = json.loads(run(capsys, *command, "--json").out)
    monkeypatch.setattr(batch, "_save", interrupted)
    run(capsys, *command, *FLAGS, status=1)
    status = json.loads(run(capsys, *command, *FLAGS, "--json").out)
    assert_same_witnesses(status)
    assert (status["run"], status["baselines"][0]["estimates"]) == (1, plain["baselines"][0]["estimates"])

    table = run(capsys, *command, *story.NAMES, "--coupling", "H1:60:2.67", "--coupling", "L1:30:2.67").out
    assert len(saved) == 3  # a new coupling needs no new pass
    assert f"{2 * status['baselines'][0]['magnetic'][3]['omega']:.2e}" in table
    assert all(text in table for text in ("fails the check of", "magnetic", f"Likely cause: {story.CULPRIT}", "5 of 5"))

    before = contents(tmp_path / "state")
    browser = serve("--state-dir", tmp_path / "state").ready()
    assert browser.get("alerts")["alerts"] == status["alerts"]
    assert browser.get("estimate")["suspect"]
    assert browser.get("magnetic")["estimates"][3]["omega"] == pytest.approx(
        2 * status["baselines"][0]["magnetic"][3]["omega"], abs=0
    )
    for span in ("recent", "total"):
        found = browser.get("witness-coherence", channel=story.CULPRIT, span=span)
        assert found["frequency"][np.argmax(found["coherence"])] == pytest.approx(41.25, abs=0.04)
        assert np.mean(found["coherence"]) == pytest.approx(found["noise_level"], rel=0.1)
    unknown = browser.http.get("/api/v1/witness-coherence", params={"channel": "H1:PEM-EX_MAINSMON"})
    assert (unknown.status_code, story.CULPRIT in unknown.text) == (422, True)
    browser.stop()
    assert contents(tmp_path / "state") == before


def test_a_cluster_gives_the_causes_and_the_budget_of_a_serial_run(files):
    assert_same_witnesses(analyze(files, *FLAGS, "--workers", 2))


@pytest.mark.parametrize("suffix", ["hdf5", "gwf"])
def test_simulate_writes_witnesses_that_analyze_reads_and_an_unknown_one_gets_near_matches(
    tmp_path, capsys, caplog, suffix
):
    run(capsys, "simulate", "--out", tmp_path, "--duration", 128, "--rate", 1024, "--format", suffix, *FLAGS)
    assert not any("PEM" in path.name for path in tmp_path.iterdir())
    status = json.loads(run(capsys, "analyze", tmp_path, "--json", *FLAGS, "--witness", "H1:pem-ey_mainsmom").out)
    states = {each["channel"]: each["state"] for each in status["witnesses"]}
    assert states == dict.fromkeys(story.ROSTER.channels, "ok") | {"H1:pem-ey_mainsmom": "missing"}
    assert status["baselines"][0]["magnetic_coverage"] == 1
    assert f"H1:pem-ey_mainsmom is missing: no HDF5 or frame file has it; near matches: {story.CULPRIT}" in caplog.text


def test_witnesses_are_read_as_gwpy_and_the_observatories_write_them(tmp_path, caplog):
    counts = np.random.default_rng(0).integers(-3000, 3000, 40 * 256).astype(np.int16)
    TimeSeries(counts[: 30 * 256], t0=GPS, sample_rate=256, name="H1:A").write(tmp_path / "first.hdf5")
    TimeSeries(counts[20 * 256 :], t0=GPS + 20, sample_rate=256, channel="H1:A").write(
        tmp_path / "overlap.hdf5", path="aux/data"
    )
    gwframe.write(
        tmp_path / f"H-AUX-{GPS}-40.gwf",
        {"H1:B": counts.astype(np.int32), "H1:SLOW": np.ones(640)},
        GPS,
        {"H1:B": 256, "H1:SLOW": 16},
    )
    with h5py.File(tmp_path / "untimed.h5", "w") as file:
        file["H1:C"] = counts
    (tmp_path / "cut.hdf5").write_bytes((tmp_path / "first.hdf5").read_bytes()[:3000])
    names = ["H1:A", "H1:B", "H1:SLOW", "H1:C"]
    stored = scan_files([each.path for each in find_witnesses([tmp_path], names, simulated=False)], names)
    for name in names[:2]:
        blocks = list(stored.blocks(name, (GPS + 1) * TICKS, (GPS + 39) * TICKS))
        assert blocks[0].start == (GPS + 1) * TICKS
        assert np.array_equal(np.concatenate([block.samples for block in blocks]), counts[256:-256])
    assert stored.found.keys() == {"H1:A", "H1:B"}
    assert all(text in caplog.text for text in ("16 Hz is not supported", "H1:C is left out", "cut.hdf5"))


def test_a_witness_may_lie_in_the_strains_file(tmp_path, files, capsys):
    for path in files.glob(f"*SIMULATED-{story.GPS + 500}*"):
        shutil.copy(path, tmp_path)
    with h5py.File(next(tmp_path.glob("H-*")), "a") as file:
        file["H1:ANY_NAME"] = np.random.default_rng(0).normal(size=348 * 512)
        file["H1:ANY_NAME"].attrs.update(x0=story.GPS + 500, dx=1 / 512)
    (witness,) = json.loads(run(capsys, "analyze", tmp_path, "--json", "--witness", "H1:ANY_NAME").out)["witnesses"]
    assert (witness["state"], witness["sample_rate"], witness["coverage"]) == ("ok", 512, 1)


def test_followed_frames_name_a_witness_that_none_of_them_has(tmp_path):
    for gps in range(GPS, GPS + 8):
        gwframe.write(tmp_path / f"H-H1_AUX-{gps}-1.gwf", {"H1:PEM-MAG_X": np.arange(256, dtype=np.int16)}, gps, 256)
    names = ["H1:PEM-MAG_X", "H1:PEM-MAG-X"]
    vitals = WitnessListener()
    assert [each.start // TICKS - GPS for each in WitnessFolders([tmp_path], names, vitals).poll({})] == list(range(8))
    assert vitals.complaints == {"H1:PEM-MAG-X": "It is unknown: no frame has it; near matches: H1:PEM-MAG_X."}


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ([word for n in range(65) for word in ("--witness", f"H1:W{n}")], "H1 has 65, and a site may have 64 at most"),
        (
            [word for n in range(5) for word in ("--magnetometer", f"L1:M{n}")],
            "L1 has 5, and a site may have 4 at most",
        ),
        (["--witness", "PEM-MIC"], "as in H1:PEM-MIC"),
        (["--witness", "H1:A\nB"], "printable"),
        (["--magnetometer", "H1:M:-1"], "positive scale"),
        (["--magnetometer", "H1:M:1", "--magnetometer", "H1:M:2"], "H1:M is given twice"),
        (["--coupling", "H1:2"], "H1:KAPPA:BETA"),
        (["--coupling", "H1:nan:2"], "H1:KAPPA:BETA"),
    ],
)
def test_wrong_settings_are_refused_in_one_line(tmp_path, capsys, flags, message):
    (line,) = run(capsys, "simulate", "--out", tmp_path, *flags, status=2).err.splitlines()
    assert message in line


@pytest.mark.parametrize(
    "text",
    [
        "10 1e-22\n100 1e-24\n",
        "# Hz, strain/pT\r\nfreq,coupling\r\n100,1e-24\r\n10,1e-22\r\n",
        "\ufeff10;1,0e-22\n100;1e-24",
    ],
)
def test_a_coupling_table_is_a_power_law_between_its_rows_and_zero_beyond(tmp_path, text):
    (tmp_path / "table").write_text(text)
    assert read_coupling(tmp_path / "table").at(np.array([5, 20, 200])) == pytest.approx(
        [0, 2.5e-23, 0], rel=1e-9, abs=0
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("10 1e-22\n", "two rows or more"),
        ("1 1e-22\n10 1e-23\n", "20 to 448 Hz"),
        ("10 1e-22\n20 x\n", "line 2"),
        ("10 1e-22 3\n", "two numbers"),
        ("10 1e-22\n20 nan\n", "line 2"),
        ("10 4e-7\n20 1e-8\n", "strain per picotesla"),
        ("10 1e-22\n10 2e-22\n", "another value"),
    ],
)
def test_a_wrong_coupling_table_is_refused(tmp_path, text, message):
    (tmp_path / "table").write_text(text)
    with pytest.raises(SgwmonError, match=message):
        read_coupling(tmp_path / "table")


@pytest.mark.parametrize(
    "text",
    [
        "frequency [Hz],coupling [m/T],error\n0,0,0\n10,4e-7,1e-8\n100,4e-9,1e-9\n",
        "freq,strain/nT\n10,1e-19\n100,1e-21\n",
        "frequency,factor,factor_counts,flag,ambient,darm\n10,4e-7,1e-19,Measured,1e-20,1e-19\n"
        "30,0,0,No data,0,1e-19\n100,4e-9,1e-21,Upper Limit,1e-21,1e-20\n",
    ],
)
def test_a_coupling_table_is_read_as_the_sites_write_it(tmp_path, text):
    (tmp_path / "table").write_text(text)
    assert read_coupling(tmp_path / "table", "L1").at(np.array([20])) == pytest.approx([2.5e-23], rel=1e-9, abs=0)


def test_a_stated_unit_and_an_adcs_slope_give_picotesla_and_any_rate_is_resampled(tmp_path):
    def wave(rate):
        return 100 * np.sin(2 * np.pi * 30 * np.arange(8 * rate) / rate)

    for name, unit, size, rate in (("NANO", "nT", 1e3, 512), ("TESLA", "T", 1e12, 2000), ("VOLT", "V", 1, 500)):
        TimeSeries(wave(rate) / size, t0=GPS, sample_rate=rate, name=f"H1:{name}", unit=unit).write(
            tmp_path / f"{name}.h5"
        )
    stored = scan_files(tmp_path.iterdir(), ["H1:NANO", "H1:TESLA", "H1:VOLT"])
    assert stored.units == {"H1:NANO": 1e3, "H1:TESLA": 1e12}
    for name in stored.found:
        (block,) = stored.blocks(name, (GPS + 2) * TICKS, (GPS + 6) * TICKS, in_picotesla=True)
        assert block.samples == pytest.approx(wave(block.rate)[: 4 * block.rate], abs=1e-3)
    adc = SimpleNamespace(slope=3e-4, scaled_unit="nT", unit="counts", slope_holds=False)
    assert witness_files._picotesla(adc) == pytest.approx(0.3)
    assert witness_files._picotesla(SimpleNamespace(**vars(adc) | {"scaled_unit": "V"})) is None


@pytest.mark.parametrize("kind", ["i4", "i8"])
def test_integers_that_pass_for_floating_point_are_refused(kind):
    counts = np.arange(-100, 156, dtype=kind)
    with pytest.raises(BlockError, match="integers"):
        witness_mqtt._checked(Block("H1", 0, 256, counts.view(f"f{kind[1]}")))
    for sound in (counts * 1e-12, counts * 0, counts * np.nan):
        witness_mqtt._checked(Block("H1", 0, 256, sound.astype(f"f{kind[1]}")))


def test_the_released_file_is_migrated_whole_and_says_what_it_lacks(tmp_path):
    with tarfile.open(Path(__file__).parents[1] / "released" / "6b0ae91.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")

    def rows():
        with closing(sqlite3.connect(tmp_path / "analysis" / FILE)) as file:
            return file.execute("PRAGMA user_version").fetchone()[0], set(file.execute("SELECT * FROM records"))

    version, before = rows()
    WitnessFile(tmp_path / "analysis").close()
    assert (version, rows()[0], rows()[1] >= before) == (1, 2, True)
    with browsing(tmp_path / "analysis") as recorder:
        (baseline,) = recorder.snapshot.status().baselines
    assert (len(baseline.magnetic), baseline.magnetic_measured) == (9, [])
    assert "An older sgwmon did not store" in baseline.magnetic_note
