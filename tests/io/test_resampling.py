"""Strain off the grid, against sums of sines, whose value is known at any time."""

import numpy as np
import pytest
from gwpy.timeseries import TimeSeries

from tests.io.reading import GPS, read, timed, write_hdf5
from tests.support import assert_same_estimates

pytestmark = pytest.mark.usefixtures("here")

AMPLITUDES = {7.3: 1e-17, 23.1: 1e-22, 101.7: 1e-22, 447.0: 1e-22}
"""By frequency. As in real strain, the lowest is 100 dB above the band."""


def tones(seconds):
    return sum(size * np.cos(2 * np.pi * hz * seconds + hz) for hz, size in AMPLITUDES.items())


def error(found, rate):
    """In units of a tone in the band."""
    return np.abs(found - tones(np.arange(len(found)) / rate)) / 1e-22


@pytest.mark.parametrize(
    ("rate", "offset"),
    [(1024, 2**-12), (1024, 2**-11), (4096, 2**-14), (4000, 0), (2000, 2**-13), (20000, 0), (1201, 0)],
)
def test_true_times_are_kept_across_chunks(rate, offset):
    np.savez("H1.npz", h=tones(offset + np.arange(66 * rate) / rate), t0=GPS + offset, fs=rate)
    new_rate = 1024 if rate == 1024 else 2048
    errors = error(read("H1.npz", new_rate, 67)["H1"], new_rate)
    assert np.isfinite(errors).sum() == 66 * new_rate
    assert errors[new_rate // 8 : 65 * new_rate].max() < 0.02


def test_what_lies_above_the_new_band_does_not_fold_into_it():
    seconds = np.arange(4 * 20000) / 20000
    write_hdf5("H1.h5", {"h": timed(tones(seconds) + 1e-18 * np.sin(2 * np.pi * 1948 * seconds), rate=20000)})
    assert error(read("H1.h5", 2048, 4)["H1"], 2048)[100:-100].max() < 0.02


def test_a_joint_between_files_leaves_no_mark_and_a_gap_does_not_grow():
    seconds = np.arange(6 * 4000) / 4000
    samples = np.where((seconds >= 4) & (seconds < 5), np.nan, tones(seconds))
    write_hdf5("H1 whole.h5", {"h": timed(samples, rate=4000)})
    write_hdf5("H1 a.h5", {"h": timed(samples[:8000], rate=4000)})
    np.savetxt("H1 b.txt", np.c_[GPS + seconds, samples][8000:12000], fmt=["%.3f", "%.17e"])
    np.save("H1 c.npy", np.c_[GPS + seconds, samples][12000:])
    whole, pieces = (read(line, 2048)["H1"] for line in ("'H1 whole.h5'", "'H1 c.npy' 'H1 a.h5' 'H1 b.txt'"))
    np.testing.assert_allclose(pieces, whole, rtol=0, atol=1e-24)
    assert np.flatnonzero(np.isnan(whole)).tolist() == list(range(4 * 2048, 5 * 2048))
    later = read(f"'H1 whole.h5' --start {GPS + 1.5}", 2048)["H1"]
    np.testing.assert_allclose(later[3072:], whole[3072:], rtol=0, atol=1e-26)


def test_real_strain_that_gwpy_cropped_and_resampled(data, analyze):
    """Each detector is cropped at another sample, so that they lie 0.37 ms apart if their grids are ignored."""
    folder = data / "events" / "GW150914-16k"
    for path, lost in zip(sorted(folder.iterdir()), (1, 7), strict=True):
        series = TimeSeries.read(path, format="hdf5.gwosc")
        series[lost:].resample(2048).write(f"{path.name[2:4]} moved.h5", path="h")
        series.resample(2048).write(f"{path.name[2:4]} plain.h5", path="h")
        TimeSeries(series[lost:].resample(2048).value, t0=series.t0, sample_rate=2048).write(
            f"{path.name[2:4]} blind.h5", path="h"
        )
    span = ("--start", 1126259448, "--end", 1126259478)
    plain, moved, blind = (
        analyze(f"H1 {way}.h5", f"L1 {way}.h5", *span)["baselines"][0] for way in ("plain", "moved", "blind")
    )
    assert moved["live_seconds"] == plain["live_seconds"]
    # Without the sign statistic, in which the least change flips a few signs.
    assert_same_estimates(moved["estimates"][3:], plain["estimates"][3:], sigmas=0.05)
    with pytest.raises(AssertionError):
        assert_same_estimates(blind["estimates"][3:], plain["estimates"][3:], sigmas=0.05)
