"""The magnetic part by frequency, the sites' couplings, and a witness's coherence, as documents."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import groupby
from typing import Any

import numpy as np

from sgwmon.checks import bands
from sgwmon.conditioning.grid import INTERVAL, round_down
from sgwmon.core import names
from sgwmon.core.names import STATISTICS
from sgwmon.core.witnesses import site_of
from sgwmon.correlation.additive import total
from sgwmon.correlation.estimates import Estimate
from sgwmon.results.diagnostics import short
from sgwmon.results.snapshot import Snapshot
from sgwmon.results.span import Span
from sgwmon.results.status import Labelled
from sgwmon.results.witnesses.findings import Witnesses, magnetic_reading
from sgwmon.results.witnesses.magnetic import MagneticReading
from sgwmon.witnesses.budget import (
    MagneticEstimate,
    Shift,
    in_quadrature,
    magnetic_estimates,
    ratio,
    shift_by_frequency,
)
from sgwmon.witnesses.causes import RECENT
from sgwmon.witnesses.coherence import CoherenceTest
from sgwmon.witnesses.field import FIELD_FREQUENCY
from sgwmon.witnesses.measured import POOL_FREQUENCY
from sgwmon.witnesses.roster import Pair
from sgwmon.witnesses.transforms import FREQUENCY, SEGMENT

_FIELD_CELLS = 4  # to a bin of the field's cross-spectrum: 0.5 Hz, a tenth of a Schumann resonance's width
_WEEK = 7 * 86400  # GPS weeks begin on Sunday
_SEEN_AT = 6.0  # a coupling's square over its scatter; noise passes this once in a thousand


@dataclass(frozen=True)
class FieldSpectrum:
    """The one-sided cross-spectrum of the field at a pair of magnetometers, in pT²/Hz."""

    channels: list[str]
    coverage: float
    estimates: list[MagneticEstimate] | None
    """What this pair alone gives."""
    frequency: list[float]
    real: list[float]
    imaginary: list[float]
    error: list[float]
    """Of the real part."""


@dataclass(frozen=True)
class MeasuredPart:
    """What the shared field adds to Ω, with its sign, as the strain and the magnetometers show it."""

    estimates: list[MagneticEstimate]
    """Without those that are not known."""
    estimates_less_magnetic: list[Estimate]
    coverage: list[float]
    """For each α, the share of the weight over which the field was measured."""
    frequency: list[float]
    omega: list[float]
    sigma: list[float]
    note: str | None


@dataclass(frozen=True)
class SiteCoupling:
    """The size of a site's coupling to the shared field in one GPS week, in strain per picotesla."""

    site: str
    start: int
    end: int
    frequency: list[float]
    coupling: list[float | None]
    """None where nothing is seen."""
    error: list[float]
    upper_limit: list[float]
    """At 95%, or more."""
    given: list[float] | None


@dataclass(frozen=True)
class MagneticDocument(Labelled):
    """Up to `note`, it is the budget that the given couplings make."""

    baseline: str
    statistic: str
    live_seconds: float
    coverage: float
    """The share of `live_seconds` that the magnetometers cover."""
    estimates: list[MagneticEstimate] | None
    """What the shared field adds to Ω; None if that is unknown, and `note` then says why."""
    frequency: list[float]
    omega: list[float]
    sigma: list[float]
    """These three are what the field adds to Ω(f), in the same bins, and its error."""
    pairs: list[FieldSpectrum]
    note: str | None
    measured: MeasuredPart
    couplings: list[SiteCoupling]


@dataclass(frozen=True)
class WitnessCoherenceDocument(Labelled):
    channel: str
    span: str
    frequency: list[float]
    coherence: list[float]
    noise_level: float | None
    """About the mean that independent noise gives."""
    unsafe: bool


def _field_spectrum(reading: MagneticReading, pair: Pair, estimates: list[MagneticEstimate] | None) -> FieldSpectrum:
    field = reading.sums.fields[pair]
    frequency, cross, variance, count = (
        each.reshape(-1, _FIELD_CELLS).mean(axis=-1)
        for each in (FIELD_FREQUENCY, field.cross, field.variance, field.cell_segments)
    )
    seen = count > 0
    scale = reading.scale(pair) / count[seen]
    mean, error = cross[seen] * scale, np.sqrt(variance[seen] / _FIELD_CELLS) * scale
    coverage = round(reading.coverage_of(pair), 4)
    return FieldSpectrum(
        list(pair), coverage, estimates, frequency[seen].tolist(), short(mean.real), short(mean.imag), short(error)
    )


def _note(reading: MagneticReading) -> str | None:
    if reading.no_budget or reading.coverage >= 0.99:
        return reading.no_budget
    return (
        f"The magnetometers cover {reading.coverage:.0%} of the live time, and the rest is taken to be like it. "
        "A GPS hour that an exclusion or an end of the span cuts is not covered."
    )


def _shown(spectrum: Shift | None, row: int) -> dict[str, Any]:
    """Frequency, Ω and σ in the bins that have any."""
    if spectrum is None:
        return {"frequency": [], "omega": [], "sigma": []}
    shown = np.isfinite(spectrum.sigma[row]) & (spectrum.sigma[row] > 0)
    return {
        "frequency": ((bands.EDGES[:-1] + bands.EDGES[1:]) / 2)[shown].tolist(),
        "omega": short(spectrum.omega[row, shown]),
        "sigma": short(spectrum.sigma[row, shown]),
    }


def _measured(reading: MagneticReading, span: Span, row: int) -> MeasuredPart:
    sums, spectrum = reading.measured, None
    if sums and sums.known[0]:
        parts = (sums.signal, sums.variance, sums.response[:, 0])
        spectrum = ratio(*(bands.narrow_sums(each * (sums.variance > 0)) for each in parts))
    found = reading.measured_estimates, reading.estimates_less(span), reading.measured_coverage
    return MeasuredPart(*found, **_shown(spectrum, row), note=reading.note)


def _couplings(reading: MagneticReading) -> Iterator[SiteCoupling]:
    """A week's days are averaged in squares, so that a coupling's phase may turn."""
    days = reading.measured.couplings if reading.measured and not reading.field_doubts else ()
    for week, own in groupby(days, key=lambda day: round_down(day.gps, _WEEK)):
        squares, noises = np.moveaxis(np.array([(day.squared, day.noise) for day in own]), (1, 2), (0, 1))
        for site, squared, noise in zip(names.pair(reading.baseline), squares, noises, strict=True):
            known = np.isfinite(noise).any(axis=0)
            least = noise[:, known].min(axis=0)
            clarity = least / noise[:, known]
            weight, given = np.sum(clarity**2, axis=0), reading.roster.couplings.get(site)
            mean, scatter = np.sum(clarity**2 * squared[:, known], axis=0) / weight, least / np.sqrt(weight)
            size, error = np.sqrt(np.maximum(mean, 0)), np.sqrt(least * np.sum(clarity**3, axis=0) / 2) / weight
            yield SiteCoupling(
                site,
                week,
                week + _WEEK,
                POOL_FREQUENCY[known].tolist(),
                [each if seen else None for each, seen in zip(short(size), mean > _SEEN_AT * scatter, strict=True)],
                short(error),
                short(size + np.sqrt(3 * scatter)),
                short(given.at(POOL_FREQUENCY[known])) if given else None,
            )


def magnetic(span: Span, statistic: str) -> MagneticDocument:
    """`statistic` is that of its spectra."""
    span = span.plain
    snapshot, row = span.snapshot, STATISTICS.index(statistic)
    reading = magnetic_reading(span)
    shifts, terms = reading.shifts, reading.sums.terms
    spectra = [shift_by_frequency(terms[pair], reading.coupling(pair), bands.narrow_sums) for pair in shifts]
    return MagneticDocument(
        **snapshot.labels,
        baseline=span.name,
        statistic=statistic,
        live_seconds=float(reading.live_seconds),
        coverage=round(reading.coverage, 4),
        estimates=reading.budget or None,
        **_shown(in_quadrature(spectra) if spectra else None, row),
        pairs=[
            _field_spectrum(reading, pair, magnetic_estimates(shifts[pair]) if shifts else None)
            for pair in reading.pairs
        ],
        note=_note(reading),
        measured=_measured(reading, span, row),
        couplings=list(_couplings(reading)),
    )


def witness_coherence(snapshot: Snapshot, witnesses: Witnesses, channel: str, span: str) -> WitnessCoherenceDocument:
    """With its site's strain at 1/32 Hz, over the last ten minutes (`recent`) or over the run (`total`)."""
    own, strain = witnesses.tally(channel), witnesses.tally(site_of(channel))
    if span == "recent":
        end = strain.minute + INTERVAL if strain else 0
        sums = total(witnesses.records.minutes(channel, end - RECENT, end).values())
    else:
        sums = next(reversed(witnesses.records.spans(channel)), None)
    coherence = CoherenceTest(sums).coherence[: CoherenceTest(sums).seen_cells.sum() * SEGMENT] if sums else np.zeros(0)
    return WitnessCoherenceDocument(
        **snapshot.labels,
        channel=channel,
        span=span,
        frequency=FREQUENCY[: len(coherence)].tolist(),
        coherence=short(coherence),
        noise_level=1.1 / float(sums.segments[0]) if sums else None,  # overlapping segments are worth 1 / 1.1
        unsafe=bool(own and own.unsafe),
    )
