"""Strain files as users bring them. The command runs in this process."""

import codecs
import gzip
import re
import shutil

import h5py
import numpy as np
import psutil
import pytest

from sgwmon.simulation.scenario import Scenario
from sgwmon.simulation.simulator import Simulator
from tests.io.reading import read
from tests.support import GPS, assert_same, assert_same_estimates, write_strain

STRAIN = Simulator(Scenario()).strain(0, 200)


def gwpy_file(path, samples=STRAIN[0, : 40 * 1024], name="H1:STRAIN", mode="w", **attributes):
    with h5py.File(path, mode) as file:
        file.create_dataset(name, data=samples).attrs.update({"x0": GPS, "dx": 1 / 1024, **attributes})
    return path


def gwosc_file(folder, detector, start=0, end=200, quality=None, injections=None, samples=None):
    path = folder / f"{detector}-{start}.hdf5"
    samples = STRAIN[int(detector == "L1"), start * 1024 : end * 1024] if samples is None else samples
    with h5py.File(path, "w") as file:
        file["meta/Detector"] = detector
        file["quality/simple/DQShortnames"] = [b"DATA", b"CBC_CAT1", b"CBC_CAT2"]
        file["quality/injections/InjShortnames"] = [b"NO_CBC_HW_INJ", b"NO_CW_HW_INJ", b"NO_STOCH_HW_INJ"]
        for name, values, step in (
            ("strain/Strain", samples, 1 / 1024),
            ("quality/simple/DQmask", np.full(end - start, 7) if quality is None else quality, 1),
            ("quality/injections/Injmask", np.full(end - start, 7) if injections is None else injections, 1),
        ):
            file.create_dataset(name, data=values).attrs.update(Xstart=GPS + start, Xspacing=step)
    return path


def text_lines(row, seconds=20):
    header = [f"# Strain for {('H1', 'L1')[row]}", "# This file has 1024 samples per second"]
    return [*header, f"# starting GPS {GPS} duration {seconds}", *(f"{x:.17e}" for x in STRAIN[row, : seconds * 1024])]


@pytest.fixture
def partner(tmp_path):
    return gwosc_file(tmp_path, "L1")


def test_real_strain_gives_one_result_in_every_format(data, analyze):
    events = data / "events"
    assert_same(analyze(events / "GW150914"), analyze(events / "GW150914-gwf"), sigmas=1e-6)
    fast, text = (analyze(events / name)["baselines"][0] for name in ("GW150914-16k", "GW150914-txt"))
    assert fast["live_seconds"] == text["live_seconds"] == 24
    assert_same_estimates(fast["estimates"], text["estimates"], sigmas=0.25)


def test_a_users_three_detector_files(data, analyze):
    status = analyze(data / "events" / "GW190521")
    assert [(each["name"], len(each["estimates"])) for each in status["baselines"]] == [
        ("H1L1", 9),
        ("H1V1", 9),
        ("L1V1", 9),
    ]
    assert [each["name"] for each in analyze(data / "events" / "GW190521", "--detectors", "v1,h1")["baselines"]] == [
        "H1V1"
    ]


@pytest.mark.parametrize("suffix", ["gwf", "hdf"])
def test_one_second_is_read_and_refused_as_too_short(data, refusal, suffix):
    assert "share 1 s at a stretch, and at least 16 s" in refusal(*(data / "events" / "HW100916").glob(f"*.{suffix}"))


def test_files_written_by_gwpy_itself(tmp_path, analyze, partner, refusal):
    from gwpy.timeseries import TimeSeries

    series = TimeSeries(STRAIN[0], t0=GPS, sample_rate=1024, name="H1:MY-STRAIN")
    series.write(tmp_path / "mine.h5")
    series.write(tmp_path / "H1.txt")
    series.asd(4).write(tmp_path / "H1-mine.h5")
    expected = analyze(gwosc_file(tmp_path, "H1"), partner)
    assert_same(analyze(tmp_path / "mine.h5", partner), expected)
    assert_same(analyze(tmp_path / "H1.txt", partner), expected)
    assert "holds a spectrum" in refusal(tmp_path / "H1-mine.h5", partner)


def test_pieces_with_overlaps_in_any_order(tmp_path, analyze, partner):
    expected = analyze(gwosc_file(tmp_path, "H1"), partner)
    (tmp_path / "my data" / "deeper").mkdir(parents=True)
    (tmp_path / "my data" / "notes.txt").write_text("not strain")
    pieces = [
        gwosc_file(tmp_path / "my data" / "deeper", "H1", *span) for span in ((130, 200), (0, 70), (50, 130), (60, 65))
    ]
    pieces[0] = pieces[0].rename(pieces[0].with_suffix(".HDF5"))
    assert_same(analyze(pieces[0], partner, *pieces), expected)
    assert_same(analyze(partner, tmp_path / "my data"), expected)


def test_masks_nan_holes_and_vetoes_are_the_same_gap(tmp_path, analyze, partner):
    expected = analyze(gwosc_file(tmp_path, "H1", 0, 70), gwosc_file(tmp_path, "H1", 100, 200), partner)
    assert expected["baselines"][0]["live_seconds"] == 64 + 92
    bad = (np.arange(200) >= 70) & (np.arange(200) < 100)
    for change in (
        {"quality": np.where(bad, 6, 7)},
        {"quality": np.where(bad, 5, 3)},  # category 2 does not veto
        {"injections": np.where(bad, 3, 5)},  # nor do continuous waves
        {"samples": np.where(np.repeat(bad, 1024), np.nan, STRAIN[0])},
    ):
        assert_same(analyze(gwosc_file(tmp_path, "H1", **change), partner), expected)
    (tmp_path / "veto").write_text(f"{GPS + 70} {GPS + 90}\n{GPS + 80} {GPS + 100}\n")
    both = [gwosc_file(tmp_path, name, *span) for name in ("H1", "L1") for span in ((0, 70), (100, 200))]
    expected = analyze(*both)
    assert_same(analyze(gwosc_file(tmp_path, "H1"), gwosc_file(tmp_path, "L1"), "--veto", tmp_path / "veto"), expected)


def test_start_and_end_in_gps_or_utc(tmp_path, analyze, partner):
    expected = analyze(*(gwosc_file(tmp_path, name, 30, 150) for name in ("H1", "L1")))
    assert_same(
        analyze(gwosc_file(tmp_path, "H1"), partner, "--start", GPS + 30, "--end", "2024-05-17T16:56:12Z"), expected
    )


SAVED_AS = {
    "bom.txt": lambda lines: codecs.BOM_UTF8 + "\n".join(lines).encode(),
    "utf16.txt": lambda lines: "\r\n".join(lines).encode("utf-16"),
    "utf16 no mark.txt": lambda lines: "\n".join(lines).encode("utf-16-le"),
    "packed.TXT.GZ": lambda lines: gzip.compress("\n".join(lines).encode()),
    "untidy.txt": lambda lines: "\n".join(
        ["Mein Träger", "", *lines[:3], "strain", *lines[3:99], "", "# x", *lines[99:], ""]
    ).encode("cp1252"),
    "cells.csv": lambda lines: "\n".join(f'\t"{line}";' if line[0] != "#" else line for line in lines).encode(),
    "commas.txt": lambda lines: "\n".join(line.replace(".", ",") for line in lines).encode(),
    f"h-h1_mine-{GPS}-20.txt": lambda lines: "\n".join(lines[3:]).encode(),
    "H1 timed.csv": lambda lines: "\n".join(
        ["TIME;STRAIN", *(f"{GPS + n / 1024:.6f};{x}" for n, x in enumerate(lines[3:]))]
    ).encode(),
}


@pytest.mark.parametrize("name", SAVED_AS)
def test_text_as_people_save_it(tmp_path, analyze, partner, name):
    (tmp_path / name).write_bytes(SAVED_AS[name](text_lines(0)))
    assert_same(analyze(tmp_path / name, partner), analyze(gwosc_file(tmp_path, "H1", 0, 20), partner), sigmas=0)


def absurd_hdf5(path):
    with h5py.File(path, "w") as file:
        file.create_dataset("H1:STRAIN", (2**34,), "f8", chunks=(1024,)).attrs.update(x0=GPS, dx=1 / 16384)


def cut(path, source):
    path.write_bytes(source.read_bytes()[:-9000])


def lines_file(path, change):
    path.write_text("\n".join(change(text_lines(0))))


@pytest.mark.parametrize(
    ("name", "make", "words"),
    [
        ("absent.hdf5", lambda path: None, "No such file"),
        ("empty.hdf5", lambda path: path.touch(), "is empty"),
        ("page.hdf5", lambda path: path.write_text("\n<!DOCTYPE html><title>404</title>"), "is an HTML page"),
        ("noise.hdf5", lambda path: path.write_bytes(bytes(range(256)) * 9), "neither an HDF5 file nor"),
        ("cut.hdf5", lambda path: cut(path, gwpy_file(path)), "is cut off"),
        ("cut.gwf", lambda path: cut(path, write_strain(path.parent, 20, suffix="gwf")[0]), "cut-off or damaged"),
        (
            "cut.txt.gz",
            lambda path: path.write_bytes(gzip.compress("\n".join(text_lines(0)).encode())[:9999]),
            "is cut off",
        ),
        ("cut.txt", lambda path: lines_file(path, lambda lines: lines[:-7]), "is cut off"),
        (f"H-H1_2KHZ-{GPS}-20.txt", lambda path: lines_file(path, lambda lines: lines[3:]), "is cut off"),
        ("typo.txt", lambda path: lines_file(path, lambda lines: [*lines[:50], "1.2e-2l", *lines[51:]]), "line 51"),
        ("H1.txt", lambda path: lines_file(path, lambda lines: lines[3:]), "does not say when it starts"),
        ("H1_asd.txt", lambda path: path.write_text("10 1e-20\n11 2e-21\n12 1e-21"), "holds a spectrum"),
        ("rate.hdf5", lambda path: gwpy_file(path, dx=1 / 1000), "1000 Hz is not supported"),
        ("zero.hdf5", lambda path: gwpy_file(path, dx=0), "damaged"),
        ("rounded.hdf5", lambda path: gwpy_file(path, dx=0.000244), "step between samples was rounded"),
        ("huge.hdf5", absurd_hdf5, "absurd size"),
        ("huge.txt", lambda path: lines_file(path, lambda x: [*x[:2], x[2] + "0" * 9, *x[3:]]), "is cut off"),
        *(
            (
                "fast.txt",
                lambda path, n=n: lines_file(path, lambda x: [f"# {'9' * n} samples per second", *x]),
                "cut off",
            )
            for n in (400, 5000)
        ),
        ("H1-times.txt", lambda path: path.write_text("1e999,1e-21\n1e999,2e-21"), "not evenly spaced"),
        ("H1-times.txt", lambda path: path.write_text(f"{GPS},1e-21\n1e308,2e-21"), "not in seconds"),
        ("who.hdf5", lambda path: gwpy_file(path, name="Strain"), "--assign H1:who.hdf5 or --assign L1:who.hdf5 or"),
        (
            "H1L1.hdf5",
            lambda path: gwpy_file(path, name="Strain"),
            "add --assign H1:H1L1.hdf5 or --assign L1:H1L1.hdf5\n",
        ),
        (
            "two.hdf5",
            lambda path: gwpy_file(gwpy_file(path), name="H1:B", mode="a"),
            "--channel H1:B, --channel H1:STRAIN",
        ),
    ],
    ids=lambda value: value if isinstance(value, str) and "." in value[-6:] else "",
)
def test_a_bad_file_gets_a_line_that_names_it_and_the_cause(tmp_path, refusal, partner, name, make, words):
    make(tmp_path / name)
    message = refusal(tmp_path / name, partner)
    assert name in message
    assert words in message


def test_strain_that_gives_no_estimate_says_why(tmp_path, refusal, partner):
    assert "from L1 only" in refusal(partner)
    assert "no strain from V1" in refusal(partner, "--detectors", "L1,V1")
    assert "does not overlap" in refusal(gwpy_file(tmp_path / "a.h5", x0=GPS + 900), partner)
    assert "of H1 were left out as too quiet: its samples are zero" in refusal(
        gwpy_file(tmp_path / "b.h5", np.zeros(50_000)), partner
    )
    assert "leave none" in refusal(gwpy_file(tmp_path / "c.h5"), partner, "--end", GPS)
    assert "is simulated and" in refusal(write_strain(tmp_path / "sim", 20)[0], partner)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"samples": STRAIN[0, :40960] * np.nan}, "of H1 were left out as not finite"),
        ({"samples": STRAIN[0, :40960] * 2.0**69}, "of H1 were left out as too loud .*--scale"),
        ({"samples": STRAIN[0, :40960] * 2.0**-69}, "of H1 were left out as too quiet .*--scale"),
        ({"quality": np.zeros(40, int)}, "40 s of H1 were left out, as its state vector says not observing"),
        ({"injections": np.zeros(40, int)}, "40 s of H1 were left out, as its state vector says a hardware injection"),
    ],
)
def test_unusable_strain_is_not_called_too_short(tmp_path, refusal, change, words):
    message = refusal(gwosc_file(tmp_path, "H1", 0, 40, **change), gwosc_file(tmp_path, "L1", 0, 40))
    assert re.search(words, message)
    assert "too short" not in message
    assert "L1" not in message


def test_the_detector_comes_from_the_contents_then_the_name_then_a_flag(tmp_path, analyze, partner):
    expected = analyze(gwpy_file(tmp_path / "V1 misnamed.h5"), partner)
    assert expected["baselines"][0]["name"] == "H1L1"
    unnamed = gwpy_file(tmp_path / "mine.h5", name="Strain")
    assert_same(analyze(shutil.copy(unnamed, tmp_path / "h1_data.h5"), partner), expected)
    assert_same(analyze(unnamed, "--assign", "H1:mine.h5", partner), expected)
    two = gwpy_file(gwpy_file(tmp_path / "two.h5"), STRAIN[1], name="H1:OTHER", mode="a")
    assert_same(analyze(two, partner, "--channel", "H1:STRAIN"), expected)


@pytest.mark.skipif(not hasattr(psutil.Process, "io_counters"), reason="this system does not count what is read")
def test_a_large_compressed_chunk_is_expanded_once(tmp_path):
    samples, path = np.tile(STRAIN[0], 8), tmp_path / "H1.hdf5"
    with h5py.File(path, "w") as file:
        dataset = file.create_dataset("H1:STRAIN", data=samples, chunks=samples.shape, compression=1)
        dataset.attrs.update(x0=GPS, dx=1 / 16384)
    before = psutil.Process().io_counters().read_chars
    assert np.array_equal(read(str(path), 16384, 100, GPS)["H1"], samples)
    assert psutil.Process().io_counters().read_chars - before < 2 * path.stat().st_size
