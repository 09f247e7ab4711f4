"""A baseline's checks and proposed notches. They are read from the sums alone, so a restart gives the same."""

import logging
import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, TypeVar

import numpy as np

from sgwmon.checks.check import Check, Finding, ProposedNotch, SpanSums
from sgwmon.checks.registry import CHECKS, CLEARS_BELOW, FAILS_AT
from sgwmon.conditioning.grid import INTERVAL, round_down
from sgwmon.correlation.fine import Notched
from sgwmon.correlation.notches import leaves_a_band
from sgwmon.errors import SgwmonError
from sgwmon.ledger.chunks import DAY, HOUR, SLOT, recent_from
from sgwmon.ledger.ledger import RunningSums
from sgwmon.results.notch_dates import dated
from sgwmon.results.past import Past, Reading

_MOST_UNSEEN = 0.1  # of a span's time; with more of it lacking sums by frequency, a pass would mean little
_TIME_ENOUGH = 120  # seconds, with which every check could judge
_READINGS_KEPT, _FINDINGS_KEPT = 20, 2000
_BLOCK = 12 * DAY  # each takes a megabyte

Value = TypeVar("Value")
Addable = TypeVar("Addable", bound=Any)

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Judgement:
    checks: list[Check]
    proposed_notches: list[ProposedNotch] = field(default_factory=list)
    unseen: tuple[str, ...] = ()
    """The checks of the whole run that have time enough, but cannot see it."""
    damage: str | None = None
    """Why no check could be made."""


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

    def items(self) -> list[tuple[Hashable, Any]]:
        with self._lock:
            return list(self._values.items())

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


def _span_sums(past: Past, reading: Reading) -> SpanSums:
    # A band that dated notches have emptied for all of this time is no place to look for lines.
    times = reading.deviations.spans
    emptied = past.cuts.dated_over(times.min(), times.max()) if len(times) else ()
    notches = past.cuts.plus(emptied).notches if emptied else past.cuts.notches
    spectrum = None if reading.by_frequency is None else Notched(reading.by_frequency, notches)
    return SpanSums(past.baseline, reading.running.sums, reading.deviations, spectrum, reading.spectrum_seconds)


def _measure(name: str, sums: SpanSums) -> Finding | None:
    with np.errstate(all="ignore"):
        finding = CHECKS[name].measure(sums)
    return finding if finding and np.isfinite(finding.significance) else None


def _unseen_share(name: str, reading: Reading) -> float:
    """The part of the span's time that a check lacks the sums for."""
    whole = reading.running.live_seconds + reading.running.unnotched_seconds
    return reading.seconds_without_spectrum / max(whole, 1) if CHECKS[name].needs_spectrum else 0.0


def _check(name: str, span: str, finding: Finding | None, failed: bool, reading: Reading) -> Check:
    """Time that a check could not see is never passed in silence."""
    note, unseen = "", _unseen_share(name, reading)
    if unseen:
        whole = reading.running.live_seconds + reading.running.unnotched_seconds
        note = (
            f" {reading.seconds_without_spectrum} of {whole} s have no usable sums by frequency and were not checked: "
            "they were stored by an older sgwmon, or lie beside an exclusion or an end of the span."
        )
    if finding is None:
        return Check(name, span, None, None, f"There is too little to judge by.{note}")
    significance = round(finding.significance, 1)
    if failed:
        return Check(name, span, False, significance, finding.fault + note, bands=[list(b) for b in finding.bands])
    return Check(name, span, None if unseen > _MOST_UNSEEN else True, significance, CHECKS[name].passed + note)


class Checker:
    """Reads one baseline of one run, again and again, and keeps what does not change between readings."""

    def __init__(self) -> None:
        self._readings, self._findings = _Memo(_READINGS_KEPT), _Memo(_FINDINGS_KEPT)
        self._blocks = _Memo(1)

    def after_fill(self, before: Past, after: Past) -> "Checker":
        """One that keeps the readings which end before the hour that a fill has changed, and the other blocks."""
        checker, gps = Checker(), after.fills[1]
        blocks = dict(self._blocks.get((before.cuts.key, before.epochs), {}))
        blocks.pop(round_down(gps, _BLOCK), None)
        checker._blocks.put((before.cuts.key, after.epochs), blocks)
        for key, (end, value) in self._readings.items():
            if end <= gps:
                checker._readings.put(key, (end, value))
        return checker

    def kept(self, past: Past, question: Hashable, work_out: Callable[[], Value]) -> Value:
        """A small answer that depends only on the question and the cuts."""
        key = question, past.cuts.key, past.epochs
        if (found := self._findings.get(key)) is None:
            self._findings.put(key, found := (work_out(),))
        return found[0]

    def settled(
        self, past: Past, question: Hashable, start: int, end: int, read: Callable[[int, int], Addable]
    ) -> Addable:
        """What `read` gives of time that no longer changes. As `end` moves on, only the new time is read and added."""
        key = question, start, past.cuts.key, past.epochs
        reached, value = self._readings.get(key, (None, None))
        if reached is not None and reached > end:
            return read(start, end)
        if reached != end:
            value = read(start, end) if reached is None else value + read(reached, end)
            self._readings.put(key, (end, value))
        return value

    def part(self, past: Past, start: float, end: float, spectrum: bool = True) -> Reading:
        """As `past.read`. Blocks that are over are kept for the latest cuts, so a long span costs only its ends."""
        settled = int(min(end, recent_from(past.end - INTERVAL)))
        first = min(past.extent(start, settled), default=settled) if settled - start > _BLOCK else settled
        if len(edges := range(round_down(first - 1, _BLOCK) + _BLOCK, settled + 1, _BLOCK)) < 2:
            return past.read(start, end, spectrum)
        if (blocks := self._blocks.get(key := (past.cuts.key, past.epochs))) is None:
            self._blocks.put(key, blocks := {})
        reading = past.read(start, edges[0], spectrum)
        for since in edges[:-1]:
            reading += blocks.get(since) or blocks.setdefault(since, past.read(since, since + _BLOCK))
        return reading + past.read(edges[-1], end, spectrum)

    def reading(self, past: Past, start: int = 0, end: int | None = None) -> Reading:
        """As `past.read`, in three parts: whole days, whole hours and the rest. Only the last is read each time."""
        end = past.end if end is None else end
        hours_end = max(start, min(recent_from(past.end - INTERVAL), round_down(end, HOUR)))
        days_end = start or max(0, round_down(past.end - DAY - 2 * HOUR, DAY))  # before every earlier look
        reading = Reading()
        for since, until, whole_days in ((start, days_end, True), (days_end, hours_end, False)):
            if since < until:
                read = partial(self.part, past) if whole_days else partial(past.read, whole_days=False)
                reading += self.settled(past, whole_days, since, until, read)
        return reading + past.read(hours_end, end)

    def judgement(self, past: Past, open_minute: RunningSums) -> Judgement:
        """Of the whole run. The open minute counts for `sign` alone."""
        key = ("damage", past.end, past.cuts.key)
        if (damage := self._findings.get(key)) is None:
            try:
                return self._judgement(past, open_minute)
            except SgwmonError as error:  # a damaged store must not take the status down with it
                self._findings.put(key, damage := str(error))
                self.kept(past, damage, lambda: logger.error("%s cannot be checked: %s", past.baseline, damage))
        summary = f"It could not be checked: {damage}"
        return Judgement(
            [Check(name, span, None, None, summary) for name in CHECKS for span in FAILS_AT], damage=damage
        )

    def span_checks(self, past: Past, start: float, end: float) -> list[Check]:
        """Of a part of the run, on its own: a fault of one week may be too faint in the sum of a year."""

        def checks() -> Iterator[Check]:
            reading = self.part(past, start, end)
            sums = _span_sums(past, reading)
            for name in CHECKS:
                finding = _measure(name, sums)
                yield _check(
                    name, "span", finding, bool(finding and finding.significance >= FAILS_AT["total"]), reading
                )

        return self.kept(past, ("span", start, min(end, past.end)), lambda: list(checks()))

    def _judgement(self, past: Past, open_minute: RunningSums) -> Judgement:
        checks, proposals = [], list[ProposedNotch]()
        for span in FAILS_AT:
            reading, findings = self._present(past, span)
            with_open = _span_sums(past, Reading(reading.running + open_minute))
            for name, finding in (findings | {"sign": _measure("sign", with_open)}).items():
                failed = finding is not None and self._fails(past, name, span, finding)
                checks.append(_check(name, span, finding, failed, reading))
                if finding and failed:
                    proposals += _not_covered(finding.proposals, proposals)
        checks.sort(key=lambda check: list(CHECKS).index(check.name))
        if proposals and not leaves_a_band(past.cuts.plus((each.f_low, each.f_high) for each in proposals).notches):
            proposals = []
        whole = self.whole(past)
        long_enough = whole.running.live_seconds + whole.running.unnotched_seconds >= _TIME_ENOUGH
        unseen = tuple(name for name in CHECKS if long_enough and _unseen_share(name, whole) > _MOST_UNSEEN)
        return Judgement(checks, dated(past, self, proposals), unseen)

    def whole(self, past: Past) -> Reading:
        """As `reading`, worked out once a minute."""
        key = "whole", past.cuts.key, past.epochs
        end, reading = self._readings.get(key, (None, None))
        if end != past.end:
            self._readings.put(key, (past.end, reading := self.reading(past)))
        return reading

    def _present(self, past: Past, span: str) -> tuple[Reading, dict[str, Finding | None]]:
        """A span's reading, without its spectrum, and its findings. Equal spans share theirs."""
        key = "present", span, past.cuts.key, past.epochs
        end, found = self._readings.get(key, (None, None))
        if end != past.end:
            longer = {"day": "total", "hour": "day"}.get(span)
            start = span_start(span, past.end)
            if longer and not past.extent(span_start(longer, past.end), start):
                return self._present(past, longer)
            reading = self.reading(past, start) if start else self.whole(past)
            sums = _span_sums(past, reading)
            found = replace(reading, by_frequency=None), {name: _measure(name, sums) for name in CHECKS}
            self._readings.put(key, (past.end, found))
        return found

    def _fails(self, past: Past, name: str, span: str, finding: Finding) -> bool:
        """Between the level that sets a flag and the one that clears it, the last look outside them decides."""

        def earlier(end: int) -> float:
            start = span_start(span, end)
            reading = past.read(start, end, whole_days=False) if start else self.reading(past, 0, end)
            found = _measure(name, _span_sums(past, reading))
            return found.significance if found else 0.0

        significance, looks = finding.significance, _earlier_looks(span, past.end)
        while FAILS_AT[span] - CLEARS_BELOW <= significance < FAILS_AT[span] and (end := next(looks, None)):
            significance = self.kept(past, (name, span, end), partial(earlier, end))
        return significance >= FAILS_AT[span]


def _not_covered(proposals: tuple[ProposedNotch, ...], known: list[ProposedNotch]) -> list[ProposedNotch]:
    """A shorter span mostly finds again what a longer one has, and measures it less well."""
    lows, highs = np.array([(each.f_low, each.f_high) for each in known]).reshape(-1, 2).T
    overlaps: dict[str, list[bool]] = {}
    for each in proposals:
        overlaps.setdefault(each.reason, []).append(bool(np.any((lows <= each.f_high) & (each.f_low <= highs))))
    new = {reason for reason, flags in overlaps.items() if sum(flags) < len(flags) / 4}
    return [each for each in proposals if each.reason in new]
