"""An unchanging view of a run, from which every output is made."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from sgwmon.alerts.alert import Alert
from sgwmon.engine.engine import Analysis
from sgwmon.engine.omissions import OmissionTotals
from sgwmon.engine.tail import LazyTail
from sgwmon.ledger.cuts import Exclusion, NotchList
from sgwmon.ledger.ledger import Ledger
from sgwmon.ledger.log import Log
from sgwmon.ledger.segments import DetectorSegment, Segments
from sgwmon.results.span import BaselineView, Span
from sgwmon.results.status import Status, status_of
from sgwmon.results.verdict import Conditions

if TYPE_CHECKING:  # most jobs have none, and are spared the import
    from sgwmon.results.witnesses.findings import Witnesses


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
    largest_background: float
    log: Log
    closed_segments: dict[str, Segments]
    revision: int = 0
    """Rises when a minute grows or closes, an alert changes, an operator acts, or the witnesses count a minute.

    All that is made from a snapshot stays true while this does, but for the detectors' own part of `tail`.
    """
    witnesses: "Witnesses | None" = None
    parts: tuple["Snapshot", ...] = ()
    """The runs, if it is several that are read together."""

    @classmethod
    def take(cls, ledger: Ledger, tail: LazyTail, previous: "Snapshot | None" = None) -> "Snapshot":
        """Views of `previous` that still hold are kept, with all that has been worked out for them."""
        views = previous.baselines if previous and previous.run == ledger.run else {}
        views = {
            name: BaselineView.of(ledger, name, tail.baselines[name], views.get(name)) for name in ledger.baselines
        }
        alerts = tuple(sorted(ledger.alerts.values(), key=lambda alert: (alert.since_gps, alert.id)))
        tallies = dict(ledger.tallies)
        for minute in (each for each in tail.left_out if each.omissions):
            tallies[minute.source] = tallies[minute.source].plus(minute)
        kind = ledger.run, bool(ledger.simulated), ledger.present_analysis
        cuts = ledger.exclusions, ledger.notches
        record = ledger.log, dict(ledger.segments)
        taken = cls(*kind, views, tail, alerts, *cuts, tallies, ledger.thresholds.largest_background, *record)
        if previous is None:
            return taken
        same = replace(previous, tail=tail, revision=0, witnesses=None) == taken
        return replace(taken, revision=previous.revision + (not same))

    def with_witnesses(self, witnesses: "Witnesses | None") -> "Snapshot":
        """Their thread counts its own changes."""
        if witnesses is None:
            return self
        return replace(self, witnesses=witnesses, revision=self.revision + witnesses.records.version)

    @property
    def labels(self) -> dict[str, Any]:
        """The fields of `Labelled`."""
        labels = {"run": self.run, "simulated": self.simulated, "time_shift": self.analysis.time_shift}
        return labels | ({"injected": said} if (said := self.analysis.injected) else {})

    @property
    def shown_alerts(self) -> list[Alert]:
        """Every alert of the run, with its causes."""
        return self.witnesses.traced(self.alerts) if self.witnesses else list(self.alerts)

    def segments_of(self, detector: str) -> Segments:
        """With the open minutes, which grow while the revision stands."""
        return self.closed_segments[detector].extended(self.tail.left_out)

    def segments(self, start: float = 0, end: float = math.inf) -> list[DetectorSegment]:
        if self.parts:
            return [each for part in self.parts for each in part.segments(start, end)]
        return [each for name in self.closed_segments for each in self.segments_of(name).between(start, end)]

    def span(self, baseline: str, start: float = 0, end: float = math.inf) -> Span:
        return Span(self, baseline, self.baselines[baseline].past, start, end)

    def spans(self, baselines: Iterable[str] | None = None, start: float = 0, end: float = math.inf) -> list[Span]:
        return [self.span(name, start, end) for name in baselines or self.baselines]

    def status(self, conditions: Conditions | None = None, whole: bool = False) -> Status:
        """Without `conditions` the result alone is judged. If `whole`, it has every minute and every alert."""
        return status_of(self, conditions, whole)
