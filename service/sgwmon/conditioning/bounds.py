"""What strain can be at all, and the names for strain that is not."""

from dataclasses import dataclass
from enum import StrEnum

import numpy as np

from sgwmon.conditioning.grid import BAND

Band = tuple[float, float]
"""A low and a high edge, in Hz."""

LARGEST_DROP = 5.0
"""In amplitude. No detector that is observing gets so much quieter at once, across the whole band."""

_SLOPE = 1.15  # in frequency
_NARROWEST_UNSCREENED = 1.0  # Hz; no spectrum of the screening resolves a narrower notch


class Flaw(StrEnum):
    """Why strain was left out. The values are stored."""

    NOT_FINITE = "not_finite"
    ZERO = "zero"
    FROZEN = "frozen"
    OVER_CEILING = "over_ceiling"
    UNDER_FLOOR = "under_floor"
    FILTERED = "filtered"
    DROPOUT = "dropout"
    REPEATED = "repeated"
    DUPLICATE = "duplicate"
    ARITHMETIC = "arithmetic"


@dataclass(frozen=True)
class Rejection:
    cause: Flaw
    bands: tuple[Band, ...] = ()
    """Where it shows, if not across the whole band."""


@dataclass(frozen=True)
class Bounds:
    """Amplitude spectral densities, in 1/√Hz."""

    quietest: float = 2e-25
    """At 100 Hz: a tenth of the best noise that is planned for LIGO's present sites."""
    loudest: float = 1e-18
    """As a geometric mean over the band: hundreds of times that of any detector in an observing run."""

    def floor(self, frequency: np.ndarray) -> np.ndarray:
        """The least power spectral density, in 1/Hz. Like the noise, it is ten times the amplitude at 20 Hz."""
        return np.maximum(self.quietest**2 * (1 + 99 * (20 / np.maximum(frequency, 20)) ** 5), 1e-300)


def joined(bands: tuple[Band, ...]) -> tuple[Band, ...]:
    """The same frequencies, in order, with bands that touch made one."""
    found: list[Band] = []
    for low, high in sorted(bands):
        if found and low <= found[-1][1]:
            found[-1] = found[-1][0], max(high, found[-1][1])
        else:
            found.append((low, high))
    return tuple(found)


def unscreened(notches: tuple[Band, ...]) -> tuple[Band, ...]:
    """The bands that listed notches take out of the screening."""
    return tuple((low, high) for low, high in joined(notches) if high - low >= _NARROWEST_UNSCREENED)


def inside(frequency: np.ndarray, bands: tuple[Band, ...]) -> np.ndarray:
    """Whether each frequency is in one of the bands."""
    found = np.zeros(len(frequency), bool)
    for low, high in bands:
        found |= (frequency >= low) & (frequency <= high)
    return found


def with_slopes(band: Band) -> Band:
    """A band that a filter has touched, widened to whole hertz that take in what is too slight to see."""
    return float(np.floor(max(BAND[0], band[0] / _SLOPE))), float(np.ceil(min(BAND[1], band[1] * _SLOPE)))


def notch_flags(bands: tuple[Band, ...]) -> str:
    """To be pasted."""
    return " ".join(f"--notch {max(low, BAND[0]):g}:{min(high, BAND[1]):g}" for low, high in joined(bands))
