"""Which spectra may be added, and which of them share a calibration."""

import math
from collections.abc import Sequence
from itertools import combinations
from typing import Any

import numpy as np

from sgwmon.core import ranges
from sgwmon.errors import SgwmonError, UsageError
from sgwmon.fitting.likelihood import Group
from sgwmon.fitting.spectrum import Origin, Spectrum

_SURE = 7.0  # σ of agreement between two spectra's noise; chance gives it once in 1e9, neighbouring bins allowed for
_LEAST_AGREEMENT = 0.1  # the correlation of two spectra's noise from which they share their strain
_SAME_BIN = 1 / 64  # Hz


def _shared_span(one: Origin, two: Origin) -> str | None:
    """The time and baseline that both say they hold."""
    if one.start is None or one.end is None or two.start is None or two.end is None:
        return None
    for name in (name for name in one.baselines if name in two.baselines):
        held: list[Any] = [
            one.segments.get(name, [(one.start, one.end)]),
            two.segments.get(name, [(two.start, two.end)]),
        ]
        if both := ranges.common(*held):
            return f"{name} from GPS {both[0][0]:.0f} to {both[0][1]:.0f}{', and more' * (len(both) > 1)}"
    return None


def _same_noise(one: Spectrum, two: Spectrum) -> bool:
    """Whether two spectra zigzag alike from bin to bin, which neither a background nor a few lines make them do."""
    # Our bins and pygwb's lie a quarter of a bin apart, so each is paired with the other's nearest.
    nearest = np.searchsorted((two.frequency[1:] + two.frequency[:-1]) / 2, one.frequency)
    close = np.abs(two.frequency[nearest] - one.frequency) < _SAME_BIN
    steps = np.sign(np.diff([one.omega[close], two.omega[nearest[close]]]))
    count = steps.shape[1]
    is_noise = count > 1 and np.mean(steps[0, 1:] != steps[0, :-1]) > 0.4
    return bool(is_noise and np.mean(steps[0] * steps[1]) > max(_LEAST_AGREEMENT, _SURE / math.sqrt(count)))


def check_independent(spectra: Sequence[Spectrum]) -> None:
    """Raises SgwmonError if adding the spectra would count some strain twice, or mix real with simulated."""
    for one, two in combinations(spectra, 2):
        both = f"{one.origin.name} and {two.origin.name}"
        if span := _shared_span(one.origin, two.origin):
            raise SgwmonError(f"{both} both hold {span}; the same span cannot be counted twice")
        if _same_noise(one, two):
            raise SgwmonError(f"{both} hold the same noise; the same span cannot be counted twice")
        if {one.origin.simulated, two.origin.simulated} == {True, False}:
            raise SgwmonError(f"only one of {both} is simulated; they cannot be combined")


def calibration_groups(spectra: Sequence[Spectrum], widths: Sequence[float]) -> list[Group]:
    """One factor for each baseline and width. Cutting a run into files must not average its calibration away."""
    if len(widths) not in (1, len(spectra)):
        raise UsageError(f"give one calibration error, or one for each of the {len(spectra)} spectra")
    widths = list(widths) * (len(spectra) // len(widths))
    # A spectrum of several baselines, or of an unknown one, may share its calibration with any other.
    all_named = all(len(spectrum.origin.baselines) == 1 for spectrum in spectra)
    members: dict[tuple[tuple[str, ...], float], list[Spectrum]] = {}
    for spectrum, width in zip(spectra, widths, strict=True):
        members.setdefault((spectrum.origin.baselines if all_named else (), width), []).append(spectrum)
    return [Group(tuple(own), width) for (_, width), own in members.items()]
