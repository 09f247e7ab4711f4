"""The magnetic part of Ω, measured from each site's strain against the other site's magnetometers.

With strains s and magnetometers m, only the shared field enters A = ⟨s₁* m₂⟩, B = ⟨m₁* s₂⟩ and M = ⟨m₁* m₂⟩. So the
couplings are T₁* = A M⁻¹ and T₂ = M⁻¹ B, and the field's part of ⟨s₁* s₂⟩ is A M⁻¹ B. The couplings are taken from
pools of cells, wide enough for M to be known. Each cell's own part is then ⟨s₁* s₂⟩ − ⟨r₁* r₂⟩ with r = s − T m.
Over a pool that adds up to A M⁻¹ B, and in one cell it is off only by the product of the two couplings' errors.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sgwmon.correlation.additive import Additive
from sgwmon.correlation.fine import RANK, TILT
from sgwmon.witnesses.budget import Shift, clean_cells, field_weights, nearest
from sgwmon.witnesses.field import FIELD_FREQUENCY
from sgwmon.witnesses.matrix import EDGES, SpectralMatrix

POOL_EDGES = np.array([20, 24, 28, *range(32, 64, 8), *range(64, 128, 16), *range(128, 449, 32)])
"""Of the widest pools, in Hz. Over a wider one a steep coupling would change too much."""

POOL_FREQUENCY = (POOL_EDGES[1:] + POOL_EDGES[:-1]) / 2

LEAST_KNOWN = 0.5
"""Of an estimate's weight must lie at frequencies where M is known."""

_LEAST_COVERED = 0.25  # of its weight, in time and frequency together
_KNOWN_AT, _SPLIT_AT = 5.0, 12.0  # M over its error; a pool adds one over the square of this to the variance of Ω
_FEWEST_AVERAGES = 200  # in a pool, which takes about one over this many of a true background
_LINE = 10.0  # times the median power of its pool
_FLATTEST, _STEEPEST = 2, 5  # powers of frequency by which the product of two couplings is taken to fall
_DRIFT = 0.35  # of the part, from one day to another: the scatter that couplings give which change by half

_CENTRES, _WIDTHS = (EDGES[1:] + EDGES[:-1]) / 2, np.diff(EDGES)
_POOL_OF = np.searchsorted(POOL_EDGES, _CENTRES) - 1
_FIRST_CELLS = np.searchsorted(_CENTRES, POOL_EDGES[:-1])
_CELL_OF = np.maximum(np.searchsorted(EDGES, FIELD_FREQUENCY) - 1, 0)  # for each of the estimate's cells
_TILT = TILT[:, : len(FIELD_FREQUENCY)]


@dataclass(frozen=True)
class DayCouplings:
    """The squares of the two sites' strain per picotesla, with the axes in quadrature. Indexed [site, pool]."""

    gps: int
    squared: np.ndarray
    """Less what noise adds, and so perhaps negative."""
    noise: np.ndarray
    """What noise adds. It is infinite where nothing is known."""


@dataclass(frozen=True)
class MeasuredSums(Additive):
    """Sums over days with the α = 0 weights. The first four are indexed [statistic, cell], on `FIELD_FREQUENCY`."""

    signal: np.ndarray
    """What the field adds to the estimate's S."""
    variance: np.ndarray
    covariance: np.ndarray
    """Of `signal` with S, since both hold the same noise."""
    unseen: np.ndarray
    """What it would add where M is not known, with the couplings of the nearest pool. It counts as an error."""
    response: np.ndarray
    """The estimate's R over the days that are measured, indexed [statistic, α, cell]."""
    shares: np.ndarray
    """The rank statistic's R, indexed [part, α]: of all days; where M is known on those measured; and covered."""
    sensing: bool = False
    """Whether some frequencies were refused, as the magnetometers seem to sense the strain there."""
    couplings: tuple[DayCouplings, ...] = ()

    @classmethod
    def unmeasured(cls, response: np.ndarray) -> "MeasuredSums":
        none, whole = np.zeros((len(response), len(FIELD_FREQUENCY))), _total(response)[RANK]
        return cls(none, none, none, none, np.zeros((*response.shape[:2], 1)), np.outer([1, 0, 0], whole))

    @property
    def coverage(self) -> np.ndarray:
        """By α, the share of the weight that lies where and when the field was measured."""
        return self.shares[2] / np.where(self.shares[0] > 0, self.shares[0], np.inf)

    @property
    def known(self) -> np.ndarray:
        """By α."""
        return (self.coverage >= _LEAST_COVERED) & (self.shares[1] > LEAST_KNOWN * _total(self.response)[RANK])

    def shift(self, of_excess: bool = False) -> Shift:
        """Indexed [statistic, α]. The error is that of the part, or else what taking it off adds to Ω's in squares."""
        response = np.where(self.known, _total(self.response), np.inf)
        # Days that are not measured are taken to be like the others, to within the drift.
        share = np.minimum(_total(self.response)[RANK] / np.where(self.shares[0] > 0, self.shares[0], np.inf), 1)
        omega, unseen = (each @ _TILT.T / response for each in (self.signal, self.unseen))
        noise = (self.variance @ _TILT.T**2 - 2 * of_excess * share * (self.covariance @ _TILT.T**2)) / response**2
        variance = np.maximum(noise, 0) + unseen**2 + (_DRIFT * (1 - share) * omega) ** 2
        return Shift(omega, np.where(self.known, np.sqrt(variance), np.inf))

    def added_variance(self) -> np.ndarray:
        """What taking the part off adds to V for α = 0, spread as R is. Indexed [statistic, cell]."""
        response = self.response[:, 0]
        return self.shift(of_excess=True).sigma[:, :1] ** 2 * response.sum(axis=-1, keepdims=True) * response


def _total(response: np.ndarray) -> np.ndarray:
    """Indexed [statistic, α]."""
    return np.sum(response[..., : len(FIELD_FREQUENCY)] * _TILT, axis=-1)


def _whitener(power: np.ndarray) -> np.ndarray:
    """The inverse square root of a site's matrices. An axis that only repeats others is dropped."""
    values, vectors = np.linalg.eigh(power)
    roots = np.where(values > 1e-9 * values[:, -1:], np.abs(values), np.inf) ** -0.5
    return vectors * roots[:, np.newaxis] @ vectors.conj().mT


@dataclass(frozen=True)
class _Pools:
    """The spectra of pools of cells, indexed [pool, channel, channel], solved for the couplings."""

    spectra: np.ndarray
    averages: np.ndarray
    second: int
    """The place of the second strain among the channels."""
    modes: np.ndarray | None = None
    """Which components of the shared field to use, indexed [pool, mode]; by default, all that stand out."""

    @classmethod
    def of(
        cls, spectra: np.ndarray, averages: np.ndarray, firsts: np.ndarray, second: int, modes: np.ndarray | None = None
    ) -> "_Pools":
        count = np.add.reduceat(averages, firsts)
        summed = np.add.reduceat(spectra * averages[:, np.newaxis, np.newaxis], firsts)
        return cls(summed / np.maximum(count, 1e-9)[:, np.newaxis, np.newaxis], count, second, modes)

    @property
    def axes(self) -> tuple[slice, slice]:
        return slice(1, self.second), slice(self.second + 1, None)

    @cached_property
    def _components(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Canonical correlations: each component's mix of the axes at the two sites, and its coherency."""
        (here, there), spectra = self.axes, self.spectra
        one, two = _whitener(spectra[:, here, here]), _whitener(spectra[:, there, there])
        left, coherency, right = np.linalg.svd(one @ spectra[:, here, there] @ two, full_matrices=False)
        return one @ left, two @ right.conj().mT, coherency

    @cached_property
    def significance(self) -> np.ndarray:
        """Of each component, the clearest first."""
        return self._components[2] * np.sqrt(self.averages)[:, np.newaxis]

    @cached_property
    def used(self) -> np.ndarray:
        if self.modes is not None:
            return self.modes & (self.significance > 0)
        left = np.array([[each.shape[1]] for each in self._components[:2]]) - np.arange(self.significance.shape[1])
        by_chance = np.sqrt(left).sum(axis=0)  # about the largest singular value of noise
        needed = by_chance + np.where(np.arange(len(by_chance)), 1.2, _KNOWN_AT - 2)
        return np.logical_and.accumulate((self.significance > needed) & (self.averages > _FEWEST_AVERAGES)[:, None], 1)

    @cached_property
    def gains(self) -> np.ndarray:
        """One over the coherency of each component that is used."""
        return 1 / np.where(self.used, self._components[2], np.inf)

    @cached_property
    def inverse(self) -> np.ndarray:
        """M⁻¹, on the components that are used."""
        return self._components[1] * self.gains[:, np.newaxis] @ self._components[0].conj().mT

    @cached_property
    def residuals(self) -> np.ndarray:
        """Each channel's factor in r = s − T m, indexed [site, pool, channel]."""
        (here, there), factors = self.axes, np.zeros((2, *self.spectra.shape[:2]), complex)
        factors[0, :, 0] = factors[1, :, self.second] = 1
        factors[0, :, here] = -np.einsum("pj,pji->pi", self.spectra[:, 0, there], self.inverse).conj()
        factors[1, :, there] = -np.einsum("pji,pi->pj", self.inverse, self.spectra[:, here, self.second])
        return factors

    def part(self, couplings_of: np.ndarray) -> np.ndarray:
        """T₁* M T₂ in each pool, with the couplings of those pools."""
        (here, there), (one, two) = self.axes, self.residuals[:, couplings_of]
        return _form(one[:, here], self.spectra[:, here, there], two[:, there])

    @property
    def sensing(self) -> np.ndarray:
        """Where the part may be a background that the magnetometers sense through their own sites' strain."""
        (here, there), spectra, second = self.axes, self.spectra, self.second
        cross, powers = (
            np.abs(spectra[:, 0, second]),
            np.maximum(spectra[:, 0, 0] * spectra[:, second, second], 1e-99).real,
        )
        own = np.einsum("pj,pji,pi->p", spectra[:, second, there], self.inverse, spectra[:, here, 0])
        taken = np.abs(own) * cross / powers  # the share of a background that they would take, if so
        explains = taken * cross > np.abs(self.part(np.arange(len(cross)))) / 2
        return (cross**2 * self.averages > 16 * powers) & (taken > 0.01) & explains

    def couplings(self, strain_per_picotesla: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """As in `DayCouplings`. The argument gives each channel's factor in that unit, indexed [site, channel]."""
        squared, noise = np.zeros((2, 2, len(self.averages)))
        for site, (axes, factors, mixes) in enumerate(zip(self.axes, self.residuals, self._components, strict=False)):
            unit = strain_per_picotesla[site, axes] ** 2
            spread = np.sum((np.abs(mixes) * self.gains[:, np.newaxis]) ** 2, axis=-1) @ unit
            noise[site] = spread * _form(factors, self.spectra, factors).real / np.maximum(self.averages, 1)
            squared[site] = np.abs(factors[:, axes]) ** 2 @ unit - noise[site]
        return squared, noise


def _form(left: np.ndarray, spectra: np.ndarray, right: np.ndarray) -> np.ndarray:
    """The cross-spectrum of two mixes of the channels."""
    return np.einsum("ci,cij,cj->c", left.conj(), spectra, right)


def _without_lines(powers: np.ndarray) -> np.ndarray:
    """Which cells hold no loud line in any channel. `powers` is indexed [cell, channel]."""
    usual = np.array([np.median(each, axis=0) for each in np.split(powers, _FIRST_CELLS[1:])])
    return np.all(powers <= _LINE * usual[_POOL_OF], axis=1)


def _narrowed(widest: _Pools, spectra: np.ndarray, averages: np.ndarray) -> tuple[_Pools, np.ndarray]:
    """Pools as narrow as will do, and each cell's. Their own noise has no say in it, which would bias the ratio."""
    faintest = np.where(widest.used, widest.significance, np.inf).min(axis=1)
    room = np.min([(faintest / _SPLIT_AT) ** 2, widest.averages / _FEWEST_AVERAGES / 2, np.diff(POOL_EDGES)], axis=0)
    width = (np.diff(POOL_EDGES) / 2 ** np.floor(np.log2(np.maximum(room, 1))))[_POOL_OF]
    _, firsts, pool_of = np.unique(_CENTRES // width * width, return_index=True, return_inverse=True)
    return _Pools.of(spectra, averages, firsts, widest.second, widest.used[_POOL_OF[firsts]]), pool_of


def _by_cell(pools: _Pools, pool_of: np.ndarray, spectra: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The real part that the field adds to ⟨s₁* s₂⟩; its variance, and its covariance with that, for one average."""
    (one, two), second = pools.residuals[:, pool_of], pools.second
    strains = (spectra[:, 0, 0] * spectra[:, second, second]).real
    residuals = (_form(one, spectra, one) * _form(two, spectra, two)).real
    mixed = (np.sum(spectra[:, 0] * one, axis=-1) * np.sum(spectra[:, second] * two, axis=-1).conj()).real
    # The product of the couplings' errors adds this much, and with couplings from the same data it shows twice.
    product = residuals * (np.sum(pools.gains**2, axis=-1) / np.maximum(pools.averages, 1))[pool_of]
    variance = np.maximum(strains + residuals - 2 * mixed - product, product / 2)
    return (spectra[:, 0, second] - _form(one, spectra, two)).real, variance / 2, (strains - mixed) / 2


def _unseen(widest: _Pools, known: np.ndarray) -> np.ndarray:
    """By pool, a likely size of the part where it is not known. Above a magnetometer's reach, it falls steeply."""
    beside = nearest(known)
    ratio = POOL_FREQUENCY[beside] / POOL_FREQUENCY
    borrowed = widest.part(beside).real * ratio ** np.where(ratio > 1, _STEEPEST, _FLATTEST)
    beyond = np.abs(widest.part(np.arange(len(known))))[beside] * ratio**_STEEPEST
    return np.where(known, 0, np.where(widest.averages > 0, borrowed, beyond))


def measure(
    baseline: str, gps: int, matrix: SpectralMatrix, picotesla: np.ndarray, response: np.ndarray, live_seconds: float
) -> MeasuredSums:
    """For the day that starts at `gps`. Its time without magnetometers is taken to be like the rest.

    `picotesla` is each channel's per count, and NaN for the two strains. `response` is the estimate's R after its
    notches, indexed [statistic, α, cell].
    """
    response, second = response[..., : len(FIELD_FREQUENCY)].astype(float), int(np.flatnonzero(np.isnan(picotesla))[1])
    weights, (spectra, averages) = field_weights(baseline, response), matrix.mean()
    powers = np.einsum("cii->ci", spectra).real
    units = np.sqrt(np.median(powers[averages > 0], axis=0)) if averages.any() else np.ones(len(picotesla))
    spectra = spectra / units / units[:, np.newaxis]
    clean = np.bincount(_CELL_OF, ~clean_cells(baseline, weights) & (EDGES[0] < FIELD_FREQUENCY)) == 0
    averages = averages * (clean & _without_lines(powers))

    widest = _Pools.of(spectra, averages, _FIRST_CELLS, second)
    sensing = widest.sensing
    known = widest.used[:, 0] & ~sensing
    squared, noise = widest.couplings(units[[0, second], np.newaxis] / units / picotesla)
    couplings = (DayCouplings(gps, squared, np.where(known, noise, np.inf)),)
    inside, seconds = known[_POOL_OF[_CELL_OF]], float(matrix.seconds)
    whole, seen = _total(response)[RANK], _total(response * inside)[RANK]
    shares = np.array([whole, seen, seen * min(1, seconds / live_seconds)])
    if not known.any() or seen[0] < LEAST_KNOWN * whole[0]:
        empty = MeasuredSums.unmeasured(response)
        return replace(empty, shares=shares * [[1], [0], [1]], sensing=bool(sensing.any()), couplings=couplings)

    part, variance, covariance = _by_cell(*_narrowed(widest, spectra, averages), spectra)
    source = nearest((averages > 0) & known[_POOL_OF])[_CELL_OF]
    weights = weights * units[0] * units[second]
    kept = weights * inside
    moved, own = (np.array([np.bincount(at, row, len(part)) for row in kept]) for at in (source, _CELL_OF))
    return MeasuredSums(
        kept * part[source],
        kept * (moved * variance / np.maximum(averages, 1e-9))[:, source],
        kept * (own * covariance / (_WIDTHS * max(seconds, live_seconds)))[:, source],
        weights * _unseen(widest, known)[_POOL_OF[_CELL_OF]],
        response,
        shares,
        bool(sensing.any()),
        couplings,
    )
