"""Strain in memory: NumPy arrays, and the series of gwpy, PyCBC, LAL and pandas. None of these is imported."""

from pathlib import Path
from typing import Any

import numpy as np

from sgwmon.errors import SgwmonError
from sgwmon.io.strain.choice import detectors_in, prefix_of
from sgwmon.io.strain.stored import MemorySeries
from sgwmon.io.strain.time_column import from_times
from sgwmon.io.strain.timing import Timing, spectrum_error


def _in_unit(value: Any, unit: str) -> float:
    """From a number, an astropy quantity or time, or a LIGOTimeGPS."""
    if hasattr(value, "jd"):
        return float(value.gps)
    return float(value.to_value(unit) if hasattr(value, "unit") else value)


def _check_name(detector: str, strain: Any) -> None:
    for attribute in ("channel", "name"):
        name = str(getattr(strain, attribute, ""))
        stated = (prefix_of(name),) if prefix_of(name) else detectors_in(name.replace("v1", ""))
        if stated and detector not in stated:
            raise SgwmonError(f"the strain given as {detector} is named {name}, which is another detector's")


def _timed(detector: str, strain: Any, gps: Any) -> tuple[Any, Timing] | None:
    """The samples and timing of a series that knows its own."""
    if hasattr(strain, "t0") and hasattr(strain, "xindex"):  # gwpy
        if not hasattr(strain, "dx"):  # its times are uneven
            return strain.value, from_times(Path(detector), [strain.times.to_value("s")], 0)
        return strain.value, Timing.even(detector, _in_unit(strain.t0, "s"), 1 / _in_unit(strain.dx, "s"), len(strain))
    if hasattr(strain, "delta_t"):  # PyCBC
        return strain.numpy(), Timing.even(detector, float(strain.start_time), 1 / strain.delta_t, len(strain))
    if hasattr(strain, "deltaT"):  # LAL
        return strain.data.data, Timing.even(detector, float(strain.epoch), 1 / strain.deltaT, strain.data.length)
    if hasattr(strain, "iloc") and strain.index.dtype.kind == "f":  # pandas, indexed by time
        return strain.to_numpy(), from_times(Path(detector), [strain.index.to_numpy()], _in_unit(gps, "s"))
    return None


def _is_spectrum(strain: Any) -> bool:
    # PyCBC's time series have a delta_f too.
    return any(hasattr(type(strain), name) for name in ("frequencies", "sample_frequencies", "deltaF"))


def series_of(detector: str, strain: Any, sample_rate: Any, gps: Any) -> MemorySeries:
    """`sample_rate` and `gps` serve where the strain has none of its own."""
    if _is_spectrum(strain):
        raise spectrum_error(detector)
    _check_name(detector, strain)
    values, timing = _timed(detector, strain, gps) or (strain.value if hasattr(strain, "unit") else strain, None)
    if timing is None and sample_rate is None:
        raise SgwmonError(f"{detector} is a plain array, so sample_rate must be given")
    samples = np.ma.asanyarray(values)
    if samples.dtype.kind == "c":
        raise spectrum_error(detector)
    if samples.ndim != 1 or samples.dtype.kind != "f":
        raise SgwmonError(f"{detector} must be a one-dimensional array of floats, not {samples.dtype} {samples.shape}")
    timing = timing or Timing.even(detector, _in_unit(gps, "s"), _in_unit(sample_rate, "Hz"), len(samples))
    return MemorySeries(Path(), detector, "strain", False, timing, np.asarray(samples.filled(np.nan)))
