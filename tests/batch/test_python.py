import numpy as np
import pytest
from gwpy.timeseries import TimeSeries

import sgwmon
from sgwmon.simulation.scenario import Scenario
from sgwmon.simulation.simulator import Simulator
from tests.support import GPS, analyze, assert_same, write_strain

FIRST, SECOND = Simulator(Scenario()).strain(0, 100)


def test_arrays_time_series_and_files_give_one_answer(tmp_path):
    expected = analyze(*write_strain(tmp_path, 100), "--time-shift", 1, "--notch", "30:31")
    options = {"time_shift": 1, "notches": [(30, 31)]}
    status = sgwmon.analyze({"L1": SECOND, "H1": FIRST}, sample_rate=1024, gps=GPS, **options)
    assert_same(status, expected)
    series = {name: TimeSeries(x, t0=GPS, sample_rate=1024) for name, x in (("H1", FIRST), ("L1", SECOND))}
    assert_same(sgwmon.analyze(series, **options), expected)
    assert isinstance(status, sgwmon.Status)
    assert status.estimate("rank", 0.667) == sgwmon.Estimate(**vars(status.baselines[0].estimates[4]))
    assert [interval.gps for interval in status.baselines[0].intervals] == [GPS, GPS + 60]


def test_masked_samples_are_gaps():
    masked = np.ma.array(FIRST, mask=np.arange(len(FIRST)) > 50 * 1024)
    assert sgwmon.analyze({"H1": masked, "L1": SECOND}, sample_rate=1024).baselines[0].live_seconds == 44


@pytest.mark.parametrize(
    ("strain", "options", "words"),
    [
        ({"H1": FIRST}, {}, "at least two"),
        ({"H1": FIRST, "X9": SECOND}, {}, "unknown detector"),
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
