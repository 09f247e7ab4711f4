"""A baseline's magnetic budget over a span of whole hours, through the same exclusions and notches as its Ω."""

import math
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, field

import numpy as np

from sgwmon.conditioning.grid import round_down
from sgwmon.core import names
from sgwmon.correlation.additive import total
from sgwmon.correlation.fine import Notched
from sgwmon.ledger.chunks import DAY, HOUR
from sgwmon.results.past import Past
from sgwmon.store.witnesses.sums import WitnessSums
from sgwmon.witnesses.budget import Shift, Terms, terms, whole_shift
from sgwmon.witnesses.field import FIELD_FREQUENCY, Field
from sgwmon.witnesses.roster import Pair, Roster

_UNSETTLED_HOURS = 3  # a witness may trail its strain by an hour, which can touch so many
_DAYS_BY_THE_HOUR = 2  # older ones are weighted as whole days, or a year would take a minute to read

Hours = tuple[int, int]
"""The GPS start and end of an hour or a day."""


@dataclass(frozen=True)
class PairSums:
    """What each pair of magnetometers has over some stretches."""

    terms: Mapping[Pair, Terms] = field(default_factory=dict)
    fields: Mapping[Pair, Field] = field(default_factory=dict)

    def __add__(self, other: "PairSums") -> "PairSums":
        both = self.terms.keys() & other.terms.keys()
        return PairSums(
            {**self.terms, **other.terms, **{pair: self.terms[pair] + other.terms[pair] for pair in both}},
            {**self.fields, **other.fields, **{pair: self.fields[pair] + other.fields[pair] for pair in both}},
        )


@dataclass(frozen=True)
class Budget:
    """Where the magnetometers cover only part of the live time, the rest is taken to be like that part."""

    baseline: str
    roster: Roster = field(default_factory=Roster)
    sums: PairSums = field(default_factory=PairSums)
    live_seconds: int = 0

    @property
    def pairs(self) -> list[Pair]:
        """Those that have data."""
        return [pair for pair in self.roster.pairs(self.baseline) if pair in self.sums.terms]

    @property
    def uncoupled(self) -> list[str]:
        """The sites whose coupling was not given."""
        return [site for site in names.pair(self.baseline) if site not in self.roster.couplings]

    @property
    def coverage(self) -> float:
        """The share of the live time that is covered, as a mean over the pairs."""
        return sum(map(self.coverage_of, self.pairs)) / max(1, len(self.roster.pairs(self.baseline)))

    def coverage_of(self, pair: Pair) -> float:
        return min(1.0, self.sums.terms[pair].seconds / max(1, self.live_seconds))

    def scale(self, pair: Pair) -> float:
        """Square picotesla per product of counts."""
        return math.prod(self.roster.magnetometers[channel] for channel in pair)

    def coupling(self, pair: Pair) -> np.ndarray:
        """The product of the two sites' strain per count, by cell."""
        first, second = (self.roster.couplings[site].at(FIELD_FREQUENCY) for site in names.pair(self.baseline))
        return first * second * self.scale(pair)

    def shifts(self) -> dict[Pair, Shift]:
        """Each indexed [statistic, α]. Empty without a coupling at both sites."""
        pairs = [] if self.uncoupled else self.pairs
        return {pair: whole_shift(self.sums.terms[pair], self.coupling(pair)) for pair in pairs}


class BudgetReader:
    """Reads one baseline again and again, and keeps the sums of the stretches that no longer change."""

    def __init__(self, records: WitnessSums, roster: Roster, baseline: str) -> None:
        self._records, self._roster, self._baseline = records, roster, baseline
        self._pairs = roster.pairs(baseline)
        self._settled: dict[int, tuple[Hashable, list[Hours], PairSums]] = {}

    def read(self, past: Past, start: float = 0, end: float = math.inf) -> PairSums:
        """Over the hours that lie wholly in a span. One that an exclusion touches is left out."""
        start, end = _widened(past, start, end)
        stored = sorted({hour for pair in self._pairs for hour in self._records.field_hours(pair)})
        hours = [hour for hour in stored if _usable(past, hour, hour + HOUR, start, end)]
        end_of_days = min(end, past.end - _DAYS_BY_THE_HOUR * DAY, *stored[-_UNSETTLED_HOURS:])
        days = {round_down(hour, DAY) for hour in hours}
        days = {day for day in days if _usable(past, day, day + DAY, start, end_of_days)}
        rest = [(hour, hour + HOUR) for hour in hours if round_down(hour, DAY) not in days]
        return (
            self._remembered(DAY, past, [(day, day + DAY) for day in sorted(days)])
            + self._remembered(HOUR, past, rest[:-_UNSETTLED_HOURS])
            + self._summed(past, rest[-_UNSETTLED_HOURS:])
        )

    def _remembered(self, length: int, past: Past, stretches: list[Hours]) -> PairSums:
        """As `_summed`, but only what has been added since the last time is read."""
        known_cuts, known, sums = self._settled.get(length, (None, [], PairSums()))
        if known_cuts != (past.cuts.key, past.fills) or stretches[: len(known)] != known:
            known, sums = [], PairSums()
        sums += self._summed(past, stretches[len(known) :])
        self._settled[length] = (past.cuts.key, past.fills), stretches, sums
        return sums

    def _summed(self, past: Past, stretches: Iterable[Hours]) -> PairSums:
        return sum((self._stretch(past, start, end) for start, end in stretches), PairSums())

    def _stretch(self, past: Past, start: int, end: int) -> PairSums:
        chunks = list(past.chunks(start, end))
        if (sums := total(chunk.sums for chunk in chunks)) is None:
            return PairSums()
        response, live_seconds = (
            Notched(sums, past.cuts.notches).cells.response,
            sum(chunk.live_seconds for chunk in chunks),
        )
        fields = {
            pair: summed
            for pair in self._pairs
            if (summed := total(self._records.field(pair, hour) for hour in range(start, end, HOUR)))
        }
        return PairSums(
            {pair: terms(self._baseline, each, response, live_seconds) for pair, each in fields.items()}, fields
        )


def _widened(past: Past, start: float, end: float) -> tuple[float, float]:
    """A span that cuts an hour only where the run has no minutes holds that whole hour."""
    first, last = start // HOUR * HOUR, -(-min(end, past.end) // HOUR) * HOUR
    before, after = (next(past.minutes(*span), None) for span in ((first, start), (min(end, last), last)))
    return first if before is None else start, last if after is None else end


def _usable(past: Past, start: int, end: int, span_start: float, span_end: float) -> bool:
    """Whether a stretch lies wholly in the span, and no exclusion touches it."""
    inside = span_start <= start and end <= span_end
    return inside and not past.cuts.touch(start, end)
