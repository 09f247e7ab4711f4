"""Strain as gwpy, NumPy and pandas save it gives the very samples that went in, at their times."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from gwpy.frequencyseries import FrequencySeries
from gwpy.timeseries import TimeSeries, TimeSeriesDict

from sgwmon.errors import SgwmonError
from tests.io.reading import GPS, H1, L1, OFFSETS, RATE, TIMES, assert_reads, read, timed, without, write_hdf5

pytestmark = pytest.mark.usefixtures("here")

NAMED = f"H-H1_MINE-{GPS}-6"
TABLE = pd.DataFrame({"time": TIMES, "strain": H1})
BOTH = pd.DataFrame({"time": TIMES, "H1": H1, "L1": L1})
HOLED = TABLE.assign(strain=without(H1, (0, 1), (2, 3)))
SERIES = TimeSeries(H1, t0=GPS, sample_rate=RATE, name="H1:STRAIN")
PIECES = [slice(RATE, 2 * RATE), slice(3 * RATE, None)]
FREQUENCIES, PSD = np.arange(2049) / 4, np.abs(H1[:2049]) ** 2


def in_turn(path, **paths):
    for piece, name in zip(PIECES, paths.values(), strict=True):
        SERIES[piece].write(path, path=name, append=True)


WHOLE = {
    "H1.npy": lambda path: np.save(path, np.c_[TIMES, H1]),
    "H1 rows.npy": lambda path: np.save(path, [TIMES, H1]),
    "H1 transposed.npy": lambda path: np.save(path, np.array([TIMES, H1]).T),
    "H1 time last.npy": lambda path: np.save(path, np.c_[H1, TIMES].astype(">f8")),
    "H1 records.npy": lambda path: np.save(path, TABLE.to_records()),
    f"{NAMED}.npy": lambda path: np.save(path, H1),
    f"H1_{GPS}.npy": lambda path: np.save(path, np.c_[OFFSETS, H1]),
    "H1.npz": lambda path: np.savez(path, time=TIMES, strain=H1),
    "H1 unnamed.npz": lambda path: np.savez(path, TIMES, H1),
    "H1 packed.npz": lambda path: np.savez_compressed(path, t=OFFSETS, h=H1, gps_start=GPS, notes={"by": "me"}),
    "facts.npz": lambda path: np.savez(path, data=H1, t0=GPS, fs=RATE, detector="H1", freqs=FREQUENCIES, psd=PSD),
    "H1 step.npz": lambda path: np.savez(path, strain=H1, start_time=[GPS], dt=np.float32(1 / RATE)),
    "H1 attributes.h5": lambda path: write_hdf5(path, {"strain": (H1, {"t0": GPS, "dt": 1 / RATE})}),
    "H1 at the top.h5": lambda path: write_hdf5(path, {"data/strain": H1}, GPSstart=GPS, sample_rate=RATE),
    "H1 scalars.h5": lambda path: write_hdf5(path, {"strain": H1, "t0": GPS, "sampling_frequency": RATE}),
    "H1 times.h5": lambda path: write_hdf5(path, {"strain": H1, "times": TIMES, "template": L1[:99]}),
    "H1 offsets.h5": lambda path: write_hdf5(path, {"h": H1, "sample_times": OFFSETS}, epoch=str(GPS)),
    "H1 table.h5": lambda path: write_hdf5(path, {"data": TABLE.to_numpy()}),
    "H1 records.h5": lambda path: write_hdf5(path, {"data": TABLE.to_records(index=False)}),
    "H1 pycbc.hdf": lambda path: write_hdf5(path, {"data": (H1, {"start_time": GPS, "delta_t": 1 / RATE})}),
    f"{NAMED}.h5": lambda path: TimeSeries(H1, sample_rate=RATE, name="strain").write(path),
    "Hanford.h5": lambda path: TimeSeries(H1, times=TIMES, name="strain").write(path),
    "gwpy.gwf": SERIES.write,
    "H1 gwpy.csv": SERIES.write,
    "H1 index.csv": TABLE.to_csv,
    "H1 no index.csv": lambda path: TABLE.to_csv(path, index=False),
    "H1 no header.csv": lambda path: TABLE.to_csv(path, header=False),
    "H1 saved twice.csv": TABLE.reset_index().to_csv,
    "H1 time last.csv.gz": TABLE[["strain", "time"]].to_csv,
    "H1 numbered.csv": pd.DataFrame(TABLE.to_numpy()).to_csv,
    "H1 numbered only.csv": lambda path: pd.DataFrame(TABLE.to_numpy()).to_csv(path, index=False),
    "H1 series.csv": pd.Series(H1, TIMES).to_csv,
    f"{NAMED}.csv": pd.Series(H1, name="strain").to_csv,
    "H1 tabs.tsv": lambda path: TABLE.to_csv(path, sep="\t"),
    "H1 spaces.txt": lambda path: TABLE.to_csv(path, sep=" "),
    "H1 german.csv": lambda path: TABLE.to_csv(path, sep=";", decimal=","),
    "H1 two clocks.csv": TABLE.assign(seconds=OFFSETS).to_csv,
    "column.csv": TABLE.rename(columns={"time": "Time [s]", "strain": "H1:GWOSC-4KHZ_R1_STRAIN"}).to_csv,
    "H1 ms.txt": lambda path: np.savetxt(path, TABLE, fmt=["%.3f", "%.17e"]),
    f"{NAMED}.txt": lambda path: np.savetxt(path, np.c_[OFFSETS, H1]),
    f"{NAMED}.dat": lambda path: np.savetxt(path, np.c_[OFFSETS, H1], fmt=["%g", "%.17e"]),
    "H1 cut ms.txt": lambda path: np.savetxt(path, np.c_[GPS + OFFSETS * 1000 // 1 / 1000, H1], fmt=["%.3f", "%.17e"]),
    f"H1_{GPS}_{GPS + 6}.npy": lambda path: np.save(path, H1),
    f"{NAMED} alone.csv": lambda path: pd.Series(H1).to_csv(path, index=False),
    "H1 dates.csv": pd.Series(H1, pd.Timestamp("2020-01-28 02:19:16") + pd.to_timedelta(OFFSETS, "s")).to_csv,
    "ifo.csv": TABLE.assign(ifo="H1").to_csv,
    "units.npz": lambda path: np.savez(path, strainH1=H1, gps_start_time=GPS, sample_rate_hz=RATE),
    "H1 header.txt": lambda path: np.savetxt(path, H1, header=f"t0 = {GPS}, sample rate: {RATE} Hz"),
}
HOLES = {
    "H1 empty cells.csv": HOLED.to_csv,
    "H1 empty cells only.csv": lambda path: HOLED.to_csv(path, index=False, header=False),
    "H1 empty cells.tsv": lambda path: HOLED.to_csv(path, sep="\t", index=False),
    "H1 NA.csv": lambda path: HOLED.to_csv(path, na_rep="NA"),
    f"{NAMED}.csv": lambda path: HOLED.strain.to_csv(path, index=False),
    "H1 dropped.csv": HOLED.dropna().to_csv,
    "H1 dropped ms.txt": lambda path: np.savetxt(path, HOLED.dropna(), fmt=["%.3f", "%.17e"]),
    f"{NAMED}.txt": lambda path: np.savetxt(path, HOLED.dropna() - [GPS, 0]),
    "H1 dropped.npy": lambda path: np.save(path, HOLED.dropna()),
    "H1 dropped.h5": lambda path: write_hdf5(path, dict(HOLED.dropna())),
    "groups.h5": lambda path: in_turn(path, a="first/H1:STRAIN", b="second/H1:STRAIN"),
    "keys.h5": lambda path: in_turn(path, a="morning", b="evening"),
    "starts.h5": lambda path: write_hdf5(path, {f"H1/{TIMES[s][0]:.0f}": timed(H1[s], TIMES[s][0]) for s in PIECES}),
    "H1 groups.h5": lambda path: write_hdf5(
        path, {f"segment_{n}/{name}": TABLE[name][s] for n, s in enumerate(PIECES) for name in TABLE}
    ),
    "H1 pairs.npz": lambda path: np.savez(
        path, **{f"{k}_{n}": TABLE[k][s] for n, s in enumerate(PIECES) for k in TABLE}
    ),
}
PAIRS = {
    "strain.txt": lambda path: np.savetxt(path, BOTH, header="time H1 L1"),
    "units.txt": lambda path: np.savetxt(path, BOTH, header="O3b\nGPS_time (s)  strain_H1  strain_L1"),
    "spaced names.txt": lambda path: np.savetxt(path, BOTH, header="GPS time  H1 strain  L1 strain"),
    "strain.csv": BOTH[["L1", "time", "H1"]].to_csv,
    "units.csv": lambda path: BOTH.set_axis([[*BOTH], ["s", "strain", "strain"]], axis=1).to_csv(path, index=False),
    "remarks.csv": BOTH.assign(remark="checked").to_csv,
    "strain.npz": lambda path: np.savez(path, **BOTH),
    "own times.npz": lambda path: np.savez(path, H1_time=TIMES, H1_strain=H1, L1_time=TIMES, L1_strain=L1),
    "own starts.npz": lambda path: np.savez(path, H1=H1, L1=L1, t0_H1=GPS, t0_L1=GPS, dt=1 / RATE),
    "tables.npz": lambda path: np.savez(path, H1=np.c_[TIMES, H1], L1=np.c_[TIMES, L1]),
    "records.npy": lambda path: np.save(path, BOTH.to_records(index=False)),
    "groups.h5": lambda path: write_hdf5(path, {"time": TIMES, "H1/strain": H1, "L1/strain": L1}),
    "dict.h5": TimeSeriesDict({"H1": SERIES, "L1": TimeSeries(L1, t0=GPS, sample_rate=RATE)}).write,
}
SPECTRA = {
    "H1.h5": FrequencySeries(PSD, df=0.25, name="H1:X").write,
    "H1.txt": FrequencySeries(PSD, df=0.25).write,
    "H1 complex.txt": lambda path: SERIES.fft().write(path),
    "H1 complex.h5": lambda path: SERIES.fft().write(path),
    "H1 pycbc.hdf": lambda path: write_hdf5(path, {"data": (PSD, {"delta_f": 0.25, "epoch": GPS})}),
    f"{NAMED}.npy": lambda path: np.save(path, np.c_[FREQUENCIES, PSD, PSD]),
    f"{NAMED}-complex.npy": lambda path: np.save(path, np.fft.rfft(H1)),
    "H1 whole Hz.txt": lambda path: np.savetxt(path, np.c_[4 * FREQUENCIES, PSD], header="frequency strain"),
    "H1.npz": lambda path: np.savez(path, frequencies=FREQUENCIES, strain=PSD),
    "H1.csv": pd.DataFrame({"f": FREQUENCIES, "h": PSD}).to_csv,
}


@pytest.mark.parametrize("name", WHOLE)
def test_one_detector(name):
    WHOLE[name](name)
    assert_reads(repr(name), H1=H1)


@pytest.mark.parametrize("name", HOLES)
def test_holes_and_segments(name):
    HOLES[name](name)
    assert_reads(repr(name), H1=HOLED.strain)


@pytest.mark.parametrize("name", PAIRS)
def test_two_detectors_in_one_file(name):
    PAIRS[name](name)
    assert_reads(repr(name), H1=H1, L1=L1)


@pytest.mark.parametrize("name", SPECTRA)
def test_a_frequency_series_is_called_one(name):
    SPECTRA[name](name)
    with pytest.raises(SgwmonError, match="frequency series"):
        read(repr(name))


@pytest.mark.parametrize("rate", [4096, 16384])
def test_times_in_milliseconds_repeat_at_high_rates(rate):
    samples = np.tile(H1, 8)[: 3 * rate]
    kept = np.r_[5:rate, rate + 77 : 3 * rate]
    np.savetxt("H1.txt", np.c_[GPS + kept / rate, samples[kept]], fmt=["%.3f", "%.17e"])
    found = read("H1.txt", rate, 3)["H1"]
    assert (np.flatnonzero(np.isfinite(found)).tolist(), found[kept].tolist()) == (
        kept.tolist(),
        samples[kept].tolist(),
    )


def test_another_file_fills_a_hole():
    HOLED.dropna().to_csv("H1 a.csv")
    TABLE[2 * RATE : 3 * RATE].to_csv("H1 b.csv")
    assert_reads("'H1 a.csv' 'H1 b.csv'", H1=without(H1, (0, 1)))


def test_scaled_strain_in_single_precision():
    write_hdf5("H1.h5", {"data": timed((H1 * 2.0**69).astype(np.float32))})
    for factor in ("5.9029581035870565e20", "DYN_RANGE_FAC"):
        assert_reads(f"H1.h5 --scale {factor}", H1=H1.astype(np.float32))


def remedy(line):
    """The first flags that a refusal offers."""
    with pytest.raises(SgwmonError) as refused:
        read(line)
    return re.search(r"--\w.*?(?= or |, --|$)", str(refused.value))[0]


def test_the_folder_names_the_detector_and_the_offered_flags_work():
    for folder, samples in (("H1", H1), ("my data/LLO", L1), ("v1", H1), ("my data/b", L1)):
        Path(folder).mkdir(parents=True)
        write_hdf5(f"{folder}/strain.hdf", {"data": timed(samples)})
    assert_reads("H1/strain.hdf 'my data/LLO'", H1=H1, L1=L1)
    assert_reads("H1 --assign L1:H1", L1=H1)
    line = "'my data/b' v1/strain.hdf --assign L1:v1/strain.hdf"
    assert_reads(f"{line} {remedy(line)}", H1=L1, L1=H1)
    with pytest.raises(SgwmonError, match="to both H1 and L1"):
        read("v1 'my data/b' --assign H1:strain.hdf --assign L1:strain.hdf")


@pytest.mark.parametrize(
    ("name", "write", "expected"),
    [
        ("a.txt", lambda path: np.savetxt(path, BOTH), {"H1": H1, "L1": L1}),
        ("a.npy", lambda path: np.save(path, BOTH), {"H1": H1, "L1": L1}),
        ("H1.csv", TABLE.assign(whitened=L1).to_csv, {"H1": H1}),
        ("H1.npz", lambda path: np.savez(path, time=TIMES, raw=H1, clean=L1), {"H1": H1}),
        ("a.h5", lambda path: write_hdf5(path, {"a/H1:X": timed(H1), "b/H1:X": timed(L1)}), {"H1": H1}),
        (
            "a.h5",
            lambda path: write_hdf5(
                path,
                {
                    f"{n}/H1:{c}": timed(x[s], TIMES[s][0])
                    for n, s in enumerate(PIECES)
                    for c, x in (("A", H1), ("B", L1))
                },
            ),
            {"H1": HOLED.strain},
        ),
    ],
)
def test_what_is_ambiguous_gets_a_remedy_that_works(name, write, expected):
    write(name)
    assert_reads(f"{name} {remedy(name)}", **expected)


class Tripwire:
    def __reduce__(self):
        return Path("unpickled").touch, ()


@pytest.mark.parametrize(
    ("name", "write", "words"),
    [
        ("H1.npy", lambda path: np.save(path, H1), "does not say when it starts"),
        ("H1.npz", lambda path: np.savez(path, strain=H1, t0=GPS), "does not give its sample rate"),
        ("H1.npz", lambda path: np.savez(path, strain=H1, t0=GPS, dt=1 / RATE, fs=4096), "states both"),
        ("H1.npz", lambda path: np.savez(path, strain=H1, time=TIMES.astype("f4")), "lost their digits"),
        ("H1.npy", lambda path: np.save(path, np.array([Tripwire()])), "pickled objects, which are never loaded"),
        ("H1.pkl", lambda path: pd.to_pickle(Tripwire(), path), "a pickle, which is never loaded"),
        (
            "H1.npy",
            lambda path: (np.save(path, TABLE), Path(path).write_bytes(Path(path).read_bytes()[:-8])),
            "cut-off",
        ),
        (f"{NAMED}.npy", lambda path: np.save(path, H1[:-6]), "is cut off, or misnamed"),
        (f"{NAMED}.txt", lambda path: np.savetxt(path, np.c_[OFFSETS - 3, H1]), "begin at -3 s"),
        ("H1.txt", lambda path: np.savetxt(path, TABLE, fmt="%.6e"), "lost their digits"),
        ("H1.txt", lambda path: np.savetxt(path, pd.concat([TABLE, TABLE])), "repeats or steps back"),
        (
            "H1.txt",
            lambda path: np.savetxt(path, np.c_[GPS + OFFSETS * (1 - OFFSETS / 999), H1]),
            "no whole number|not evenly",
        ),
        ("H1.csv", lambda path: Path(path).write_text(TABLE.to_csv()[:-30]), "line 6145: expected 3 numbers"),
    ],
)
def test_what_cannot_be_known_is_refused(name, write, words):
    write(name)
    with pytest.raises(SgwmonError, match=f"{name}.*({words})"):
        read(name)
    assert not Path("unpickled").exists()


def test_a_folder_gives_what_is_plainly_named_only_for_want_of_better(caplog):
    write_hdf5("a.h5", {"H1:X": timed(H1)})
    np.save("H1", np.c_[TIMES - 1, L1])
    np.save("L1", np.c_[TIMES, L1])
    Path("notes.txt").write_text("O3b")
    assert_reads(".", H1=H1, L1=L1)
    assert "H1 has other files; name such a file on its own: H1.npy" in caplog.text
    assert "passed over: notes.txt holds no samples" in caplog.text


def test_every_file_and_flag_that_is_not_used_is_named(caplog):
    files = {"H1:X": "a.h5", "G1:DER_DATA_H": "geo.h5", "V1:X": "v.h5", "H1:PEM-EY_MAINSMON": "aux.h5", "L1:X": "l.h5"}
    for channel, name in files.items():
        write_hdf5(name, {channel: timed(H1)})
    write_hdf5("later.h5", {"H1:X": timed(H1, GPS + 99)})
    np.save(f"G-G1_X-{GPS}-6", H1)
    flags = "--assign K1:k.h5 --channel K1:X --observing-mask L1:1 --channel H1:Y --channel H1:X"
    assert_reads(f". --detectors H1,L1 --end {GPS + 9} {flags}", H1=H1, L1=H1)
    for words in (
        f"strain of G1, as only H1, L1, V1, K1 are known: geo.h5, G-G1_X-{GPS}-6.npy",
        "strain of V1, as --detectors leaves it out: v.h5",
        "auxiliary channels and no strain: aux.h5",
        "outside the span, or overlapped: .*later.h5",
        "--assign K1:k.h5 is not used",
        "--channel for K1 is not used",
        "--observing-mask for L1 is not used",
        "--channel is given twice for H1",
    ):
        assert re.search(words, caplog.text)
