"""What a run's witnesses add to its results: causes, the magnetic budget, and their own state."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeVar

from sgwmon.alerts.alert import Alert, Cause
from sgwmon.alerts.one_cause import with_witnesses
from sgwmon.checks import magnetic
from sgwmon.checks.check import Check, ProposedNotch
from sgwmon.conditioning.grid import INTERVAL
from sgwmon.core import names
from sgwmon.core.witnesses import site_of
from sgwmon.correlation.estimates import estimates
from sgwmon.errors import SgwmonError
from sgwmon.results.judging import Judgement
from sgwmon.results.span import Span
from sgwmon.results.witnesses.magnetic import MagneticReader, MagneticReading, MagneticSums
from sgwmon.results.witnesses.states import Arrival, WitnessStatus, witness_status
from sgwmon.store.witnesses.sums import WitnessSums
from sgwmon.witnesses.causes import RECENT, Band, coherence_in, first_look, ranked, sighting
from sgwmon.witnesses.coherence import CoherenceTest
from sgwmon.witnesses.roster import Roster
from sgwmon.witnesses.transforms import ChannelProgress

_MOST_NAMED = 3  # in a sentence; the list has them all
_SCHUMANN_BAND = (20.0, 64.0)  # Hz; where the shared field meets the estimate's weights

Bands = tuple[Band, ...]
Value = TypeVar("Value")


@dataclass(frozen=True)
class Tracing:
    """What a baseline's witnesses say of some noise."""

    causes: list[Cause]
    asked: int
    blind: int
    """Those that have no data to tell by."""

    @property
    def sentence(self) -> str:
        if self.causes:
            named = [f"{cause.channel} (coherence {cause.coherence:.2g})" for cause in self.causes[:_MOST_NAMED]]
            more = f" and {len(self.causes) - _MOST_NAMED} more" * (len(self.causes) > _MOST_NAMED)
            return f"Likely cause{'s' * (len(named) > 1)}: {', '.join(named)}{more}."
        if self.blind == self.asked:
            return "No witness has data for it."
        return "No witness sees it" + (
            f", but {self.blind} of {self.asked} have no data for it." if self.blind else "."
        )

    @classmethod
    def of(cls, seen: dict[str, float | None]) -> "Tracing":
        """From each witness's coherence with the noise: 0 if it does not see it, and None if it has no data."""
        causes = ranked(Cause(channel, float(f"{value:.3g}")) for channel, value in seen.items() if value)
        return cls(causes, len(seen), sum(value is None for value in seen.values()))


def _best(values: Iterable[float | None]) -> float | None:
    return max((value for value in values if value is not None), default=None)


class Witnesses:
    """Reads one run's records, and works each answer out again only when what it rests on has changed."""

    def __init__(
        self, records: WitnessSums, roster: Roster, arrival: Callable[[str], Arrival | None] = lambda channel: None
    ) -> None:
        self.records, self.roster, self._arrival = records, roster, arrival
        self._kept: dict[Hashable, tuple[object, Any]] = {}

    def states(self) -> list[WitnessStatus]:
        return [
            witness_status(
                channel, self.roster, self.tally(channel), self.tally(site_of(channel)), self._arrival(channel)
            )
            for channel in self.roster.channels
        ]

    def tally(self, channel: str) -> ChannelProgress | None:
        return self._keep(("tally", channel), self.records.version, lambda: self.records.tally(channel), None)

    def traced(self, alerts: Iterable[Alert]) -> list[Alert]:
        """The alerts with their causes, which their summaries then end on."""
        version = self.records.version
        return [self._keep(alert.id, (alert, version), partial(self._traced, alert), alert) for alert in alerts]

    def magnetic(self, span: Span) -> MagneticReading:
        """Of the closed minutes in a span."""
        if not self.roster.pairs(span.name):
            return MagneticReading(span.name, self.roster, live_seconds=span.closed.live_seconds)
        own = [name for name in self.roster.at(*names.pair(span.name)) if name in self.roster.magnetometers]
        tallies, past = {name: tally for name in own if (tally := self.tally(name))}, span.past

        def read() -> MagneticReading:
            unsafe = tuple(name for name, tally in tallies.items() if tally.unsafe)
            return MagneticReading(
                span.name,
                self.roster,
                MagneticReader(self.records, self.roster, span, unsafe).read(),
                span.closed.live_seconds + span.closed.unnotched_seconds,
                unsafe,
                tuple(doubt for name, tally in tallies.items() if (doubt := self.roster.doubt(name, tally.level))),
                self.records.began_in_format_1,
            )

        ends = None if span.is_whole_run else (span.start, span.end)
        basis = ends, past.end, past.cuts.key, past.epochs, past.fills, tallies
        unreadable = MagneticReading(span.name, self.roster)
        return self._keep(("magnetic", span.name, span.is_trial, span.is_whole_run), basis, read, unreadable)

    def _keep(self, key: Hashable, basis: object, make: Callable[[], Value], otherwise: Value) -> Value:
        """What `make` gives, made once for each `basis`; or `otherwise`, if the records cannot be read."""
        if (kept := self._kept.get(key)) is None or kept[0] != basis:
            try:
                self._kept[key] = kept = basis, make()
            except SgwmonError:
                return otherwise
        value: Value = kept[1]
        return value

    def _is_safe(self, channel: str) -> bool:
        tally = self.tally(channel)
        return tally is None or not tally.unsafe

    def _traced(self, alert: Alert) -> Alert:
        seen = {
            channel: self._first_sighting(alert, channel) if self._is_safe(channel) else 0.0
            for channel in self.roster.at(*names.pair(alert.baseline))
        }
        if not seen:
            return alert
        tracing = Tracing.of(seen)
        alert = with_witnesses(replace(alert, causes=tracing.causes), self.roster.magnetometers)
        return replace(alert, summary=f"{alert.summary} {tracing.sentence}")

    def _first_sighting(self, alert: Alert, channel: str) -> float | None:
        """The first look that saw the noise decides, so that a page's text stands still."""
        looks = [seen for _, seen in sorted(self.records.sightings(alert.id, channel).items())]
        return next(filter(None, looks), _best(looks)) if looks else self._early_sighting(alert, channel)

    def _early_sighting(self, alert: Alert, channel: str) -> float | None:
        """The first look, if a live run has the minutes for it but has not yet stored it.

        Otherwise a new alert would be shown for a moment without its cause.
        """
        until, tally = first_look(alert), self.tally(channel)
        if self._arrival(channel) is None or tally is None or not until - INTERVAL <= tally.minute <= until:
            return None

        def look() -> float | None:
            minutes = self.records.minutes(channel, until - RECENT, until)
            return sighting(alert, minutes, until) if until - INTERVAL in minutes else None

        return self._keep(("early", alert.id, channel), None, look, None)

    def _seen(self, baseline: str, channel: str, questions: tuple[Bands, ...]) -> dict[Bands, float | None]:
        """The witness's coherence with the noise of each set of bands, over the latest hours or the whole run."""

        def answers() -> dict[Bands, float | None]:
            spans = [CoherenceTest(sums) for sums in self.records.spans(channel)]
            return {
                bands: _best(coherence_in(span, bands, len(spans)) or 0.0 for span in spans if span.reaches(bands))
                for bands in questions
            }

        if not self._is_safe(channel):
            return dict.fromkeys(questions, 0.0)
        return self._keep((baseline, channel), (self.tally(channel), questions), answers, dict.fromkeys(questions))

    def explained(self, run: Span, judgement: Judgement) -> Judgement:
        """With all that the witnesses have to say. It is never lost for a fault of theirs."""
        channels = self.roster.at(*names.pair(run.name))
        if not channels:
            return judgement
        checks = [*judgement.checks, self._magnetic_check(run)] if self.roster.pairs(run.name) else judgement.checks
        by_reason = _by_reason(judgement.proposed_notches)
        asked = [_questions(check, by_reason) for check in checks]
        questions = tuple(dict.fromkeys([*by_reason.values(), *(bands for each in asked for bands in each)]))
        seen = {channel: self._seen(run.name, channel, questions) for channel in channels if questions}

        def tracing(own: Sequence[Bands]) -> Tracing:
            return Tracing.of({channel: _best(answers[bands] for bands in own) for channel, answers in seen.items()})

        causes = {reason: tracing([bands]).causes for reason, bands in by_reason.items()}
        return replace(
            judgement,
            checks=[
                _with_causes(check, tracing(own)) if own else check for check, own in zip(checks, asked, strict=True)
            ],
            proposed_notches=[replace(notch, causes=causes[notch.reason]) for notch in judgement.proposed_notches],
        )

    def _magnetic_check(self, run: Span) -> Check:
        """By the measured part where that is precise enough, and otherwise by the budget."""
        reading = self.magnetic(run)

        def judged() -> Check:
            plain, shifts = estimates(run.closed.sums), list(reading.shifts.values())
            measured = magnetic.judge_measured(reading.measured_shift, plain, reading.measured_coverage)
            budget = magnetic.judge(shifts, plain, 0 if reading.unsafe else reading.coverage) if shifts else None
            if measured and (measured.passed is not None or not budget or budget.passed is not False):
                return replace(measured, summary=" ".join(filter(None, [measured.summary, reading.note])))
            if budget is None:
                return magnetic.unjudged(
                    " ".join([str(reading.note), *[str(reading.no_budget)] * bool(reading.uncoupled)])
                )
            return budget

        unreadable = magnetic.unjudged("The stored sums cannot be read.")
        return self._keep(("check", run.name, run.is_trial), reading, judged, unreadable)


def magnetic_reading(span: Span) -> MagneticReading:
    """Of any span. Runs that are read together have a measured part, but no budget, as their scales may differ."""
    snapshot, name = span.snapshot, span.name
    if snapshot.witnesses:
        return snapshot.witnesses.magnetic(span)
    readings = [
        run.witnesses.magnetic(run.span(name, span.start, span.end).trying(span.past.cuts.notches))
        for run in snapshot.parts
        if run.witnesses and name in run.baselines and run.witnesses.roster.pairs(name)
    ]
    if not readings:
        return MagneticReading(name)
    sums = sum((each.sums for each in readings), MagneticSums())
    return replace(
        readings[-1],
        roster=replace(readings[-1].roster, couplings={}),
        sums=replace(sums, terms={}, fields={}),
        live_seconds=span.closed.live_seconds,
    )


def _by_reason(proposals: Sequence[ProposedNotch]) -> dict[str, Bands]:
    """A comb's teeth share a reason. They are traced together, since one alone may be too faint."""
    grouped: dict[str, list[Band]] = {}
    for notch in proposals:
        grouped.setdefault(notch.reason, []).append((notch.f_low, notch.f_high))
    return {reason: tuple(bands) for reason, bands in grouped.items()}


def _questions(check: Check, by_reason: dict[str, Bands]) -> list[Bands]:
    """The sets of bands in which a failing check's causes are sought."""
    if check.passed is not False:
        return []
    if check.name == "magnetic":
        return [(_SCHUMANN_BAND,)]
    own = tuple((low, high) for low, high in check.bands)
    groups = [
        bands
        for bands in by_reason.values()
        if any(low <= top and bottom <= high for low, high in bands for bottom, top in own)
    ]
    # A comb can also fail a check of a broad band, in which lines are not looked for.
    return groups if groups and check.name == "lines" else [own, *groups]


def _with_causes(check: Check, tracing: Tracing) -> Check:
    if check.name == "magnetic" and not tracing.causes:  # the field is the cause, though too faint in one site's strain
        return check
    return replace(check, causes=tracing.causes, summary=f"{check.summary} {tracing.sentence}")
