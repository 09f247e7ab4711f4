"""Routes that give a span of a run in a form to publish: the export, the fit and the report."""

from typing import Annotated, Any, get_type_hints

from fastapi import APIRouter, Query, Response
from fastapi.responses import HTMLResponse
from pydantic import BeforeValidator, Field, create_model

from sgwmon.fitting.fit import Choices, Fit, fit_spectra
from sgwmon.publishing.export import NoSpectrumError, export, spectra
from sgwmon.publishing.report import ReportChoices, render_report
from sgwmon.results.span import Span
from sgwmon.results.witnesses.subtracted import NotMeasuredError, less_magnetic
from sgwmon.settings import fit_values
from sgwmon.web.context import COMBINED, Context, ContextOf, as_json, refusing
from sgwmon.web.queries import SpanQuery, Statistic

router = APIRouter(prefix="/api/v1", tags=["publishing"])

PATHS = ("/api/v1/spectrum.npz", "/api/v1/fit", "/api/v1/report")
"""Each takes a second or more of a core, so they should wait for turns."""

Calibration = Annotated[float, BeforeValidator(fit_values.calibration), Field(description="Such as 0.148")]


class ExportQuery(SpanQuery):
    statistic: Statistic = "rank"
    less_magnetic: bool = Field(False, description="Subtract the measured magnetic part")


class ReportQuery(ExportQuery):
    baseline: str | None = Field(None, max_length=16, description="Such as H1L1; by default, all of them")
    calibration: Calibration = 0.0


def _parameter(name: str) -> Any:
    option = fit_values.OPTIONS[name]
    kind: Any = Annotated[float if option.many else get_type_hints(Choices)[name], BeforeValidator(option.check)]
    limits: dict[str, Any] = {"min_length": 1, "max_length": 50} if option.many else {}
    return tuple[kind, ...] if option.many else kind, Field(getattr(Choices, name), description=option.help, **limits)


_CHOICES = [name for name in fit_values.OPTIONS if hasattr(Choices, name)]
FitQuery: Any = create_model("FitQuery", __base__=ExportQuery, **{name: _parameter(name) for name in _CHOICES})


def _spans(context: Context, query: ExportQuery, default: str | None = None) -> list[Span]:
    spans = context.spans(query, combinable=True, default=default)
    with refusing("less_magnetic", kind=NotMeasuredError):
        return less_magnetic(spans) if query.less_magnetic else spans


def _file_name(chosen: list[Span], suffix: str) -> str:
    parts = [*(each.name for each in chosen), *["less-magnetic"] * (chosen[0].plain is not chosen[0])]
    return f"sgwmon-run{chosen[0].snapshot.run}-{'-'.join(parts)}.{suffix}"


@router.get("/spectrum.npz", response_class=Response, responses={200: {"content": {"application/octet-stream": {}}}})
def spectrum(context: ContextOf, query: Annotated[ExportQuery, Query()]) -> Response:
    """Ω(f) and σ(f) in pygwb's form, with the notches as its mask. The baseline may be `combined`."""
    chosen = _spans(context, query)
    with refusing("start", kind=NoSpectrumError):
        body = export(chosen, query.statistic, {}).as_npz()
    disposition = f'attachment; filename="{_file_name(chosen, "npz")}"'
    return Response(body, media_type="application/octet-stream", headers={"Content-Disposition": disposition})


@router.get("/fit", response_model=Fit)
def fit(context: ContextOf, query: Annotated[FitQuery, Query()]) -> Response:
    """Ω and its limits for any α, and the posterior of both. The baseline may be `combined`."""
    choices = Choices(**{name: getattr(query, name) for name in _CHOICES})
    with refusing("start", kind=NoSpectrumError), refusing("calibration"):
        return as_json(fit_spectra(spectra(_spans(context, query), query.statistic, {}), choices))


@router.get("/report", response_class=HTMLResponse)
def report(context: ContextOf, query: Annotated[ReportQuery, Query()]) -> Response:
    """One page with every plot and the record of how it was made. Once saved, it needs no network."""
    chosen = _spans(context, query, COMBINED)
    page = render_report(chosen, ReportChoices(query.statistic, query.calibration))
    return HTMLResponse(page, headers={"Content-Disposition": f'inline; filename="{_file_name(chosen, "html")}"'})
