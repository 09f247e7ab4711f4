"""Routes that give a span of a run in a form to publish: the export, the fit and the report."""

from typing import Annotated

from fastapi import APIRouter, Query, Response
from fastapi.responses import HTMLResponse
from pydantic import BeforeValidator, Field

from sgwmon.core.names import ALPHAS
from sgwmon.fitting.fit import Choices, Fit, fit_spectra
from sgwmon.fitting.posterior import LOWEST_OMEGA
from sgwmon.physics.background import REFERENCE_FREQUENCY
from sgwmon.publishing.export import NoSpectrumError, export, spectra
from sgwmon.publishing.report import ReportChoices, render_report
from sgwmon.results.span import Span
from sgwmon.settings import fit_values
from sgwmon.web.context import COMBINED, ContextOf, as_json, refusing
from sgwmon.web.queries import SpanQuery, Statistic

router = APIRouter(prefix="/api/v1", tags=["publishing"])

PATHS = ("/api/v1/spectrum.npz", "/api/v1/fit", "/api/v1/report")
"""Each takes a second or more of a core, so they should wait for turns."""

Calibration = Annotated[float, BeforeValidator(fit_values.calibration), Field(description="Such as 0.148")]


class ExportQuery(SpanQuery):
    statistic: Statistic = "rank"


class ReportQuery(ExportQuery):
    baseline: str | None = Field(None, max_length=16, description="Such as H1L1; by default, all of them")
    calibration: Calibration = 0.0


class FitQuery(ExportQuery):
    alpha: tuple[Annotated[float, BeforeValidator(fit_values.alpha)], ...] = Field(ALPHAS, min_length=1, max_length=50)
    reference_frequency: Annotated[float, BeforeValidator(fit_values.reference_frequency)] = REFERENCE_FREQUENCY
    calibration: tuple[Calibration, ...] = Field((0.0,), min_length=1, description="Once, or for each baseline")
    lowest_omega: Annotated[float, BeforeValidator(fit_values.lowest_omega)] = LOWEST_OMEGA


def _file_name(chosen: list[Span], suffix: str) -> str:
    return f"sgwmon-run{chosen[0].snapshot.run}-{'-'.join(each.name for each in chosen)}.{suffix}"


@router.get("/spectrum.npz", response_class=Response, responses={200: {"content": {"application/octet-stream": {}}}})
def spectrum(context: ContextOf, query: Annotated[ExportQuery, Query()]) -> Response:
    """Ω(f) and σ(f) in pygwb's form, with the notches as its mask. The baseline may be `combined`."""
    chosen = context.spans(query, combinable=True)
    with refusing("start", kind=NoSpectrumError):
        body = export(chosen, query.statistic, {}).as_npz()
    disposition = f'attachment; filename="{_file_name(chosen, "npz")}"'
    return Response(body, media_type="application/octet-stream", headers={"Content-Disposition": disposition})


@router.get("/fit", response_model=Fit)
def fit(context: ContextOf, query: Annotated[FitQuery, Query()]) -> Response:
    """Ω and its limits for any α, and the posterior of both. The baseline may be `combined`."""
    choices = Choices(query.alpha, query.reference_frequency, query.calibration, query.lowest_omega)
    with refusing("start", kind=NoSpectrumError), refusing("calibration"):
        return as_json(fit_spectra(spectra(context.spans(query, combinable=True), query.statistic, {}), choices))


@router.get("/report", response_class=HTMLResponse)
def report(context: ContextOf, query: Annotated[ReportQuery, Query()]) -> Response:
    """One page with every plot and the record of how it was made. Once saved, it needs no network."""
    chosen = context.spans(query, combinable=True, default=COMBINED)
    page = render_report(chosen, ReportChoices(query.statistic, query.calibration))
    return HTMLResponse(page, headers={"Content-Disposition": f'inline; filename="{_file_name(chosen, "html")}"'})
