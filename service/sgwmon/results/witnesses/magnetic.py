"""What the magnetic field adds to a span's Ω, through the same cuts: by the given couplings, and as measured."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import TypeVar

import numpy as np

from sgwmon.conditioning.grid import round_down
from sgwmon.core import names
from sgwmon.core.witnesses import site_of
from sgwmon.correlation.additive import Additive, Sum, total
from sgwmon.correlation.estimates import RESPONSE, SIGNAL, VARIANCE, Estimate, estimates
from sgwmon.correlation.fine import RANK, Notched
from sgwmon.ledger.chunks import DAY, HOUR
from sgwmon.results.past import Past
from sgwmon.results.span import Span, remembered
from sgwmon.store.witnesses.sums import WitnessSums
from sgwmon.witnesses.budget import (
    MagneticEstimate,
    Shift,
    Terms,
    in_quadrature,
    magnetic_estimates,
    terms,
    whole_shift,
)
from sgwmon.witnesses.field import FIELD_FREQUENCY, Field
from sgwmon.witnesses.matrix import Layout, SpectralMatrix
from sgwmon.witnesses.measured import MeasuredSums, measure
from sgwmon.witnesses.roster import Pair, Roster, coupling_doubt

_UNSETTLED_HOURS = 2  # the witnesses' thread may trail the strain
_DAYS_BY_THE_HOUR = 2  # older ones are weighted as whole days, or a year would take a minute to read
_DISAGREE_BY, _DISAGREE_AT = 1.5, 4.0  # a factor, and as many errors

Key = TypeVar("Key")


def _merged(one: Mapping[Key, Sum], two: Mapping[Key, Sum]) -> dict[Key, Sum]:
    return {**one, **two, **{key: one[key] + two[key] for key in one.keys() & two.keys()}}


@dataclass(frozen=True)
class _Weights(Additive):
    response: np.ndarray
    live_seconds: int


@dataclass(frozen=True)
class MagneticSums:
    """What a baseline's magnetometers have over some hours."""

    terms: Mapping[Pair, Terms] = field(default_factory=dict)
    fields: Mapping[Pair, Field] = field(default_factory=dict)
    weights: Mapping[int, _Weights] = field(default_factory=dict)
    matrices: Mapping[tuple[int, Layout], SpectralMatrix] = field(default_factory=dict)
    """These two are by day, until the day is `measured`."""
    measured: MeasuredSums | None = None
    live_seconds: int = 0
    """That have sums by frequency."""

    def __add__(self, other: "MagneticSums") -> "MagneticSums":
        return MagneticSums(
            _merged(self.terms, other.terms),
            _merged(self.fields, other.fields),
            _merged(self.weights, other.weights),
            _merged(self.matrices, other.matrices),
            total([self.measured, other.measured]),
            self.live_seconds + other.live_seconds,
        )


@dataclass(frozen=True, eq=False)
class MagneticReading:
    """Where the magnetometers cover only part of the live time, the rest is taken to be like that part."""

    baseline: str
    roster: Roster = field(default_factory=Roster)
    sums: MagneticSums = field(default_factory=MagneticSums)
    live_seconds: int = 0
    unsafe: tuple[str, ...] = ()
    """The magnetometers that sense the strain."""
    field_doubts: tuple[str, ...] = ()
    """On those whose scale cannot be right."""
    began_in_format_1: bool = False

    # The budget, from the couplings that were given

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

    @remembered
    def no_budget(self) -> str | None:
        """Why there is none, if so."""
        if not self.roster.pairs(self.baseline):
            return "A budget needs a --magnetometer at both sites."
        if self.uncoupled:
            flags = " and ".join(f"--coupling {site}:KAPPA:BETA" for site in self.uncoupled)
            return f"There is no budget without a coupling: give {flags}."
        couplings = (coupling_doubt(site, self.roster.couplings[site]) for site in names.pair(self.baseline))
        if doubts := [*self.field_doubts, *filter(None, couplings)]:
            return f"There is no budget. {' '.join(doubts)}"
        return None if self.pairs else "The magnetometers cover none of the live time."

    @remembered
    def shifts(self) -> dict[Pair, Shift]:
        """Each indexed [statistic, α]."""
        pairs = [] if self.no_budget else self.pairs
        return {pair: whole_shift(self.sums.terms[pair], self.coupling(pair)) for pair in pairs}

    @remembered
    def budget(self) -> list[MagneticEstimate]:
        return magnetic_estimates(in_quadrature(list(self.shifts.values()))) if self.shifts else []

    # The measured part

    @remembered
    def measured(self) -> MeasuredSums | None:
        """Live time without sums by frequency counts as days that are not measured."""
        if (sums := self.sums.measured) is None:
            return None
        return replace(sums, shares=sums.shares * [[max(1, self.live_seconds / self.sums.live_seconds)], [1], [1]])

    @remembered
    def measured_shift(self) -> Shift | None:
        return self.measured.shift() if self.measured and self.measured.known.any() else None

    @property
    def measured_estimates(self) -> list[MagneticEstimate]:
        return magnetic_estimates(self.measured_shift) if self.measured_shift else []

    @remembered
    def measured_coverage(self) -> list[float]:
        """By α, the share of the weight that is covered."""
        return self.measured.coverage.round(4).tolist() if self.measured else [0.0] * len(names.ALPHAS)

    @remembered
    def _excess(self) -> Shift | None:
        return self.measured.shift(of_excess=True) if self.measured and self.measured_shift else None

    def less(self, sums: np.ndarray) -> np.ndarray:
        """The span's S, R and V less the measured part. They define no estimate where that is not known."""
        if (shift := self._excess) is None:
            return np.zeros_like(sums)
        known, response = np.isfinite(shift.sigma), sums[RESPONSE]
        added = (np.where(known, shift.sigma, 0) * response) ** 2
        return np.array([sums[SIGNAL] - shift.omega * response, response, sums[VARIANCE] + added]) * known

    def estimates_less(self, span: Span) -> list[Estimate]:
        return estimates(self.less(span.running.sums))

    @remembered
    def note(self) -> str | None:
        """What a reader of the measured part should know."""
        return " ".join(self._remarks()) or None

    def _remarks(self) -> Iterator[str]:
        shift, covered = self.measured_shift, f"{self.measured_coverage[0]:.0%} of Ω's weight"
        if not self.roster.pairs(self.baseline):
            yield "The magnetic part is not known: it needs a --magnetometer at both sites."
        elif shift is None:
            yield f"The magnetic part is not known: the shared field is measured over {covered}."
            if self.measured and self.measured.couplings:
                yield "It needs more hours in a day, or better magnetometers."
            elif not self.unsafe and not self.began_in_format_1:
                yield "It needs minutes that all the magnetometers have, in a GPS hour that no exclusion touches."
        else:
            if self.measured_coverage[0] < 0.95:
                yield f"The magnetic part is measured over {covered}."
                yield "Other times are taken to be alike, and other frequencies count in its error."
            if unknown := [
                names.alpha_label(a) for a, s in zip(names.ALPHAS, shift.sigma[RANK], strict=True) if s == math.inf
            ]:
                yield f"It is not known for α = {' and '.join(unknown)}."
            yield from self._disagreement(shift)
        if self.pairs and not self.uncoupled and self.no_budget:
            yield self.no_budget
        if self.unsafe:
            yield f"Refused, as sensing the strain: {', '.join(self.unsafe)}."
        if self.measured and self.measured.sensing:
            yield "Frequencies at which the magnetometers seem to sense the strain are refused."
        if self.began_in_format_1 and self.measured_coverage[0] < 0.95:
            yield (
                "An older sgwmon did not store the sums that it needs. For files, delete witnesses.sqlite and run "
                "analyze again."
            )

    def _disagreement(self, measured: Shift) -> Iterator[str]:
        """By size, since a given coupling has no sign."""
        if self.shifts:
            both = in_quadrature(list(self.shifts.values())), measured
            given, found = (abs(each.omega[RANK, 0]) for each in both)
            error = math.hypot(*(each.sigma[RANK, 0] for each in both))
            if max(given, found) > _DISAGREE_BY * min(given, found) and abs(given - found) > _DISAGREE_AT * error:
                yield (
                    f"The given couplings and the measurement disagree: they give {given:.2g}, and it gives "
                    f"{found:.2g} (α = 0). Check the couplings and the magnetometers' scales."
                )


class MagneticReader:
    """Reads one span: the budget over the GPS hours that it holds, and the measured part over those that it touches."""

    def __init__(self, records: WitnessSums, roster: Roster, span: Span, unsafe: tuple[str, ...]) -> None:
        self._records, self._roster, self._span, self._past, self._unsafe = records, roster, span, span.past, unsafe
        self._pairs, self._sites = roster.pairs(span.name), names.pair(span.name)
        self._layouts = [each for each in records.layouts() if set(self._sites) <= set(each)]
        self._held = (0, math.inf) if span.is_whole_run else _widened(span.past, span.start, span.end)

    def read(self) -> MagneticSums:
        span, past = self._span, self._past
        if not (minutes := past.extent(span.start, span.end)):
            return MagneticSums()
        start, end = round_down(min(minutes), HOUR), round_down(max(minutes), HOUR) + HOUR
        settled = min(past.end - _UNSETTLED_HOURS * HOUR, *map(self._records.open_from, self._sites))
        days_end = max(start, round_down(int(min(settled, end, past.end - _DAYS_BY_THE_HOUR * DAY)), DAY))
        hours_end = max(days_end, min(end, round_down(int(settled), HOUR)))
        sums = self._hours(hours_end, end)
        for read, since, until in ((self._hours, days_end, hours_end), (self._days, start, days_end)):
            question = read.__name__, self._records.file, tuple(self._roster.magnetometers.items()), self._unsafe
            if since < until:
                keep = span.is_whole_run
                sums = (span.checker.settled(past, question, since, until, read) if keep else read(since, until)) + sums
        return self._measured(sums)

    def _days(self, start: int, end: int) -> MagneticSums:
        sums = MagneticSums()
        for day in range(round_down(start, DAY), end, DAY):
            since, until = max(day, start), day + DAY
            whole = self._holds(since, until) and not self._past.cuts.touch(since, until)
            sums += self._measured(self._stretch(since, until) if whole else self._hours(since, until))
        return sums

    def _hours(self, start: int, end: int) -> MagneticSums:
        return sum((self._stretch(hour, hour + HOUR) for hour in range(start, end, HOUR)), MagneticSums())

    def _holds(self, start: int, end: int) -> bool:
        return self._held[0] <= start and end <= self._held[1]

    def _stretch(self, start: int, end: int) -> MagneticSums:
        """The magnetometers' sums are left out if an exclusion touches it."""
        past, day = self._past, round_down(start, DAY)
        chunks = list(past.chunks(start, end))
        if (sums := total(chunk.sums for chunk in chunks)) is None:
            return MagneticSums()
        response, seconds = Notched(sums, past.cuts.notches).cells.response, sum(each.live_seconds for each in chunks)
        usable = not past.cuts.touch(start, end)
        fields = {
            pair: summed
            for pair in (self._pairs if usable and self._holds(start, end) else ())
            if (summed := total(self._records.field(pair, hour) for hour in range(start, end, HOUR)))
        }
        layouts = self._layouts if usable else ()
        return MagneticSums(
            {pair: terms(self._span.name, each, response, seconds) for pair, each in fields.items()},
            fields,
            {day: _Weights(response, seconds)},
            {(day, each): matrix for each in layouts if (matrix := self._records.matrix(each, start, end))},
            live_seconds=seconds,
        )

    def _measured(self, sums: MagneticSums) -> MagneticSums:
        days = (self._day(day, weights, sums.matrices) for day, weights in sorted(sums.weights.items()))
        return replace(sums, weights={}, matrices={}, measured=total([sums.measured, *days]))

    def _day(self, day: int, weights: _Weights, matrices: Mapping[tuple[int, Layout], SpectralMatrix]) -> MeasuredSums:
        """With the set of magnetometers that has most of it, less those that are unsafe or off the roster."""
        scales = {name: scale for name, scale in self._roster.magnetometers.items() if name not in self._unsafe}
        own = [(layout, matrix) for (gps, layout), matrix in matrices.items() if gps == day]
        for layout, matrix in sorted(own, key=lambda each: (-each[1].seconds, each[0])):
            rows = [row for row, name in enumerate(layout) if name in scales or name in self._sites]
            if len({site_of(name) for name in layout if name in scales}) == len(self._sites):
                picotesla = np.array([scales.get(layout[row], np.nan) for row in rows])
                kept = replace(matrix, products=matrix.products[:, rows][:, :, rows])
                return measure(self._span.name, day, kept, picotesla, weights.response, weights.live_seconds)
        return MeasuredSums.unmeasured(weights.response)


def _widened(past: Past, start: float, end: float) -> tuple[float, float]:
    """A span that cuts an hour only where the run has no minutes holds that whole hour."""
    first, last = start // HOUR * HOUR, -(-min(end, past.end) // HOUR) * HOUR
    before, after = (next(past.minutes(*span), None) for span in ((first, start), (min(end, last), last)))
    return first if before is None else start, last if after is None else end
