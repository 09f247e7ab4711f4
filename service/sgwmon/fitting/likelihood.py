"""Shapes of Ω(f), the likelihood of a shape's amplitude with the calibration integrated out, and its sensitivity."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import log_ndtr, logsumexp

from sgwmon.fitting.spectrum import Spectrum
from sgwmon.physics.background import REFERENCE_FREQUENCY

_REACH = 7  # σ; beyond it a Gaussian has fallen by 2e-11
_LEAST_FACTOR = 0.1  # no calibration is wrong by more than this
_SLOPES = np.linspace(-10, 10, 81)

Shape = Callable[[np.ndarray], np.ndarray]
"""From frequencies in Hz to Ω(f) over the amplitude."""


def power_law(alpha: float, reference_frequency: float) -> Shape:
    """(f / f_ref)^α."""
    return lambda frequency: (frequency / reference_frequency) ** alpha


@dataclass(frozen=True, eq=False)
class TabulatedModel:
    """A predicted Ω(f). The arrays are indexed [row]."""

    name: str
    frequency: np.ndarray
    """In Hz, rising."""
    omega: np.ndarray
    hubble: float | None = None
    """The H₀ that it is for, in km/s/Mpc, if it says so."""

    def at(self, frequency: np.ndarray) -> np.ndarray:
        """A power law from row to row, a straight line beside a zero, and zero outside the table."""
        straight = np.interp(frequency, self.frequency, self.omega, left=0, right=0)
        positive = self.omega > 0
        logarithm = np.interp(np.log(frequency), np.log(self.frequency), np.log(np.where(positive, self.omega, 1)))
        between_positive_rows = np.interp(frequency, self.frequency, positive, left=0, right=0) == 1
        return np.where(between_positive_rows, np.exp(logarithm), straight)


@dataclass(frozen=True)
class Group:
    """Spectra that share one unknown calibration factor, which multiplies the model."""

    spectra: tuple[Spectrum, ...]
    width: float
    """Of the factor's Gaussian prior, whose mean is 1."""


@dataclass(frozen=True)
class Projection:
    """All that a group says about one shape m(f), or about an array of shapes whose last axis has length 1."""

    signal: Any
    """Σ Ω m / σ²"""
    weight: Any
    """Σ m² / σ²"""
    width: float

    @classmethod
    def of(cls, group: Group, shape: Shape) -> "Projection":
        signal = weight = 0.0
        for spectrum in group.spectra:
            model = shape(spectrum.frequency) / spectrum.sigma
            signal += float(model @ (spectrum.omega / spectrum.sigma))
            weight += float(model @ model)
        return cls(signal, weight, group.width)

    def log_ratio(self, amplitude: np.ndarray) -> np.ndarray:
        """The integral over the calibration factor is a Gaussian one, from zero up."""
        linear, quadratic = self.signal * amplitude, self.weight * amplitude**2
        if not self.width:
            return linear - quadratic / 2
        variance = self.width**2
        narrowing = 1 + variance * quadratic
        whole = (linear - quadratic / 2 + variance * linear**2 / 2) / narrowing - np.log(narrowing) / 2
        positive_part = log_ndtr((1 + variance * linear) / (self.width * np.sqrt(narrowing)))
        return whole + positive_part - log_ndtr(1 / self.width)


class Likelihood:
    """Of the amplitude of one shape. `omega` and `sigma` are the weighted mean and its error, before calibration."""

    def __init__(self, projections: Sequence[Projection]) -> None:
        self._projections = projections
        weight = sum(each.weight for each in projections)
        self.sigma: Any = weight**-0.5 if np.all(weight) else math.inf
        self.omega: Any = sum(each.signal for each in projections) / weight if np.all(weight) else 0.0

    @classmethod
    def of(cls, groups: Sequence[Group], shape: Shape) -> "Likelihood":
        return cls([Projection.of(group, shape) for group in groups])

    @property
    def snr(self) -> Any:
        return self.omega / self.sigma

    @property
    def support(self) -> tuple[Any, Any]:
        """Amplitudes, from zero up, outside which the likelihood is negligible."""
        spread = _REACH * max(each.width for each in self._projections)
        # Below zero, the likelihood of a positive amplitude is an exponential that narrows as the SNR falls.
        above = self.omega + self.sigma * np.hypot(_REACH, np.minimum(self.snr, 0))
        return np.maximum(self.omega - _REACH * self.sigma, 0) / (1 + spread), above / max(1 - spread, _LEAST_FACTOR)

    def slices(self, lowest: float, highest: float, points: int) -> tuple[np.ndarray, np.ndarray]:
        """The Bayes factor for a log-uniform prior, cut into slices: each one's ln Ω, and the log of its part."""
        (low, high), first, last = self.support, math.log(lowest), math.log(highest)
        flat_below = 0.02 * self.sigma / (1 - np.minimum(self.snr, 0))
        start, end = (np.clip(np.log(each), first, last) for each in (np.maximum(low, flat_below), high))
        # The steps grow away from the support, so that a peak outside the prior is resolved at the prior's end.
        tail, middle = np.linspace(0, 1, points // 4)[1:] ** 4, np.linspace(0, 1, points)
        parts = start + (first - start) * tail[::-1], start + (end - start) * middle, end + (last - end) * tail
        edges = np.concatenate(parts, axis=-1)
        centres, widths = (edges[..., 1:] + edges[..., :-1]) / 2, np.diff(edges) / (last - first)
        with np.errstate(divide="ignore"):
            return centres, self.log_ratio(np.exp(centres)) + np.log(np.maximum(widths, 0))

    def log_bayes_factor(self, lowest: float, highest: float) -> Any:
        return logsumexp(self.slices(lowest, highest, 300)[1], axis=-1)

    def log_ratio(self, amplitude: np.ndarray) -> np.ndarray:
        """The logarithm of the likelihood of each amplitude, over that of none."""
        return np.sum([each.log_ratio(amplitude) for each in self._projections], axis=0)


def power_law_integrated(spectra: Sequence[Spectrum], frequency: np.ndarray, snr: float) -> np.ndarray:
    """The Ω at each frequency, in Hz, that power laws of this SNR touch (Thrane and Romano, arXiv:1310.5300)."""
    groups = [Group(tuple(spectra), 0.0)]
    shapes = [power_law(alpha, REFERENCE_FREQUENCY) for alpha in _SLOPES]
    return snr * np.max([Likelihood.of(groups, shape).sigma * shape(frequency) for shape in shapes], axis=0)


def cumulative_sensitivity(spectrum: Spectrum, alpha: float) -> np.ndarray:
    """The share of 1/σ² that lies up to each bin, indexed [bin]."""
    below = np.cumsum((power_law(alpha, REFERENCE_FREQUENCY)(spectrum.frequency) / spectrum.sigma) ** 2)
    return below / below[-1]
