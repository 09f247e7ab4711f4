"""The fit for a notebook, and for the command line."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from sgwmon.core.names import ALPHAS
from sgwmon.errors import UsageError
from sgwmon.fitting.fit import Choices, Fit, fit_spectra
from sgwmon.fitting.likelihood import TabulatedModel
from sgwmon.fitting.posterior import LOWEST_OMEGA
from sgwmon.fitting.spectrum import Spectrum
from sgwmon.io.spectra import text as tables
from sgwmon.io.spectra.reading import read_spectrum
from sgwmon.io.spectra.stored import Convention, checked_spectrum
from sgwmon.physics.background import REFERENCE_FREQUENCY
from sgwmon.settings.fit_values import OPTIONS


def _is_path(value: Any) -> bool:
    return isinstance(value, str | os.PathLike)


def _checked(name: str, value: Any) -> Any:
    check, _, _, many = OPTIONS[name]
    try:
        given = tuple(map(check, value if many and np.iterable(value) and not isinstance(value, str) else [value]))
        if not given:
            raise ValueError("expected at least one value")
    except ValueError as error:
        raise UsageError(f"{name}: {error}") from None
    return given if many else given[0]


def _is_whole(source: Any) -> bool:
    """Whether it is a spectrum, and not one column of it."""
    return _is_path(source) or tables.is_named(source) or np.asarray(source, object).ndim > 1


def _spectra(sources: tuple[Any, ...], given: Convention) -> list[Spectrum]:
    # One list of files, as from a glob, stands for its members.
    if (
        len(sources) == 1
        and isinstance(sources[0], Iterable)
        and not (_is_path(sources[0]) or tables.is_named(sources[0]))
    ):
        members = tuple(sources[0])
        sources = members if all(map(_is_whole, members)) else (members,)
    if not sources or any(source is None for source in sources):
        raise UsageError("a fit needs at least one spectrum")
    return [
        read_spectrum(Path(source), given)
        if _is_path(source)
        else checked_spectrum(tables.read_spectrum(Path(f"spectrum {number}"), source), given)
        for number, source in enumerate(sources, 1)
    ]


def _model(source: Any) -> TabulatedModel:
    return tables.read_model(Path(source)) if _is_path(source) else tables.read_model(Path("table"), source)


def fit(
    *spectra: Any,
    alpha: float | Iterable[float] = ALPHAS,
    reference_frequency: float = REFERENCE_FREQUENCY,
    calibration: float | Iterable[float] = 0.0,
    model: Any = None,
    lowest_omega: float = LOWEST_OMEGA,
    hubble: float | None = None,
    input_alpha: float | None = None,
    input_reference_frequency: float | None = None,
    input_hubble: float | None = None,
    input_baseline: str | None = None,
    highest_omega: float | None = None,
    polarization: str = "tensor",
    broken: bool = False,
) -> Fit:
    """Fit power laws, and a tabulated model if one is given, to spectra of Ω(f) together.

    Parameters
    ----------
    *spectra
        Each is a file (an export of sgwmon, a result of pygwb, or a table as text), a DataFrame,
        or three arrays: frequency in Hz, Ω(f) and σ(f). Masked bins are notched.
        They must hold different baselines or times.
    alpha
        The spectral index, or several.
    reference_frequency
        In Hz. Every Ω is quoted there.
    calibration
        The relative 1σ error of the calibration, such as 0.148: one value, or one for each spectrum.
    model
        A file or a DataFrame with two columns, or two arrays: frequency in Hz and the predicted Ω(f).
    lowest_omega
        Where the log-uniform prior starts.
    hubble
        H₀ of the result, in km/s/Mpc. By default that of the spectra if they agree, and otherwise 67.66.
    input_alpha, input_reference_frequency, input_hubble, input_baseline
        What a spectrum was made for, where it does not say so itself.
    highest_omega
        Where the log-uniform prior ends for a Bayes factor. By default at 1e-5, or at 1 if a clear signal is louder.
    polarization
        "tensor", "vector" or "scalar".
    broken
        Whether to fit a broken power law too.

    Returns
    -------
    Fit
        The document that `sgwmon fit --json` prints, with its keys as attributes.

    Raises
    ------
    SgwmonError
        If an input is no spectrum, or two hold the same strain. The message says which.
    """
    options = {name: _checked(name, value) for name, value in locals().items() if name in OPTIONS and value is not None}
    given = Convention(*(options.pop(f"input_{name}", None) for name in vars(Convention())))
    return fit_spectra(_spectra(spectra, given), Choices(**options, model=None if model is None else _model(model)))
