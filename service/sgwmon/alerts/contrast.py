"""The cross-spectrum in broad bands, and how two stretches of time differ in it.

Sums are indexed [..., sum, band], as `Correlation.bands` is. One more column, the last, holds the rank Ω's own sums.
"""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from sgwmon.conditioning.grid import BAND, LAYERS, RANK
from sgwmon.core.names import ALPHAS, pair
from sgwmon.correlation.cross import BANDS_PER_LAYER
from sgwmon.correlation.interval import Interval
from sgwmon.physics.background import strain_spectrum
from sgwmon.physics.detectors import overlap

_ALL_EDGES = np.unique([np.linspace(layer.f_low, layer.f_high, BANDS_PER_LAYER + 1) for layer in LAYERS])
USED = np.flatnonzero((_ALL_EDGES[:-1] >= BAND[0]) & (_ALL_EDGES[1:] <= BAND[1]))
EDGES = _ALL_EDGES[USED[0] : USED[-1] + 2].astype(int)
SHAPE = (4, len(USED) + 1)

RANGES = [
    (int(EDGES[low]), int(EDGES[low + width]))
    for width in (3, 4, 6, 8, 11, 16, 24, 32)
    for low in range(len(USED) - width + 1)
]
"""The runs of adjacent bands in which noise is sought, by their edges in Hz."""

MEMBERS = np.array([(low <= EDGES[:-1]) & (EDGES[:-1] < high) for low, high in RANGES], float)
"""Which bands each range holds, indexed [range, band]."""

_UNIT = MEMBERS / np.sqrt(MEMBERS.sum(axis=-1, keepdims=True))

_BETTER_FIT, _PLAIN_FIT = 12.0, 15.0  # in χ², for the best of several hundred fits
_SHAPE_ERROR = 0.05  # of a background in bands, as the weights within a band are not known

LEAST_CHANGE = 0.15
"""Of the level. A loud background is measured so well that a change in the detectors' own noise shows in it."""


def place_of(band: tuple[int, int]) -> int:
    """In `RANGES`, of the nearest."""
    return int(np.abs(np.log(np.divide(RANGES, band))).sum(axis=-1).argmin())


def of_minute(interval: Interval, bands: np.ndarray) -> np.ndarray:
    signal, response, variance = interval.sums[:, RANK, 0]
    return np.column_stack([bands[:, USED], (signal, 0, response, variance)])


def cross_spectrum(sums: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The cross-spectrum in each band, and the variance of its real part, which is infinite where nothing is known."""
    real, imaginary, response, variance = (sums[..., row, :-1] for row in range(SHAPE[0]))
    known = (response > 0) & (variance > 0)
    scale = known / np.where(known, response, 1)
    return real * scale + 1j * (imaginary * scale), np.where(known, variance * scale * scale, np.inf)


def omega_moved(noise: np.ndarray, normal: np.ndarray, run_variance: float) -> float:
    """How many σ some minutes move the Ω of a run, whose V is given, from its value in others."""
    (signal, _, response, variance), (usual_signal, _, usual_response, _) = noise[:, -1], normal[:, -1]
    usual = usual_signal / usual_response if usual_response > 0 else 0.0
    return float((signal - usual * response) / np.sqrt(max(run_variance, variance) or np.inf))


def _steady(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """The size of what two levels share. A band takes its neighbours', as a level may pass through zero within it."""
    own = np.minimum(np.abs(one), np.abs(other))
    beside = np.concatenate([own[..., :1], own, own[..., -1:]], axis=-1)
    return np.maximum(own, np.maximum(beside[..., :-2], beside[..., 2:]))


class Contrast:
    """One stretch of time against another, in σ. Both may have leading axes."""

    def __init__(self, one: np.ndarray, other: np.ndarray) -> None:
        (first, variance), (second, other_variance) = cross_spectrum(one), cross_spectrum(other)
        weight = 1 / np.sqrt(variance + other_variance)
        self.first, self.second = first * weight, second * weight
        self.pulls = self.first - self.second

    @cached_property
    def significance(self) -> np.ndarray:
        """Indexed [..., range], whatever the phase. It is 0 for a change that is small beside the level itself."""
        found = np.sqrt((self.pulls.real @ _UNIT.T) ** 2 + (self.pulls.imag @ _UNIT.T) ** 2)
        return found * (found > LEAST_CHANGE * _steady(self.first, self.second) @ _UNIT.T)

    @property
    def largest(self) -> tuple[int, float]:
        """The place in `RANGES`, and the significance there."""
        return int(self.significance.argmax()), float(self.significance.max())

    def without_lines(self, rows: np.ndarray, ranges: np.ndarray) -> np.ndarray:
        """The significance at some places, if the band that adds most added no more than the next."""
        pulls = self.pulls[rows] * _UNIT[ranges]
        along = np.sort((pulls * np.exp(-1j * np.angle(pulls.sum(axis=-1, keepdims=True)))).real)
        return along[:, :-1].sum(axis=-1) + along[:, -2]


@cache
def background(baseline: str, alpha: float) -> np.ndarray:
    """The cross-spectrum of Ω = 1 in each band."""
    frequency = np.linspace(EDGES[:-1], EDGES[1:], 17)[1::2]
    shared = overlap(*pair(baseline), frequency.ravel()).reshape(frequency.shape)
    return np.asarray(np.mean(shared * strain_spectrum(frequency, alpha), axis=0))


def without(sums: np.ndarray, spectrum: np.ndarray | float) -> np.ndarray:
    """The sums less a known cross-spectrum."""
    rest = sums.copy()
    rest[0, :-1] -= sums[2, :-1] * spectrum
    return rest


def from_zero(sums: np.ndarray, place: int) -> float:
    """The significance of the correlation in one range."""
    found, variance = cross_spectrum(sums)
    return float(abs(found / np.sqrt(variance) @ _UNIT[place]))


def _background_fit(baseline: str, clean: np.ndarray, noisy: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Fit one background to two stretches of time, and noise in any run of adjacent bands to the second.

    Returns the χ² of each stretch, with the fit and without it.
    """
    found, variance = cross_spectrum(np.array([clean, noisy]))
    weight, place = 1 / np.sqrt(variance), np.arange(len(USED))
    low, high = np.triu_indices(len(USED))
    inside = (low[:, np.newaxis] <= place) & (place <= high[:, np.newaxis])
    noises = np.hstack([0 * inside, inside]) / np.sqrt(high - low + 1)[:, np.newaxis]
    shapes = np.array([background(baseline, alpha) * weight for alpha in ALPHAS]).reshape(len(ALPHAS), 1, -1)
    shapes = shapes - np.sum(shapes * noises, axis=-1, keepdims=True) * noises  # [α, run, band of either stretch]
    shapes /= np.maximum(np.linalg.norm(shapes, axis=-1, keepdims=True), np.finfo(float).tiny)
    pulls = (found * weight).ravel()
    fitted = np.maximum(shapes @ pulls.real, 0)[..., np.newaxis] * shapes + (noises @ pulls)[:, np.newaxis] * noises
    misfits = (np.abs(pulls - fitted) ** 2).reshape(-1, 2, len(USED)).sum(axis=-1)
    return misfits[misfits.sum(axis=-1).argmin()], (np.abs(pulls) ** 2).reshape(2, -1).sum(axis=-1)


def is_cancelled(baseline: str, higher: np.ndarray, lower: np.ndarray) -> bool:
    """Whether the higher of two levels is plainly a background, of which noise cancels a part in the lower."""
    (usual, _), (misfit, bare) = _background_fit(baseline, lower, higher), _background_fit(baseline, higher, lower)
    fits = misfit[0] < 3.3 * len(USED) + _SHAPE_ERROR**2 * bare[0]  # 4σ above the mean of its χ²
    return bool(fits and usual.sum() - misfit.sum() > _BETTER_FIT and bare[1] - misfit[1] > _PLAIN_FIT)


@dataclass(frozen=True)
class Signature:
    """What tells one noise from normal time. Its amplitude is 0 in normal time, and grows with the noise."""

    normal: np.ndarray
    noise: np.ndarray
    band: tuple[int, int]
    since: int = 0
    """Before this GPS time, another level was the normal one."""

    @cached_property
    def shape(self) -> np.ndarray:
        """The cross-spectrum of unit amplitude: the same part of each band's own noise, at the noise's phase."""
        members, (_, variance) = MEMBERS[place_of(self.band)], cross_spectrum(self.noise)
        phase = np.angle(Contrast(self.noise, self.normal).pulls @ members)
        return np.exp(1j * phase) * members * np.sqrt(np.where(np.isfinite(variance), variance, 0))

    def measure(self, sums: np.ndarray) -> np.ndarray:
        """The amplitude times its weight, and that weight, which is 1/σ². They add over time. Indexed [2, ...]."""
        (found, variance), (usual, _) = cross_spectrum(sums), cross_spectrum(self.normal)
        weights = self.shape.conj() / variance
        return np.array([np.sum(weights * (found - usual), axis=-1).real, (weights @ self.shape).real])

    @cached_property
    def normal_weight(self) -> float:
        return float(self.measure(self.normal)[1])

    @cached_property
    def nothing(self) -> float:
        """The amplitude of no correlation at all."""
        amount, weight = self.measure(self.normal * [[0], [0], [1], [1]])
        return float(amount / (weight or np.inf))

    @cached_property
    def least(self) -> float:
        """The amplitude that a loud normal level may show by itself."""
        (usual, _), (found, variance) = cross_spectrum(self.normal), cross_spectrum(self.noise)
        weight = 1 / np.sqrt(variance)
        weights = np.abs(self.shape) / variance
        steady = (np.abs(self.shape) * weight) @ _steady(usual * weight, found * weight)
        return float(LEAST_CHANGE * steady / max(weights @ np.abs(self.shape), np.finfo(float).tiny))
