"""The magnetic budget by frequency, and a witness's coherence, as documents."""

from dataclasses import dataclass

import numpy as np

from sgwmon.checks import bands
from sgwmon.conditioning.grid import INTERVAL
from sgwmon.core.names import STATISTICS
from sgwmon.core.witnesses import site_of
from sgwmon.correlation.additive import total
from sgwmon.results.diagnostics import short
from sgwmon.results.snapshot import Snapshot
from sgwmon.results.span import Span
from sgwmon.results.status import Labelled
from sgwmon.results.witnesses.findings import Witnesses
from sgwmon.results.witnesses.magnetic import Budget
from sgwmon.witnesses.budget import MagneticEstimate, in_quadrature, magnetic_estimates, shift_by_frequency
from sgwmon.witnesses.causes import RECENT
from sgwmon.witnesses.coherence import CoherenceTest
from sgwmon.witnesses.field import FIELD_FREQUENCY
from sgwmon.witnesses.roster import Pair
from sgwmon.witnesses.transforms import FREQUENCY, SEGMENT

_FIELD_CELLS = 4  # to a bin of the field's cross-spectrum: 0.5 Hz, a tenth of a Schumann resonance's width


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
class MagneticDocument(Labelled):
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


@dataclass(frozen=True)
class WitnessCoherenceDocument(Labelled):
    channel: str
    span: str
    frequency: list[float]
    coherence: list[float]
    noise_level: float | None
    """About the mean that independent noise gives."""
    unsafe: bool


def _field_spectrum(budget: Budget, pair: Pair, estimates: list[MagneticEstimate] | None) -> FieldSpectrum:
    field = budget.sums.fields[pair]
    frequency, cross, variance, count = (
        each.reshape(-1, _FIELD_CELLS).mean(axis=-1)
        for each in (FIELD_FREQUENCY, field.cross, field.variance, field.cell_segments)
    )
    seen = count > 0
    scale = budget.scale(pair) / count[seen]
    mean, error = cross[seen] * scale, np.sqrt(variance[seen] / _FIELD_CELLS) * scale
    coverage = round(budget.coverage_of(pair), 4)
    return FieldSpectrum(
        list(pair), coverage, estimates, frequency[seen].tolist(), short(mean.real), short(mean.imag), short(error)
    )


def _note(budget: Budget) -> str | None:
    if not budget.roster.pairs(budget.baseline):
        return "A budget needs a --magnetometer at both sites."
    if budget.uncoupled:
        return f"A budget needs a --coupling for {' and '.join(budget.uncoupled)}."
    if budget.coverage < 0.99:
        return (
            f"The magnetometers cover {budget.coverage:.0%} of the live time, and the rest is taken to be like it. "
            "A GPS hour that an exclusion or an end of the span cuts is not covered."
        )
    return None


def magnetic(span: Span, statistic: str) -> MagneticDocument:
    """The budget over the whole hours of a span. `statistic` is that of its spectrum."""
    snapshot, baseline, row = span.snapshot, span.name, STATISTICS.index(statistic)
    budget = snapshot.witnesses.budget(span) if snapshot.witnesses else Budget(baseline)
    shifts = budget.shifts()
    frequency = omega = sigma = np.zeros(0)
    if shifts:
        spectrum = in_quadrature(
            [shift_by_frequency(budget.sums.terms[pair], budget.coupling(pair), bands.narrow_sums) for pair in shifts]
        )
        shown = np.isfinite(spectrum.sigma[row]) & (spectrum.sigma[row] > 0)
        frequency = ((bands.EDGES[:-1] + bands.EDGES[1:]) / 2)[shown]
        omega, sigma = spectrum.omega[row, shown], spectrum.sigma[row, shown]
    return MagneticDocument(
        **snapshot.labels,
        baseline=baseline,
        statistic=statistic,
        live_seconds=float(budget.live_seconds),
        coverage=round(budget.coverage, 4),
        estimates=magnetic_estimates(in_quadrature(list(shifts.values()))) if shifts else None,
        frequency=frequency.tolist(),
        omega=short(omega),
        sigma=short(sigma),
        pairs=[
            _field_spectrum(budget, pair, magnetic_estimates(shifts[pair]) if shifts else None) for pair in budget.pairs
        ],
        note=_note(budget),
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
