"""Where the detectors stand, and how much of a background a pair of them shares."""

import numpy as np
from scipy.special import spherical_jn

from sgwmon.core.names import pair

_LIGHT_SPEED = 299_792_458.0  # m/s

# The vertex in Earth-fixed metres, then the unit vectors of the two arms.
_SITES = {
    "H1": (
        (-2161414.926, -3834695.179, 4600350.227),
        (-0.22389266, 0.79983063, 0.55690488),
        (-0.91397819, 0.02609404, -0.40492342),
    ),
    "L1": (
        (-74276.045, -5496283.720, 3224257.017),
        (-0.95457412, -0.14158077, -0.26218911),
        (0.29774157, -0.48791034, -0.82054461),
    ),
    "V1": (
        (4546374.099, 842989.698, 4378576.962),
        (-0.70045821, 0.20848949, 0.68256166),
        (-0.05379255, -0.96908181, 0.24080452),
    ),
    "K1": (
        (-3777336.024, 3484898.411, 3765313.697),
        (-0.37590408, -0.83615834, 0.39941877),
        (0.7164379, 0.01114082, 0.69756191),
    ),
}

# Of jₙ(x) / xⁿ, indexed [contraction, n] (Nishizawa et al., arXiv:0903.0528). The scalar ones carry pygwb's 1/3.
_COEFFICIENTS = {
    "tensor": ((5, -10, 5), (-10, 40, -50), (2.5, -25, 87.5)),
    "vector": ((0, 10, -20), (10, -70, 200), (-10, 100, -350)),
    "scalar": ((0, 0, 10), (0, 20, -100), (5, -50, 175)),
}


def _response_tensor(detector: str) -> np.ndarray:
    """Half the difference of the arms' outer products, indexed [axis, axis] in the Earth's frame."""
    _, x_arm, y_arm = _SITES[detector]
    return (np.outer(x_arm, x_arm) - np.outer(y_arm, y_arm)) / 2


def overlap(first: str, second: str, frequency: np.ndarray, polarization: str = "tensor") -> np.ndarray:
    """The overlap reduction function γ(f), which is 1 for a detector with itself, or 1/3 for scalar waves."""
    if first == second:
        return np.ones_like(frequency, dtype=float) / (3 if polarization == "scalar" else 1)
    separation = np.subtract(_SITES[first][0], _SITES[second][0])
    distance = np.linalg.norm(separation)
    direction = separation / distance
    one, two = _response_tensor(first), _response_tensor(second)
    contractions = np.array(
        [
            np.sum(one * two),
            direction @ one @ two @ direction,
            (direction @ one @ direction) * (direction @ two @ direction),
        ]
    )
    phase = np.maximum(2 * np.pi * frequency * distance / _LIGHT_SPEED, 1e-6)
    bessels = np.array([spherical_jn(order, phase) / phase**order for order in range(3)])
    return contractions @ np.array(_COEFFICIENTS[polarization], float) @ bessels


def overlap_ratio(baseline: str, frequency: np.ndarray, polarization: str) -> np.ndarray:
    """What a flat background of this polarization and of unit Ω adds to the tensor Ω(f)."""
    return overlap(*pair(baseline), frequency, polarization) / overlap(*pair(baseline), frequency)
