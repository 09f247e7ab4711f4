import json
from types import SimpleNamespace

import lal
import numpy as np
import pandas as pd
import pytest
from astropy import units
from astropy.time import Time
from gwpy.timeseries import TimeSeries

import sgwmon
from sgwmon.cli.main import main
from sgwmon.io.strain.objects import series_of
from sgwmon.simulation.scenario import Scenario
from sgwmon.simulation.simulator import Simulator
from tests.support import GPS, assert_same, write_strain

FIRST, SECOND = Simulator(Scenario()).strain(0, 100)


def test_arrays_time_series_and_files_give_one_answer(tmp_path, capsys):
    assert main(["analyze", *map(str, write_strain(tmp_path, 100)), "--time-shift=1", "--notch=30:31", "--json"]) == 0
    expected = json.loads(capsys.readouterr().out)
    options = {"time_shift": 1, "notches": [(30, 31)]}
    status = sgwmon.analyze({"L1": SECOND, "H1": FIRST}, sample_rate=1024, gps=GPS, **options)
    assert_same(status, expected)
    series = {name: TimeSeries(x, t0=GPS, sample_rate=1024) for name, x in (("H1", FIRST), ("L1", SECOND))}
    assert_same(sgwmon.analyze(series, **options), expected)
    assert isinstance(status, sgwmon.Status)
    assert status.estimate("rank", 0.667) == sgwmon.Estimate(**vars(status.baselines[0].estimates[4]))
    assert [interval.gps for interval in status.baselines[0].intervals] == [GPS, GPS + 60]


def lal_series(name="H1:STRAIN"):
    series = lal.CreateREAL8TimeSeries(name, lal.LIGOTimeGPS(GPS + 7.5), 0, 1 / 2048, lal.StrainUnit, len(FIRST))
    series.data.data = FIRST
    return series


class LikePycbc(SimpleNamespace):
    """What we use of PyCBC's TimeSeries, which is too large an install for the tests."""

    def __len__(self):
        return len(FIRST)


OFFSETS = np.arange(len(FIRST)) / 2048
UTC_INDEX = pd.Timestamp(Time(GPS + 7.5, format="gps").utc.iso, tz="UTC") + pd.to_timedelta(OFFSETS, "s")
LEAP_INDEX = pd.Timestamp("2016-12-31T23:59:50") + pd.to_timedelta(OFFSETS, "s")


@pytest.mark.parametrize(
    ("strain", "rate", "gps"),
    [
        (lal_series(), None, 0),
        (
            LikePycbc(start_time=lal.LIGOTimeGPS(GPS + 7.5), delta_t=1 / 2048, delta_f=0.02, numpy=lambda: FIRST),
            1024,
            5,
        ),
        (TimeSeries(FIRST, times=GPS + 7.5 + OFFSETS, channel="H1:X"), None, 0),
        (pd.Series(FIRST, GPS + 7.5 + OFFSETS), 2048, 0),
        (pd.Series(FIRST, OFFSETS), None, GPS + 7.5),
        (pd.Series(FIRST, UTC_INDEX), 2048, 0),
        (pd.Series(FIRST, UTC_INDEX.tz_convert("US/Pacific").as_unit("us")), None, 5),
        (pd.Series(FIRST, UTC_INDEX.tz_localize(None)), None, 0),
        (pd.Series(FIRST, pd.to_timedelta(OFFSETS, "s")), None, GPS + 7.5),
        (pd.Series(FIRST), 2048, lal.LIGOTimeGPS(GPS + 7.5)),
        (FIRST * units.one, 2.048 * units.kHz, (GPS + 7.5) * units.s),
        (list(FIRST), 2048 / units.s, Time(GPS + 7.5, format="gps")),
    ],
    ids=lambda value: type(value).__name__,
)
def test_a_series_keeps_its_start_and_rate(strain, rate, gps):
    blocks = list(series_of("H1", strain, rate, gps).blocks(0, 2**60))
    assert (blocks[0].time_ns, blocks[0].rate) == (GPS * 10**9 + 7_500_000_000, 2048)
    assert np.array_equal(np.concatenate([block.samples for block in blocks]), FIRST)


def test_rows_that_pandas_dropped_leave_a_hole():
    series = series_of("H1", pd.Series(FIRST).drop(range(1024, 3072)), 1024, GPS)
    assert [(run.gps, run.count) for run in series.timing.runs] == [(GPS, 1024), (GPS + 3, len(FIRST) - 3072)]


def test_masked_samples_are_gaps():
    masked = np.ma.array(FIRST, mask=np.arange(len(FIRST)) > 50 * 1024)
    assert sgwmon.analyze({"H1": masked, "L1": SECOND}, sample_rate=1024).baselines[0].live_seconds == 44


@pytest.mark.parametrize(
    ("strain", "options", "words"),
    [
        ({"H1": FIRST}, {}, "at least two"),
        ({"H1": FIRST, "X9": SECOND}, {}, "unknown detector"),
        ({"H1": FIRST, "h1": FIRST, "L1": SECOND}, {}, "given twice"),
        ({"H1": FIRST, "L1": lal_series()}, {}, "given as L1 is named H1:STRAIN"),
        ({"H1": TimeSeries(FIRST, dt=1 / 1024, channel="V1:X"), "L1": SECOND}, {}, "given as H1 is named V1:X"),
        ({"H1": TimeSeries(FIRST, dt=1 / 1024).asd(1), "L1": SECOND}, {}, "H1 holds .*frequency series"),
        ({"H1": lal.CreateREAL8FrequencySeries("a", 0, 0, 1, lal.StrainUnit, 9), "L1": SECOND}, {}, "frequency series"),
        ({"H1": FIRST, "L1": SECOND}, {"sample_rate": 1024 * units.m}, "not convertible"),
        ({"H1": FIRST, "L1": pd.Series(FIRST, LEAP_INDEX)}, {}, "spans a leap second"),
        ({"H1": FIRST, "L1": pd.Series(FIRST, LEAP_INDEX.astype("int64"))}, {}, "neither times nor"),
        ({"H1": FIRST, "L1": SECOND[:5000]}, {}, "too short"),
        ({"H1": FIRST, "L1": SECOND.reshape(2, -1)}, {}, "one-dimensional"),
        ({"H1": FIRST, "L1": SECOND}, {"sample_rate": None}, "sample_rate must be given"),
        ({"H1": FIRST, "L1": SECOND}, {"sample_rate": 1000}, "not supported"),
        ({"H1": FIRST, "L1": SECOND}, {"time_shift": 0.5}, "whole number"),
    ],
)
def test_bad_input_names_its_cause(strain, options, words):
    with pytest.raises(sgwmon.SgwmonError, match=words):
        sgwmon.analyze(strain, **{"sample_rate": 1024, **options})
