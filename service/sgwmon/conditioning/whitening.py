"""Zero-phase whitening filters for the raw and the cleaned view."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft

from sgwmon.conditioning import spectrum
from sgwmon.conditioning.bounds import Band, Bounds, inside, joined, unscreened, with_slopes
from sgwmon.conditioning.grid import BAND, FRAME, LAYERS, RATE
from sgwmon.conditioning.spectrum import FREQUENCY
from sgwmon.core.block import true_runs

_REACH = 3 * RATE // 2  # leaves half a second of the margin to decimation and the wavelet
_TAPER = np.hanning(2 * _REACH + 1)[_REACH:]
_HIGH_PASS = np.sin(np.pi / 2 * np.clip((FREQUENCY - 11) / 3, 0, 1)) ** 2  # so that all of the lowest layer is white
# In units of the median's scatter: noise alone passes it in about one bin of 10⁴.
_LINE_THRESHOLD = 8.5
_IN_BAND = inside(FREQUENCY, (BAND,))
_QUIETEST, _SHAPE = inside(FREQUENCY, ((80, 300),)), Bounds(1).floor(FREQUENCY)
_LEAST_OF_BEST = 0.8  # in amplitude; a continuum of 16 s scatters by under a tenth
_BRIDGED = 1.1  # in frequency; a line can lift the continuum for so far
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
    """What to notch, if the spectrum is under the floor outside the notches. The filters must then not be used."""
    dead: tuple[Band, ...]
    """The listed notches in which the spectrum is under the floor. Nothing passes there."""
    touched: tuple[Band, ...]
    """What a filter seems to have touched, if the spectrum is under the floor anywhere."""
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
        too_quiet, dead, touched = self._under_floor(continuum)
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
        return Whitener(
            power, continuum, gains, too_quiet, dead, touched, bins / _IN_LAYER.sum(axis=-1), amplitude, headroom
        )

    def _under_floor(self, continuum: np.ndarray) -> tuple[tuple[Band, ...], ...]:
        """The `too_quiet`, `dead` and `touched` bands. A notch is dead as a whole, since it hides a slope too."""
        under = (continuum < self._floor) & _IN_BAND
        if not under.any():
            return (), (), ()
        touched, unnotched = _touched(continuum, under), under & ~inside(FREQUENCY, self._notches)
        too_quiet = tuple(with_slopes(band) for band in touched if np.any(unnotched & inside(FREQUENCY, (band,))))
        dead = tuple(notch for notch in self._notches if np.any(under & inside(FREQUENCY, (notch,))))
        return joined(too_quiet), dead, touched


def _touched(continuum: np.ndarray, under: np.ndarray) -> tuple[Band, ...]:
    """The bands around those `under` the floor in which the noise is too low beside the detector's own best.

    Every detector's noise rises towards 20 Hz as the floor does, and a filter's slope reaches far above the floor.
    """
    sound = _IN_BAND & ~under
    best = continuum[sound & _QUIETEST] if np.any(sound & _QUIETEST) else continuum[sound]
    if not len(best):
        return (BAND,)
    low = under | (_IN_BAND & (continuum < _LEAST_OF_BEST**2 * np.median(best) * _SHAPE))
    bands: list[Band] = []
    for first, end in true_runs(low):
        start = bands.pop()[0] if bands and FREQUENCY[first] < _BRIDGED * bands[-1][1] else float(FREQUENCY[first])
        bands.append((start, float(FREQUENCY[end - 1])))
    return tuple(band for band in bands if np.any(under & inside(FREQUENCY, (band,))))


def whiten(frames: np.ndarray, whiteners: Sequence[Whitener]) -> np.ndarray:
    """The Fourier transforms of both views, indexed [frame, view, bin], of strain indexed [frame, sample].

    From here on single precision is enough. Only the stride and half a second around it are valid.
    """
    transforms = fft.rfft(frames)
    white = np.empty((len(frames), *whiteners[0].gains.shape), np.complex64)
    for row, transform, whitener in zip(white, transforms, whiteners, strict=True):
        np.multiply(transform, whitener.gains, out=row, casting="same_kind")
    return white
