"""A seeded background, added to strain as a test. Each sample depends on its detector and its GPS time alone."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import fft

from sgwmon.conditioning.grid import RATE
from sgwmon.core.names import DETECTORS
from sgwmon.physics.background import strain_spectrum
from sgwmon.physics.detectors import overlap

_LOWEST = 10.0  # Hz; below it f⁻³ would outgrow the seismic wall
_HOP = 16 * RATE  # samples; pieces are twice as long, and overlap by half
_STREAM = 1000  # none of the simulator's, whose noise may have the same seed
_WINDOW = np.sin(np.pi * (np.arange(2 * _HOP) + 0.5) / (2 * _HOP))  # its squares add to 1, so the sum is stationary


def background_mixing(detectors: Sequence[str], frequency: np.ndarray, omega: float, alpha: float) -> np.ndarray:
    """A square root of a background's cross-spectral matrix, indexed [detector, source, frequency]."""
    above = np.maximum(frequency, _LOWEST)
    overlaps = np.array([[overlap(a, b, above) for a in detectors] for b in detectors])
    power = omega * strain_spectrum(above, alpha) * (frequency >= _LOWEST)
    return np.moveaxis(np.linalg.cholesky(np.moveaxis(overlaps, -1, 0)), 0, -1) * np.sqrt(power)


@dataclass(frozen=True)
class Injection:
    omega: float
    """At 25 Hz."""
    alpha: float
    seed: int

    def strain(self, detector: str, first: int, count: int) -> np.ndarray:
        """At `RATE`, from the sample `first` since the GPS epoch."""
        hops = range(first // _HOP, (first + count) // _HOP + 1)
        made = [_piece(self, detector, hop - 1)[_HOP:] + _piece(self, detector, hop)[:_HOP] for hop in hops]
        return np.concatenate(made)[first % _HOP :][:count]


@lru_cache(1)
def _mixing(injection: Injection) -> np.ndarray:
    """For all detectors, so that what one gets does not depend on which others are analysed."""
    return background_mixing(DETECTORS, fft.rfftfreq(2 * _HOP, 1 / RATE), injection.omega, injection.alpha)


@lru_cache(3 * len(DETECTORS))
def _piece(injection: Injection, detector: str, hop: int) -> np.ndarray:
    """The two hops from `hop` on, tapered at both ends."""
    site, random = DETECTORS.index(detector), np.random.default_rng([injection.seed, _STREAM, hop % 2**32])
    # Each source is the transform of noise with a one-sided spectrum of 1/Hz. A detector hears those up to its own.
    sources = random.standard_normal((site + 1, _HOP + 1, 2)).view(complex)[..., 0] * np.sqrt(_HOP * RATE / 2)
    return fft.irfft(np.sum(_mixing(injection)[site, : site + 1] * sources, axis=0)) * _WINDOW
