"""Strain in memory: NumPy arrays, and the series of gwpy, PyCBC, LAL and pandas. None of these is imported."""

import logging
import math
from pathlib import Path
from typing import Any

import numpy as np

from sgwmon.core.timescale import gps_from_unix
from sgwmon.errors import SgwmonError
from sgwmon.io.strain.choice import detectors_in, prefix_of
from sgwmon.io.strain.stored import MemorySeries
from sgwmon.io.strain.time_column import from_times
from sgwmon.io.strain.timing import Timing, spectrum_error

logger = logging.getLogger(__name__)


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


def _index_times(detector: str, index: Any, sample_rate: Any) -> np.ndarray | None:
    """The seconds that pandas' index stands for: GPS, or from the start. None if it only counts the samples."""
    if index.dtype.kind == "f":
        return index.to_numpy()
    if index.dtype.kind == "m":
        return index.to_numpy() / np.timedelta64(1, "s")
    if index.dtype.kind == "M" and len(index) and not index.hasnans:  # UTC, unless it has a zone
        ends = [math.floor(index[at].timestamp()) for at in (0, -1)]
        first, last = (gps_from_unix(each) - each for each in ends)
        if first != last:
            raise SgwmonError(f"{detector} spans a leap second, which its index cannot hold; index it by GPS time")
        return (index.to_numpy("datetime64[ns]") - np.datetime64(ends[0], "s")) / np.timedelta64(1, "s") + (
            ends[0] + first
        )
    steps = np.diff(index.to_numpy()) if index.dtype.kind in "iu" and len(index) > 1 else np.zeros(1)
    if len(index) > 1 and np.median(steps) != 1:
        raise SgwmonError(f"the index of {detector} is neither times nor the samples' numbers; pass its .to_numpy()")
    if len(index) and index[0]:
        logger.warning(
            "the index of %s starts at %d, which is not used: `gps` is the time of that sample", detector, index[0]
        )
    if sample_rate is None or len(index) < 2 or np.all(steps == 1):
        return None
    return (index.to_numpy() - index[0]) / _in_unit(sample_rate, "Hz")  # rows were dropped, and leave holes


def _timed(detector: str, strain: Any, sample_rate: Any, gps: Any) -> tuple[Any, Timing] | None:
    """The samples and timing of a series that knows its own."""
    if hasattr(strain, "t0") and hasattr(strain, "xindex"):  # gwpy
        if not hasattr(strain, "dx"):  # its times are uneven
            return strain.value, from_times(Path(detector), [strain.times.to_value("s")], 0)
        return strain.value, Timing.even(detector, _in_unit(strain.t0, "s"), 1 / _in_unit(strain.dx, "s"), len(strain))
    if hasattr(strain, "delta_t"):  # PyCBC
        return strain.numpy(), Timing.even(detector, float(strain.start_time), 1 / strain.delta_t, len(strain))
    if hasattr(strain, "deltaT"):  # LAL
        return strain.data.data, Timing.even(detector, float(strain.epoch), 1 / strain.deltaT, strain.data.length)
    if hasattr(strain, "coords") and strain.ndim == 1:  # xarray
        strain = strain.to_series()
    if hasattr(strain, "iloc") and (indexed := _index_times(detector, strain.index, sample_rate)) is not None:
        return strain.to_numpy(), from_times(Path(detector), [indexed], _in_unit(gps, "s"))
    return None


def _is_spectrum(strain: Any) -> bool:
    # PyCBC's time series have a delta_f too.
    return any(hasattr(type(strain), name) for name in ("frequencies", "sample_frequencies", "deltaF"))


def series_of(detector: str, strain: Any, sample_rate: Any, gps: Any) -> MemorySeries:
    """`sample_rate` and `gps` serve where the strain has none of its own."""
    if _is_spectrum(strain):
        raise spectrum_error(detector)
    _check_name(detector, strain)
    values, timing = _timed(detector, strain, sample_rate, gps) or (
        strain.value if hasattr(strain, "unit") else strain,
        None,
    )
    if timing is None and sample_rate is None:
        raise SgwmonError(f"{detector} is a plain array, so sample_rate must be given")
    samples = np.ma.asanyarray(values)
    if samples.dtype.kind == "c":
        raise spectrum_error(detector)
    if samples.ndim != 1 or samples.dtype.kind != "f":
        raise SgwmonError(f"{detector} must be a one-dimensional array of floats, not {samples.dtype} {samples.shape}")
    timing = timing or Timing.even(detector, _in_unit(gps, "s"), _in_unit(sample_rate, "Hz"), len(samples))
    return MemorySeries(Path(), detector, "strain", False, timing, np.asarray(samples.filled(np.nan)))
