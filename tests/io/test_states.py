"""State vectors by each observatory's convention. Seconds 1 to 2 are not observed, and 3 to 4 hold an injection."""

import gwframe
import numpy as np
import pytest
from gwpy.timeseries import StateVector, TimeSeries

from sgwmon.errors import SgwmonError
from tests.io.reading import GPS, H1, RATE, SECONDS, assert_reads, read, timed, without, write_hdf5

pytestmark = pytest.mark.usefixtures("here")

GOOD = without(H1, (1, 2), (3, 4))
LIGO = [0x1E3, 0x1E1, 0x1E3, 0x1A3, 0x1E3, 0x1E3]


def save(suffix, detector, strain, states):
    states = {f"{detector}:{name}": np.repeat(np.uint32(values), 16) for name, values in states.items()}
    if suffix == "gwf":
        rates = dict.fromkeys(states, 16) | {f"{detector}:{strain}": RATE}
        gwframe.write("a.gwf", {f"{detector}:{strain}": H1, **states}, GPS, rates)
    else:
        TimeSeries(H1, t0=GPS, sample_rate=RATE, name=f"{detector}:{strain}").write("a.h5")
        for name, values in states.items():
            StateVector(values, t0=GPS, sample_rate=16, name=name).write("a.h5", append=True)
    return f"a.{suffix}"


@pytest.mark.parametrize("suffix", ["gwf", "h5"])
@pytest.mark.parametrize(
    ("detector", "strain", "state", "values", "masks"),
    [
        ("H1", "GDS-CALIB_STRAIN_CLEAN", "GDS-CALIB_STATE_VECTOR", LIGO, (0x3, 0x1E0)),
        ("H1", "GDS-CALIB_STRAIN_CLEAN_AR", "GDS-CALIB_STATE_VECTOR_AR", LIGO, (0x3, 0x1E0)),
        ("L1", "DCS-CALIB_STRAIN_CLEAN_SUB60HZ_C01", "DCS-CALIB_STATE_VECTOR_C01", LIGO, (0x3, 0x1E0)),
        (
            "V1",
            "Hrec_hoft_16384Hz",
            "DQ_ANALYSIS_STATE_VECTOR",
            [0x5E3, 0x1E3, 0x5E3, 0x5C3, 0x5E3, 0x5E3],
            (0x403, 0x1E0),
        ),
        ("K1", "DAC-STRAIN_C20", "DET-DQ_STATE_VECTOR", [0x78A, 0x783, 0x78A, 0x38A, 0x78A, 0x78A], (0xA, 0x780)),
    ],
)
def test_each_site_has_its_names_and_masks(caplog, suffix, detector, strain, state, values, masks):
    assert_reads(save(suffix, detector, strain, {state: values}), **{detector: GOOD})
    assert (
        f"state vector {detector}:{state}, observing mask {masks[0]:#x}, no-injection mask {masks[1]:#x}" in caplog.text
    )


@pytest.mark.parametrize("suffix", ["gwf", "h5"])
def test_the_state_vector_of_the_same_calibration_is_taken(caplog, suffix):
    states = {
        "GDS-CALIB_STATE_VECTOR": [0x1E3] * 6,
        "DCS-CALIB_STATE_VECTOR_C01": LIGO,
        "DCS-CALIB_STATE_VECTOR_C02": [0] * 6,
    }
    path = save(suffix, "H1", "DCS-CALIB_STRAIN_C01", states)
    assert_reads(path, H1=GOOD)
    assert_reads(f"{path} --injection-mask H1:0", H1=without(H1, (1, 2)))
    assert_reads(f"{path} --state-channel H1:GDS-CALIB_STATE_VECTOR", H1=H1)
    assert "no state vector" not in caplog.text
    assert_reads(f"{path} --state-channel H1:none", H1=H1)
    assert "H1: H1:DCS-CALIB_STRAIN_C01; no state vector" in caplog.text
    with pytest.raises(SgwmonError, match="has no state channel H1:OTHER"):
        read(f"{path} --state-channel H1:OTHER")


def test_a_state_vector_that_is_unknown_or_in_doubt_is_named(caplog):
    assert_reads(save("gwf", "H1", "X", {"MY-STATE": LIGO}), H1=H1)
    assert "is not used without --state-channel H1:MY-STATE" in caplog.text
    assert_reads("a.gwf --state-channel H1:MY-STATE", H1=GOOD)
    with pytest.raises(SgwmonError, match="add --state-channel H1:DCS-CALIB_STATE_VECTOR_C01 or"):
        read(save("gwf", "H1", "X", {f"DCS-CALIB_STATE_VECTOR_C0{n}": LIGO for n in (1, 2)}))


def test_each_segments_group_has_its_own_state_vector():
    halves = {"a": slice(0, 3), "b": slice(3, 6)}
    datasets = {f"{n}/H1:X": timed(H1[s.start * RATE : s.stop * RATE], GPS + s.start) for n, s in halves.items()}
    datasets |= {
        f"{n}/H1:GDS-CALIB_STATE_VECTOR": timed(np.float32(LIGO[s]), GPS + s.start, 1) for n, s in halves.items()
    }
    assert_reads(write_hdf5("a.h5", datasets), H1=GOOD)


@pytest.mark.parametrize("suffix", ["gwf", "h5"])
@pytest.mark.parametrize(
    ("names", "values"),
    [
        ("NO_CBC_HW_INJ NO_BURST_HW_INJ NO_DETCHAR_HW_INJ NO_CW_HW_INJ NO_STOCH_HW_INJ", [31, 31, 23, 7, 23, 31]),
        ("HW HW_CBC HW_BURST HW_CW HW_STOCH", [0, 0, 0b01001, 0b11001, 0b01000, 0]),
        ("HW HW_CBC HW_BURST HW_CW HW_STOCH", [0, 0, 0, 0b00001, 0, 0]),
        ("HW_CBC HW_BURST", [0, 0, 0, 1, 0, 0]),
    ],
)
def test_gwosc_injection_bits_go_by_their_names(suffix, names, values):
    """Continuous waves do not count, in either sense."""
    masks = {"DQ": ("DATA CBCLOW_CAT1 CBCLOW_CAT2", [7, 5, 3, 7, 7, 7]), "Inj": (names, values)}
    if suffix == "gwf":
        data = {f"H1:LOSC-{kind.upper()}MASK": np.int32(own) for kind, (_, own) in masks.items()}
        units = [" ".join(f"{n}:{name}" for n, name in enumerate(own.split())) for own, _ in masks.values()]
        rates, unit = dict.fromkeys(data, 1) | {"H1:LOSC-STRAIN": RATE}, dict(zip(data, units, strict=True))
        gwframe.write("a.gwf", data | {"H1:LOSC-STRAIN": H1}, GPS, rates, unit=unit | {"H1:LOSC-STRAIN": ""})
    else:
        datasets = {"strain/Strain": (H1, {"Xstart": GPS, "Xspacing": 1 / RATE}), "meta/Detector": "H1"}
        for (kind, (bits, own)), group in zip(masks.items(), ("simple", "injections"), strict=True):
            datasets |= {f"quality/{group}/{kind}mask": own, f"quality/{group}/{kind}Shortnames": bits.encode().split()}
        write_hdf5("a.h5", datasets)
    assert_reads(f"a.{suffix}", H1=GOOD)


def test_unnamed_injection_bits_from_before_o1_are_refused():
    write_hdf5("a.h5", {"H1:X": timed(H1, 931000000), "H1:LOSC-INJMASK": timed(np.zeros(SECONDS, int), 931000000, 1)})
    with pytest.raises(SgwmonError, match="whose sense changed"):
        read("a.h5")
