"""A baseline's checks and proposed notches. They are read from the sums alone, so a restart gives the same."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from sgwmon.checks.check import Check, Finding, ProposedNotch, SpanSums
from sgwmon.checks.registry import CHECKS, CLEARS_BELOW, FAILS_AT
from sgwmon.conditioning.grid import INTERVAL, round_down
from sgwmon.correlation.additive import total
from sgwmon.correlation.estimates import Estimate, estimates
from sgwmon.correlation.fine import Notched
from sgwmon.correlation.notches import Notch, leaves_a_band
from sgwmon.errors import SgwmonError
from sgwmon.ledger.chunks import DAY, HOUR, SLOT, recent_from
from sgwmon.ledger.cuts import digest, in_order
from sgwmon.results.past import Past, Reading

_MOST_UNSEEN = 0.1  # of a span's time; with more of it lacking sums by frequency, a pass would mean little
_READINGS_KEPT, _FINDINGS_KEPT = 8, 600

OpenMinute = Callable[[bool], Reading]
"""Reads the open minute, with or without its sums by frequency."""


@dataclass(frozen=True)
class Judgement:
    checks: list[Check]
    proposed_notches: list[ProposedNotch] = field(default_factory=list)
    proposed_estimates: list[Estimate] = field(default_factory=list)
    """Over the whole run, with the proposed notches accepted."""

    @property
    def failing(self) -> bool:
        return any(check.passed is False for check in self.checks)


class _Memo:
    """The values that were used last. Two threads may work out the same one, but neither waits for the other."""

    def __init__(self, size: int) -> None:
        self._values: OrderedDict[Hashable, Any] = OrderedDict()
        self._size, self._lock = size, threading.Lock()

    def get(self, key: Hashable, default: Any = None) -> Any:
        with self._lock:
            if key in self._values:
                self._values.move_to_end(key)
            return self._values.get(key, default)

    def put(self, key: Hashable, value: Any) -> None:
        with self._lock:
            self._values[key] = value
            while len(self._values) > self._size:
                self._values.popitem(last=False)


def span_start(span: str, end: int) -> int:
    """The last day and the last hour reach back to the start of a stored chunk, so each is a little longer."""
    return max(0, {"total": 0, "day": round_down(end - DAY, HOUR), "hour": round_down(end - HOUR, SLOT)}[span])


def _earlier_looks(span: str, end: int) -> Iterator[int]:
    """The times in the last day at which a span's sums can be had again, newest first."""
    oldest_slot = recent_from(end - INTERVAL) + HOUR * (span == "hour")
    yield from range(round_down(end - INTERVAL, SLOT), max(0, oldest_slot), -SLOT)
    yield from range(oldest_slot, max(0, round_down(end - INTERVAL, HOUR) - DAY), -HOUR)


def _context(past: Past, notches: tuple[Notch, ...]) -> Hashable:
    return digest(notches), past.epochs, tuple((span.start, span.end) for span in past.exclusions)


def _span_sums(past: Past, reading: Reading, notches: tuple[Notch, ...]) -> SpanSums:
    spectrum = None if reading.by_frequency is None else Notched(reading.by_frequency, notches)
    return SpanSums(past.baseline, reading.running.sums, reading.deviations, spectrum, reading.spectrum_seconds)


def _measure(name: str, sums: SpanSums) -> Finding | None:
    with np.errstate(all="ignore"):
        finding = CHECKS[name].measure(sums)
    return finding if finding and np.isfinite(finding.significance) else None


def _check(name: str, span: str, finding: Finding | None, failed: bool, reading: Reading) -> Check:
    """Time that a check could not see is never passed in silence."""
    running, kind = reading.running, CHECKS[name]
    unseen = reading.seconds_without_spectrum if kind.needs_spectrum else 0
    whole = running.live_seconds + running.unnotched_seconds
    note = ""
    if unseen:
        note = (
            f" {unseen} of {whole} s have no usable sums by frequency and were not checked: they were stored by an "
            "older sgwmon, or lie in the same hour as an exclusion."
        )
    if finding is None:
        return Check(name, span, None, None, f"There is too little to judge by.{note}")
    significance = round(finding.significance, 1)
    if failed:
        return Check(name, span, False, significance, finding.fault + note, bands=[list(b) for b in finding.bands])
    return Check(name, span, None if unseen > _MOST_UNSEEN * whole else True, significance, kind.passed + note)


class Checker:
    """Reads one baseline of one run, again and again, and keeps what does not change between readings."""

    def __init__(self) -> None:
        self._readings, self._findings = _Memo(_READINGS_KEPT), _Memo(_FINDINGS_KEPT)

    def reading(self, past: Past, notches: tuple[Notch, ...], start: int = 0, end: int | None = None) -> Reading:
        """As `past.read`, in three parts: whole days, whole hours and the rest. Only the last is read each time."""
        end = past.end if end is None else end
        hours_end = max(start, min(recent_from(past.end - INTERVAL), round_down(end, HOUR)))
        days_end = start or max(0, round_down(past.end - DAY - 2 * HOUR, DAY))  # before every earlier look
        days = self._settled(past, notches, start, days_end, whole_days=True)
        return days + self._settled(past, notches, days_end, hours_end, False) + past.read(hours_end, end, notches)

    def verdict(self, past: Past, notches: tuple[Notch, ...], open_minute: OpenMinute) -> Judgement:
        """The open minute counts for `sign`, and in what the proposed notches would give."""
        key = ("damage", past.end, _context(past, notches))
        if (damage := self._findings.get(key)) is None:
            try:
                return self._verdict(past, notches, open_minute)
            except SgwmonError as error:  # a damaged store must not take the status down with it
                self._findings.put(key, damage := f"It could not be checked: {error}")
        return Judgement([Check(name, span, None, None, damage) for name in CHECKS for span in FAILS_AT])

    def _verdict(self, past: Past, notches: tuple[Notch, ...], open_minute: OpenMinute) -> Judgement:
        checks, proposals = [], list[ProposedNotch]()
        for span in FAILS_AT:
            reading, findings = self._present(past, notches, span)
            with_open = _span_sums(past, Reading(reading.running + open_minute(False).running), notches)
            for name, finding in (findings | {"sign": _measure("sign", with_open)}).items():
                failed = finding is not None and self._fails(past, notches, name, span, finding)
                checks.append(_check(name, span, finding, failed, reading))
                if finding and failed:
                    proposals += _not_covered(finding.proposals, proposals)
        checks.sort(key=lambda check: list(CHECKS).index(check.name))
        repaired = in_order([*notches, *((each.f_low, each.f_high) for each in proposals)])
        if not proposals or not leaves_a_band(repaired):
            return Judgement(checks)
        whole = total([self._present(past, notches, "total")[0].by_frequency, open_minute(True).by_frequency])
        return Judgement(checks, proposals, estimates(Notched(whole, repaired).sums) if whole else [])

    def _present(self, past: Past, notches: tuple[Notch, ...], span: str) -> tuple[Reading, dict[str, Finding | None]]:
        """A span's reading and findings. Only the whole run's keeps its spectrum, and equal spans share theirs."""
        key = ("present", span, _context(past, notches))
        end, found = self._readings.get(key, (None, None))
        if end != past.end:
            longer = {"day": "total", "hour": "day"}.get(span)
            start = span_start(span, past.end)
            if longer and next(past.minutes(span_start(longer, past.end), start), None) is None:
                return self._present(past, notches, longer)
            reading = self.reading(past, notches, start)
            sums = _span_sums(past, reading, notches)
            found = (
                reading if span == "total" else replace(reading, by_frequency=None),
                {name: _measure(name, sums) for name in CHECKS},
            )
            self._readings.put(key, (past.end, found))
        return found

    def _fails(self, past: Past, notches: tuple[Notch, ...], name: str, span: str, finding: Finding) -> bool:
        """Between the level that sets a flag and the one that clears it, the last look outside them decides."""
        significance, looks = finding.significance, _earlier_looks(span, past.end)
        while FAILS_AT[span] - CLEARS_BELOW <= significance < FAILS_AT[span] and (end := next(looks, None)):
            key = (name, span, end, _context(past, notches))
            if (significance := self._findings.get(key)) is None:
                start = span_start(span, end)
                reading = (
                    past.read(start, end, notches, whole_days=False) if start else self.reading(past, notches, 0, end)
                )
                earlier = _measure(name, _span_sums(past, reading, notches))
                self._findings.put(key, significance := earlier.significance if earlier else 0.0)
        return significance >= FAILS_AT[span]

    def _settled(self, past: Past, notches: tuple[Notch, ...], start: int, end: int, whole_days: bool) -> Reading:
        """A span that no longer changes. One that has grown is read only from where it had reached."""
        if start >= end:
            return Reading()
        key = (start, whole_days, _context(past, notches))
        reached, reading = self._readings.get(key, (start, Reading()))
        if reached > end:
            return past.read(start, end, notches, whole_days=whole_days)
        if reached < end:
            reading += past.read(reached, end, notches, whole_days=whole_days)
            self._readings.put(key, (end, reading))
        return reading


def _not_covered(proposals: tuple[ProposedNotch, ...], known: list[ProposedNotch]) -> list[ProposedNotch]:
    """A shorter span mostly finds again what a longer one has, and measures it less well."""
    lows, highs = np.array([(each.f_low, each.f_high) for each in known]).reshape(-1, 2).T
    overlaps: dict[str, list[bool]] = {}
    for each in proposals:
        overlaps.setdefault(each.reason, []).append(bool(np.any((lows <= each.f_high) & (each.f_low <= highs))))
    new = {reason for reason, flags in overlaps.items() if sum(flags) < len(flags) / 4}
    return [each for each in proposals if each.reason in new]
