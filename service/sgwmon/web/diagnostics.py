"""Routes for the diagnostics."""

from typing import Annotated

from fastapi import APIRouter, Query, Response
from pydantic import Field

from sgwmon.conditioning.grid import BAND
from sgwmon.ledger.chunks import DAY
from sgwmon.results import diagnostics, frequency, spectrogram
from sgwmon.results.snapshot import Snapshot
from sgwmon.web.context import Context, ContextOf, as_json, refusing
from sgwmon.web.queries import BaselineQuery, EstimateQuery, RunQuery, SpanQuery, SpectrumQuery

router = APIRouter(prefix="/api/v1/diagnostics", tags=["diagnostics"])

AGAINST_TIME = ("/api/v1/diagnostics/spectrogram", "/api/v1/diagnostics/line-history")
"""The first look at a year takes seconds, so these should wait for turns of their own."""

Hertz = Annotated[float, Field(ge=0, le=16384, allow_inf_nan=False, description="Hz")]


class StepsQuery(SpanQuery):
    f_low: Hertz = BAND[0]
    f_high: Hertz = BAND[1]
    columns: int = Field(400, ge=1, le=1200, description="The most steps in time")
    step: int = Field(0, ge=0, le=366 * DAY, description="The shortest step, in seconds")

    @property
    def grid(self) -> spectrogram.Grid:
        return spectrogram.Grid(self.f_low, self.f_high, self.columns, self.step)


class SpectrogramQuery(StepsQuery):
    rows: int = Field(80, ge=1, le=300, description="The most rows, evenly spaced in the logarithm of frequency")


class LineQuery(StepsQuery):
    frequency: Hertz
    spacing: float | None = Field(None, ge=0.1, le=BAND[1], description="In Hz, for a comb with a tooth at `frequency`")


def _baseline(context: Context, query: BaselineQuery) -> tuple[Snapshot, str]:
    snapshot = context.snapshot(query.run)
    return snapshot, context.baselines(snapshot, query.baseline)[0]


@router.get("/spectra", response_model=diagnostics.SpectraDocument)
def spectra(context: ContextOf, query: Annotated[RunQuery, Query()]) -> Response:
    """Each detector's latest spectrum, its continuum and its robust amplitude A(f)."""
    return as_json(diagnostics.spectra(context.snapshot(query.run)))


@router.get("/layers", response_model=diagnostics.LayersDocument)
def layers(context: ContextOf, query: Annotated[EstimateQuery, Query()]) -> Response:
    """Each layer's autocorrelation, correlation time, efficiency, share of the weight, and ρ against lag."""
    return as_json(diagnostics.layers(*_baseline(context, query), query.statistic, query.alpha))


@router.get("/omega-spectrum", response_model=frequency.OmegaSpectrumDocument)
def omega_spectrum(context: ContextOf, query: Annotated[SpectrumQuery, Query()]) -> Response:
    """Ω(f) with its error, in 16 bins to the octave, after the exclusions and the notches."""
    return as_json(frequency.omega_spectrum(context.spans(query)[0], query.statistic))


@router.get("/coherence", response_model=frequency.CoherenceDocument)
def coherence(context: ContextOf, query: Annotated[SpanQuery, Query()]) -> Response:
    """The squared coherence of the cleaned view at 1/32 Hz, before any notch."""
    return as_json(frequency.coherence(context.spans(query)[0]))


@router.get("/lines", response_model=diagnostics.LinesDocument)
def lines(context: ContextOf, query: Annotated[BaselineQuery, Query()]) -> Response:
    """The lines of the last nine minutes, and those of them that both sites share."""
    return as_json(diagnostics.lines(*_baseline(context, query)))


@router.get("/spectrogram", response_model=spectrogram.Spectrogram)
def shared_noise(context: ContextOf, query: Annotated[SpectrogramQuery, Query()]) -> Response:
    """The cross-spectrum's significance against time and frequency, before any exclusion or listed notch."""
    (span,) = context.spans(query)
    with refusing("f_low"):
        return as_json(spectrogram.spectrogram(span, query.grid, query.rows))


@router.get("/line-history", response_model=spectrogram.LineHistory)
def line_history(context: ContextOf, query: Annotated[LineQuery, Query()]) -> Response:
    """The strength of a shared line or comb against time, before any exclusion or listed notch."""
    (span,) = context.spans(query)
    with refusing("frequency"):
        return as_json(spectrogram.line_history(span, query.frequency, query.spacing, query.grid))
