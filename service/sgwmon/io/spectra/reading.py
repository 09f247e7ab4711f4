"""Reads a measured Ω(f) from any kind of file, and brings it to one convention."""

import re
from collections.abc import Callable
from pathlib import Path

import numpy as np

from sgwmon.core.names import DETECTORS, baselines
from sgwmon.errors import SgwmonError
from sgwmon.fitting.spectrum import Spectrum
from sgwmon.io import formats
from sgwmon.io.spectra import pygwb_form
from sgwmon.io.spectra import text as text_spectra
from sgwmon.io.spectra.stored import Convention, StoredSpectrum, checked_spectrum


def _baselines_in(name: str) -> tuple[str, ...]:
    """The baseline in a name such as C_O3_HL.dat or H1L1_O2.dat, if there is just one."""
    words = {word.replace("1", "") for word in re.split(r"[^A-Z0-9]+", name.upper())}
    found = tuple(baseline for baseline in baselines(DETECTORS) if baseline.replace("1", "") in words)
    return found if len(found) == 1 else ()


def _read_array(path: Path) -> StoredSpectrum:
    try:
        table = np.load(path, allow_pickle=False)
    except (OSError, EOFError, ValueError, MemoryError) as error:
        raise SgwmonError(f"{path} is not a spectrum: it is damaged, or holds no plain numbers") from error
    return text_spectra.read_spectrum(path, table)


def read_spectrum(path: Path, given: Convention) -> Spectrum:
    """`given` stands in for what the file does not say."""
    readers: dict[str, Callable[[Path], StoredSpectrum]] = {
        formats.NPZ: pygwb_form.read_npz,
        formats.HDF5: pygwb_form.read_hdf5,
        formats.NPY: _read_array,
    }
    readers[formats.TEXT] = text_spectra.read_spectrum
    if (kind := formats.format_of(path)) not in readers:
        raise SgwmonError(
            f"{path} is {kind}, not a spectrum; use sgwmon analyze --export, or pygwb's save_data_type: npz"
        )
    stored = readers[kind](path)
    if not stored.origin.baselines:
        stored = stored.with_origin(baselines=_baselines_in(path.name))
    return checked_spectrum(stored, given)
