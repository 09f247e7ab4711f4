"""What was left out of the sums and why: by minute, added up over a run, and in words."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from sgwmon.conditioning.bounds import Band, Flaw, Rejection, joined, notch_flags
from sgwmon.conditioning.grid import BAND, INTERVAL, round_down

REASONS = ("too_quiet", "too_loud", "repeating", "duplicate")
"""The labels under which screened seconds are published. Samples that are not finite are a plain gap."""

OBSERVING, NOT_OBSERVING, SCREENED, MISSING = "onsm"
STATES = {OBSERVING: "observing", NOT_OBSERVING: "not_observing", SCREENED: "screened", MISSING: "missing"}
"""What can become of a detector's second, under the letter that is stored."""

_REASON_OF: dict[str, str] = {
    **dict.fromkeys((Flaw.ZERO, Flaw.UNDER_FLOOR, Flaw.FILTERED, Flaw.DROPOUT), "too_quiet"),
    Flaw.OVER_CEILING: "too_loud",
    **dict.fromkeys((Flaw.FROZEN, Flaw.REPEATED), "repeating"),
    Flaw.DUPLICATE: "duplicate",
}

_IN_WORDS: dict[str, str] = {
    Flaw.NOT_FINITE: "not finite (NaN or infinite)",
    Flaw.ZERO: "too quiet: its samples are zero",
    Flaw.FROZEN: "repeating: its samples stay constant, as when a buffer is stuck or the strain is clipped",
    Flaw.OVER_CEILING: (
        "too loud for any detector {where}: it may be whitened, scaled (give the factor as --scale), "
        "or a channel other than strain"
    ),
    Flaw.UNDER_FLOOR: (
        "too quiet for any detector {where}: it may be scaled (give the factor as --scale), "
        "or padded with zeros and then filtered"
    ),
    Flaw.FILTERED: ("too quiet for any detector {where}: it was probably filtered; to use the rest, add {flags}"),
    Flaw.DROPOUT: "too quiet {where}, at under a fifth of the detector's usual amplitude: a dropout, or scaled strain",
    Flaw.REPEATED: "repeating: the same samples had come before, as from a stuck buffer",
    Flaw.DUPLICATE: "a duplicate: another detector has the same samples",
    Flaw.ARITHMETIC: "beyond what can be computed: its sums were not finite",
}


@dataclass(frozen=True)
class Omission:
    cause: str
    """A value of `Flaw`."""
    seconds: int
    bands: tuple[Band, ...] = ()
    """Where it showed, if not across the whole band."""


def merged(omissions: Iterable[Omission]) -> tuple[Omission, ...]:
    """One for each cause, the longest first."""
    by_cause: dict[str, Omission] = {}
    for new in omissions:
        old = by_cause.get(new.cause, Omission(new.cause, 0))
        by_cause[new.cause] = Omission(str(new.cause), old.seconds + new.seconds, joined(old.bands + new.bands))
    return tuple(sorted(by_cause.values(), key=lambda each: (-each.seconds, each.cause)))


@dataclass(frozen=True)
class LeftOut:
    """One minute of a detector or a baseline. Mostly there are no omissions."""

    source: str
    gps: int
    """The minute's start."""
    omissions: tuple[Omission, ...]
    states: str = ""
    """A key of `STATES` for each second."""


class _OpenMinute:
    def __init__(self) -> None:
        self.rejected: dict[int, Rejection] = {}
        self.states = [MISSING] * INTERVAL
        self.summary: LeftOut | None = None


class Logbook:
    """What became of a source's seconds, in the minutes that are not yet closed."""

    def __init__(self, source: str) -> None:
        self._source = source
        self._minutes: dict[int, _OpenMinute] = {}
        self.closed_until = 0

    def note(self, gps: int, rejection: Rejection | None) -> None:
        """A second has been judged. Its first rejection stands."""
        if (minute := self._changing(gps)) and gps not in minute.rejected:
            minute.states[gps % INTERVAL] = OBSERVING
            if rejection:
                minute.rejected[gps] = rejection
                minute.states[gps % INTERVAL] = MISSING if rejection.cause == Flaw.NOT_FINITE else SCREENED

    def note_flagged(self, seconds: range) -> None:
        for gps in seconds:
            if minute := self._changing(gps):
                minute.states[gps % INTERVAL] = NOT_OBSERVING

    def open_minutes(self) -> list[LeftOut]:
        return [self._left_out(start) for start in sorted(self._minutes)]

    def close_before(self, gps: int) -> list[LeftOut]:
        closed = [self._left_out(start) for start in sorted(self._minutes) if start + INTERVAL <= gps]
        for minute in closed:
            del self._minutes[minute.gps]
        self.closed_until = max(self.closed_until, round_down(gps, INTERVAL))
        return closed

    def _changing(self, gps: int) -> _OpenMinute | None:
        if gps < self.closed_until:
            return None
        start = round_down(gps, INTERVAL)
        minute = self._minutes.get(start) or self._minutes.setdefault(start, _OpenMinute())
        minute.summary = None
        return minute

    def _left_out(self, start: int) -> LeftOut:
        minute = self._minutes[start]
        if minute.summary is None:
            counts = Counter(minute.rejected.values())
            omissions = merged(Omission(it.cause, count, it.bands) for it, count in counts.items())
            minute.summary = LeftOut(self._source, start, omissions, "".join(minute.states))
        return minute.summary


@dataclass(frozen=True)
class OmissionTotals:
    """A detector's or a baseline's omissions over a run."""

    until: int = 0
    """The minutes before this GPS time are counted."""
    omissions: tuple[Omission, ...] = ()
    failed_intervals: int = 0
    """Minutes in which arithmetic failed."""

    def plus(self, minute: LeftOut) -> "OmissionTotals":
        """A minute that a replay brings back is not counted again."""
        if minute.gps < self.until:
            return self
        failed = any(each.cause == Flaw.ARITHMETIC for each in minute.omissions)
        return OmissionTotals(
            minute.gps + INTERVAL, merged(self.omissions + minute.omissions), self.failed_intervals + failed
        )

    @property
    def screened_seconds(self) -> dict[str, float]:
        """By reason, for those that have occurred."""
        seconds = dict.fromkeys(REASONS, 0.0)
        for each in self.omissions:
            if each.cause in _REASON_OF:
                seconds[_REASON_OF[each.cause]] += each.seconds
        return {reason: count for reason, count in seconds.items() if count}


def explain(tallies: Mapping[str, OmissionTotals]) -> list[str]:
    """A sentence for each source and cause, with the band and what may have happened."""
    sentences = []
    for source, tally in tallies.items():
        for each in tally.omissions:
            where = " and ".join(f"from {max(low, BAND[0]):g} to {min(high, BAND[1]):g} Hz" for low, high in each.bands)
            words = _IN_WORDS[each.cause].format(
                flags=notch_flags(each.bands), where=where or f"from {BAND[0]:g} to {BAND[1]:g} Hz"
            )
            sentences.append(f"{each.seconds} s of {source} were left out as {words}")
    return sentences
