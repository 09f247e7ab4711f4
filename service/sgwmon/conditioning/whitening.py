"""Zero-phase whitening filters for the raw and the cleaned view."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft

from sgwmon.conditioning import spectrum
from sgwmon.conditioning.grid import MARGIN, RATE, STRIDE

FRAME = (STRIDE + 2 * MARGIN) * RATE
"""Samples in a stride with its margins."""

_REACH = 3 * RATE // 2  # leaves half a second of the margin to decimation and the wavelet
_TAPER = np.hanning(2 * _REACH + 1)[_REACH:]
_HIGH_PASS = np.sin(np.pi / 2 * np.clip((spectrum.FREQUENCY - 11) / 3, 0, 1)) ** 2
# In units of the median's scatter: noise alone passes it in about one bin of 10⁴.
_LINE_THRESHOLD = 8.5


@dataclass(frozen=True)
class Whitener:
    power: np.ndarray
    """The spectrum that the filters were made from, in 1/Hz."""
    continuum: np.ndarray
    gains: np.ndarray
    """The response that is really applied, for each view, on the frequencies of a frame."""


def design(periodograms: Sequence[np.ndarray]) -> Whitener:
    """Filters that give noise of this spectrum unit variance."""
    power = spectrum.median_spectrum(periodograms)
    continuum = spectrum.continuum(power)
    excess = power / continuum
    excess[excess < 1 + _LINE_THRESHOLD / np.sqrt(len(periodograms))] = 1
    # The taper would fill a hole as narrow as the line.
    excess[1:-1] = np.maximum(np.maximum(excess[:-2], excess[2:]), excess[1:-1])
    raw = _HIGH_PASS / np.sqrt(continuum * RATE / 2)
    half = fft.irfft(np.stack([raw, raw / excess]))[:, : _REACH + 1] * _TAPER
    gains = 2 * fft.rfft(half, FRAME).real - half[:, :1]
    return Whitener(power, continuum, gains)


def whiten(frames: np.ndarray, whiteners: Sequence[Whitener]) -> np.ndarray:
    """Both views of each frame, indexed [frame, view, sample]. The outer 1.5 s are not valid."""
    gains = np.stack([whitener.gains for whitener in whiteners])
    return fft.irfft(fft.rfft(frames)[:, np.newaxis] * gains)
