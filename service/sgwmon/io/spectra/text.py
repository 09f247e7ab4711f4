"""Spectra as text: measured ones in three columns, and models in two."""

import re
from pathlib import Path

import numpy as np

from sgwmon.errors import SgwmonError
from sgwmon.fitting.likelihood import TabulatedModel
from sgwmon.fitting.spectrum import Origin
from sgwmon.io.spectra.stored import Convention, StoredSpectrum
from sgwmon.io.tables import FREQUENCY, Columns, Table
from sgwmon.settings import fit_values

_COLLABORATION_HUBBLE = 67.9  # km/s/Mpc, in the O3 search and its data release, arXiv:2101.12130
_STATEMENTS = {
    "alpha": (r"alpha|α", fit_values.alpha),
    "reference_frequency": (r"f_?ref", fit_values.reference_frequency),
    "hubble": (r"H_?0|H₀", lambda text: fit_values.hubble(text if float(text) > 2 else round(100 * float(text), 6))),
}


_COLUMNS = Columns("frequency", frequency=FREQUENCY, sigma="sigma|err|errors?|std|uncertainty")


def _read(path: Path, *roles: str) -> tuple[str, np.ndarray]:
    """All that stands above the first row, and the numbers, indexed [column, row]."""
    rows = list(Table(lambda row: (row.above, row.numbers(*roles)), _COLUMNS).read(path))
    if len(rows) < 2:
        raise SgwmonError(f"{path} is not a spectrum: expected rows of {', '.join(roles)}")
    return "\n".join(rows[0][0]), np.array([numbers for _, numbers in rows]).T


def _stated(path: Path, heading: str) -> Convention:
    """From words such as `H0 = 67.66` above the rows."""
    stated = {}
    for name, (spelling, check) in _STATEMENTS.items():
        if match := re.search(rf"(?i)(?<!\w)(?:{spelling}) *[=:] *(-?\d+(?:[./]\d+)?(?:e[+-]?\d+)?)", heading):
            try:
                stated[name] = check(match[1])
            except ValueError as error:
                raise SgwmonError(f"{path} states {match[0]}: {error}") from None
    return Convention(**stated)


def read_spectrum(path: Path) -> StoredSpectrum:
    heading, (frequency, omega, sigma) = _read(path, "frequency", "omega", "sigma")
    stated = _stated(path, heading)
    return StoredSpectrum(Origin(str(path)), frequency, omega, sigma, None, stated, _COLLABORATION_HUBBLE)


def checked_table(name: str, frequency: np.ndarray, omega: np.ndarray) -> TabulatedModel:
    """A model from Hz and Ω(f), indexed [row] in any order."""
    order = np.argsort(frequency)
    order = order[frequency[order] != 0]
    frequency, omega = frequency[order], omega[order]
    if len(order) < 2 or not np.all(np.isfinite(frequency)) or np.any(np.diff(frequency, prepend=0) <= 0):
        raise SgwmonError(f"the model {name} needs two or more frequencies, all positive and no two alike")
    if not np.all(np.isfinite(omega)) or omega.min() < 0 or not omega.max():
        raise SgwmonError(f"the model {name} needs an Ω(f) that is finite, never negative and somewhere above zero")
    return TabulatedModel(name, frequency, omega)


def read_model(path: Path) -> TabulatedModel:
    return checked_table(str(path), *_read(path, "frequency", "omega")[1])
