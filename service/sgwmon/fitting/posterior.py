"""Posteriors on grids: of the amplitude of one shape, and of a power law's Ω and α together; and Bayes factors."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp

from sgwmon.fitting.likelihood import Group, Likelihood, Projection, power_law

# The priors of the O3 search, arXiv:2101.12130.
LOWEST_OMEGA = 1e-13
ALPHA_WIDTH = 3.5

HIGHEST_OMEGA = 1e-5
"""Where the prior ends for a Bayes factor, which needs an end. Nucleosynthesis allows no more."""

ALPHA_RANGE = 4 * ALPHA_WIDTH
_LINE_POINTS, _ALPHA_POINTS, _OMEGA_POINTS = 8001, 121, 241
_NEGLIGIBLE = 16.0  # e-folds below the peak
_MOST_ZOOMS = 12  # each at least halves the range


def _quantiles(grid: np.ndarray, density: np.ndarray, shares: Sequence[float]) -> list[float]:
    """Of a density on an even grid, by the trapezoid rule."""
    below = np.concatenate([[0], np.cumsum(density[1:] + density[:-1])])
    return np.interp(np.multiply(shares, below[-1]), below, grid).tolist()


def _relative(logarithm: np.ndarray) -> np.ndarray:
    """A density over its peak, from its logarithm."""
    return np.exp(logarithm - logarithm.max())


def flat_limit(likelihood: Likelihood) -> float:
    """The 95% upper limit for a prior that is flat from zero."""
    amplitude = np.linspace(*likelihood.support, _LINE_POINTS)
    return _quantiles(amplitude, _relative(likelihood.log_ratio(amplitude)), [0.95])[0]


def log_uniform_limit(likelihood: Likelihood, lowest: float) -> float | None:
    """The 95% upper limit for a prior that is flat in ln Ω from `lowest`; None if the data rule out all of that."""
    if flat_limit(likelihood) <= lowest:
        return None
    low, high = likelihood.support
    logarithm = np.linspace(np.log(max(low, lowest)), np.log(high), _LINE_POINTS)
    return float(np.exp(_quantiles(logarithm, _relative(likelihood.log_ratio(np.exp(logarithm))), [0.95])[0]))


@dataclass(frozen=True)
class Credible:
    """A median, and the central interval that holds 90% of the posterior."""

    low: float
    median: float
    high: float


@dataclass(frozen=True)
class Posterior:
    """Of Ω and α together, for a prior that is flat in ln Ω and Gaussian in α."""

    alpha: list[float]
    omega: list[float]
    """The axes of the grid, even in α and in ln Ω."""
    density: list[list[float]]
    """By ln Ω and α, over its peak, indexed [α, Ω]."""
    level_68: float
    level_90: float
    level_95: float
    """The density above which so many percent of the posterior lie."""
    alpha_90: Credible
    omega_90: Credible
    bayesian_upper_limit_95: float
    """On Ω for any α, with the prior flat in Ω instead."""
    log_uniform_upper_limit_95: float

    def credibility(self, omega: float, alpha: float) -> float:
        """The share of the posterior that is denser than this point. It is in the 90% region if that is under 0.9."""
        density = np.array(self.density)
        # A Gaussian's logarithm bends less between the grid's points than it does itself.
        rows = np.log(np.maximum(density, 1e-300))
        column = [np.interp(np.log(omega), np.log(self.omega), row, left=-1e3, right=-1e3) for row in rows]
        here = np.exp(np.interp(alpha, self.alpha, column, left=-1e3, right=-1e3))
        return float(density[density > here].sum() / density.sum())


def _around_peak(grid: np.ndarray, logarithm: np.ndarray, depth: float = _NEGLIGIBLE) -> tuple[float, float]:
    """The part of a grid where a density matters, and one step more on each side."""
    matters = np.flatnonzero(logarithm >= logarithm.max() - depth)
    return grid[max(matters[0] - 1, 0)], grid[min(matters[-1] + 1, len(grid) - 1)]


def log_prior(alpha: np.ndarray) -> np.ndarray:
    """Of α, over its peak."""
    return -((alpha / ALPHA_WIDTH) ** 2) / 2


def _power_laws(groups: Sequence[Group], alpha: np.ndarray, reference_frequency: float) -> Likelihood:
    """For each α at once, indexed [α, 1]."""
    projections = []
    for group in groups:
        rows = [Projection.of(group, power_law(each, reference_frequency)) for each in alpha]
        projections.append(Projection(np.c_[[r.signal for r in rows]], np.c_[[r.weight for r in rows]], group.width))
    return Likelihood(projections)


def _rows(groups: Sequence[Group], reference_frequency: float, lowest: float) -> tuple[np.ndarray, Likelihood]:
    """Values of α, narrowed until they resolve the peak, and the likelihood of Ω at each."""
    low, high = -ALPHA_RANGE, ALPHA_RANGE
    for _ in range(_MOST_ZOOMS):
        alpha = np.linspace(low, high, _ALPHA_POINTS)
        rows = _power_laws(groups, alpha, reference_frequency)
        amplitudes = np.hstack([rows.omega, np.linspace(*rows.support, _OMEGA_POINTS, axis=1)[..., 0]])
        low, high = _around_peak(alpha, rows.log_ratio(np.maximum(amplitudes, lowest)).max(axis=1) + log_prior(alpha))
        if high - low > np.ptp(alpha) / 2:
            break
    return alpha, rows


def _level(density: np.ndarray, share: float) -> float:
    """The density above which that share of a posterior on an even grid lies."""
    falling = np.sort(density, axis=None)[::-1]
    return float(falling[np.searchsorted(np.cumsum(falling), share * falling.sum())])


def joint_posterior(groups: Sequence[Group], reference_frequency: float, lowest: float) -> Posterior:
    """`lowest` is where the prior of Ω starts."""
    alpha, rows = _rows(groups, reference_frequency, lowest)
    low = np.log(max(rows.support[0].min(), lowest))
    high = np.log(max(rows.support[1].max(), 2 * lowest))
    for _ in range(_MOST_ZOOMS):
        log_omega = np.linspace(low, high, _OMEGA_POINTS)
        logarithm = rows.log_ratio(np.exp(log_omega)) + log_prior(alpha)[:, np.newaxis]
        low, high = _around_peak(log_omega, logarithm.max(axis=0))
        if high - low > 0.8 * np.ptp(log_omega):
            break
    density = _relative(logarithm)
    by_omega, central = density.sum(axis=0), [0.05, 0.5, 0.95]
    omega_90 = Credible(*np.exp(_quantiles(log_omega, by_omega, central)).tolist())
    return Posterior(
        alpha.tolist(),
        np.exp(log_omega).tolist(),
        density.round(7).tolist(),
        level_68=_level(density, 0.68),
        level_90=_level(density, 0.90),
        level_95=_level(density, 0.95),
        alpha_90=Credible(*_quantiles(alpha, np.trapezoid(density, axis=1), central)),
        omega_90=omega_90,
        bayesian_upper_limit_95=float(np.exp(_quantiles(log_omega, by_omega * np.exp(log_omega), [0.95])[0])),
        log_uniform_upper_limit_95=omega_90.high,
    )


def zoomed(
    ranges: Sequence[tuple[float, float]], points: int, logarithm_at: Callable[..., np.ndarray]
) -> tuple[list[np.ndarray], np.ndarray]:
    """Even axes that are narrowed until they resolve a density, and its logarithm on their grid."""
    for _ in range(_MOST_ZOOMS):
        axes = [np.linspace(low, high, points) for low, high in ranges]
        logarithm = logarithm_at(*axes)
        profiles = [np.moveaxis(logarithm, n, 0).reshape(points, -1).max(axis=1) for n in range(len(axes))]
        # A peak that is narrower than the grid may lie beside a point that is far below the best one.
        coarseness = sum(np.ptp(each[max(each.argmax() - 1, 0) : each.argmax() + 2]) for each in profiles)
        ranges = [_around_peak(axis, each, _NEGLIGIBLE + coarseness) for axis, each in zip(axes, profiles, strict=True)]
        if all(high - low >= 0.7 * np.ptp(axis) for axis, (low, high) in zip(axes, ranges, strict=True)):
            break
    return axes, logarithm


def log_alpha_step(alpha: np.ndarray) -> float:
    """The logarithm of the prior's share of one step at its peak."""
    return math.log((alpha[1] - alpha[0]) / (ALPHA_WIDTH * math.sqrt(math.tau)))


def log_bayes_factor(groups: Sequence[Group], reference_frequency: float, lowest: float, highest: float) -> float:
    """Of a power law of any α against noise alone, for the posterior's priors with Ω up to `highest`."""

    def logarithm_at(alpha: np.ndarray) -> np.ndarray:
        return log_prior(alpha) + _power_laws(groups, alpha, reference_frequency).log_bayes_factor(lowest, highest)

    (alpha,), logarithm = zoomed([(-ALPHA_RANGE, ALPHA_RANGE)], _ALPHA_POINTS, logarithm_at)
    return float(logsumexp(logarithm)) + log_alpha_step(alpha)
