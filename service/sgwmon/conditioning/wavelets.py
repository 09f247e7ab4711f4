"""Wavelet layers of a stride, and their frequency responses."""

from functools import cache

import numpy as np
import pywt

from sgwmon.conditioning.grid import LAYERS, RATE, STRIDE, Layer

WAVELET = pywt.Wavelet("sym16")
"""The longest symlet that fits in the margin. Longer wavelets leak less between layers."""

PADDING = RATE // 2
"""Samples that `decompose` needs on each side of a stride."""


def decompose(padded: np.ndarray) -> list[np.ndarray]:
    """Each layer's coefficients that are centred in the stride. None of them touches an edge."""
    details = pywt.wavedec(padded, WAVELET, mode="zero", level=len(LAYERS))[1:]
    layers = []
    for layer, detail in zip(LAYERS, details, strict=True):
        step = RATE // layer.rate
        first = round((PADDING + (WAVELET.dec_len - 3) / 2 * (step - 1)) / step)
        layers.append(detail[..., first : first + STRIDE * layer.rate])
    return layers


@cache
def power_response(layer: Layer, bins_per_hz: int) -> np.ndarray:
    """|ψ(f)|² at the centres of bins from 0 to the Nyquist frequency. Its mean is 1."""
    turns = (np.arange(RATE // 2 * bins_per_hz) + 0.5) / (RATE * bins_per_hz)
    response = np.ones_like(turns)
    for level in range(layer.level):
        taps = WAVELET.dec_hi if level == layer.level - 1 else WAVELET.dec_lo
        response *= np.abs(np.polyval(taps, np.exp(2j * np.pi * turns * 2**level))) ** 2
    return response


def fold(values: np.ndarray, layer: Layer) -> np.ndarray:
    """Add every alias of each of the layer's frequencies. The last axis runs from 0 to Nyquist."""
    images = values.reshape(*values.shape[:-1], RATE // 2 // layer.f_low, -1)
    return images[..., 1::2, :].sum(axis=-2) + images[..., ::2, ::-1].sum(axis=-2)
