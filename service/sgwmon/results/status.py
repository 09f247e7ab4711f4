"""The status document."""

import math
from dataclasses import dataclass, field

from sgwmon.alerts.alert import Alert
from sgwmon.checks.check import Check, ProposedNotch
from sgwmon.correlation.estimates import Estimate
from sgwmon.correlation.variance_ratio import VarianceRatio
from sgwmon.engine.track import State
from sgwmon.errors import SgwmonError
from sgwmon.results.witnesses.states import WitnessStatus
from sgwmon.witnesses.budget import MagneticEstimate


@dataclass(frozen=True)
class Labelled:
    """What every document says about the strain behind it."""

    run: int
    simulated: bool
    time_shift: int


@dataclass(frozen=True)
class IntervalStatus:
    gps: int
    live_seconds: float
    excluded: bool
    estimates: list[Estimate]


@dataclass(frozen=True)
class DaySensitivity:
    """The σ that a day of the recent noise would give."""

    statistic: str
    alpha: float
    sigma: float


@dataclass(frozen=True)
class BaselineStatus:
    name: str
    state: State
    suspect: bool
    """Whether a check fails or a broadband alert fires."""
    learning: bool
    """Whether the alerts are still learning what is normal, and so cannot fire yet."""
    gps: float | None
    live_seconds: float
    excluded_seconds: float
    estimates: list[Estimate]
    day_sensitivity: list[DaySensitivity]
    variance_ratios: list[VarianceRatio]
    intervals: list[IntervalStatus]
    checks: list[Check]
    proposed_notches: list[ProposedNotch]
    proposed_estimates: list[Estimate]
    """What `estimates` would be with the proposed notches."""
    unnotched_seconds: float
    """Live time that is left out because the notches cannot be applied to it. `note` then says why."""
    note: str | None
    failed_intervals: int
    """Minutes that were left out because their sums could not be computed."""
    magnetic: list[MagneticEstimate] = field(default_factory=list)
    """What the shared magnetic field adds to `estimates`; empty if that is unknown."""
    magnetic_coverage: float | None = None
    """The share of the live time that the magnetometers cover, if the baseline has any."""


@dataclass(frozen=True)
class Combined:
    estimates: list[Estimate]
    day_sensitivity: list[DaySensitivity]
    suspect: bool


@dataclass(frozen=True)
class DetectorStatus:
    name: str
    state: State
    gps: float | None
    sample_rate: int | None
    data_age_seconds: float | None
    screened_seconds: dict[str, float]
    """Left out as no strain, for each reason that has occurred: too_quiet, too_loud, repeating or duplicate."""
    failed_intervals: int
    """Minutes in which some of its strain could not be conditioned."""


@dataclass(frozen=True)
class Status(Labelled):
    """Everything that the monitor knows at one moment: the document of `/api/v1/status`."""

    combined: Combined
    baselines: list[BaselineStatus]
    detectors: list[DetectorStatus]
    alerts: list[Alert]
    waiting_for: str | None
    """What keeps the service from taking strain, if anything does."""
    problem: str | None
    """A fault of the service itself, such as a full disk."""
    witnesses: list[WitnessStatus] = field(default_factory=list)

    @property
    def suspect(self) -> bool:
        """Whether Ω cannot be trusted on some baseline. Its `checks` and the `alerts` say why."""
        return self.combined.suspect

    def estimate(self, statistic: str = "sign", alpha: float = 0.0, baseline: str | None = None) -> Estimate:
        """One estimate, of a baseline such as "H1L1" or, by default, of all of them combined."""
        choices = {None: self.combined.estimates} | {each.name: each.estimates for each in self.baselines}
        for estimate in choices.get(baseline, []):
            if estimate.statistic == statistic and math.isclose(estimate.alpha, alpha, abs_tol=0.01):
                return estimate
        raise SgwmonError(f"there is no {statistic} estimate for α = {alpha:g} on {baseline or 'any baseline'}")
