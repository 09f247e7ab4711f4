"""A spectrum as a file holds it, and the checks and conversions that make it fit to use."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from sgwmon.errors import SgwmonError
from sgwmon.fitting.spectrum import HUBBLE, Origin, Spectrum
from sgwmon.physics.background import REFERENCE_FREQUENCY

FREQUENCY_RANGE = (1e-3, 1e5)
"""In Hz: far wider than any detector on Earth hears, and far below any GPS time."""

_SIGMA_RANGE = (1e-18, 1e6)  # of the best bin; strain spectra lie below 1e-19
_LARGEST_SNR = 1e9
_ENOUGH_BINS = 200  # to know their scatter to 10%


@dataclass(frozen=True)
class Convention:
    """A stored spectrum is Ω(f) / (f / reference_frequency)^alpha, for this H₀ in km/s/Mpc. None is not known."""

    alpha: float | None = None
    reference_frequency: float | None = None
    hubble: float | None = None
    baseline: str | None = None

    def otherwise(self, other: "Convention") -> "Convention":
        """With what is not known taken from another."""
        return replace(other, **{name: value for name, value in vars(self).items() if value is not None})


@dataclass(frozen=True, eq=False)
class StoredSpectrum:
    """The arrays are indexed [bin], and have not been checked."""

    origin: Origin
    frequency: np.ndarray
    omega: np.ndarray
    sigma: np.ndarray
    kept: np.ndarray | None = None
    stated: Convention = field(default_factory=Convention)
    usual_hubble: float = HUBBLE
    """For this kind of file."""
    rounded_alpha: bool = False
    """Whether the stated α has only one decimal."""
    times_h_squared: bool = False
    ratios: Mapping[str, np.ndarray] = field(default_factory=dict)

    def with_origin(self, **changes: Any) -> "StoredSpectrum":
        return replace(self, origin=replace(self.origin, **changes))


def _usable_bins(stored: StoredSpectrum) -> list[np.ndarray]:
    """Frequency, Ω, σ and any ratios of the bins that are not notched, in order. A σ of inf, NaN or 0 marks a notch."""

    def refuse(cause: str) -> SgwmonError:
        return SgwmonError(f"{stored.origin.name} is not a spectrum of Ω(f): {cause}")

    kept = np.ones(np.shape(stored.frequency), bool) if stored.kept is None else stored.kept
    arrays = (stored.frequency, stored.omega, stored.sigma, *stored.ratios.values(), kept)
    if any(each.ndim != 1 or each.shape != kept.shape or each.dtype.kind not in "biufc" for each in arrays):
        raise refuse("its frequencies, values, errors and mask must be lists of numbers, all of one length")
    frequency, omega, sigma, *ratios = (np.real(each).astype(float) for each in arrays[:-1])
    usable = (
        (kept != 0) & np.isfinite(omega) & np.isfinite(sigma) & (sigma != 0) & (frequency != 0) & ~np.isnan(frequency)
    )
    order = np.argsort(frequency[usable])
    frequency, omega, sigma, *ratios = (each[usable][order] for each in (frequency, omega, sigma, *ratios))
    if not len(frequency):
        raise refuse("it has no bin with a finite value and error that is not notched")
    if not FREQUENCY_RANGE[0] <= frequency[0] <= frequency[-1] <= FREQUENCY_RANGE[1]:
        raise refuse(f"its frequencies run from {frequency[0]:g} to {frequency[-1]:g}, which cannot be Hz")
    if len(repeated := frequency[1:][np.diff(frequency) == 0]):
        raise refuse(f"it has {repeated[0]:g} Hz twice; give each spectrum in a file of its own")
    if sigma.min() < 0:
        raise refuse(f"its error is negative at {frequency[sigma.argmin()]:g} Hz; the order is Hz, Ω(f), σ(f)")
    if not _SIGMA_RANGE[0] <= sigma.min() <= _SIGMA_RANGE[1] or np.any(np.abs(omega) / _LARGEST_SNR > sigma):
        raise refuse(f"errors of {sigma.min():.2g} beside values of up to {np.abs(omega).max():.2g} cannot be Ω")
    return [frequency, omega, sigma, *ratios]


def _assumptions(stored: StoredSpectrum, known: Convention, given: Convention) -> Iterator[str]:
    for name, value in vars(given).items():
        if value is not None and value != getattr(known, name):
            yield f"it states {getattr(known, name)}, so --input-{name.replace('_', '-')} {value} is not used."
    if stored.rounded_alpha and given.alpha is None:
        yield f"its name rounds α to one decimal; if {known.alpha:.3g} is not exact, give --input-alpha."
    if stored.times_h_squared:
        yield "it holds h²Ω, and was divided by h²."
    if known.alpha is None:
        yield "it does not say for which α it was made; taken as 0."
    if known.alpha and known.reference_frequency is None:
        yield f"it does not state its reference frequency; taken as {REFERENCE_FREQUENCY:g} Hz."
    if known.hubble is None:
        yield f"it does not state H₀; taken as {stored.usual_hubble:g} km/s/Mpc."
    if known.alpha:
        yield f"converted from α = {known.alpha:.3g} at {known.reference_frequency or REFERENCE_FREQUENCY:g} Hz."


def _judged(origin: Origin, omega: np.ndarray, sigma: np.ndarray) -> Origin:
    """With a word on errors that do not match the scatter, as when a column holds something else."""
    if len(omega) < _ENOUGH_BINS:
        return origin
    # Steps between neighbours leave out any smooth signal, and their median leaves out lines.
    steps = np.abs(np.diff(omega)) / np.hypot(sigma[1:], sigma[:-1])
    scatter = np.median(steps) / 0.6745  # the median of |x| for a unit Gaussian
    finding = f"its bins scatter by {scatter:.2g} times their σ."
    if scatter > 1.5:
        return replace(origin, suspect=True, doubts=(*origin.doubts, f"The errors are too small: {finding}"))
    return replace(origin, notes=(*origin.notes, finding)) if scatter < 0.5 else origin


def checked_spectrum(stored: StoredSpectrum, given: Convention) -> Spectrum:
    """What the file states beats what is `given`."""
    frequency, omega, sigma, *ratios = _usable_bins(stored)
    stated, origin = stored.stated, stored.origin
    if stored.rounded_alpha and given.alpha is not None and abs(given.alpha - round(stated.alpha or 0, 1)) < 0.0501:
        stated = replace(stated, alpha=given.alpha)
    known = replace(stated, baseline="+".join(origin.baselines) or None).otherwise(given)
    hubble = known.hubble or stored.usual_hubble
    shape = (frequency / (known.reference_frequency or REFERENCE_FREQUENCY)) ** (known.alpha or 0)
    shape /= (hubble / 100) ** 2 if stored.times_h_squared else 1
    notes = (*origin.notes, *_assumptions(stored, known, given))
    origin = replace(origin, notes=notes, baselines=tuple(known.baseline.split("+")) if known.baseline else ())
    by_name = dict(zip(stored.ratios, ratios, strict=True))
    return Spectrum(frequency, omega * shape, sigma * shape, hubble, _judged(origin, omega, sigma), by_name)
