"""Routes for the diagnostics."""

from typing import Annotated

from fastapi import APIRouter, Query, Response

from sgwmon.results import diagnostics, frequency
from sgwmon.results.snapshot import Snapshot
from sgwmon.web.context import Context, ContextOf, as_json
from sgwmon.web.queries import BaselineQuery, EstimateQuery, RunQuery, SpanQuery, SpectrumQuery

router = APIRouter(prefix="/api/v1/diagnostics", tags=["diagnostics"])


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
