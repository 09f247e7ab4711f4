"""Routes for the status and for history."""

from dataclasses import dataclass
from itertools import islice
from typing import Annotated

from fastapi import APIRouter, Query, Request, Response
from fastapi.responses import StreamingResponse

from sgwmon.alerts.alert import Alert
from sgwmon.core.timescale import LATEST_GPS, gps_now
from sgwmon.ledger.cuts import check_leaves_a_band
from sgwmon.publishing.minutes_csv import minutes_csv
from sgwmon.results import history
from sgwmon.results.history import SpanEstimate, Thinned
from sgwmon.results.status import IntervalStatus, Labelled, Status, headline, interval_status
from sgwmon.results.verdict import UNKNOWN
from sgwmon.web.context import ContextOf, as_json, refusing
from sgwmon.web.queries import HistoryQuery, PageQuery, RunQuery, SpanQuery, Strict, TrialQuery

_ICINGA_HOLDS = 120  # seconds

router = APIRouter(prefix="/api/v1", tags=["results"])


@dataclass(frozen=True)
class IntervalPage(Labelled):
    intervals: list[IntervalStatus]
    next: str | None
    note: str | None


@dataclass(frozen=True)
class AlertList(Labelled):
    alerts: list[Alert]


@dataclass(frozen=True)
class IcingaInterval:
    start_sec: int
    end_sec: int
    num_status: int
    txt_status: str


@dataclass(frozen=True)
class IcingaReport:
    created_gps: float
    status_intervals: list[IcingaInterval]


@router.get("/icinga.json")
def icinga(context: ContextOf, query: Annotated[Strict, Query()]) -> IcingaReport:
    """The verdict as IGWN's Icinga reads it. A copy that is two minutes old says that the state is unknown."""
    status = context.status()
    now = IcingaInterval(0, _ICINGA_HOLDS, status.verdict.level, headline(status))
    later = IcingaInterval(_ICINGA_HOLDS, LATEST_GPS, UNKNOWN, "sgwmon has not reported for two minutes.")
    return IcingaReport(int(gps_now()), [now, later])


@router.get("/status", response_model=Status)
def status(context: ContextOf, query: Annotated[RunQuery, Query()]) -> Response:
    """Estimates, variance ratios, the detectors' states and the alerts that fire or lately did."""
    return as_json(context.status(query.run))


@router.get("/intervals", response_model=IntervalPage)
def intervals(context: ContextOf, request: Request, query: Annotated[PageQuery, Query()]) -> Response:
    """The estimates of each minute, oldest first."""
    (span,) = context.spans(query)
    snapshot = span.snapshot
    found = list(islice((interval for table in span.minutes() for interval in table), query.limit + 1))
    following = None
    if len(found) > query.limit:
        # Two runs that are read together may each have a part of one minute.
        start = found[-1].gps + 1 if found[-1].gps == found[-2].gps else found.pop().gps
        following = str(request.url.include_query_params(start=start, run=query.run or snapshot.run))
    page = [interval_status(span, interval) for interval in found]
    note = "The notches have changed. Each minute keeps those that it was made with, so these do not add up to Ω."
    return as_json(
        IntervalPage(**snapshot.labels, intervals=page, next=following, note=None if span.is_as_made else note)
    )


@router.get("/estimate", response_model=SpanEstimate)
def estimate(context: ContextOf, query: Annotated[TrialQuery, Query()]) -> Response:
    """The estimates over a span, without what is excluded. The baseline may be `combined`. Nothing is stored."""
    spans = [span.trying(query.notch) for span in context.spans(query, combinable=True)]
    with refusing("notch"):
        check_leaves_a_band(spans[0].past.cuts.notches if query.notch else ())
    return as_json(history.estimate(spans))


@router.get("/history", response_model=Thinned)
def thinned_history(context: ContextOf, query: Annotated[HistoryQuery, Query()]) -> Response:
    """Ω and the variance ratio against time, in at most `points` steps. The baseline may be `combined`."""
    spans = context.spans(query, combinable=True)
    return as_json(history.thinned(spans, query.statistic, query.alpha, query.time_scale, query.points))


@router.get("/alerts", response_model=AlertList)
def alerts(context: ContextOf, query: Annotated[SpanQuery, Query()]) -> Response:
    """Every alert that fired at some time in the span; by default, of every baseline."""
    snapshot = context.snapshot(query.run)
    spans = snapshot.spans(context.baselines(snapshot, query.baseline or "combined", combinable=True), *query.span)
    found = sorted((alert for span in spans for alert in span.alerts()), key=lambda each: (each.since_gps, each.id))
    return as_json(AlertList(**snapshot.labels, alerts=found))


@router.get("/intervals.csv", response_class=Response, responses={200: {"content": {"text/csv": {}}}})
def intervals_csv(context: ContextOf, query: Annotated[SpanQuery, Query()]) -> Response:
    """A row for each minute and estimate. With the baseline `combined`, the rows of every baseline."""
    spans = context.spans(query, combinable=True)
    name = f"sgwmon-run{spans[0].snapshot.run}-{'-'.join(span.name for span in spans)}.csv"
    headers = {"Content-Disposition": f'attachment; filename="{name}"'}
    return StreamingResponse(minutes_csv(spans), media_type="text/csv", headers=headers)
