"""What a reviewer asks to see of a span, beside Ω(f) and the coherence: one document for each of the report's plots."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft, special

from sgwmon.conditioning.grid import BAND
from sgwmon.core.names import ALPHAS, STATISTICS
from sgwmon.correlation.estimates import is_defined
from sgwmon.correlation.fine import FineSums
from sgwmon.fitting.likelihood import cumulative_sensitivity, power_law_integrated
from sgwmon.fitting.spectrum import Spectrum
from sgwmon.results.binning import BINS_PER_HZ, FREQUENCY, IN_BAND, Bins
from sgwmon.results.diagnostics import short
from sgwmon.results.span import Span

_CURVE_FREQUENCY = np.geomspace(*BAND, 200)
_LAGS_PER_SECOND, _LONGEST_LAG = 1024, 0.25  # the analysis rate, and seconds to each side
_DEVIATE_EDGES = np.linspace(-6, 6, 25)
_COHERENCE_EDGES = np.linspace(0, 20, 41)  # in units of the mean of independent noise
CURVE_SNR = 2
"""Of the power-law integrated curve, as the collaboration draws it."""


@dataclass(frozen=True)
class SnrSpectrum:
    """Each bin's Ω over its own σ; None where it is notched."""

    frequency: list[float]
    snr: list[float | None]
    scatter: float
    largest: float


@dataclass(frozen=True)
class Cumulative:
    """The share of 1/σ² that lies below each frequency."""

    alpha: float
    frequency: list[float]
    share: list[float]
    frequency_99: float


@dataclass(frozen=True)
class LagCurve:
    """Ω for α = 0, had the second detector's strain been moved earlier by each lag, in seconds."""

    lag: list[float]
    omega: list[float]
    expected: list[float]
    """From a background of the Ω that is measured at zero lag."""
    sigma: float


@dataclass(frozen=True)
class Histogram:
    """The outer bars also hold all that lies beyond them."""

    centres: list[float]
    counts: list[int]
    expected: list[float]


@dataclass(frozen=True)
class MinuteDeviates:
    """Each minute's Ω, less the span's, over its σ."""

    histogram: Histogram
    minutes: int
    scatter: float
    p_value: float
    """Of Kolmogorov and Smirnov's test against a unit Gaussian."""


@dataclass(frozen=True)
class CoherenceCounts:
    histogram: Histogram
    """Of the bins that enter Ω."""
    notched_counts: list[int]
    averages: float
    """The number of independent averages, from the median coherence."""


@dataclass(frozen=True)
class SensitivityCurve:
    frequency: list[float]
    omega: list[float]
    snr: float


def snr_spectrum(bins: Bins, imaginary: bool = False) -> SnrSpectrum:
    snr = (bins.omega.imag if imaginary else bins.omega.real) / bins.own_sigma
    shown = [value if kept else None for value, kept in zip(snr.round(2).tolist(), bins.kept.tolist(), strict=True)]
    scatter = float(np.sqrt(np.mean(snr[bins.kept] ** 2)))
    return SnrSpectrum(FREQUENCY.round(3).tolist(), shown, scatter, float(np.abs(snr).max()))


def cumulative(spectrum: Spectrum) -> list[Cumulative]:
    shares = {alpha: cumulative_sensitivity(spectrum, alpha) for alpha in ALPHAS}
    return [
        Cumulative(
            alpha,
            short(_CURVE_FREQUENCY),
            short(np.interp(_CURVE_FREQUENCY, spectrum.frequency, share, left=0)),
            float(spectrum.frequency[np.searchsorted(share, 0.99)]),
        )
        for alpha, share in shares.items()
    ]


def lag_curve(bins: Bins) -> LagCurve:
    """Needs the imaginary part, and so the rank statistic."""
    weight = bins.sigma**-2
    steps = np.arange(-int(_LONGEST_LAG * _LAGS_PER_SECOND), int(_LONGEST_LAG * _LAGS_PER_SECOND) + 1)
    lag, size = steps / _LAGS_PER_SECOND, BINS_PER_HZ * _LAGS_PER_SECOND
    sums = fft.ifft([weight * bins.omega, weight], size, norm="forward")[:, steps]
    omega, shape = (sums * np.exp(2j * np.pi * FREQUENCY[0] * lag)).real / weight.sum()
    return LagCurve(lag.tolist(), short(omega), short(shape * omega[len(lag) // 2]), float(weight.sum() ** -0.5))


def _counts(values: np.ndarray, edges: np.ndarray) -> list[int]:
    return np.histogram(np.clip(values, edges[0], edges[-1]), edges)[0].tolist()


def _histogram(values: np.ndarray, edges: np.ndarray, beyond: np.ndarray) -> Histogram:
    """`beyond` is the chance of a value above each edge."""
    chances = -np.diff([1, *beyond[1:-1], 0])
    return Histogram(short((edges[1:] + edges[:-1]) / 2), _counts(values, edges), short(len(values) * chances))


def minute_deviates(span: Span, statistic: str) -> MinuteDeviates | None:
    """For α = 0. None with fewer than two minutes."""
    tables = [table.sums[:, :, STATISTICS.index(statistic), 0] for table in span.counted()]
    sums = np.concatenate([np.zeros((0, 3)), *tables]).astype(float)
    signal, response, variance = sums[is_defined(sums, axis=1)].T
    if (count := len(signal)) < 2:
        return None
    # Each minute is part of the mean that it is compared with, which takes some of its scatter away.
    share = response / response.sum()
    spread = np.sqrt(variance * (1 - 2 * share) + share**2 * variance.sum())
    deviates = np.sort((signal - share * signal.sum()) / spread)
    distance = np.abs(special.ndtr(deviates) - (np.arange(count) + 0.5) / count).max() + 0.5 / count
    p_value = float(special.kolmogorov(distance * (count**0.5 + 0.12 + 0.11 / count**0.5)))  # Stephens' finite form
    histogram = _histogram(deviates, _DEVIATE_EDGES, special.ndtr(-_DEVIATE_EDGES))
    return MinuteDeviates(histogram, count, float(np.sqrt(np.mean(deviates**2))), p_value)


def coherence_counts(sums: FineSums, bins: Bins) -> CoherenceCounts:
    """With N averages, independent noise exceeds a coherence g with the chance (1 − g)^(N − 1)."""
    real, imaginary, first, second = sums.coherence[:, IN_BAND].astype(float)
    coherence = np.minimum((real**2 + imaginary**2) / np.maximum(first * second, 1e-30), 1)
    averages = 1 + np.log(0.5) / np.log1p(-np.clip(np.median(coherence[bins.kept]), 1e-12, 0.99))
    edges = _COHERENCE_EDGES / max(averages, _COHERENCE_EDGES[-1])
    histogram = _histogram(coherence[bins.kept], edges, (1 - edges) ** (averages - 1))
    return CoherenceCounts(histogram, _counts(coherence[~bins.kept], edges), float(averages))


def sensitivity_curve(spectra: Sequence[Spectrum]) -> SensitivityCurve:
    curve = power_law_integrated(spectra, _CURVE_FREQUENCY, CURVE_SNR)
    return SensitivityCurve(short(_CURVE_FREQUENCY), short(curve), CURVE_SNR)
