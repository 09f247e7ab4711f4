"""Sums by frequency as Ω(f) and σ(f) in independent bins, whose weighted mean is the run's own Ω.

Two things make it so. A notch's soft edge is what keeps its line out, so the sums under the mask are not dropped but
added to the nearest kept bin. And σ(f)² is V/R² with V/R pooled over many bins, so that 1/σ² weights the bins as the
estimate does. One bin's own V is too noisy for that.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sgwmon.conditioning.grid import BAND
from sgwmon.core.names import ALPHAS, STATISTICS
from sgwmon.correlation import fine
from sgwmon.correlation.estimates import is_defined
from sgwmon.correlation.fine import Notched
from sgwmon.physics.background import REFERENCE_FREQUENCY

BINS_PER_HZ = 32
"""As in pygwb's standard search."""


def _pairs(values: np.ndarray) -> np.ndarray:
    """From the stored 1/64 Hz to `BINS_PER_HZ`, on the last axis."""
    return values[..., ::2] + values[..., 1::2]


_ALL = _pairs(fine.FREQUENCY) / 2
IN_BAND = (BAND[0] < _ALL) & (BAND[1] > _ALL)
"""Which of the stored bins at 1/32 Hz enter Ω."""

FREQUENCY = _ALL[IN_BAND]
"""The centre of each bin, in Hz."""

_SHAPES = (_ALL / REFERENCE_FREQUENCY) ** np.array(ALPHAS)[:, np.newaxis]
_MIRROR = np.searchsorted(_ALL, fine.mirror_of(_ALL + 1 / 128) - 1 / 64)
_MIRROR = np.where((_MIRROR > 0) & (len(_ALL) > _MIRROR), _MIRROR, np.arange(len(_ALL)))  # itself, if it is not stored
_HIGH = _ALL > 64  # α = 0 is decided below this, and α = 3 largely above
_STEPS = np.exp(sorted(np.linspace(-1, 1, 201), key=abs))
_CLOSE_ENOUGH = 1.06  # from the largest ratio of variances to the smallest, which leaves σ within 1.5%
_DEAF = 0.02  # of the largest response in the same hertz; only an automatic notch or a loud line leaves less


@dataclass(frozen=True)
class Bins:
    """Indexed [bin] on `FREQUENCY`. Where a bin is not kept, Ω is 0 and its errors are infinite."""

    omega: np.ndarray
    """Complex. Only the rank statistic has an imaginary part, which is as summed: too small near a layer's edge."""
    sigma: np.ndarray
    own_sigma: np.ndarray
    """From each bin's own power. It is noisier than `sigma`, but knows of a narrow line at one site."""
    imaginary: np.ndarray
    """The true imaginary part."""
    imaginary_sigma: np.ndarray

    @property
    def kept(self) -> np.ndarray:
        return np.isfinite(self.sigma)

    @classmethod
    def of(
        cls,
        signal: np.ndarray,
        response: np.ndarray,
        variance: np.ndarray,
        own_variance: np.ndarray,
        imaginary: np.ndarray,
        imaginary_weight: np.ndarray,
    ) -> "Bins":
        """From S, R, two measures of V, and the true imaginary part with its 1/σ², each by bin."""
        kept = (response > 0) & (variance > 0)
        # The cut at lags of ±32 s can leave a bin beside a loud line with no positive V of its own.
        spreads = np.sqrt(np.abs([variance, np.where(own_variance > 0, own_variance, variance)]))
        sigma, own_sigma = np.divide(spreads, response, out=np.full_like(spreads, np.inf), where=kept)
        omega, known = np.divide(signal, response, out=np.zeros_like(signal), where=kept), kept & (imaginary_weight > 0)
        error = np.divide(1, np.sqrt(imaginary_weight), out=np.full_like(sigma, np.inf), where=known)
        return cls(omega, sigma, own_sigma, imaginary * known, error)

    @classmethod
    def combined(cls, parts: Sequence["Bins"]) -> "Bins":
        """The weighted mean of independent spectra."""
        weights = np.array([part.sigma**-2 for part in parts])
        own = np.array([np.where(part.kept, part.own_sigma, 0) for part in parts])
        signal, weight = np.sum(weights * [part.omega for part in parts], axis=0), weights.sum(axis=0)
        others = np.array([part.imaginary_sigma**-2 for part in parts])
        imaginary = np.sum(others * [part.imaginary for part in parts], axis=0) / np.maximum(others.sum(axis=0), 1e-300)
        return cls.of(signal, weight, weight, np.sum((weights * own) ** 2, axis=0), imaginary, others.sum(axis=0))


def _kept(notched: Notched) -> np.ndarray:
    """Whether each bin of `_ALL` lies in the band, and outside every notch."""
    by_hertz = _pairs(notched.bare.rank_response).reshape(-1, BINS_PER_HZ)
    hears = by_hertz > _DEAF * by_hertz.max(axis=1, keepdims=True)
    kept = IN_BAND & hears.ravel() & (_pairs(notched.mask) / 2 > 0.5)
    for low, high in notched.notches:
        kept[np.searchsorted(_ALL, low) : np.searchsorted(_ALL, high, "right")] = False
    return kept


def _pooled(response: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """V/R for each bin of `_ALL`, such that the bins add up to the run's own `errors`, indexed [α].

    Only one value for all bins gives its Ω exactly. Where that misses the errors, as in a short span with lines, the
    value takes a step at 64 Hz, as small a one as will do.
    """
    by_step = np.where(_HIGH, _STEPS[:, np.newaxis], 1)
    needed = (response / by_step) @ _SHAPES.T**2 * errors**2  # indexed [step, α]
    mismatch = needed.max(axis=1) / needed.min(axis=1)
    step = np.argmax(mismatch <= max(_CLOSE_ENOUGH, 1.005 * mismatch.min()))
    return by_step[step] * np.sqrt(needed[step].max() * needed[step].min())


def _unmirrored(summed: np.ndarray, own: np.ndarray, image: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """The imaginary part of Ω(f) and its 1/σ², for each bin of `_ALL`.

    A bin's sum is its `own` response times that part, less its `image` response times the part at its mirror image.
    The bin there has the like equation, and the two are solved together. At the edge itself they say the same thing.
    """
    paired = (own[_MIRROR] != 0) & (np.arange(len(_ALL)) != _MIRROR)
    gain = np.divide(image, own[_MIRROR], out=np.zeros_like(own), where=paired)
    response = np.where(paired, own - gain * image[_MIRROR], own - image)
    spread = variance + gain**2 * variance[_MIRROR]
    known = (response != 0) & (spread > 0)
    parts = np.array([summed + gain * summed[_MIRROR], response**2])
    return np.divide(parts, [response, spread], out=np.zeros_like(parts), where=known)


def binned(notched: Notched, statistic: str) -> Bins:
    row, sums, kept = STATISTICS.index(statistic), notched.by_bin(), np.flatnonzero(_kept(notched))
    if not len(kept) or not is_defined(notched.sums[:, row]).all():
        return Bins.of(*np.zeros((6, len(FREQUENCY))))
    nearest = kept[np.searchsorted((kept[1:] + kept[:-1]) / 2, np.arange(len(_ALL)))]
    shares = np.repeat(notched.mirror_share, len(fine.FREQUENCY) // len(fine.CELL_FREQUENCY))
    parts = sums.signal[row], sums.imaginary, sums.response[row, 0], sums.variance[row], sums.response[row, 0] * shares
    signal, imaginary, response, variance, image = (np.bincount(nearest, _pairs(each), len(_ALL)) for each in parts)
    imaginary *= row == fine.RANK
    _, whole_response, whole_variance = notched.sums[:, row]
    pooled = _pooled(response, np.sqrt(whole_variance) / whole_response) * response
    true = _unmirrored(imaginary, response - image, image, pooled) * (row == fine.RANK)
    return Bins.of(*(each[IN_BAND] for each in (signal + 1j * imaginary, response, pooled, variance, *true)))
