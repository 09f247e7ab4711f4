"""The witnesses of a run, and how each site's magnetic field couples to its strain."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import product

import numpy as np

from sgwmon.core import names
from sgwmon.core.witnesses import site_of

MOST_WITNESSES, MOST_MAGNETOMETERS = 64, 4
"""For each site. Memory and disk grow with the first, and with the square of the second."""

# T(f) = κ · 1e-23 · (f / 10 Hz)^−β is the form in which the observatories quote a coupling.
_UNIT_COUPLING, _PIVOT = 1e-23, 10.0

Pair = tuple[str, str]
"""A magnetometer at each site of a baseline."""


@dataclass(frozen=True)
class PowerLaw:
    kappa: float
    beta: float

    def at(self, frequency: np.ndarray) -> np.ndarray:
        """Strain per picotesla at these frequencies in Hz."""
        return self.kappa * _UNIT_COUPLING * (frequency / _PIVOT) ** -self.beta


@dataclass(frozen=True)
class Measured:
    frequency: tuple[float, ...]
    """In Hz, rising."""
    strain_per_picotesla: tuple[float, ...]

    def at(self, frequency: np.ndarray) -> np.ndarray:
        """Straight lines on logarithmic axes, and zero where nothing was measured."""
        logarithms = np.log(frequency), np.log(self.frequency), np.log(self.strain_per_picotesla)
        return np.exp(np.interp(*logarithms, left=-np.inf, right=-np.inf))


Coupling = PowerLaw | Measured


@dataclass(frozen=True)
class Roster:
    channels: tuple[str, ...] = ()
    """Every witness, magnetometers included."""
    magnetometers: Mapping[str, float] = field(default_factory=dict)
    """The picotesla per count of each."""
    couplings: Mapping[str, Coupling] = field(default_factory=dict)
    """By site."""

    def at(self, *sites: str) -> list[str]:
        return [channel for channel in self.channels if site_of(channel) in sites]

    def pairs(self, baseline: str) -> list[Pair]:
        first, second = (
            [name for name in self.at(site) if name in self.magnetometers] for site in names.pair(baseline)
        )
        return list(product(first, second))

    @property
    def all_pairs(self) -> list[Pair]:
        return [pair for baseline in names.baselines(map(site_of, self.channels)) for pair in self.pairs(baseline)]
