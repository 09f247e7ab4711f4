"""pygwb's broken power law, on grids: Ω (f / f_b)^α₁ below the break f_b, and Ω (f / f_b)^α₂ above it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import logsumexp, softmax

from sgwmon.errors import SgwmonError
from sgwmon.fitting.likelihood import Group, Likelihood, Projection
from sgwmon.fitting.posterior import ALPHA_RANGE, Credible, log_alpha_step, log_prior, zoomed

_POOLED_WIDTH = 0.002  # in ln f; the steepest shape changes by 3% over it
_BREAK_POINTS, _ALPHA_POINTS, _OMEGA_POINTS = 33, 41, 48

Marginal = tuple[np.ndarray, np.ndarray]
"""Rising values, and the share of a posterior below each."""


@dataclass(frozen=True)
class BrokenPowerLaw:
    """The priors are the posterior's, with f_b log-uniform over the measured band."""

    omega_90: Credible
    """At the break."""
    break_frequency_90: Credible
    alpha_1_90: Credible
    alpha_2_90: Credible
    log_bayes_factor: float
    """Against noise alone. Take the fit's own from it to compare with a single power law."""


@dataclass(frozen=True, eq=False)
class _Pooled:
    """A group's bins, added up to so few that thousands of shapes cost little. Indexed [pooled bin]."""

    log_frequency: np.ndarray
    signal: np.ndarray
    weight: np.ndarray
    width: float

    @classmethod
    def of(cls, group: Group) -> "_Pooled":
        frequency, omega, sigma = np.hstack([(each.frequency, each.omega, each.sigma) for each in group.spectra])
        pool = np.unique(np.log(frequency) // _POOLED_WIDTH, return_inverse=True)[1]
        moment, signal, weight = (np.bincount(pool, each / sigma**2) for each in (np.log(frequency), omega, 1))
        heard = weight > 0
        return cls(moment[heard] / weight[heard], signal[heard], weight[heard], group.width)

    def projection(self, log_break: float, alpha_1: np.ndarray, alpha_2: np.ndarray) -> Projection:
        """Indexed [α₁, α₂, 1]."""
        distance, sums = self.log_frequency - log_break, []
        for alpha, side in ((alpha_1, distance < 0), (alpha_2, distance >= 0)):
            shapes = np.exp(np.outer(alpha, distance[side]))
            sums.append(np.array([shapes @ self.signal[side], shapes**2 @ self.weight[side]]))
        signal, weight = sums[0][:, :, np.newaxis, np.newaxis] + sums[1][:, np.newaxis, :, np.newaxis]
        return Projection(signal, weight, self.width)


def _marginal(axis: np.ndarray, shares: np.ndarray) -> Marginal:
    below = np.concatenate([[0], np.cumsum(shares[1:] + shares[:-1])])
    return axis, below / below[-1]


def _credible(marginals: Sequence[Marginal], weights: Sequence[float] | np.ndarray) -> np.ndarray:
    """The 5, 50 and 95% points of a mixture."""
    values = np.unique(np.concatenate([axis for axis, _ in marginals]))
    below = np.dot(weights, [np.interp(values, *each) for each in marginals])
    return np.interp([0.05, 0.5, 0.95], below, values)


def _at_break(
    pools: Sequence[_Pooled], lowest: float, highest: float, log_break: float
) -> tuple[float, list[Marginal]]:
    """The log Bayes factor for one break, and the posteriors of ln Ω, α₁ and α₂ there.

    Each break has grids of its own: near an end of the band one slope is free, and elsewhere both may be sharp.
    """

    def terms(alpha_1: np.ndarray, alpha_2: np.ndarray) -> tuple[Likelihood, np.ndarray]:
        prior = np.add.outer(log_prior(alpha_1), log_prior(alpha_2))[..., np.newaxis]
        return Likelihood([pool.projection(log_break, alpha_1, alpha_2) for pool in pools]), prior

    def best(alpha_1: np.ndarray, alpha_2: np.ndarray) -> np.ndarray:
        likelihood, prior = terms(alpha_1, alpha_2)
        return (likelihood.log_ratio(np.clip(likelihood.omega, lowest, highest)) + prior)[..., 0]

    alphas, _ = zoomed([(-ALPHA_RANGE, ALPHA_RANGE)] * 2, _ALPHA_POINTS, best)
    likelihood, prior = terms(*alphas)
    log_omega, logarithm = likelihood.slices(lowest, highest, _OMEGA_POINTS)
    peak = (logarithm + prior).max()
    shares = np.exp(logarithm + prior - peak)
    by_omega, edges = np.histogram(log_omega[shares > 1e-9], 400, weights=shares[shares > 1e-9])
    marginals = [(edges, np.cumsum([0, *by_omega]) / by_omega.sum())]
    marginals += [_marginal(axis, shares.sum(axis=(other, 2))) for axis, other in zip(alphas, (1, 0), strict=True)]
    return peak + math.log(shares.sum()) + sum(map(log_alpha_step, alphas)), marginals


def broken_power_law(groups: Sequence[Group], lowest: float, highest: float) -> BrokenPowerLaw:
    """`lowest` and `highest` are the ends of the prior of Ω."""
    pools = [_Pooled.of(group) for group in groups]
    measured = np.unique(np.concatenate([pool.log_frequency for pool in pools]))
    if len(measured) < 4:
        raise SgwmonError("a broken power law needs at least four frequencies")
    found: list[tuple[float, list[Marginal]]] = []

    def logarithm_at(log_break: np.ndarray) -> np.ndarray:
        found[:] = map(partial(_at_break, pools, lowest, highest), log_break)
        return np.array([logarithm for logarithm, _ in found])

    (log_break,), logarithm = zoomed([(measured[0], measured[-1])], _BREAK_POINTS, logarithm_at)
    by_break = _marginal(log_break, softmax(logarithm))
    logarithm[[0, -1]] -= math.log(2)  # the trapezoid rule
    log_omega, alpha_1, alpha_2 = (_credible([each[n] for _, each in found], softmax(logarithm)) for n in range(3))
    intervals = np.exp(log_omega), np.exp(_credible([by_break], [1])), alpha_1, alpha_2
    omega_90, break_90, alpha_1_90, alpha_2_90 = (Credible(*each.tolist()) for each in intervals)
    log_bayes_factor = float(logsumexp(logarithm)) + math.log((log_break[1] - log_break[0]) / np.ptp(measured))
    return BrokenPowerLaw(omega_90, break_90, alpha_1_90, alpha_2_90, log_bayes_factor)
