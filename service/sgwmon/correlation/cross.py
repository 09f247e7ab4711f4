"""The optimally weighted cross-correlation of one interval, equations 4.15 to 4.22.

A weighted sum over lags is a weighted sum over the cross-spectrum, which is where it is taken.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import reduce

import numpy as np
from scipy import fft

from sgwmon.conditioning.grid import INTERVAL, LAYERS, LINEAR, RANK, SIGN, STRIDE, Layer
from sgwmon.core.names import STATISTICS
from sgwmon.correlation.additive import Additive, Sum
from sgwmon.correlation.fine import COHERENCE_BINS_PER_HZ, TILT, RawSums
from sgwmon.correlation.notches import LONGEST_LAG, Notch, listed_mask, notch_mask
from sgwmon.correlation.response import CELLS_PER_HZ, applied_gain, layer_response
from sgwmon.correlation.timeline import PAST, SLOTS, SPAN, Timeline

BANDS_PER_LAYER = 8
"""In which the broadband alert watches the cross-spectrum."""

_BINS_PER_CELL = SPAN // CELLS_PER_HZ


@dataclass(frozen=True)
class CrossSums(Additive):
    """Sums over time. The last axis of each runs up through the layers."""

    layers: np.ndarray
    """S, R and V, indexed [sum, statistic, α, layer]."""
    cells: np.ndarray
    """S, R and V for α = 0, indexed [sum, statistic, cell]."""
    signs: np.ndarray
    """The notched cross-spectrum of the signs, by cell, scaled so that a layer's cells add up to N ρ(0)."""
    expected_signs: np.ndarray
    """What a background of Ω = 1 would add to `signs`, indexed [α, cell]."""
    coherence: np.ndarray
    """The linear scores' cross-spectrum (real, imaginary) and two power spectra, not notched."""
    slopes: np.ndarray
    """Σ r₁ r₂ over strides, indexed [statistic, layer]. Over the linear one, it is ε of equation 4.21."""


@dataclass(frozen=True)
class Noise:
    """What the weights of later intervals take from one."""

    layers: Sequence[np.ndarray]
    """For each layer, N times the product of the two detectors' score spectra, indexed [statistic, bin]."""
    live_seconds: int


@dataclass(frozen=True)
class Correlation:
    """Of one interval."""

    sums: CrossSums
    bands: np.ndarray
    """The rank cross-spectrum in strain units: S (real, imaginary), R and V, indexed [sum, band]."""
    noise: Noise


def _group(values: np.ndarray, size: int) -> np.ndarray:
    """Sums of `size` neighbours. A matrix product, because NumPy is slow to add along a short axis."""
    return (values.reshape(-1, size) @ np.ones(size, values.dtype)).reshape(*values.shape[:-1], -1)


def _by_cell(values: np.ndarray) -> np.ndarray:
    """Sums over each cell's bins, in double precision, which replace the last axis."""
    return _group(values, _BINS_PER_CELL).astype(float)


def _transforms(timeline: Timeline, layer: Layer) -> tuple[np.ndarray, np.ndarray]:
    """Spectra of the interval's weighted scores, and of those within reach before it.

    Both are indexed [detector, statistic, bin]. Decimation has mirrored the bins: they run down from the layer's top.
    """
    slots = timeline.slots
    first_old, first_new = np.searchsorted(slots, np.array([PAST - LONGEST_LAG, PAST]) // STRIDE)
    weights = timeline.weights[first_old:, ..., layer.position, np.newaxis].astype(np.float32)
    weighted = timeline.scores[first_old:, ..., layer.part(STRIDE)] * weights
    series = np.zeros((2, 2, len(STATISTICS), SLOTS, weighted.shape[-1]), np.float32)
    is_old = (np.arange(first_old, len(slots)) < first_new).astype(int)
    series[is_old, :, :, slots[first_old:]] = weighted
    new, old = fft.rfft(series.reshape(*series.shape[:3], -1))
    return new, old


@dataclass(frozen=True)
class _Spectra:
    """Of one layer's scores, in single precision. The last axis runs over bins of 1/128 Hz."""

    real: np.ndarray
    """Of the cross-spectrum, indexed [statistic, bin]."""
    imaginary: np.ndarray
    """Likewise, but for sign and rank alone."""
    noise: np.ndarray
    """The cross-spectrum's variance over time slides, indexed [statistic, bin]."""
    coherence: np.ndarray
    """As `CrossSums.coherence`, in its wider bins."""


def _spectra(timeline: Timeline, layer: Layer) -> _Spectra:
    (new_first, new_second), (old_first, old_second) = _transforms(timeline, layer)
    conjugate = new_first.conj()
    powers = (conjugate * new_first).real, (new_second.conj() * new_second).real
    linear = conjugate[LINEAR] * new_second[LINEAR]
    rising = np.s_[..., :0:-1]  # mirrors the bins back, which also turns the imaginary part round
    coherence = np.stack([part[rising] for part in (linear.real, -linear.imag, powers[0][LINEAR], powers[1][LINEAR])])
    noise = powers[0] * powers[1]
    count = timeline.live_seconds * layer.rate
    noise *= (timeline.variance_factor[:, layer.position, np.newaxis] / count).astype(np.float32)
    # Every pair of samples is counted once, in the interval that holds the later of the two.
    cross = np.multiply(conjugate, np.add(old_second, new_second, out=old_second), out=conjugate)
    cross += np.multiply(np.conjugate(old_first, out=old_first), new_second, out=old_first)
    coherence = _group(coherence, SPAN // COHERENCE_BINS_PER_HZ)
    return _Spectra(cross.real[rising], -cross[:LINEAR].imag[rising], noise[rising].copy(), coherence)


@dataclass(frozen=True)
class _Terms:
    """What each bin, or each cell, adds to a layer's correlation before it is weighted."""

    real: np.ndarray
    """Indexed [statistic, bin]. Over the layer it adds up to N ρ(0)."""
    imaginary: np.ndarray
    """For sign and rank."""
    exposure: np.ndarray
    """The mean of `real` for a response of 1, by bin."""
    variance: np.ndarray
    """That of `real` over time slides."""

    def masked(self, mask: np.ndarray) -> "_Terms":
        """With a notch's mask, by bin, as one more factor in the weights."""
        return _Terms(self.real * mask, self.imaginary * mask, self.exposure * mask, self.variance * mask**2)

    def by_cell(self) -> "_Terms":
        return _Terms(*map(_by_cell, (self.real, self.imaginary, self.exposure, self.variance)))


def _variance_ratio(
    response: np.ndarray, mask: np.ndarray, past: Sequence[Noise], layer: Layer, expected: float
) -> np.ndarray:
    """v of the notched scores where the weights lie, by statistic. From the past, or it would bias Ω.

    It is as `expected` until there is half a minute of that.
    """
    count = layer.rate * sum(earlier.live_seconds for earlier in past)
    if count < layer.rate * INTERVAL / 2:
        return np.full(len(response), expected)
    noise = _by_cell(reduce(np.add, (earlier.layers[layer.position] for earlier in past)) * mask**2) / count
    white = response**2 @ _by_cell(mask**2)
    measured = np.vecdot(response**2, noise)
    return np.divide(measured, white, out=np.ones_like(white), where=(white > 0) & (measured > 0))


def _weighted(values: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """Bins times their cell's weight, in single precision."""
    spread = np.repeat(weight.astype(np.float32), _BINS_PER_CELL, axis=-1)
    return np.multiply(spread, values, out=spread)


def _correlate_layer(
    baseline: str,
    timeline: Timeline,
    layer: Layer,
    gain: np.ndarray,
    found: tuple[Notch, ...],
    listed: tuple[Notch, ...],
    past: Sequence[Noise],
) -> tuple[Correlation, RawSums]:
    """`correlate` for one layer. `gain` is from `applied_gain`."""
    spectra, mask = _spectra(timeline, layer), notch_mask(layer, found)
    # A bin stands for two frequencies, the positive and the negative.
    scaled = np.float32(2 / (SPAN * layer.rate)) * mask
    exposure = timeline.live_seconds * layer.rate * scaled
    bins = _Terms(spectra.real * scaled, spectra.imaginary * scaled, exposure, spectra.noise * (scaled * mask))
    cells = bins.by_cell()

    # w = λ/v, equation 4.20, for α = 0.
    response, flat = layer_response(baseline, layer, gain)
    variance_ratio = _variance_ratio(response[:, 0], mask, past, layer, timeline.crowding[layer.position])
    flat_weight = response[:, 0] / variance_ratio[:, np.newaxis]
    by_frequency = RawSums(
        signal=_weighted(bins.real, flat_weight),
        imaginary=_weighted(bins.imaginary[RANK], flat_weight[RANK]),
        rank_response=_weighted(bins.exposure, flat_weight[RANK] * response[RANK, 0]),
        rank_variance=_weighted(bins.variance[RANK], flat_weight[RANK] ** 2),
        response=(flat_weight[:, np.newaxis] * response * cells.exposure).astype(np.float32),
        variance=(flat_weight**2 * cells.variance).astype(np.float32),
        coherence=spectra.coherence,
    )

    # The listed notches enter only from here on, so that the sums by frequency never depend on them.
    if listed:
        cells = bins.masked(listed_mask(layer, listed)).by_cell()
    weight = flat_weight[:, np.newaxis] * TILT[:, layer.part(CELLS_PER_HZ // 2)]
    terms = np.stack(
        [
            weight * cells.real[:, np.newaxis],
            weight * response * cells.exposure,
            weight**2 * cells.variance[:, np.newaxis],
        ]
    )
    sums = CrossSums(
        layers=terms.sum(axis=-1, keepdims=True),
        cells=terms[:, :, 0],
        signs=cells.real[SIGN] + 1j * cells.imaginary[SIGN],
        expected_signs=response[SIGN] * cells.exposure,
        coherence=spectra.coherence.astype(float),
        slopes=timeline.slopes[:, layer.position, np.newaxis],
    )
    return Correlation(sums, _bands(cells, flat[RANK]), Noise([spectra.noise], timeline.live_seconds)), by_frequency


def _bands(cells: _Terms, unit: np.ndarray) -> np.ndarray:
    """A layer's part of `Correlation.bands`. `unit` is the rank response to a flat spectrum of 1/Hz, by cell."""
    signal = unit * cells.real[RANK], unit * cells.imaginary[RANK]
    bands = np.stack([*signal, unit**2 * cells.exposure, unit**2 * cells.variance[RANK]])
    return bands.reshape(len(bands), BANDS_PER_LAYER, -1).sum(axis=-1)


def _joined(layers: Sequence[Sum]) -> Sum:
    """One record from those of each layer, whose last axes follow one another."""
    arrays = (np.concatenate([getattr(each, field.name) for each in layers], axis=-1) for field in fields(layers[0]))
    return type(layers[0])(*arrays)


def correlate(
    baseline: str, timeline: Timeline, found: tuple[Notch, ...], listed: tuple[Notch, ...], past: Sequence[Noise]
) -> tuple[Correlation, RawSums]:
    """A minute's sums without the `found` and the `listed` bands, and its sums by frequency without the `found`."""
    gain = applied_gain(timeline)
    parts, by_frequency = zip(
        *(_correlate_layer(baseline, timeline, layer, gain, found, listed, past) for layer in LAYERS), strict=True
    )
    correlation = Correlation(
        _joined([part.sums for part in parts]),
        np.concatenate([part.bands for part in parts], axis=-1),
        Noise([part.noise.layers[0] for part in parts], timeline.live_seconds),
    )
    return correlation, _joined(by_frequency)
