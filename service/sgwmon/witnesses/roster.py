"""The witnesses of a run, and how each site's magnetic field couples to its strain."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import combinations, product

import numpy as np

from sgwmon.core import names
from sgwmon.core.witnesses import site_of

MOST_WITNESSES, MOST_MAGNETOMETERS = 64, 4
"""For each site. Memory and disk grow with the first, and with the square of the second."""

# T(f) = κ · 1e-23 · (f / 10 Hz)^−β is the form in which the observatories quote a coupling.
_UNIT_COUPLING, _PIVOT = 1e-23, 10.0

_FIELDS = (3e-3, 3e3)  # pT/√Hz; the Earth's own field is thirty times the first, and a building's far below the second
_COUPLINGS = (1e-30, 1e-18)  # strain per picotesla; those measured peak at 1e-26 to 1e-22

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

    @property
    def unscaled(self) -> list[str]:
        """The magnetometers that were given no scale, for which a file's own unit holds."""
        return [channel for channel, scale in self.magnetometers.items() if scale == 1]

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

    @property
    def layouts(self) -> list[tuple[list[str], list[str]]]:
        """For each baseline with magnetometers at both sites, each site and then its magnetometers."""
        sites = names.in_order(map(site_of, self.magnetometers))
        own = [[site, *sorted(name for name in self.magnetometers if site_of(name) == site)] for site in sites]
        return list(combinations(own, 2))

    def doubt(self, channel: str, level: float | None) -> str | None:
        """Why no site could have this field. `level` is a witness's noise in counts per √Hz, if that is known."""
        if level is None or channel not in self.magnetometers:
            return None
        field = level * self.magnetometers[channel]
        if _FIELDS[0] <= field <= _FIELDS[1]:
            return None
        return (
            f"{channel} shows {field:.1e} pT/√Hz at 20 to 60 Hz, where a site has 0.1 to 100. Give its picotesla per "
            f"count, as in --magnetometer {channel}:1000 for nanotesla."
        )


def coupling_doubt(site: str, coupling: Coupling) -> str | None:
    """Why no site could have this coupling. One of exactly zero is taken at its word."""
    largest = coupling.at(np.geomspace(20, 448, 100)).max()
    if not largest or _COUPLINGS[0] <= largest <= _COUPLINGS[1]:
        return None
    hint = (
        "κ (kappa) counts in units of 1e-23, and is about 0.01 to 10"
        if isinstance(coupling, PowerLaw)
        else "see to its unit"
    )
    return f"The coupling of {site} reaches {largest:.1e} strain per picotesla, which no site could have: {hint}."
