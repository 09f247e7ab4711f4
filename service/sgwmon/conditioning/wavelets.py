"""Wavelet layers of a stride, and their frequency responses."""

from functools import cache

import numpy as np
import pywt
from scipy import fft

from sgwmon.conditioning.grid import FRAME, LAYERS, MARGIN, RATE, STRIDE, Layer

WAVELET = pywt.Wavelet("sym16")
"""The longest symlet that fits in the half second of margin that whitening leaves. Longer ones leak less."""


@cache
def _step_filters(size: int) -> np.ndarray:
    """One step's responses for a series of `size` samples, indexed [low-pass or high-pass, half, bin].

    They hold the advance of one sample, and the half, that go with keeping the odd samples.
    """
    advance = np.exp(2j * np.pi * np.arange(size // 2 + 1) / size)
    responses = (fft.rfft([WAVELET.dec_lo, WAVELET.dec_hi], size) * advance / 2).astype(np.complex64)
    return np.stack(_halves(responses), axis=1)


def _halves(transforms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The lower half, and the upper one as it folds onto that when every second sample is kept."""
    middle = transforms.shape[-1] // 2
    upper = transforms[..., : middle - 1 : -1].copy()
    return transforms[..., : middle + 1], np.conjugate(upper, out=upper)


def decompose(transforms: np.ndarray) -> list[np.ndarray]:
    """Each layer's coefficients that are centred in the stride, lowest layer first, indexed [..., coefficient].

    They are PyWavelets' own, but taken from the Fourier transforms of frames, indexed [..., bin], which whitening
    has at hand. None of them touches a frame's edge.
    """
    layers = []
    for layer in reversed(LAYERS):
        step = RATE // layer.rate
        low_pass, high_pass = _step_filters(2 * FRAME // step)
        first = round((MARGIN * RATE + (WAVELET.dec_len - 3) / 2 * (step - 1)) / step)
        lower, upper = _halves(transforms)
        detail, transforms = lower * high_pass[0], lower * low_pass[0]
        detail += upper * high_pass[1]
        transforms += np.multiply(upper, low_pass[1], out=upper)
        layers.append(fft.irfft(detail)[..., first : first + STRIDE * layer.rate])
    return layers[::-1]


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
