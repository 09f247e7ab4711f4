"""What a background of unit Ω adds to the cross-spectrum of two detectors' scores."""

from functools import cache

import numpy as np

from sgwmon.conditioning import wavelets
from sgwmon.conditioning.grid import CLEANED, RATE, Layer
from sgwmon.core.names import ALPHAS, pair
from sgwmon.correlation.timeline import Timeline
from sgwmon.physics.background import strain_spectrum
from sgwmon.physics.detectors import overlap

CELLS_PER_HZ = 8
"""Weights are constant over a cell."""


@cache
def _spectra(baseline: str) -> np.ndarray:
    """γ(f) S(f) for each α, then a flat spectrum of 1/Hz, indexed [spectrum, cell] from 0 to Nyquist."""
    frequency = (np.arange(RATE // 2 * CELLS_PER_HZ) + 0.5) / CELLS_PER_HZ
    # The filters pass nothing down here, and f⁻³ would magnify their rounding.
    shared = overlap(*pair(baseline), frequency) * (frequency > 10)
    return np.array([*(shared * strain_spectrum(frequency, alpha) for alpha in ALPHAS), frequency > 10])


@cache
def _seen_spectra(baseline: str, layer: Layer) -> np.ndarray:
    """`_spectra` through the layer's wavelet."""
    return _spectra(baseline) * wavelets.power_response(layer, CELLS_PER_HZ) * layer.f_low


def applied_gain(timeline: Timeline) -> np.ndarray:
    """The mean of r₁ r₂ W₁(f) W₂(f) over an interval, with the strides' weights, indexed [statistic, layer, cell]."""
    responses = np.array([[stride.response * stride.dulling for stride in pair] for pair in timeline.new_pairs])
    slopes = np.moveaxis(np.prod(responses * timeline.new_weights, axis=1) * timeline.overlaps, 0, -1)
    filters = np.stack([one.whitener.gains[CLEANED] * two.whitener.gains[CLEANED] for one, two in timeline.new_pairs])
    gain = slopes @ filters / len(filters)
    return (gain[..., 1:] + gain[..., :-1]) / 2


def layer_response(baseline: str, layer: Layer, gain: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """λ of equation 4.21 in frequency, indexed [statistic, α, cell], and the same for a flat spectrum.

    The mean over the cells is the correlation at zero lag.
    """
    response = wavelets.fold(gain[:, layer.position, np.newaxis] * _seen_spectra(baseline, layer), layer)
    return response[:, :-1], response[:, -1]
