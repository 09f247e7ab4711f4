"""The one verdict on a monitor or a result. Pages, metrics and tables only show it."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from sgwmon.alerts.alert import Alert
from sgwmon.conditioning.grid import INTERVAL
from sgwmon.core import names
from sgwmon.core.timescale import LATEST_GPS, utc_text
from sgwmon.engine.clocks import ON_TIME
from sgwmon.results.span import Span

if TYPE_CHECKING:
    from sgwmon.results.status import DetectorStatus

WELL, WARNING, CRITICAL, UNKNOWN = range(4)
LEVELS = {
    "monitor_fault": CRITICAL,
    "stored_run": UNKNOWN,
    "correlated_noise": CRITICAL,
    "suspect": CRITICAL,
    "excess": CRITICAL,
    "refusing": UNKNOWN,
    "stale": UNKNOWN,
    "excluded": WARNING,
    "behind": WARNING,
    "waiting": WARNING,
    "not_observing": WARNING,
    "warming_up": WARNING,
    "unchecked": WARNING,
    "all_well": WELL,
}
"""In order: the verdict is the first that is true."""

LONGEST_LAG = 600
"""Seconds between the wall clock and unsimulated strain, either way."""

_MOST_NAMED = 3

Sentences = Iterator[tuple[str, str]]
"""The name of each thing that is true, with a sentence on it."""


@dataclass(frozen=True)
class Conditions:
    """What the wall clock and the service add to a status."""

    gps: float | None = None
    """The wall clock. None for a stored run."""
    ages: Mapping[str, float] = field(default_factory=dict)
    stale: frozenset[str] = frozenset()
    refusing: Mapping[str, str] = field(default_factory=dict)
    waiting_for: str | None = None
    problem: str | None = None


@dataclass(frozen=True)
class Verdict:
    name: str
    level: int
    """0 is well, 1 a warning, 2 critical and 3 unknown."""
    summary: str
    also: list[str]
    """The names of the other things that are true."""


def listed(words: Iterable[str]) -> str:
    """Once each, and no more than a screen has room for."""
    *first, last = distinct = list(dict.fromkeys(words))
    if len(distinct) > _MOST_NAMED:
        first, last = distinct[:_MOST_NAMED], f"{len(distinct) - _MOST_NAMED} more"
    return f"{', '.join(first)} and {last}" if first else last


def _duration(seconds: float) -> str:
    size, unit = next(each for each in ((86400, "days"), (3600, "hours"), (60, "minutes")) if seconds >= 2 * each[0])
    return f"{seconds / size:.0f} {unit}"


def _noise(firing: Sequence[Alert]) -> str:
    noises = listed("broadband" if alert.frequency is None else f"{alert.frequency:g} Hz" for alert in firing)
    channels = [alert.causes[0].channel for alert in firing if alert.causes]
    return f"{len(firing)} alert{'s' * (len(firing) > 1)}: {noises}{f'; see {channels[0]}' if channels else ''}."


def _of_result(spans: Sequence[Span]) -> Sentences:
    if suspect := [span for span in spans if span.suspect]:
        failing = [check.name for span in suspect for check in span.checks if check.passed is False]
        why = f"Failing: {listed(failing)}." if failing else suspect[0].doubts[0].partition(". ")[0].rstrip(".") + "."
        yield "suspect", f"Ω of {listed(span.name for span in suspect)} is suspect. {why}"
    if above := {span.name: found.significance for span in spans if (found := span.excess)}:
        yield "excess", f"Ω of {listed(above)} has an excess, {max(above.values()):.0f}σ above any background."
    if unseen := [name for span in spans for name in span.judgement.unseen]:
        yield "unchecked", f"Much of the run is unchecked for {listed(unseen)}: it lacks sums by frequency."


def _away(detectors: Sequence["DetectorStatus"]) -> str:
    away = [each.name for each in detectors if each.away]
    return f" {listed(away)} {'are' if len(away) > 1 else 'is'} away." if away else ""


def _of_detectors(detectors: Sequence["DetectorStatus"], simulated: bool) -> Sentences:
    present = [each for each in detectors if not each.away]
    if len(present) < min(2, len(detectors)):
        yield "not_observing", f"No baseline is observing.{_away(detectors)}"
    is_vouched_for = any(each.lag_seconds is not None and 0 <= each.lag_seconds < ON_TIME for each in present)
    for each in present:
        if each.refusing:
            yield "refusing", f"Every block of {each.name} is refused: {each.refusing}."
        elif each.state == "stale":
            yield "stale", f"No strain from {each.name}: it is stale."
        elif each.state == "not_observing":
            yield "not_observing", f"{each.name} is not observing: its strain is flagged, screened or has a gap."
        elif each.state == "warming_up":
            yield "warming_up", f"{each.name} is warming up, and measures its noise."
        lag = each.lag_seconds or 0
        if not simulated and each.state != "stale" and abs(lag) > LONGEST_LAG:
            way = "behind" if lag > 0 else "ahead of"
            yield "behind", f"The strain of {each.name} is {_duration(abs(lag))} {way} the clock."
        elif not simulated and is_vouched_for and lag < -ON_TIME:
            yield "behind", f"The strain of {each.name} is stamped {-lag:.0f} s in the future: its clock is wrong."


def _of_counting(spans: Sequence[Span], detectors: Sequence["DetectorStatus"]) -> Sentences:
    """Whether the strain that arrives reaches Ω."""
    for span in spans:
        pair = [each for each in detectors if each.name in names.pair(span.name) and not each.away]
        if len(pair) < 2 or not (newest := min(each.gps or 0 for each in pair)):
            continue
        ends = [cut.end for cut in span.past.cuts.excluded if cut.start < newest <= cut.end]
        if ends:
            until = "for good" if max(ends) >= LATEST_GPS else f"until {utc_text(max(ends))}"
            yield "excluded", f"The newest strain of {span.name} is excluded, {until}, so Ω stands still."
        elif all(each.state == "observing" for each in pair) and (span.running.live_until or 0) < newest - INTERVAL:
            yield "waiting", f"Waiting for strain that {' and '.join(names.pair(span.name))} have at the same time."


def _all_well(spans: Sequence[Span], detectors: Sequence["DetectorStatus"], live: bool) -> str:
    unjudged = any(check.span == "total" and check.passed is None for span in spans for check in span.checks)
    checks = "Some checks cannot judge yet." if unjudged else "The checks pass."
    learning = any(span.view.learning for span in spans if span.snapshot.log.away.isdisjoint(names.pair(span.name)))
    alerts = "Alerts are still learning what is normal." if learning else "Correlated noise is not growing."
    who = f"{away.strip()} Every other" if (away := _away(detectors)) else "Every"
    return f"{who} detector is observing. {alerts} {checks}" if live else checks.replace(" yet", "")


def verdict(spans: Sequence[Span], detectors: Sequence["DetectorStatus"], conditions: Conditions | None) -> Verdict:
    """Of a run's baselines. Without `conditions`, of the result alone."""
    snapshot, found = spans[0].snapshot, list(_of_result(spans))
    firing = [alert for alert in snapshot.shown_alerts if alert.state == "firing"]
    if conditions is not None:
        found += [("monitor_fault", f"The monitor has a fault: {conditions.problem}")] * bool(conditions.problem)
        found += [("correlated_noise", _noise(firing))] if firing else []
        if conditions.gps is None:
            found.append(("stored_run", "These results are stored, and not live."))
        else:
            found += [*_of_detectors(detectors, snapshot.simulated), *_of_counting(spans, detectors)]
            found += [("waiting", f"Waiting for {conditions.waiting_for}.")] * bool(conditions.waiting_for)
            if any(each.state == "waiting" for each in detectors) and not conditions.waiting_for:
                found.append(("waiting", "Waiting for the run's first strain."))
    found.sort(key=lambda each: list(LEVELS).index(each[0]))
    found = found or [("all_well", _all_well(spans, detectors, conditions is not None))]
    name, *also = dict.fromkeys(name for name, _ in found)
    level = LEVELS[name]
    if name == "correlated_noise" and all(alert.severity == "notice" for alert in firing):
        level = CRITICAL if any(LEVELS[other] == CRITICAL for other in also) else WARNING
    return Verdict(name, level, " ".join(sentence for _, sentence in found), also)
