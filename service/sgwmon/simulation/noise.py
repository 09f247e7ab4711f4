"""Model noise curves, and the best error that they allow."""

import numpy as np

from sgwmon.conditioning.grid import layer_of
from sgwmon.core.names import pair
from sgwmon.physics.background import strain_spectrum
from sgwmon.physics.detectors import overlap

_LEVEL = {"H1": 1.0, "L1": 0.92, "V1": 2.2, "K1": 4.0}


def noise_spectrum(detector: str, frequency: np.ndarray) -> np.ndarray:
    """A spectrum like Advanced LIGO's, in 1/Hz: a seismic wall, control and thermal noise, and shot noise."""
    above = np.maximum(frequency, 8.0)
    amplitudes = (
        4e-20 * (10 / above) ** 10,
        2.0e-23 * (25 / above) ** 3,
        4.5e-24 * (50 / above) ** 0.6,
        3.0e-24 * np.hypot(1, above / 450),
    )
    high_pass = np.minimum(frequency / 6, 1) ** 8
    return _LEVEL[detector] ** 2 * high_pass * np.sum(np.square(amplitudes), axis=0)


def layer_power(detector: str, frequency: float) -> float:
    """The mean square strain of a line that, once whitened, is as strong as all the noise of its layer."""
    return float(noise_spectrum(detector, np.array(frequency)) * layer_of(frequency).f_low)


def ideal_sigma(baseline: str, alpha: float, seconds: float) -> float:
    """The error of the optimal linear search from 20 Hz up, with the spectra known exactly."""
    frequency = np.arange(20, 1726, 1 / 32)
    first, second = pair(baseline)
    signal = overlap(first, second, frequency) * strain_spectrum(frequency, alpha)
    noise = noise_spectrum(first, frequency) * noise_spectrum(second, frequency)
    return float((2 * seconds * np.trapezoid(signal**2 / noise, frequency)) ** -0.5)
