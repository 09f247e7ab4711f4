"""The noise of broadband alerts that is still in Ω, and the exclusions that would take it out.

An alert dates its noise as it fires, from little data. Here it is dated again, from every minute about it.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from sgwmon.alerts.alert import Alert
from sgwmon.alerts.contrast import EDGES, Contrast, Signature, place_of
from sgwmon.conditioning.grid import INTERVAL, RANK, round_down, round_up
from sgwmon.core.names import pair
from sgwmon.correlation.estimates import Estimate, estimates
from sgwmon.correlation.fine import CELL_FREQUENCY, FineSums, Notched
from sgwmon.correlation.notches import Notch
from sgwmon.errors import SgwmonError
from sgwmon.ledger.bands import StoredBands
from sgwmon.ledger.chunks import DAY, HOUR, SLOT
from sgwmon.ledger.cuts import Cut, Cuts, digest
from sgwmon.ledger.ledger import RunningSums
from sgwmon.physics.detectors import overlap

if TYPE_CHECKING:
    from sgwmon.results.span import Span

_THERE, _FOUND = 3.5, 4.5  # σ at which noise is in a given time, and in a time that was sought
_LONGEST_RAMP = 30 * DAY
_POSSIBLE, _CONCEIVABLE = 4.0, 16.0  # χ² above the best date's: for what is excluded, and for what is surely noise


@dataclass(frozen=True)
class ProposedExclusion:
    """It may be posted as it is."""

    start: int
    end: int
    reason: str
    baseline: str
    estimates: list[Estimate]
    """What the baseline's would be with it."""


@dataclass(frozen=True)
class _Minutes:
    gps: np.ndarray
    measured: np.ndarray
    """As `Signature.measure` gives them."""

    def __add__(self, later: "_Minutes") -> "_Minutes":
        return _Minutes(np.concatenate([self.gps, later.gps]), np.hstack([self.measured, later.measured]))


class _Onset(NamedTuple):
    """Places among some minutes."""

    earliest: int
    latest: int
    significance: float


def _to_the_end(values: np.ndarray) -> np.ndarray:
    return np.cumsum(values[..., ::-1], axis=-1)[..., ::-1]


def _leans(signature: Signature) -> bool:
    """Whether normal time has some of the same correlation."""
    return -signature.nothing * math.sqrt(signature.normal_weight) > _THERE - 1


def _onset(measured: np.ndarray, normal: np.ndarray, signature: Signature) -> _Onset:
    """Of noise that lasts to the last minute, as a step or as a ramp. `normal` is the measure of other time."""
    amount, weight = measured.sum(axis=-1) + normal

    def significance(sums: np.ndarray, squares: np.ndarray) -> np.ndarray:
        return (sums[0] - sums[1] * amount / weight) / np.sqrt(np.maximum(squares - sums[1] ** 2 / weight, 1e-12))

    flat = _to_the_end(measured)
    rising = _to_the_end(flat)
    squares = 2 * _to_the_end(rising[1]) - rising[1]
    steps, ramps = significance(flat, flat[1]), significance(rising, squares)
    best = max(steps.max(), ramps.max(), 0)

    def within(found: np.ndarray, least: float) -> list[int]:
        return np.flatnonzero(found * np.abs(found) >= least).tolist()

    feet = within(ramps, best**2 - _POSSIBLE)
    if _leans(signature):
        # What is seen may well be the top of a long ramp from nothing.
        from_nothing = (rising[0] - signature.nothing * rising[1]) / np.sqrt(np.maximum(squares, 1e-12))
        feet += within(from_nothing, best**2 + (amount - signature.nothing * weight) ** 2 / weight - 1.5 * _CONCEIVABLE)
    # A ramp has no sharp onset. Its first third holds a ninth of the noise, and is left.
    starts = within(steps, best**2 - _POSSIBLE) + [foot + (len(ramps) - foot) // 3 for foot in sorted(feet)[:1]]
    latest = within(steps, steps.max() * abs(steps.max()) - _CONCEIVABLE)[-1]
    return _Onset(min(starts, default=0), latest, float(best))


def _above(part: np.ndarray, normal: np.ndarray, signature: Signature) -> float:
    """How many σ the amplitude of some time lies above that of normal time, and above what that may show."""
    if part[1] <= 0:
        return 0.0
    rise = part[0] / part[1] - normal[0] / normal[1]
    return float(rise / math.sqrt(1 / part[1] + 1 / normal[1])) if rise > signature.least else 0.0


def _reach(measured: np.ndarray, first: int, normal: np.ndarray, signature: Signature) -> _Onset:
    """How far back an alert's noise reaches from `first`. After each cut, what is left is looked at again."""
    onset = _onset(measured, normal, signature)
    # A minute more, which the noise may have filled only in part.
    first = max(min(first, onset.earliest) - 1, 0)
    while first and (more := _onset(measured[:, :first], normal, signature)).significance >= _FOUND:
        rest = measured[:, : more.earliest].sum(axis=-1) + normal
        if not _above(measured[:, more.earliest : first].sum(axis=-1), rest, signature):
            break
        first = more.earliest
    return onset._replace(earliest=first)


def _dated(minutes: _Minutes, counted: np.ndarray, alert: Alert, signature: Signature) -> Iterator[Cut]:
    """Each run of counted minutes that holds some of the noise."""
    gps, measured = minutes.gps, minutes.measured
    first, last = map(int, np.searchsorted(gps, alert.noise_span))
    if first >= last:
        return
    before, after = measured[:, :first].sum(axis=-1), measured[:, last:].sum(axis=-1)
    # The alert's normal time may reach beyond these minutes, or lie in another run.
    beyond = np.array([0, max(signature.normal_weight - before[1] - after[1], measured[1].mean(), 1e-12)])
    onset = _reach(measured[:, :last], first, after + beyond, signature)
    before = measured[:, : onset.earliest].sum(axis=-1)
    end = _reach(measured[:, onset.earliest :][:, ::-1], len(gps) - last, before + beyond, signature)
    if max(onset.significance, end.significance) < _THERE:  # the minutes have been replaced since
        return
    place = np.arange(len(gps))
    possible = (onset.earliest <= place) & (place < len(gps) - end.earliest)
    sure = (onset.latest <= place) & (place < len(gps) - end.latest)
    alerted = (first <= place) & (place < last)

    def of(chosen: np.ndarray) -> np.ndarray:
        return measured @ chosen

    (amount, weight), normal = of(possible), of(~possible) + beyond
    for start, stop in np.flatnonzero(np.diff(possible & counted, prepend=False, append=False)).reshape(-1, 2):
        own = (start <= place) & (place < stop)
        # Minutes amid the noise hold it, unless they plainly show that it had paused. Others must show it.
        amid = of(own & (alerted if 2 * (own & alerted).sum() > last - first else sure))
        paused = amid[1] <= 0 or (amount / weight - amid[0] / amid[1]) * math.sqrt(amid[1]) >= _THERE
        if not paused or max(_above(of(part), normal, signature) for part in (own, own & alerted)) >= _THERE:
            yield Cut(int(gps[start]), int(gps[stop - 1]) + INTERVAL, None)


def _surroundings(alert: Alert, alerts: list[Alert], leaning: bool = False) -> tuple[int, float]:
    """Several times as long as it took to be seen, or as a long ramp may be, but no further than the next noise."""
    onset, end = alert.noise_span
    reach = 8 * (alert.since_gps - (onset if alert.since_gps <= end else end)) + 2 * HOUR
    others = [each.noise_span for each in alerts if each.id != alert.id]
    start = max([onset - max(reach, leaning * _LONGEST_RAMP), 0, *(until for _, until in others if until <= onset)])
    return round_down(int(start), INTERVAL), min([end + reach, *(since for since, _ in others if since >= end)])


def _noisy(span: "Span", alert: Alert, alerts: list[Alert]) -> tuple[Cut, ...]:
    """The counted time of a span that holds an alert's noise, as its minutes were made."""
    past, checker = span.past, span.view.checker
    start, until = _surroundings(alert, alerts)
    end = int(min(until, past.end))
    earliest = _surroundings(alert, alerts, leaning=True)[0]
    since, before = max(span.start, earliest), min(span.end, end)
    cuts = Cuts(timed=tuple(cut for cut in past.cuts.excluded if cut.start < end and earliest < cut.end))
    stored = StoredBands(past.run, past.baseline, past.saved, past.unsaved_entries)

    def read(signature: Signature, first: int, last: int) -> _Minutes:
        days = (_Minutes(gps, signature.measure(sums)) for gps, sums in stored.minutes(first, last))
        return sum(days, _Minutes(np.zeros(0, int), np.zeros((2, 0))))

    def work_out() -> tuple[Cut, ...]:
        if (signature := stored.signature(alert)) is None:
            return _undated(span, alert)
        reader, uncut = partial(read, signature), replace(past, cuts=Cuts())
        first = max(earliest if _leans(signature) else start, min(signature.since, int(alert.noise_span[0])))
        minutes = reader(first, end) if until < past.end else checker.settled(uncut, alert.id, first, end, reader)
        counted = ~cuts.excludes(minutes.gps) & (since <= minutes.gps) & (minutes.gps < before)
        return tuple(_dated(minutes, counted, alert, signature))

    question = alert.id, alert.noise_span, start, end, since, before
    return checker.kept(replace(past, cuts=cuts), question, work_out) if since < before else ()


def _undated(span: "Span", alert: Alert) -> tuple[Cut, ...]:
    """An older sgwmon stored no bands. Its alert fired minutes after the noise came, and resolved after it went."""
    onset, end = alert.noise_span
    end = min(end, span.past.end)
    sure_end = end - (2 if alert.noise_end_gps else 11 if alert.until_gps else 0) * INTERVAL
    sure = span.within(alert.since_gps - 2 * INTERVAL, max(alert.since_gps, sure_end))
    return (Cut.of(onset, end),) if sure.has_live_time() else ()


def _in_bands(baseline: str, sums: FineSums, notches: tuple[Notch, ...]) -> np.ndarray:
    """As `Contrast` takes them, but in units of Ω."""
    cells, sign = Notched(sums, notches).cells, np.sign(overlap(*pair(baseline), CELL_FREQUENCY))
    rows = np.array([sign * cells.signal[RANK], sign * cells.imaginary, cells.response[RANK, 0], cells.variance[RANK]])
    return np.add.reduceat(rows, np.searchsorted(CELL_FREQUENCY, EDGES), axis=-1)


def _is_notched_away(span: "Span", alert: Alert, cut: Cut, notches: tuple[Notch, ...]) -> bool:
    """Whether the noise was a comb's, say, and these notches, with the dated ones, take it out of Ω."""
    past, checker = span.past, span.view.trial_checker

    def work_out() -> bool:
        for grid in (SLOT, HOUR):
            times = round_down(cut.start, grid), min(round_up(cut.end, grid), past.end)
            own = checker.reading(past, *times)
            if own.seconds_without_spectrum < 0.2 * own.spectrum_seconds:
                break
        bare = checker.reading(replace(past, cuts=Cuts(past.cuts.notches, past.cuts.excluded)), *times).by_frequency
        whole = span.checker.whole(past)
        if (in_cut := own.by_frequency) is None or bare is None or (in_run := whole.by_frequency) is None:
            return False

        def contrast(sums: FineSums, listed: tuple[Notch, ...]) -> np.ndarray:
            rest, part = (_in_bands(span.name, each, listed) for each in (in_run, in_cut))
            # With no other time to set it against, it is set against no correlation at all.
            rest = rest - part if whole.spectrum_seconds > own.spectrum_seconds else part * [[0], [0], [1e6], [1e6]]
            return Contrast(_in_bands(span.name, sums, listed), rest).significance

        left, place = contrast(in_cut, notches), place_of((alert.f_low, alert.f_high))
        return bool(left[place] < min(_THERE, contrast(bare, ())[place] - 1.5) and left.max() < _FOUND)

    return span.checker.kept(past, ("notched away", alert.id, cut, digest(notches)), work_out)


def _left(span: "Span", alert: Alert, alerts: list[Alert]) -> list[Cut]:
    cuts, notches = _noisy(span, alert, alerts), span.past.cuts.notches
    return [cut for cut in cuts if span.past.is_as_made or not _is_notched_away(span, alert, cut, notches)]


def _broadband(span: "Span") -> list[Alert]:
    return [each for each in span.snapshot.shown_alerts if (each.baseline, each.kind) == (span.name, "broadband")]


def noise_left(span: "Span") -> Iterator[Alert]:
    """The broadband alerts whose noise is in a span's Ω, unless an operator has accepted it."""
    alerts = _broadband(span)
    for alert in alerts:
        try:
            if not alert.accepted and _left(span, alert, alerts):
                yield alert
        except SgwmonError:  # what cannot be read is not known to be clean
            yield alert


def _without(run: "Span", cut: Cut) -> list[Estimate]:
    """As `run.trying(timed=[cut]).estimates`, reading only the hours that the cut touches."""
    past, start, end = run.past, round_down(cut.start, HOUR), round_up(cut.end, HOUR)
    tried = run.trying(timed=[cut]).past

    def read(since: int, until: int) -> RunningSums:
        return past.read(since, until, spectrum=False).running

    def lost() -> RunningSums:
        whole_hours = max(start, min(end, round_down(past.end, HOUR) - 2 * HOUR))
        held = run.view.trial_checker.settled(past, "lost", start, whole_hours, read) + read(whole_hours, end)
        kept = tried.read(start, cut.start, False).running + tried.read(cut.end, end, False).running
        return RunningSums(held.sums - kept.sums, held.live_seconds - kept.live_seconds)

    closed = run.checker.kept(past, ("lost", cut, min(end, past.end)), lost)
    still_open = run.within(max(cut.start, past.end), cut.end).running
    if run.running.live_seconds <= closed.live_seconds + still_open.live_seconds:
        return []
    return estimates(run.running.sums - closed.sums - still_open.sums)


def proposed_exclusions(run: "Span") -> list[ProposedExclusion]:
    """Oldest first. None is proposed for noise that the proposed notches would remove at less cost."""
    alerts, found = _broadband(run), []
    more = [(each.f_low, each.f_high) for each in run.judgement.proposed_notches]
    try:
        for alert in (each for each in alerts if not each.accepted):
            for cut in _left(run, alert, alerts):
                if more and _is_notched_away(run, alert, cut, run.past.cuts.plus(more).notches):
                    continue
                if cut.end == run.past.end and run.view.open_interval and math.isinf(alert.noise_span[1]):
                    cut = cut._replace(end=run.view.open_interval.gps + INTERVAL)
                reason = f"shared noise from {alert.f_low} to {alert.f_high} Hz (alert {alert.id})"
                found.append(ProposedExclusion(cut.start, cut.end, reason, run.name, _without(run, cut)))
    except SgwmonError:
        return []
    return sorted(found, key=lambda each: each.start)
