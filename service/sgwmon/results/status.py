"""The status document."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, get_args

import numpy as np

from sgwmon.alerts.alert import Alert
from sgwmon.checks.check import Check, ProposedNotch
from sgwmon.core import names
from sgwmon.correlation.estimates import Estimate, estimates
from sgwmon.correlation.interval import Interval
from sgwmon.correlation.variance_ratio import VarianceRatio
from sgwmon.engine.conditioner import State
from sgwmon.errors import SgwmonError
from sgwmon.results.excess import Excess
from sgwmon.results.growth import ProposedExclusion, proposed_exclusions
from sgwmon.results.span import Span, unnotched_note
from sgwmon.results.verdict import Conditions, Verdict, verdict
from sgwmon.results.witnesses.states import WitnessStatus
from sgwmon.witnesses.budget import MagneticEstimate

if TYPE_CHECKING:
    from sgwmon.results.snapshot import Snapshot

_LATELY = 3600  # seconds of strain for which a resolved alert stays in the live status


@dataclass(frozen=True)
class Labelled:
    """What every document says about the strain behind it."""

    run: int
    simulated: bool
    time_shift: int
    injected: str | None = field(default=None, kw_only=True)
    """Says so if a background was added, or hardware injections were kept."""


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
    """Whether there are `doubts`."""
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
    doubts: list[str] = field(default_factory=list)
    """Why its Ω must not be quoted."""
    excess: Excess | None = None
    proposed_exclusions: list[ProposedExclusion] = field(default_factory=list)
    magnetic_measured: list[MagneticEstimate] = field(default_factory=list)
    """The same part as `magnetic`, measured with its sign; empty if it is not known, and `magnetic_note` says why."""
    estimates_less_magnetic: list[Estimate] = field(default_factory=list)
    magnetic_measured_coverage: float | None = None
    """The share of Ω's weight, for α = 0, over which the field was measured."""
    magnetic_note: str | None = None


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
    lag_seconds: float | None = None
    """The wall clock less the end of its strain; None unless live."""
    refusing: str | None = None
    """Why its blocks are refused, while all of them are."""
    missing_seconds: float = 0.0
    """Between its first and its newest strain in this run, the time for which nothing was taken."""
    away: bool = False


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
    verdict: Verdict = field(kw_only=True)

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


def headline(status: Status) -> str:
    """The verdict, for a place that shows nothing else."""
    labels = (
        "SIMULATED. " * status.simulated
        + "TIME-SHIFTED. " * bool(status.time_shift)
        + "INJECTED. " * bool(status.injected)
    )
    return f"{status.verdict.name.replace('_', ' ').upper()}. {labels}{status.verdict.summary}"


def interval_status(span: Span, interval: Interval) -> IntervalStatus:
    is_excluded = bool(span.past.cuts.excludes(interval.gps))
    return IntervalStatus(interval.gps, float(interval.live_seconds), is_excluded, estimates(interval.sums))


def _day_sensitivity(spans: Sequence[Span]) -> list[DaySensitivity]:
    sums = np.sum([span.view.day_sums for span in spans], axis=0)
    return [DaySensitivity(each.statistic, each.alpha, each.sigma) for each in estimates(sums)]


def _detector_status(snapshot: "Snapshot", name: str, conditions: Conditions) -> DetectorStatus:
    tail, omissions = snapshot.tail.detectors[name], snapshot.tallies[name]
    lag = conditions.gps and tail.gps and round(conditions.gps - tail.gps + snapshot.analysis.shift(name), 1)
    away = name in snapshot.log.away
    return DetectorStatus(
        name,
        "not_observing" if away else "stale" if name in conditions.stale else tail.state,
        tail.gps,
        tail.sample_rate,
        conditions.ages.get(name),
        omissions.screened_seconds,
        omissions.failed_intervals,
        lag,
        None if away else conditions.refusing.get(name),
        float(snapshot.segments_of(name).missing_seconds),
        away,
    )


def _baseline_status(span: Span, detectors: Sequence[DetectorStatus], whole: bool) -> BaselineStatus:
    running, view, witnesses = span.running, span.view, span.snapshot.witnesses
    magnetic = witnesses.magnetic(span) if witnesses and witnesses.roster.pairs(span.name) else None
    return BaselineStatus(
        name=span.name,
        state=min((each.state for each in detectors if each.name in names.pair(span.name)), key=get_args(State).index),
        suspect=span.suspect,
        learning=view.learning,
        gps=None if running.live_until is None else float(running.live_until),
        live_seconds=float(running.live_seconds),
        excluded_seconds=float(running.excluded_seconds),
        estimates=span.estimates,
        day_sensitivity=_day_sensitivity([span]),
        variance_ratios=view.total_ratios + view.recent_ratios,
        intervals=[interval_status(span, each) for table in (span.minutes() if whole else ()) for each in table],
        checks=span.checks,
        proposed_notches=span.explained.proposed_notches,
        proposed_estimates=span.proposed_estimates,
        unnotched_seconds=float(running.unnotched_seconds),
        note=unnotched_note(running.unnotched_seconds),
        failed_intervals=span.snapshot.tallies[span.name].failed_intervals,
        magnetic=magnetic.budget if magnetic else [],
        magnetic_coverage=round(magnetic.coverage, 4) if magnetic else None,
        magnetic_measured=magnetic.measured_estimates if magnetic else [],
        estimates_less_magnetic=magnetic.estimates_less(span) if magnetic else [],
        magnetic_measured_coverage=magnetic.measured_coverage[0] if magnetic else None,
        magnetic_note=magnetic.note if magnetic else None,
        doubts=span.doubts,
        excess=span.excess,
        proposed_exclusions=proposed_exclusions(span),
    )


def status_of(snapshot: "Snapshot", conditions: Conditions | None, whole: bool) -> Status:
    known, spans = conditions or Conditions(), snapshot.spans()
    detectors = [_detector_status(snapshot, name, known) for name in snapshot.tail.detectors]
    sums = np.sum([span.running.sums for span in spans], axis=0)
    since = 0 if whole else max(span.running.live_until or 0 for span in spans) - _LATELY
    damage = next(filter(None, (span.judgement.damage for span in spans)), None)
    problem = known.problem or (damage and f"the run cannot be checked: {damage}")
    return Status(
        **snapshot.labels,
        combined=Combined(estimates(sums), _day_sensitivity(spans), any(span.suspect for span in spans)),
        baselines=[_baseline_status(span, detectors, whole) for span in spans],
        detectors=detectors,
        alerts=[alert for alert in snapshot.shown_alerts if (alert.until_gps or math.inf) > since],
        waiting_for=known.waiting_for,
        problem=problem,
        witnesses=snapshot.witnesses.states() if snapshot.witnesses else [],
        verdict=verdict(spans, detectors, conditions and replace(conditions, problem=problem)),
    )
