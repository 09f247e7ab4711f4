"""Ω(f) and the coherence over any span of a run."""

from dataclasses import dataclass

import numpy as np

from sgwmon.checks import bands
from sgwmon.conditioning.grid import BAND
from sgwmon.core.names import STATISTICS
from sgwmon.correlation.cross import CrossSums
from sgwmon.correlation.estimates import RESPONSE
from sgwmon.correlation.fine import CELL_FREQUENCY, COHERENCE_BINS_PER_HZ, LOWEST
from sgwmon.results.diagnostics import short
from sgwmon.results.span import Span
from sgwmon.results.status import Labelled

_LEAST_KEPT = 1e-3  # of a band's response; what a notch leaves below this is its ripple


@dataclass(frozen=True)
class OmegaSpectrumDocument(Labelled):
    baseline: str
    statistic: str
    frequency: list[float]
    omega: list[float]
    sigma: list[float]
    live_seconds: float
    note: str | None
    """Says what time in the span is missing, and why."""


@dataclass(frozen=True)
class CoherenceDocument(Labelled):
    baseline: str
    frequency: list[float]
    coherence: list[float]
    noise_level: float | None
    """The mean that independent noise gives."""
    live_seconds: float
    note: str | None
    """Says what time in the span is missing, and why."""


def _totals(span: Span) -> CrossSums | None:
    """A run from database format 1 has only running totals, which will do for all of it while nothing is left out."""
    reading, totals = span.reading, span.view.totals
    serve = span.is_whole_run and reading.seconds_without_spectrum and not reading.running.excluded_seconds
    return totals.cross if totals and serve and span.is_as_made and not span.past.fills[0] else None


def omega_spectrum(span: Span, statistic: str) -> OmegaSpectrumDocument:
    row, seconds, note = STATISTICS.index(statistic), span.reading.spectrum_seconds, span.spectrum_note
    cells, bare = np.zeros((3, len(CELL_FREQUENCY))), np.zeros(len(CELL_FREQUENCY))
    if totals := _totals(span):
        cells, seconds, note = totals.cells[:, row], span.running.live_seconds, None
    elif span.spectrum:
        notched, bare = span.spectrum.cells, span.spectrum.bare.response[row, 0]
        cells = np.stack([notched.signal[row], notched.response[row, 0], notched.variance[row]])
    sums = bands.narrow_sums(cells)
    shown = sums[RESPONSE] > _LEAST_KEPT * bands.narrow_sums(bare)
    signal, response, variance = sums[:, shown]
    return OmegaSpectrumDocument(
        **span.snapshot.labels,
        baseline=span.name,
        statistic=statistic,
        frequency=((bands.EDGES[:-1] + bands.EDGES[1:]) / 2)[shown].tolist(),
        omega=short(signal / response),
        sigma=short(np.sqrt(variance) / response),
        live_seconds=float(seconds),
        note=note,
    )


def coherence(span: Span) -> CoherenceDocument:
    seconds, note = span.reading.spectrum_seconds, span.spectrum_note
    sums = span.spectrum.bare.coherence if span.spectrum else np.zeros((4, 0))
    if totals := _totals(span):
        sums, seconds, note = totals.coherence, span.running.live_seconds, None
    real, imaginary, first, second = sums[:, : int((BAND[1] - LOWEST) * COHERENCE_BINS_PER_HZ)].astype(float)
    values = (real**2 + imaginary**2) / np.maximum(first * second, 1e-30)
    return CoherenceDocument(
        **span.snapshot.labels,
        baseline=span.name,
        frequency=(LOWEST + (np.arange(len(values)) + 0.5) / COHERENCE_BINS_PER_HZ).tolist(),
        coherence=short(values),
        noise_level=float(np.median(values) / np.log(2)) if len(values) else None,
        live_seconds=float(seconds),
        note=note,
    )
