"""Spectra in pygwb's layout, our own exports among them. No pickle in them is ever loaded."""

import configparser
import json
import re
import zlib
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import h5py
import numpy as np

from sgwmon.core import names
from sgwmon.core.text import read_text
from sgwmon.errors import SgwmonError
from sgwmon.fitting.spectrum import Origin
from sgwmon.io.spectra.stored import Convention, StoredSpectrum
from sgwmon.settings import fit_values

# The names in an .npz file, and those in an HDF5 one.
_ARRAYS = {
    "frequencies": "freqs",
    "point_estimate_spectrum": "point_estimate_spectrum",
    "sigma_spectrum": "sigma_spectrum",
    "frequency_mask": "freqs_mask",
}
_RATIOS = {name: f"{name}_ratio" for name in fit_values.POLARIZATIONS[1:]}
_OUR_KEYS = ("alpha", "fref", "h0", "provenance", *_RATIOS.values())
_LARGEST_ARRAY = 1 << 28  # bytes; pygwb's standard spectrum has under a million
_DAMAGE = (OSError, EOFError, KeyError, TypeError, ValueError, MemoryError, RuntimeError, BadZipFile, zlib.error)
_PIPE_NAME = re.compile(r"point_estimate_sigma_(.+)")
_COMBINED_NAME = re.compile(r"_alpha_(-?[\d.]+)_fref_(\d+(?:\.\d+)?)_")
_SPAN = re.compile(r"(?<!\d)(\d{9,10})-(\d{9,10})(?!\d)")


def _stated(found: Mapping[str, Any]) -> Convention:
    return Convention(
        fit_values.alpha(found["alpha"].item()) if "alpha" in found else None,
        fit_values.reference_frequency(found["fref"].item()) if "fref" in found else None,
        fit_values.hubble(round(100 * found["h0"].item(), 6)) if "h0" in found else None,
    )


def _with_parameters(stored: StoredSpectrum, path: Path) -> StoredSpectrum:
    """With what pygwb_pipe wrote beside its result."""
    parameters = configparser.ConfigParser(interpolation=None)
    try:
        parameters.read_string(read_text(path))
        data, post = parameters["data_specs"], parameters["postprocessing"]
        stated = Convention(
            fit_values.alpha(post["alpha"]), fit_values.reference_frequency(post["fref"]), stored.usual_hubble
        )
        detectors = [name for name in names.DETECTORS if name in data["interferometer_list"]]
        shift = round(float(data.get("time_shift", "0")))
        stored = stored.with_origin(
            baselines=names.baselines(detectors), start=float(data["t0"]), end=float(data["tf"]), time_shift=shift
        )
    except (configparser.Error, KeyError, ValueError, OverflowError) as error:
        raise SgwmonError(f"{path} should say how {stored.origin.name} was made, but is damaged ({error!r})") from None
    if post.get("polarization", "tensor").lower() != "tensor":
        raise SgwmonError(f"{stored.origin.name} is for the {post['polarization']} polarization; fit a tensor one")
    return replace(stored, stated=stored.stated.otherwise(stated))


def _with_surroundings(stored: StoredSpectrum, path: Path) -> StoredSpectrum:
    """pygwb's files do not say how they were made, but their names and their neighbours do."""
    if span := _SPAN.search(path.stem):
        stored = stored.with_origin(start=float(span[1]), end=float(span[2]))
    if combined := _COMBINED_NAME.search(path.stem):
        # pygwb_combine rounds α to one decimal in the name.
        alpha = 2 / 3 if combined[1] == "0.7" else fit_values.alpha(combined[1])
        named = Convention(alpha, fit_values.reference_frequency(combined[2]))
        return replace(stored, stated=stored.stated.otherwise(named), rounded_alpha=stored.stated.alpha is None)
    if tag := _PIPE_NAME.fullmatch(path.stem):
        beside = [each for each in path.parent.glob("*_final.*") if each.stem.endswith(f"_{tag[1]}_final")]
        if beside:
            # Each run overwrites the result, so the newest parameters are the ones that made it.
            return _with_parameters(stored, max(beside, key=lambda each: each.stat().st_mtime))
    return stored


def _spectrum(path: Path, found: Mapping[str, Any]) -> StoredSpectrum:
    if missing := [key for key in ("point_estimate_spectrum", "sigma_spectrum") if key not in found]:
        raise SgwmonError(
            f"{path} is not a spectrum: it has no {missing[0]}. "
            "Give the file of sgwmon analyze --export, or pygwb's point_estimate_sigma file"
        )
    if "frequencies" not in found:
        raise SgwmonError(
            f"{path} has no frequencies, as older pygwb_combine wrote it; add them under that key, or combine again"
        )
    stored = StoredSpectrum(Origin(str(path)), *(found[key] for key in _ARRAYS if key in found))
    try:
        ratios = {name: found[key] for name, key in _RATIOS.items() if key in found}
        stored = replace(stored, stated=_stated(found), ratios=ratios)
        if "provenance" in found:  # an export of ours
            return replace(stored, origin=Origin.recorded(str(path), json.loads(str(found["provenance"]))))
        return _with_surroundings(stored, path)
    except (TypeError, ValueError, RecursionError) as error:
        raise SgwmonError(f"{path} has a damaged record of how it was made: {str(error).splitlines()[0]}") from None


def read_npz(path: Path) -> StoredSpectrum:
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
            keys = [key for key in (*_ARRAYS, *_OUR_KEYS) if key in archive]
            if any(archive.zip.getinfo(f"{key}.npy").file_size > _LARGEST_ARRAY for key in keys):
                raise SgwmonError(f"{path} holds an array that is too large for a spectrum")
            found = {key: np.asarray(archive[key]) for key in keys}
    except _DAMAGE as error:
        raise SgwmonError(f"{path} is not a spectrum that can be read: it is cut off, damaged or pickled") from error
    return _spectrum(path, found)


def read_hdf5(path: Path) -> StoredSpectrum:
    try:
        with h5py.File(path, "r", locking=False) as file:
            datasets = {key: file.get(name) for key, name in _ARRAYS.items()}
            found = {
                key: np.asarray(dataset[()])
                for key, dataset in datasets.items()
                if isinstance(dataset, h5py.Dataset) and dataset.nbytes <= _LARGEST_ARRAY
            }
    except _DAMAGE as error:
        raise SgwmonError(f"{path} is not a spectrum that can be read: it is cut off or damaged") from error
    return _spectrum(path, found)
