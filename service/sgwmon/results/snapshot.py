"""An unchanging view of a run, from which every output is made."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, get_args

import numpy as np

from sgwmon.alerts.alert import Alert
from sgwmon.core import names
from sgwmon.correlation.estimates import estimates
from sgwmon.correlation.interval import Interval
from sgwmon.correlation.notches import Notch
from sgwmon.engine.engine import Analysis
from sgwmon.engine.omissions import OmissionTotals
from sgwmon.engine.tail import LazyTail
from sgwmon.engine.track import State
from sgwmon.ledger.cuts import Exclusion, NotchList, excluded
from sgwmon.ledger.ledger import Ledger
from sgwmon.results.status import BaselineStatus, Combined, DaySensitivity, DetectorStatus, IntervalStatus, Status
from sgwmon.results.view import BaselineView, unnotched_note
from sgwmon.results.witnesses.findings import Witnesses

_LATELY = 3600  # seconds of strain for which a resolved alert stays in the live status


@dataclass(frozen=True)
class Conditions:
    """What the wall clock and the service add to a status."""

    ages: Mapping[str, float] = field(default_factory=dict)
    stale: frozenset[str] = frozenset()
    waiting_for: str | None = None
    problem: str | None = None


def _day_sensitivity(sums: np.ndarray) -> list[DaySensitivity]:
    """From the sums of a day, indexed [sum, statistic, α]."""
    return [DaySensitivity(each.statistic, each.alpha, each.sigma) for each in estimates(sums)]


@dataclass(frozen=True)
class Snapshot:
    run: int
    simulated: bool
    analysis: Analysis
    baselines: dict[str, BaselineView]
    tail: LazyTail
    alerts: tuple[Alert, ...]
    exclusions: tuple[Exclusion, ...]
    notches: NotchList
    tallies: dict[str, OmissionTotals]
    """What each detector and baseline has left out, up to the newest strain."""
    witnesses: Witnesses | None = None

    @classmethod
    def take(cls, ledger: Ledger, tail: LazyTail, previous: "Snapshot | None" = None) -> "Snapshot":
        """Views of `previous` that still hold are kept, with all that has been worked out for them."""
        views = previous.baselines if previous and previous.run == ledger.run else {}
        views = {
            name: BaselineView.of(ledger, name, tail.baselines[name], views.get(name)) for name in ledger.baselines
        }
        alerts = tuple(sorted(ledger.alerts.values(), key=lambda alert: (alert.since_gps, alert.id)))
        analysis = ledger.present_analysis
        tallies = dict(ledger.tallies)
        for minute in tail.left_out:
            tallies[minute.source] = tallies[minute.source].plus(minute)
        amendments = ledger.exclusions, ledger.notches
        return cls(ledger.run, bool(ledger.simulated), analysis, views, tail, alerts, *amendments, tallies)

    @property
    def labels(self) -> dict[str, Any]:
        """The fields of `Labelled`."""
        return {"run": self.run, "simulated": self.simulated, "time_shift": self.analysis.time_shift}

    @property
    def shown_alerts(self) -> list[Alert]:
        """Every alert of the run, with its causes."""
        return self.witnesses.traced(self.alerts) if self.witnesses else list(self.alerts)

    def suspect(self, baseline: str, tried: tuple[Notch, ...] = ()) -> bool:
        """Whether the run's Ω cannot be trusted, with the `tried` notches beside the listed ones."""
        firing = (baseline, "broadband", "firing")
        view = self.baselines[baseline]
        verdict = view.verdict_with(tried) if tried else view.verdict
        failing = verdict.failing or bool(self.witnesses and self.witnesses.failing(view, tried))
        return failing or any((alert.baseline, alert.kind, alert.state) == firing for alert in self.alerts)

    def interval_status(self, baseline: str, interval: Interval) -> IntervalStatus:
        is_excluded = bool(excluded(self.exclusions, baseline, interval.gps))
        return IntervalStatus(interval.gps, float(interval.live_seconds), is_excluded, estimates(interval.sums))

    def status(
        self, conditions: Conditions | None = None, intervals: Callable[[str], Iterable[Interval]] | None = None
    ) -> Status:
        """With `intervals`, the whole record of the run: every interval and every alert."""
        conditions = conditions or Conditions()
        detectors = {
            name: DetectorStatus(
                name,
                "stale" if name in conditions.stale else tail.state,
                tail.gps,
                tail.sample_rate,
                conditions.ages.get(name),
                self.tallies[name].screened_seconds,
                self.tallies[name].failed_intervals,
            )
            for name, tail in self.tail.detectors.items()
        }
        views = self.baselines.values()
        baselines = [
            self._baseline_status(
                view,
                min((detectors[name].state for name in names.pair(view.name)), key=get_args(State).index),
                intervals(view.name) if intervals else (),
            )
            for view in views
        ]
        newest = max(view.running.live_until or 0 for view in views)
        status = Status(
            **self.labels,
            combined=Combined(
                estimates(np.sum([view.running.sums for view in views], axis=0)),
                _day_sensitivity(np.sum([view.day_sums for view in views], axis=0)),
                any(each.suspect for each in baselines),
            ),
            baselines=baselines,
            detectors=list(detectors.values()),
            alerts=[alert for alert in self.alerts if intervals or (alert.until_gps or math.inf) > newest - _LATELY],
            waiting_for=conditions.waiting_for,
            problem=conditions.problem,
        )
        return self.witnesses.explain(status, self.baselines) if self.witnesses else status

    def _baseline_status(self, view: BaselineView, state: State, intervals: Iterable[Interval]) -> BaselineStatus:
        running = view.running
        return BaselineStatus(
            name=view.name,
            state=state,
            suspect=self.suspect(view.name),
            learning=view.learning,
            gps=None if running.live_until is None else float(running.live_until),
            live_seconds=float(running.live_seconds),
            excluded_seconds=float(running.excluded_seconds),
            estimates=estimates(running.sums),
            day_sensitivity=_day_sensitivity(view.day_sums),
            variance_ratios=view.total_ratios + view.recent_ratios,
            intervals=[self.interval_status(view.name, interval) for interval in intervals],
            checks=view.verdict.checks,
            proposed_notches=view.verdict.proposed_notches,
            proposed_estimates=view.verdict.proposed_estimates,
            unnotched_seconds=float(running.unnotched_seconds),
            failed_intervals=self.tallies[view.name].failed_intervals,
            note=unnotched_note(running.unnotched_seconds),
        )
