"""Follows the noise within a stride: a level that is rising or falling, and short holes.

A hole, such as where a glitch has been cut out, carries no signal. But its coefficients crowd around zero, and
would pass for very low noise.
"""

import numpy as np

from sgwmon.conditioning.bounds import LARGEST_DROP
from sgwmon.conditioning.grid import LAYERS, STRIDE
from sgwmon.conditioning.scores import Scored, score
from sgwmon.conditioning.spectrum import sorted_median

LEAST_FILLED = 0.1
"""A layer with less of its band alive says nothing of the noise's level."""

PIECES = 8 * STRIDE
"""A stride's profile has a value for each eighth of a second."""

_TIME = np.linspace(-1, 1, PIECES)
_HOLE = LARGEST_DROP**-2  # in power
_LARGEST_PULL = 0.8  # in log power, so that a glitch is no trend
_BELIEVED = 3.5  # σ, beyond which a trend begins to count
_FEWEST_PIECES = PIECES // 4  # the lowest layer then has enough coefficients for a density
_FEWEST_COEFFICIENTS = 32  # in a piece; fewer would often be as quiet as a hole by chance


def find_profiles(layers: list[np.ndarray], filled: np.ndarray) -> np.ndarray:
    """One over the noise's amplitude, relative to the stride's and 0 in a hole, indexed [stride, piece].

    The layers are indexed [stride, coefficient], and `filled` [stride, layer]. The highest that is alive decides,
    since it resolves time best.
    """
    top = max((layer.position for layer in LAYERS if filled[:, layer.position].min() > LEAST_FILLED), default=0)
    pieces = layers[top].reshape(len(filled), PIECES, -1)
    count = pieces.shape[-1] * filled[:, top, np.newaxis]
    if pieces.shape[-1] < _FEWEST_COEFFICIENTS:
        return np.ones(pieces.shape[:2], np.float32)
    power = np.vecdot(pieces, pieces) / count
    # After a loud spell the whitening expects too much, and a whole stride is rightly quiet.
    quiet = np.zeros((len(power), PIECES + 2), bool)
    quiet[:, 1:-1] = power < _HOLE * np.minimum(power.max(axis=-1, keepdims=True), 1)
    holes = quiet[:, :-2] | quiet[:, 1:-1] | quiet[:, 2:]

    pulls = np.log(power / sorted_median(power)[:, np.newaxis]).clip(-_LARGEST_PULL, _LARGEST_PULL)
    trend = (pulls @ _TIME / (_TIME @ _TIME))[:, np.newaxis]
    doubt = _BELIEVED**2 * 2 / count / (_TIME @ _TIME) / trend**2
    trend = np.where((doubt < 1) & ~holes.any(axis=-1, keepdims=True), trend * (1 - doubt), 0)
    profiles = np.exp(-trend * _TIME / 2)
    return (profiles / np.sqrt(np.mean(profiles**2, axis=-1, keepdims=True)) * ~holes).astype(np.float32)


def score_with_profiles(layer: np.ndarray, profiles: np.ndarray) -> Scored:
    """`score` a layer after evening out its level, and weight the scores in the same way.

    So the response at any moment is `Scored.response` times the square of the profile.
    """
    if np.all(profiles == 1):
        return score(layer)
    factors = np.repeat(profiles, layer.shape[-1] // PIECES, axis=-1)
    scored = score(layer * factors)
    for row in np.flatnonzero(~profiles.all(axis=-1)):
        if np.count_nonzero(profiles[row]) < _FEWEST_PIECES:
            scored.peakedness[row] = np.inf
            continue
        kept = factors[row] > 0
        rest = score(layer[row, kept][np.newaxis])
        scored.scores[row][:, kept] = rest.scores[0]
        scored.response[row], scored.scale[row] = rest.response[0], rest.scale[0]
        scored.peakedness[row] = rest.peakedness[0]
    np.multiply(scored.scores, factors[:, np.newaxis], out=scored.scores)
    return scored
