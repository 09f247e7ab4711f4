"""The names that every part of the program shares."""

from collections.abc import Iterable
from itertools import combinations

DETECTORS = ("H1", "L1", "V1", "K1")
STATISTICS = ("sign", "rank", "linear")
ALPHAS = (0.0, 2 / 3, 3.0)  # cosmological, compact binaries, and flat in strain
VIEWS = ("raw", "cleaned")
TIME_SCALES = (1, 2, 4, 8, 16, 32, 64)  # T_s of equation 3.12, in seconds


def in_order(detectors: Iterable[str]) -> tuple[str, ...]:
    return tuple(sorted(set(detectors), key=DETECTORS.index))


def baselines(detectors: Iterable[str]) -> tuple[str, ...]:
    return tuple(first + second for first, second in combinations(in_order(detectors), 2))


def pair(baseline: str) -> tuple[str, str]:
    return baseline[:2], baseline[2:]


def alpha_label(alpha: float) -> str:
    return f"{alpha:.3g}"
