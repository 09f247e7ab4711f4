"""When a line or a comb was there, from the sums by frequency, and what Ω would be without it.

The dates are those of the time in which its teeth add up best. They then grow until the time outside shows nothing.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from sgwmon.checks.bin_power import KERNEL, open_bins
from sgwmon.checks.check import ProposedNotch
from sgwmon.conditioning.grid import INTERVAL, round_down, round_up
from sgwmon.correlation.estimates import Estimate, estimates
from sgwmon.correlation.fine import BINS_PER_HZ, FREQUENCY, LOWEST, RANK, Notched, mask
from sgwmon.ledger.chunks import DAY, HOUR, SHORT, SpectrumChunk, recent_from
from sgwmon.ledger.cuts import Cuts, ListedNotch
from sgwmon.results.past import Past

if TYPE_CHECKING:
    from sgwmon.results.judging import Checker
    from sgwmon.results.span import Span

_BANDS = ((0, 36), (0, 64), (0, 128), (0, math.inf), (128, math.inf))  # Hz; few combs fill all of the band
_POSSIBLE, _FOUND = 6.0, 14.0  # log likelihoods: under the best dates', and of more of it at another time
_ADJOINING, _ELSEWHERE = 3.5, 4.5  # σ at which time outside the dates holds the same teeth
_SIDES = np.arange(3, 8)  # bins beyond a tooth's edge, whose mean is a background's part of it
_TAPS = np.concatenate([KERNEL, np.full(2 * len(_SIDES), -0.5 / len(_SIDES))])
_MOST_DATED = 12  # lines and combs, the loudest first
_ZOOMS = 4

Teeth = tuple[tuple[int, int], ...]
"""Each one's bin, and its half width in bins."""


@dataclass(frozen=True)
class _Part:
    """A chunk at some teeth."""

    start: int
    end: int
    live_seconds: int
    signal: np.ndarray
    """Complex, less that of the bins around."""
    variance: np.ndarray
    """Of its real part, and of its imaginary one."""


class _Reader:
    def __init__(self, past: Past, checker: "Checker", teeth: Teeth) -> None:
        self._past, self._checker, self._teeth = past, checker, teeth
        centres, halves = np.array(teeth).T[..., np.newaxis]
        places = np.hstack([centres + np.arange(-2, 3), centres - halves - _SIDES, centres + halves + _SIDES])
        self._bins = places.clip(0, len(FREQUENCY) - 1)
        self._taps = _TAPS * mask(past.cuts.notches)[self._bins]

    def _parts(self, chunks: Iterable[SpectrumChunk]) -> tuple[_Part, ...]:
        def part(chunk: SpectrumChunk) -> _Part:
            sums, bins = chunk.sums, self._bins
            signal = np.sum((sums.signal[RANK][bins] + 1j * sums.imaginary[bins]) * self._taps, axis=-1)
            variance = np.sum(np.maximum(sums.rank_variance[bins], 0) * self._taps**2, axis=-1)
            return _Part(chunk.start, chunk.end, chunk.live_seconds, signal, variance)

        return tuple(map(part, chunks))

    def _read(self, start: int, end: int) -> tuple[_Part, ...]:
        return self._parts(self._past.chunks(start, end))

    def run(self) -> list[_Part]:
        """In days, then hours, then the newest minutes."""
        hours_end = max(0, recent_from(self._past.end - INTERVAL))
        days_end = round_down(hours_end, DAY)
        settled = (
            self._checker.settled(self._past, self._teeth, start, end, self._read)
            for start, end in pairwise((0, days_end, hours_end))
        )
        return [part for parts in (*settled, self._read(hours_end, self._past.end)) for part in parts]

    def split(self, part: _Part) -> Sequence[_Part]:
        """A day into hours, and an hour into minutes if those are still stored."""
        length = next(each for each in (SHORT, HOUR, DAY) if part.start // each == (part.end - 1) // each)
        if length == SHORT:
            return (part,)
        grid = HOUR if length == DAY else SHORT
        middle = round_up(part.start + 1, grid)

        def read() -> tuple[_Part, ...]:
            return self._read(part.start, middle) + self._read(middle, part.end)

        finer = self._checker.kept(self._past, (self._teeth, part.start, part.end), read)
        return finer if sum(each.live_seconds for each in finer) == part.live_seconds else (part,)


def _running(values: np.ndarray) -> np.ndarray:
    """The sums of all rows before each."""
    return np.cumsum(np.insert(values, 0, 0, axis=0), axis=0)


def _between(values: np.ndarray) -> np.ndarray:
    """Sums of a series, indexed [first, one past the last]. They are 0 where that is no stretch."""
    running = _running(values)
    return np.triu(running - running[:, np.newaxis])


def _likelihoods(signal: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """Their logarithms, that steady teeth of any phases fill each stretch. Both are indexed [part, tooth]."""
    running = _running(signal)
    products = (running @ running.conj().T).real
    power = np.diag(products) + np.diag(products)[:, np.newaxis] - 2 * products
    noise = 2 * _between(variance.sum(axis=-1))
    ratio = np.maximum(np.divide(power, noise, out=np.zeros_like(power), where=noise > 1e-9), 1)
    return signal.shape[-1] * (ratio - 1 - np.log(ratio))


def _hull(stretches: np.ndarray) -> tuple[int, int]:
    firsts, ends = np.nonzero(np.triu(stretches, 1))
    return int(firsts.min()), int(ends.max())


def _more(signal: np.ndarray, variance: np.ndarray, known: np.ndarray) -> int:
    """How many of these parts, which lead away from the dates, the dates must also take. `known` is their sum."""
    if not len(signal):
        return 0
    spread = np.sqrt(np.maximum(_between(variance @ np.abs(known) ** 2), 1e-30))
    deviates, likelihoods = _between(signal @ known.conj()) / spread, _likelihoods(signal, variance)
    candidates = ((deviates[:1].real, _ADJOINING), (np.abs(deviates), _ELSEWHERE), (likelihoods, _FOUND))
    return max(int(np.argmax(each)) % each.shape[-1] if each.max() > least else 0 for each, least in candidates)


def _filled(signal: np.ndarray, variance: np.ndarray, frequency: np.ndarray) -> tuple[int, int]:
    """The first part that may hold the teeth, and one past the last."""
    total = variance.sum(axis=0)
    bands = {tuple(np.flatnonzero((low <= frequency) & (frequency < high) & (total > 0))) for low, high in _BANDS}
    tried = [
        (signal[:, band] / total[[*band]] ** 0.5, variance[:, band] / total[[*band]]) for band in sorted(bands) if band
    ]
    if not tried:
        return 0, len(signal)
    likelihoods, signal, variance = max(
        ((_likelihoods(*each), *each) for each in tried), key=lambda each: each[0].max()
    )
    first, end = _hull(likelihoods >= likelihoods.max() - _POSSIBLE)
    while True:
        known = signal[first:end].sum(axis=0)
        before, after = (
            _more(signal[:first][::-1], variance[:first][::-1], known),
            _more(signal[end:], variance[end:], known),
        )
        if not before + after:
            return first, end
        first, end = first - before, end + after


def _dates(
    reader: _Reader, parts: list[_Part], own: np.ndarray, frequency: np.ndarray
) -> tuple[int | None, int | None]:
    """Of the reader's teeth at the places `own`. The parts on both sides of each date are looked at more closely."""
    for zoom in range(_ZOOMS + 1):
        signal, variance = (np.array([getattr(each, name)[own] for each in parts]) for name in ("signal", "variance"))
        first, end = _filled(signal, variance, frequency)
        finer = [
            reader.split(each) if zoom < _ZOOMS and at in (first - 1, first, end - 1, end) else [each]
            for at, each in enumerate(parts)
        ]
        if max(map(len, finer)) == 1:
            break
        parts = [each for split in finer for each in split]
    # Its first and last moments may be too few to show in the part that holds them.
    start = round_down(min(parts[first].start, parts[max(first - 1, 0)].end - INTERVAL), HOUR)
    until = round_up(max(parts[end - 1].end, parts[min(end, len(parts) - 1)].start + INTERVAL), HOUR)
    return start if start > parts[0].start else None, until if until < parts[-1].end else None


def dated(past: Past, checker: "Checker", proposals: list[ProposedNotch]) -> list[ProposedNotch]:
    """With the start of each line or comb that came during the run, and the end of each that went."""
    reasons = list(dict.fromkeys(each.reason for each in proposals))[:_MOST_DATED]
    searched, teeth, owners = open_bins(mask(past.cuts.notches)), [], []
    for each in proposals:
        centre = round(((each.f_low + each.f_high) / 2 - LOWEST) * BINS_PER_HZ)
        if each.reason in reasons and 0 <= centre < len(searched) and searched[centre]:
            teeth.append((centre, round((each.f_high - each.f_low) / 2 * BINS_PER_HZ)))
            owners.append(each.reason)

    def work_out() -> dict[str, tuple[int | None, int | None]]:
        reader, frequency = _Reader(past, checker, tuple(teeth)), FREQUENCY[[centre for centre, _ in teeth]]
        parts, places = reader.run(), {reason: np.flatnonzero(np.array(owners) == reason) for reason in set(owners)}
        return {reason: _dates(reader, parts, own, frequency[own]) for reason, own in places.items() if parts}

    found = checker.kept(past, ("dates", past.end, hash((*teeth, *owners))), work_out) if teeth else {}
    return [
        replace(each, start=dates[0], end=dates[1]) if (dates := found.get(each.reason)) else each for each in proposals
    ]


def as_listed(proposals: Iterable[ProposedNotch]) -> list[ListedNotch]:
    return [ListedNotch(each.f_low, each.f_high, each.reason, each.start, each.end) for each in proposals]


def estimates_with(run: "Span", notches: Sequence[ListedNotch]) -> list[Estimate]:
    """A whole run's, with more notches. Only the time between their dates is read again."""
    past, whole = run.past, run.reading.by_frequency
    if whole is None:
        return []
    lasting = past.cuts.plus((each.f_low, each.f_high) for each in notches if not each.is_dated).notches
    sums, cuts = Notched(whole, lasting).sums, Cuts(timed=tuple(each.cut for each in notches if each.is_dated))
    for start, end in pairwise(sorted(cuts.edges)):
        if (bands := cuts.dated_over(start, end)) and (part := run.within(start, end).reading.by_frequency):
            sums = sums + Notched(Notched(part, bands).applied(), lasting).sums - Notched(part, lasting).sums
    return estimates(sums)
