"""Ω(f) and the coherence over any span of a run."""

import math
from dataclasses import dataclass

import numpy as np

from sgwmon.checks import bands
from sgwmon.conditioning.grid import BAND
from sgwmon.core.names import STATISTICS
from sgwmon.correlation.estimates import RESPONSE
from sgwmon.correlation.fine import CELL_FREQUENCY, COHERENCE_BINS_PER_HZ, LOWEST, Notched
from sgwmon.results.diagnostics import short
from sgwmon.results.past import Reading, missing_note
from sgwmon.results.snapshot import Snapshot
from sgwmon.results.status import Labelled
from sgwmon.results.view import BaselineView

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


def _totals_serve(view: BaselineView, reading: Reading, start: float, end: float) -> bool:
    """A run from database format 1 has only running totals, which will do for all of it while nothing is left out."""
    whole = start <= 0 and end == math.inf
    return (
        whole
        and bool(reading.seconds_without_spectrum)
        and not reading.running.excluded_seconds
        and view.made_with_its_notches
    )


def omega_spectrum(
    snapshot: Snapshot, baseline: str, statistic: str, start: float = 0, end: float = math.inf
) -> OmegaSpectrumDocument:
    view, row = snapshot.baselines[baseline], STATISTICS.index(statistic)
    reading = view.read(start, end)
    seconds, note = reading.spectrum_seconds, missing_note(reading)
    cells, bare = np.zeros((3, len(CELL_FREQUENCY))), np.zeros(len(CELL_FREQUENCY))
    if view.totals and _totals_serve(view, reading, start, end):
        cells, seconds, note = view.totals.cross.cells[:, row], reading.running.live_seconds, None
    elif reading.by_frequency is not None:
        notched, bare = Notched(reading.by_frequency, view.notches).cells, reading.by_frequency.response[row, 0]
        cells = np.stack([notched.signal[row], notched.response[row, 0], notched.variance[row]])
    sums = bands.narrow_sums(cells)
    shown = sums[RESPONSE] > _LEAST_KEPT * bands.narrow_sums(bare)
    signal, response, variance = sums[:, shown]
    return OmegaSpectrumDocument(
        **snapshot.labels,
        baseline=baseline,
        statistic=statistic,
        frequency=((bands.EDGES[:-1] + bands.EDGES[1:]) / 2)[shown].tolist(),
        omega=short(signal / response),
        sigma=short(np.sqrt(variance) / response),
        live_seconds=float(seconds),
        note=note,
    )


def coherence(snapshot: Snapshot, baseline: str, start: float = 0, end: float = math.inf) -> CoherenceDocument:
    view = snapshot.baselines[baseline]
    reading = view.read(start, end)
    seconds, note = reading.spectrum_seconds, missing_note(reading)
    sums = np.zeros((4, 0)) if reading.by_frequency is None else reading.by_frequency.coherence
    if view.totals and _totals_serve(view, reading, start, end):
        sums, seconds, note = view.totals.cross.coherence, reading.running.live_seconds, None
    real, imaginary, first, second = sums[:, : int((BAND[1] - LOWEST) * COHERENCE_BINS_PER_HZ)].astype(float)
    values = (real**2 + imaginary**2) / np.maximum(first * second, 1e-30)
    return CoherenceDocument(
        **snapshot.labels,
        baseline=baseline,
        frequency=(LOWEST + (np.arange(len(values)) + 0.5) / COHERENCE_BINS_PER_HZ).tolist(),
        coherence=short(values),
        noise_level=float(np.median(values) / np.log(2)) if len(values) else None,
        live_seconds=float(seconds),
        note=note,
    )
