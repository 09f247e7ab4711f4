"""The Ω that the magnetic field shared by two sites adds to the estimate, summed with the estimate's own weights."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sgwmon.core import names
from sgwmon.correlation.additive import Additive
from sgwmon.correlation.fine import TILT
from sgwmon.physics.background import strain_spectrum
from sgwmon.physics.detectors import overlap
from sgwmon.witnesses.causes import near_mains
from sgwmon.witnesses.field import FIELD_FREQUENCY, Field

_CELLS = len(FIELD_FREQUENCY)
_TILT = TILT[:, :_CELLS]
_NOTCHED = 0.8  # of the neighbours' weight; the narrowest notch takes over a quarter of one cell
_NEIGHBOURS = 4  # cells to each side


@dataclass(frozen=True)
class MagneticEstimate:
    """What the shared field adds to one estimate of Ω, and the 1σ error of that figure."""

    statistic: str
    alpha: float
    omega: float
    sigma: float


@dataclass(frozen=True)
class Terms(Additive):
    """What one pair of magnetometers says of a span, with the α = 0 weights and a coupling of 1 strain per count."""

    signal: np.ndarray
    """What the field adds to the estimate's S, indexed [statistic, cell]."""
    variance: np.ndarray
    """Of `signal`."""
    response: np.ndarray
    """The estimate's R over the time that is covered, indexed [statistic, α, cell]."""
    seconds: float
    """Of live time that are covered."""


@cache
def _per_unit_spectrum(baseline: str) -> np.ndarray:
    """1 / (γ S) by cell, which turns a cross-spectrum into Ω. Where γ passes through zero, so does this."""
    gamma = overlap(*names.pair(baseline), FIELD_FREQUENCY)
    return gamma / (gamma**2 + (2 * np.gradient(gamma)) ** 2) / strain_spectrum(FIELD_FREQUENCY, 0)


def field_weights(baseline: str, response: np.ndarray) -> np.ndarray:
    """What a cross-spectrum of strain adds to the estimate's S, indexed [statistic, cell]."""
    return response[:, 0] * _per_unit_spectrum(baseline)


def clean_cells(baseline: str, weights: np.ndarray) -> np.ndarray:
    """Which cells hold neither a notch nor the mains. Others take the field of the nearest of these.

    A notch is narrower than a cell. The field in such a cell is mostly the line, of which the estimate takes nothing.
    """
    smooth = np.abs(weights[-1] * _per_unit_spectrum(baseline))  # without γ, they are so but for their notches
    usual = np.sort(sliding_window_view(np.pad(smooth, _NEIGHBOURS, "edge"), 2 * _NEIGHBOURS + 1))[:, -_NEIGHBOURS]
    notched = (smooth < _NOTCHED * usual) | near_mains(FIELD_FREQUENCY)
    return np.convolve(notched, np.ones(3), "same") == 0  # a line leaks into the next cell


def nearest(chosen: np.ndarray) -> np.ndarray:
    """For each place, the nearest that is chosen; itself, if none is."""
    places, every = np.flatnonzero(chosen), np.arange(len(chosen))
    return places[np.searchsorted((places[1:] + places[:-1]) / 2, every)] if len(places) else every


def terms(baseline: str, field: Field, response: np.ndarray, live_seconds: float) -> Terms:
    """For one hour. `response` is the estimate's R after its notches, indexed [statistic, α, cell]."""
    seconds = min(float(field.seconds), live_seconds)
    covered = response[..., :_CELLS].astype(float) * seconds / live_seconds
    weights = field_weights(baseline, covered)
    stand_ins = nearest(clean_cells(baseline, weights))
    moved = np.stack([np.bincount(stand_ins, each, _CELLS) for each in weights]) / np.maximum(field.cell_segments, 1)
    return Terms(moved * field.cross.real, moved**2 * field.variance, covered, seconds)


@dataclass(frozen=True)
class Shift:
    """Ω and its error, as arrays of one shape. The error is infinite where nothing is known."""

    omega: np.ndarray
    sigma: np.ndarray


def ratio(signal: np.ndarray, variance: np.ndarray, response: np.ndarray) -> Shift:
    """From S, V and R, all of one shape."""
    known = response > 0
    divisor = np.where(known, response, np.inf)
    return Shift(signal / divisor, np.where(known, np.sqrt(variance) / divisor, np.inf))


def whole_shift(summed: Terms, coupling: np.ndarray) -> Shift:
    """Indexed [statistic, α]. `coupling` is the product of the two sites' strain per count, by cell."""
    weight = _TILT * coupling
    return ratio(summed.signal @ weight.T, summed.variance @ weight.T**2, np.vecdot(summed.response, _TILT))


def shift_by_frequency(summed: Terms, coupling: np.ndarray, binned: Callable[[np.ndarray], np.ndarray]) -> Shift:
    """As it shows in Ω(f), indexed [statistic, bin]. `binned` adds up the cells of the last axis."""
    parts = (summed.signal * coupling, summed.variance * coupling**2, summed.response[:, 0])
    return ratio(*map(binned, parts))


def in_quadrature(pairs: Sequence[Shift]) -> Shift:
    """Pairs of magnetometers together, with the sign of the largest, and less what noise adds to their squares."""
    if len(pairs) == 1:
        return pairs[0]
    omega, sigma = np.array([each.omega for each in pairs]), np.array([each.sigma for each in pairs])
    variance = np.where(np.isfinite(sigma), sigma, 0) ** 2
    size = np.sqrt(np.maximum(np.sum(omega**2 - variance, axis=0), 0))
    sign = np.sign(np.take_along_axis(omega, np.abs(omega).argmax(axis=0)[np.newaxis], axis=0)[0])
    # Each pair's error counts as its part of the sum does, or as its noise does where that is more.
    shares = omega**2 + variance
    known = shares.sum(axis=0) > 0
    error = np.sqrt(np.sum(shares * variance, axis=0) / np.where(known, shares.sum(axis=0), 1))
    return Shift(sign * size, np.where(np.isfinite(sigma).any(axis=0), error, np.inf))


def magnetic_estimates(shift: Shift) -> list[MagneticEstimate]:
    """From a shift that is indexed [statistic, α]."""
    return [
        MagneticEstimate(statistic, alpha, float(shift.omega[row, column]), float(shift.sigma[row, column]))
        for row, statistic in enumerate(names.STATISTICS)
        for column, alpha in enumerate(names.ALPHAS)
        if np.isfinite(shift.sigma[row, column])
    ]
