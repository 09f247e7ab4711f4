"""Sign, rank and linear scores of a layer, and how much each moves when a little signal is added."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.special import ndtri

_RANK_GROUPS = 8


@dataclass(frozen=True)
class Scored:
    scores: np.ndarray
    """Indexed [stride, statistic, coefficient], with unit variance."""
    response: np.ndarray
    """The mean slope of each score against the coefficient, indexed [stride, statistic]."""


def signs(values: np.ndarray) -> np.ndarray:
    return np.copysign(np.float32(1), values)


@cache
def _rank_scores(count: int) -> np.ndarray:
    ranks = np.arange(count) + 0.5
    return (ranks / np.sqrt(np.mean(ranks**2))).astype(np.float32)


@cache
def _gaussian_spacings(count: int, size: int, groups: int) -> np.ndarray:
    quantiles = size * np.arange(groups + 1) / (count + 1)
    return np.diff(ndtri((1 + quantiles) / 2))


def _relative_density(ordered: np.ndarray, size: int, groups: int) -> np.ndarray:
    """The mean density over the first groups of sorted magnitudes, where a unit Gaussian gives 1.

    One less than `size`, over the spacing of `size` order statistics, has no bias whatever the density.
    """
    count = ordered.shape[-1]
    spacings = np.diff(ordered[:, size - 1 : size * groups : size].astype(float), prepend=0)
    density = np.sum(1 / np.maximum(spacings, 1e-30), axis=-1) * (size - 1) / size * (count + 1) / count
    return density / np.sum(1 / _gaussian_spacings(count, size, groups))


def score(coefficients: np.ndarray) -> Scored:
    """Score each row on its own, so that a glitch disturbs no other stride.

    The responses are 2p(0) for sign, √12 ∫p² for rank and 1/σ for linear, where p is the row's density.
    """
    rows, count = coefficients.shape
    magnitudes = np.abs(coefficients)
    order = np.argsort(magnitudes)
    row_index = np.arange(rows)[:, np.newaxis]
    ordered = magnitudes[row_index, order]
    rms = np.sqrt(np.mean(np.square(coefficients, dtype=float), axis=-1))

    scores = np.empty((rows, 3, count), np.float32)
    scores[:, 0] = signs(coefficients)
    scores[row_index, 1, order] = _rank_scores(count)
    scores[:, 1] *= scores[:, 0]
    scores[:, 2] = coefficients / rms[:, np.newaxis].astype(np.float32)

    sign_response = np.sqrt(2 / np.pi) * _relative_density(ordered, max(count // 8, 32), 1)
    rank_response = np.sqrt(3 / np.pi) * _relative_density(ordered, count // _RANK_GROUPS, _RANK_GROUPS - 1)
    # A coefficient is part of the row that it is ranked or scaled against, which dulls it a little.
    response = np.stack([sign_response, rank_response * (1 - 0.3 / count), (1 - 1 / count) / rms], axis=-1)
    return Scored(scores, response)
