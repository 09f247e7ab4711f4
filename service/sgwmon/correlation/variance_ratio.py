"""The variance ratio v(T_s), the paper's measure of correlated noise, with its error."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import fft

from sgwmon.conditioning.grid import INTERVAL, LAYERS, Layer
from sgwmon.conditioning.spectrum import sorted_median
from sgwmon.core.names import TIME_SCALES, VIEWS
from sgwmon.correlation.autocorrelation import BOTH, COUNT, DIRECT, MEAN, PRODUCT, Autocorrelation, product_estimate

_FEWEST_INTERVALS = 4  # for a scatter


@dataclass(frozen=True)
class VarianceRatio:
    f_low: int
    f_high: int
    view: str
    estimator: str
    span: str
    time_scale: int
    value: float
    error: float


def excess_spectrum(functions: np.ndarray) -> np.ndarray:
    """The spectrum of a(τ), given from lag 1, less the 1 that white noise has. Bins replace the last axis."""
    lags = functions.shape[-1]
    padded = np.zeros((*functions.shape[:-1], 2 * lags + 1), np.float32)
    padded[..., 1 : lags + 1] = functions
    return fft.dct(padded, type=1)


def centred_product_function(sums: Autocorrelation, layer: Layer) -> np.ndarray:
    """a(τ) of s = uυ about its mean, from lag 1, indexed [view, lag]."""
    mean = sums.sign_sums[:, layer.position, np.newaxis] / (sums.live_seconds * layer.rate)
    return (sums.functions(layer)[BOTH] - mean**2) / np.maximum(1 - mean**2, 1e-9)


def _line_variance(functions: np.ndarray, count: int) -> np.ndarray:
    """The product estimate's variance for steady lines in noise, by Bartlett's formula.

    A steady line does not scatter by itself, only by beating with the noise floor beneath it.
    `functions` is indexed [detector, view, lag], and the result by view.
    """
    excess = excess_spectrum(functions)
    floor = np.clip(1 + sorted_median(excess[..., :: max(1, excess.shape[-1] // 256)]), 0.05, 1)
    other = excess[::-1] ** 2
    # Lags cut at T_s hold three quarters of a line's beat.
    terms = floor**2 * other.mean(axis=-1) + 8 / 3 * floor * (other * excess).mean(axis=-1)
    noise = 4 * functions.shape[-1] / count**2
    # Measured functions hold noise of their own, which the terms count twice.
    return np.maximum(2 / count * terms.sum(axis=0) - noise, noise)


def _scatter_variance(moments: np.ndarray, factors: dict[int, float], noise: float) -> float:
    """What the scatter of the minutes shows beyond `noise`, which is where wandering lines come in.

    It is that of a sum of their figures with these factors. `moments` is indexed [figure, figure].
    """
    mix = np.array([factors.get(figure, 0) for figure in range(len(moments))])
    intervals = moments[COUNT, COUNT]
    if intervals < _FEWEST_INTERVALS:
        return 0.0
    scatter = (mix @ moments @ mix - (moments[COUNT] @ mix) ** 2 / intervals) / (intervals - 1)
    return float(scatter - noise * (1 + 4 * np.sqrt(2 / intervals))) / intervals


def _layer_ratios(sums: Autocorrelation, layer: Layer, span: str) -> Iterator[VarianceRatio]:
    """`variance_ratios` for one layer."""
    count, minute = sums.live_seconds * layer.rate, INTERVAL * layer.rate
    functions = sums.functions(layer)
    centred = centred_product_function(sums, layer)
    product = product_estimate(sums, layer)
    taper = sums.pair_counts(layer) / count
    for scale, time_scale in enumerate(TIME_SCALES):
        if 2 * time_scale > sums.live_seconds:
            break
        lags = time_scale * layer.rate
        direct = 1 + 2 * centred[:, :lags] @ taper[:lags]  # equation 3.12
        steady = _line_variance(functions[:BOTH, :, :lags] * np.sqrt(taper[:lags]), count)
        for view, name in enumerate(VIEWS):
            moments = sums.moments[view, layer.position, scale]
            mean = sums.sign_sums[view, layer.position] / count
            direct_variance = max(
                4 * taper[:lags].sum() / count * max(1, 2 * direct[view] - 1),
                _scatter_variance(moments, {DIRECT: 1, MEAN: -4 * lags * mean}, 4 * lags / minute),
            )
            product_variance = max(steady[view], _scatter_variance(moments, {PRODUCT: 1}, 4 * lags / minute**2))
            for estimator, value, variance in (
                ("direct", direct[view], direct_variance),
                ("product", product[view, scale], product_variance),
            ):
                yield VarianceRatio(
                    layer.f_low, layer.f_high, name, estimator, span, time_scale, float(value), float(variance**0.5)
                )


def variance_ratios(sums: Autocorrelation | None, span: str) -> list[VarianceRatio]:
    """Both estimates, for every layer and view, at each time scale up to half the live time."""
    return [] if sums is None else [ratio for layer in LAYERS for ratio in _layer_ratios(sums, layer, span)]
