"""Routes for the status and for history."""

from dataclasses import dataclass
from itertools import islice
from typing import Annotated

from fastapi import APIRouter, Query, Request, Response
from fastapi.responses import StreamingResponse

from sgwmon.alerts.alert import Alert
from sgwmon.errors import UsageError
from sgwmon.ledger.cuts import check_leaves_a_band, in_order
from sgwmon.publishing.minutes_csv import minutes_csv
from sgwmon.results.history import History, SpanEstimate, Thinned
from sgwmon.results.status import IntervalStatus, Labelled, Status
from sgwmon.web.context import Context, ContextOf, bad_parameter
from sgwmon.web.documents import as_json
from sgwmon.web.present import witness_version
from sgwmon.web.queries import HistoryQuery, PageQuery, RunQuery, SpanQuery, TrialQuery

router = APIRouter(prefix="/api/v1", tags=["results"])


@dataclass(frozen=True)
class IntervalPage(Labelled):
    intervals: list[IntervalStatus]
    next: str | None
    note: str | None


@dataclass(frozen=True)
class AlertList(Labelled):
    alerts: list[Alert]


def _history(context: Context, query: SpanQuery, combinable: bool = False) -> tuple[History, list[str]]:
    """The span that a query asks for, and its baselines. A page is short however long its span."""
    snapshot = context.snapshot(query.run)
    baselines = context.baselines(snapshot, query.baseline, combinable)
    history = History(context.recorder.database, snapshot, *query.span)
    if not isinstance(query, PageQuery):
        try:
            history.check_size(baselines)
        except UsageError as error:
            raise bad_parameter("start", str(error)) from None
    return history, baselines


@router.get("/status", response_model=Status)
def status(context: ContextOf, query: Annotated[RunQuery, Query()]) -> Response:
    """Estimates, variance ratios, the detectors' states and the alerts that fire or lately did."""
    return as_json(context.status(query.run))


@router.get("/intervals", response_model=IntervalPage)
def intervals(context: ContextOf, request: Request, query: Annotated[PageQuery, Query()]) -> Response:
    """The estimates of each minute, oldest first."""
    history, (baseline,) = _history(context, query)
    snapshot = history.snapshot
    found = list(islice(history.intervals(baseline), query.limit + 1))
    following = None
    if len(found) > query.limit:
        following = str(request.url.include_query_params(start=found.pop().gps, run=snapshot.run))
    page = [snapshot.interval_status(baseline, interval) for interval in found]
    return as_json(IntervalPage(**snapshot.labels, intervals=page, next=following, note=history.note([baseline])))


@router.get("/estimate", response_model=SpanEstimate)
def estimate(context: ContextOf, query: Annotated[TrialQuery, Query()]) -> Response:
    """The estimates over a span, without what is excluded. The baseline may be `combined`. Nothing is stored."""
    history, baselines = _history(context, query, combinable=True)
    if query.notch:
        try:
            check_leaves_a_band(in_order(history.snapshot.notches.bands + query.notch))
        except UsageError as error:
            raise bad_parameter("notch", str(error)) from None
    snapshot = history.snapshot
    return context.documents.cached(
        snapshot, ("estimate", query), lambda: history.estimate(baselines, query.notch), also=witness_version(snapshot)
    )


@router.get("/history", response_model=Thinned)
def thinned_history(context: ContextOf, query: Annotated[HistoryQuery, Query()]) -> Response:
    """Ω and the variance ratio against time, in at most `points` steps. The baseline may be `combined`."""
    history, baselines = _history(context, query, combinable=True)
    choices = (query.statistic, query.alpha, query.time_scale, query.points)
    # A wall display of a whole year would otherwise read that year again every four seconds.
    first, last = history.extent(baselines)
    life = 2 ** ((last - first) // 100_000).bit_length()
    return context.documents.cached(
        history.snapshot, ("history", query), lambda: history.thinned(baselines, *choices), life
    )


@router.get("/alerts", response_model=AlertList)
def alerts(context: ContextOf, query: Annotated[SpanQuery, Query()]) -> Response:
    """Every alert that fired at some time in the span; by default, of every baseline."""
    snapshot, (start, end) = context.snapshot(query.run), query.span
    baselines = context.baselines(snapshot, query.baseline or "combined", combinable=True)
    found = [
        alert
        for alert in snapshot.shown_alerts
        if alert.baseline in baselines and alert.since_gps < end and (alert.until_gps or start) >= start
    ]
    return as_json(AlertList(**snapshot.labels, alerts=found))


@router.get("/intervals.csv", response_class=Response, responses={200: {"content": {"text/csv": {}}}})
def intervals_csv(context: ContextOf, query: Annotated[SpanQuery, Query()]) -> Response:
    """A row for each minute and estimate. With the baseline `combined`, the rows of every baseline."""
    history, baselines = _history(context, query, combinable=True)
    name = f"sgwmon-run{history.snapshot.run}-{'-'.join(baselines)}.csv"
    headers = {"Content-Disposition": f'attachment; filename="{name}"'}
    return StreamingResponse(minutes_csv(history, baselines), media_type="text/csv", headers=headers)
