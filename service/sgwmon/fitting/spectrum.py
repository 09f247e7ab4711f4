"""A measured Ω(f), and what is known of where it came from."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from sgwmon.errors import SgwmonError
from sgwmon.physics.detectors import overlap_ratio

HUBBLE = 67.66
"""Our H₀ and pygwb's, in km/s/Mpc (Planck 2018)."""


@dataclass(frozen=True)
class Origin:
    """What a spectrum was measured on. None, or an empty tuple, means that its file does not say."""

    name: str
    baselines: tuple[str, ...] = ()
    start: float | None = None
    end: float | None = None
    """The GPS span, in seconds."""
    live_seconds: float | None = None
    statistic: str | None = None
    simulated: bool | None = None
    time_shift: int = 0
    suspect: bool | None = None
    """None if no check has been run on it."""
    doubts: tuple[str, ...] = ()
    """Why it is suspect."""
    notes: tuple[str, ...] = ()
    """What had to be assumed, or could not be checked."""
    provenance: dict[str, Any] | None = None
    """The whole record of an export of ours."""
    injected: str | None = None
    segments: dict[str, list[tuple[float, float]]] = field(default_factory=dict)
    """For each baseline, the parts of the span that it holds."""

    @classmethod
    def recorded(cls, name: str, record: Any) -> "Origin":
        """From an export's provenance. Raises ValueError or TypeError for a damaged one."""
        from pydantic import TypeAdapter  # slow to import, and only exports need it

        json.dumps(record, allow_nan=False)
        return TypeAdapter(cls).validate_python(record | {"name": name, "provenance": record})


@dataclass(frozen=True, eq=False)
class Spectrum:
    """Independent Gaussian measurements of Ω(f). The arrays are indexed [bin], and hold no notched bin."""

    frequency: np.ndarray
    """In Hz, rising."""
    omega: np.ndarray
    sigma: np.ndarray
    hubble: float
    """The H₀ that Ω refers to, in km/s/Mpc."""
    origin: Origin
    ratios: Mapping[str, np.ndarray] = field(default_factory=dict)
    """For each other polarization, what it adds to each bin over what a tensor background does. Exports know it."""

    def for_hubble(self, hubble: float) -> "Spectrum":
        """The same strain gives an Ω that goes as 1/H₀²."""
        factor = (self.hubble / hubble) ** 2
        return replace(self, omega=self.omega * factor, sigma=self.sigma * factor, hubble=hubble)

    def for_polarization(self, polarization: str) -> "Spectrum":
        """The Ω(f) of a background that has this polarization alone."""
        if polarization == "tensor":
            return self
        ratio = self.ratios[polarization] if polarization in self.ratios else self._ratio(polarization)
        kept = np.isfinite(ratio) & (np.abs(ratio) > 1e-100)
        if not kept.any():
            raise SgwmonError(f"{self.origin.name} has no bin that hears a {polarization} background")
        omega, sigma = self.omega[kept] / ratio[kept], self.sigma[kept] / np.abs(ratio[kept])
        return Spectrum(self.frequency[kept], omega, sigma, self.hubble, self.origin)

    def _ratio(self, polarization: str) -> np.ndarray:
        name, baselines = self.origin.name, self.origin.baselines
        # Our bins lie 1/128 Hz above pygwb's. They also hear their mirror images, which overlap otherwise.
        if self.origin.provenance or np.all(self.frequency * 128 % 4 == 1):
            raise SgwmonError(f"{name} comes from an export, but lacks its {polarization}_ratio; fit a new export")
        if len(baselines) != 1:
            raise SgwmonError(f"a {polarization} fit needs the one baseline of {name}; give it with --input-baseline")
        ratio = overlap_ratio(baselines[0], self.frequency, polarization)
        # Where the tensor overlap is zero the ratio has a pole. A bin whose σ has none would outweigh all the rest.
        weight = np.abs(ratio) / self.sigma
        for at in np.flatnonzero((ratio[1:] * ratio[:-1] < 0) & (np.abs(ratio[1:] * ratio[:-1]) > 1)):
            usual = np.median(weight[max(at - 7, 0) : at + 9])
            ratio[at : at + 2] *= weight[at : at + 2] < 3 * usual
        return ratio
