"""Autocorrelation sums of the signs u and υ of two detectors, and of their product s (section 3 of the paper)."""

from dataclasses import dataclass, replace
from functools import cache
from typing import Self

import numpy as np
from scipy import fft

from sgwmon.conditioning.grid import CLEANED, COEFFICIENTS, INTERVAL, LAYERS, RAW, SIGN, STRIDE, Layer
from sgwmon.conditioning.scores import signs
from sgwmon.core.names import TIME_SCALES, VIEWS
from sgwmon.correlation.additive import Additive
from sgwmon.correlation.lone_lines import has_lines, without_lone_lines
from sgwmon.correlation.timeline import PAST, SLOTS, SPAN, Timeline

FIRST, SECOND, BOTH = range(3)
"""Places on an axis of series: u, υ and s."""

COUNT, PRODUCT, DIRECT, MEAN = range(4)
"""Places on an axis of one interval's figures: 1, the product estimate of v, the direct one with the mean of s left
in, and that mean."""

_SCALES = np.array(TIME_SCALES)


@dataclass(frozen=True)
class Autocorrelation(Additive):
    products: np.ndarray
    """Σ x(t) x(t − lag) from a lag of one sample up, indexed [series, view, lag], layer after layer."""
    stride_pairs: np.ndarray
    """The number of pairs of live strides at each whole-stride lag, from 0."""
    sign_sums: np.ndarray
    """Σ s, indexed [view, layer]."""
    moments: np.ndarray
    """Sums of products of two figures over whole intervals, indexed [view, layer, time scale, figure, figure]."""
    sifted_seconds: int = 0
    """The live time whose raw u and υ are without their lone lines. Sums of release 0.1 have none."""

    def __add__(self, other: Self) -> Self:
        """One interval's products fit in single precision, but not those of a long run."""
        return type(self)(
            np.add(self.products, other.products, dtype=float),
            self.stride_pairs + other.stride_pairs,
            self.sign_sums + other.sign_sums,
            self.moments + other.moments,
            self.sifted_seconds + other.sifted_seconds,
        )

    @property
    def live_seconds(self) -> int:
        return int(self.stride_pairs[0]) * STRIDE

    def pair_counts(self, layer: Layer) -> np.ndarray:
        """The number of pairs of samples at each lag, from 1. Gaps make it less than n − lag."""
        size = STRIDE * layer.rate
        pairs = self.stride_pairs[:, np.newaxis].astype(float)
        counts = (pairs[1:] - pairs[:-1]) * np.arange(1.0, size + 1)
        return np.add(counts, size * pairs[:-1], out=counts).ravel()

    def functions(self, layer: Layer) -> np.ndarray:
        """a(τ), indexed [series, view, lag], and 0 where no pair has that lag."""
        return self.products[..., layer.part(PAST)] / np.maximum(self.pair_counts(layer), 1)


@cache
def _flat_and_rising(rate: int, precision: np.dtype) -> np.ndarray:
    """1, and the lag in seconds, over a second of lags. Indexed [lag, which]."""
    return np.stack([np.ones(rate), np.arange(1, rate + 1) / rate], axis=-1, dtype=precision)


def _sums_to_time_scales(terms: np.ndarray, layer: Layer) -> tuple[np.ndarray, np.ndarray]:
    """Σ x(τ) and Σ (1 − τ/T_s) x(τ) over the lags up to each time scale, which replaces a last axis of lags."""
    by_second = terms.reshape(*terms.shape[:-1], PAST, layer.rate) @ _flat_and_rising(layer.rate, terms.dtype)
    flat, rising = by_second[..., 0].astype(float), by_second[..., 1]
    plain, by_lag = (np.cumsum(part, axis=-1)[..., _SCALES - 1] for part in (flat, rising + np.arange(PAST) * flat))
    return plain, plain - by_lag / _SCALES


def product_estimate(sums: Autocorrelation, layer: Layer) -> np.ndarray:
    """v = 1 + 2 Σ a_u a_υ, indexed [view, time scale].

    Cutting the lags off at T_s, as equation 3.12 does, can make two lines that nearly coincide count negatively.
    So it is never less than the same sum under a triangle, which is the true variance of a span of T_s.
    """
    first, second = sums.products[:BOTH, :, layer.part(PAST)]
    terms = first * second
    terms /= np.maximum(sums.pair_counts(layer), 1).astype(terms.dtype)
    cut, tapered = _sums_to_time_scales(terms, layer)
    count = sums.live_seconds * layer.rate
    return np.maximum(1 + 2 * np.maximum(cut, tapered) / count, 0) if sums.sifted_seconds else 1 + 2 * cut / count


def _interval_figures(sums: Autocorrelation) -> np.ndarray:
    """Indexed [view, layer, time scale, figure]."""
    figures = np.ones((len(VIEWS), len(LAYERS), len(TIME_SCALES), 4))
    for layer in LAYERS:
        count, own = sums.live_seconds * layer.rate, figures[:, layer.position]
        own[..., PRODUCT] = product_estimate(sums, layer)
        own[..., DIRECT] += 2 * _sums_to_time_scales(sums.products[BOTH, :, layer.part(PAST)], layer)[0] / count
        own[..., MEAN] = sums.sign_sums[:, layer.position, np.newaxis] / count
    return figures


def _series(timeline: Timeline, layer: Layer, out: np.ndarray) -> None:
    """Fill in u, υ and s, indexed [series, view, time]. They stay zero where a stride is missing."""
    part, slots = layer.part(STRIDE), timeline.slots
    raw, cleaned_rms = timeline.raw[..., part], timeline.rms[..., layer.position]
    by_slot = out.reshape(3, len(VIEWS), SLOTS, -1)
    by_slot[:BOTH, RAW, slots] = signs(raw)
    by_slot[:BOTH, CLEANED, slots] = signs(timeline.scores[:, :, SIGN, part]).swapaxes(0, 1)
    np.multiply(out[FIRST], out[SECOND], out=out[BOTH])
    if has_lines(raw, cleaned_rms, layer):
        spread = np.zeros((2, SLOTS, raw.shape[-1]), np.float32)
        spread[:, slots] = raw
        sifted = without_lone_lines(spread.reshape(2, -1), cleaned_rms, slots, layer)
        by_slot[:BOTH, RAW, slots] = signs(sifted.reshape(spread.shape)[:, slots])


def autocorrelate(timeline: Timeline) -> tuple[Autocorrelation, np.ndarray]:
    """The sums over the pairs whose later sample is in the interval, and its own product estimate of v.

    That is indexed [view, layer, time scale].
    """
    products = np.empty((3, len(VIEWS), PAST * COEFFICIENTS), np.float32)
    sign_sums = np.empty((len(VIEWS), len(LAYERS)))
    for layer in LAYERS:
        boundary = PAST * layer.rate
        # One call for all twelve series, which the transform then takes four at a time.
        whole, new = both = np.zeros((2, 3, len(VIEWS), SPAN * layer.rate), np.float32)
        _series(timeline, layer, whole)
        new[..., boundary:] = whole[..., boundary:]
        whole_spectra, new_spectra = spectra = fft.rfft(both)
        new_spectra *= np.conjugate(whole_spectra, out=whole_spectra)
        # Two spare series come along, since eight are quicker than four and two single ones.
        lagged = fft.irfft(spectra.reshape(-1, *spectra.shape[2:])[-4:])[1:]
        # Sums of signs are whole numbers, so rounding removes all error of single precision.
        np.rint(lagged[..., 1 : boundary + 1], out=products[..., layer.part(PAST)])
        sign_sums[:, layer.position] = new[BOTH, :, boundary:].sum(axis=-1)

    slots = timeline.slots
    lags = (slots[slots >= PAST // STRIDE, np.newaxis] - slots).ravel()
    stride_pairs = np.bincount(lags[lags >= 0], minlength=SLOTS)[: PAST // STRIDE + 1]
    sums = Autocorrelation(products, stride_pairs, sign_sums, np.zeros(0), timeline.live_seconds)
    figures = _interval_figures(sums)
    whole_interval = len(slots) * STRIDE == PAST + INTERVAL
    moments = figures[..., np.newaxis] * figures[..., np.newaxis, :] * whole_interval
    return replace(sums, moments=moments), figures[..., PRODUCT].astype(np.float32)
