"""Zero-phase whitening filters for the raw and the cleaned view."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft

from sgwmon.conditioning import spectrum
from sgwmon.conditioning.bounds import Band, Bounds, inside, unscreened
from sgwmon.conditioning.grid import BAND, FRAME, LAYERS, RATE
from sgwmon.conditioning.spectrum import FREQUENCY
from sgwmon.core.block import true_runs

_REACH = 3 * RATE // 2  # leaves half a second of the margin to decimation and the wavelet
_TAPER = np.hanning(2 * _REACH + 1)[_REACH:]
_HIGH_PASS = np.sin(np.pi / 2 * np.clip((FREQUENCY - 11) / 3, 0, 1)) ** 2  # so that all of the lowest layer is white
# In units of the median's scatter: noise alone passes it in about one bin of 10⁴.
_LINE_THRESHOLD = 8.5
_IN_BAND = inside(FREQUENCY, (BAND,))
_IN_LAYER = np.array([inside(FREQUENCY, ((layer.f_low, layer.f_high),)) & _IN_BAND for layer in LAYERS], float)


@dataclass(frozen=True)
class Whitener:
    power: np.ndarray
    """The spectrum that the filters were made from, in 1/Hz at `spectrum.FREQUENCY`."""
    continuum: np.ndarray
    """The same without its lines."""
    gains: np.ndarray
    """The response that is really applied, per unit strain, indexed [view, bin of a frame]."""
    too_quiet: tuple[Band, ...]
    """Where the spectrum is under the floor and not notched. If anywhere, the filters must not be used."""
    dead: tuple[Band, ...]
    """The listed notches in which the spectrum is under the floor. Nothing passes there."""
    filled: np.ndarray
    """The part of each layer that is not dead."""
    amplitude: np.ndarray
    """The geometric mean of each layer's amplitude spectrum, in 1/√Hz."""
    headroom: np.ndarray
    """That over the floor's, by layer."""


class Designer:
    """Makes filters that give noise of a measured spectrum unit variance."""

    def __init__(self, bounds: Bounds, notches: tuple[Band, ...]) -> None:
        self._floor = bounds.floor(FREQUENCY)
        self._log_floor = np.log(self._floor)
        self.set_notches(notches)

    def set_notches(self, notches: tuple[Band, ...]) -> None:
        self._notches = unscreened(notches)

    def design(self, periodograms: Sequence[np.ndarray]) -> Whitener:
        """From rows of `spectrum.periodograms`."""
        power = spectrum.median_spectrum(periodograms)
        log_continuum = spectrum.log_continuum(power)
        continuum = np.exp(log_continuum)
        too_quiet, dead = self._under_floor(continuum)
        alive = ~inside(FREQUENCY, dead)
        excess = power / continuum
        excess[excess < 1 + _LINE_THRESHOLD / np.sqrt(len(periodograms))] = 1
        # The taper would fill a hole as narrow as the line.
        excess[1:-1] = np.maximum(np.maximum(excess[:-2], excess[2:]), excess[1:-1])
        raw = _HIGH_PASS * alive / np.sqrt(np.maximum(continuum, self._floor / 100) * RATE / 2)
        half = fft.irfft(np.stack([raw, raw / excess]))[:, : _REACH + 1] * _TAPER
        gains = 2 * fft.rfft(half, FRAME).real - half[:, :1]
        bins = _IN_LAYER @ alive
        log_level, log_floor = np.stack([log_continuum, self._log_floor]) * alive @ _IN_LAYER.T / np.maximum(bins, 1)
        amplitude, headroom = np.exp(log_level / 2), np.exp((log_level - log_floor) / 2)
        return Whitener(power, continuum, gains, too_quiet, dead, bins / _IN_LAYER.sum(axis=-1), amplitude, headroom)

    def _under_floor(self, continuum: np.ndarray) -> tuple[tuple[Band, ...], tuple[Band, ...]]:
        """The `too_quiet` and the `dead` bands. A notch is dead as a whole, since it also hides a filter's slope."""
        under = (continuum < self._floor) & _IN_BAND
        if not under.any():
            return (), ()
        runs = true_runs(under & ~inside(FREQUENCY, self._notches))
        too_quiet = tuple((float(np.floor(FREQUENCY[low])), float(np.ceil(FREQUENCY[end - 1]))) for low, end in runs)
        return too_quiet, tuple(notch for notch in self._notches if np.any(under & inside(FREQUENCY, (notch,))))


def whiten(frames: np.ndarray, whiteners: Sequence[Whitener]) -> np.ndarray:
    """The Fourier transforms of both views, indexed [frame, view, bin], of strain indexed [frame, sample].

    From here on single precision is enough. Only the stride and half a second around it are valid.
    """
    transforms = fft.rfft(frames)
    white = np.empty((len(frames), *whiteners[0].gains.shape), np.complex64)
    for row, transform, whitener in zip(white, transforms, whiteners, strict=True):
        np.multiply(transform, whitener.gains, out=row, casting="same_kind")
    return white
