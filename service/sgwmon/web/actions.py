"""Routes for what an operator can do, and for the record of it."""

import math
from dataclasses import dataclass
from typing import Annotated, Any

from fastapi import APIRouter, Depends, HTTPException, Query, Response
from pydantic import Field, StringConstraints

from sgwmon.alerts.alert import Alert
from sgwmon.ledger.cuts import Exclusion
from sgwmon.ledger.log import Action, actions_between, load_action, load_period
from sgwmon.ledger.segments import DetectorSegment
from sgwmon.results import cost
from sgwmon.results.snapshot import Snapshot
from sgwmon.results.status import DetectorStatus, Labelled
from sgwmon.store.database import Run
from sgwmon.web.context import Context, ContextOf, as_json, bad_parameter, refusing
from sgwmon.web.operators import AUTHORIZED, Who
from sgwmon.web.queries import RunQuery, Strict, Time, TimesQuery

Reason = Annotated[str, StringConstraints(strip_whitespace=True, min_length=1, max_length=500, pattern=r"^[^\x00]*$")]


class NewExclusion(Strict):
    start: Time
    end: Time
    reason: Reason
    baseline: str | None = None
    estimates: tuple[Any, ...] = ()
    """Ignored. A proposed exclusion has them, and may be posted as it is."""


class NewRun(Strict):
    reason: Reason = "started by an operator"
    inherit: bool = Field(default=False, description="Keep the notches, the exclusions to come and the normal levels")


class Why(Strict):
    reason: Reason | None = None


class OneRun(Strict):
    run: int | None = Field(default=None, ge=1, description="By default, the present one")


class ActionQuery(OneRun, Why):
    pass


class SegmentQuery(TimesQuery):
    detector: str | None = Field(None, max_length=16, description="By default, all")


@dataclass(frozen=True)
class ActionList(Labelled):
    actions: list[Action]


@dataclass(frozen=True)
class SegmentsDocument(Labelled):
    segments: list[DetectorSegment]


@dataclass(frozen=True)
class MadeExclusion(Exclusion):
    warning: str | None = None
    """If it reaches over a day ahead."""


@dataclass(frozen=True)
class ExclusionList(Labelled):
    exclusions: list[Exclusion]


@dataclass(frozen=True)
class RunSummary(Labelled):
    created_gps: float
    reason: str
    source: str
    detectors: tuple[str, ...]
    notches: list[list[float]]


@dataclass(frozen=True)
class RunList:
    runs: list[RunSummary]


def _summary(context: Context, run: Run) -> RunSummary:
    """With the run's newest settings."""
    database, analysis = context.recorder.database, run.settings.analysis
    labels = (run.id, bool(run.simulated), analysis.time_shift)
    notches = [list(notch) for notch in database.notches(run).bands]
    source, detectors = run.settings.source, analysis.detectors
    for _, data in database.entries(run.id, "settings", "", 0, math.inf):
        source, detectors = (period := load_period(data)).source, period.detectors
    return RunSummary(*labels, run.created_gps, run.reason, source, detectors, notches, injected=analysis.injected)


def _check_exists(context: Context, run: int | None) -> None:
    if (run or 0) > (newest := context.recorder.snapshot.run):
        raise bad_parameter("run", f"there is no run {run}; the newest is {newest}")


def _check_detector(snapshot: Snapshot, name: str, place: str) -> None:
    if name not in snapshot.analysis.detectors:
        message = f"this run has no detector {name[:16]}; choose from {', '.join(snapshot.analysis.detectors)}"
        raise HTTPException(404, message) if place == "path" else bad_parameter("detector", message)


async def _in_run(context: ContextOf, query: Annotated[OneRun, Query()]) -> int | None:
    _check_exists(context, query.run)
    return query.run


async def _undoing(context: ContextOf, query: Annotated[ActionQuery, Query()], body: Why | None = None) -> ActionQuery:
    """Many clients send no body with DELETE, so the reason may also be in the query."""
    _check_exists(context, query.run)
    return ActionQuery(run=query.run, reason=(body and body.reason) or query.reason)


InRun = Annotated[int | None, Depends(_in_run)]
Undoing = Annotated[ActionQuery, Depends(_undoing)]


def _check_present(context: Context, run: int | None) -> None:
    if run not in (None, present := context.recorder.snapshot.run):
        raise bad_parameter("run", f"this action goes to the present run, which is {present}")


_REFUSALS: dict[int | str, dict[str, Any]] = {
    400: {"description": "The body is not JSON"},
    401: {"description": "The bearer token is missing or wrong"},
    403: {"description": "No token is configured"},
    404: {"description": "There is no such exclusion, notch action, alert or detector"},
    413: {"description": "The body is too large"},
    503: {"description": "The state cannot be written just now"},
}


def guarded_router() -> APIRouter:
    """For routes that need the token."""
    return APIRouter(prefix="/api/v1", tags=["operator"], dependencies=[AUTHORIZED], responses=_REFUSALS)


records = APIRouter(prefix="/api/v1", tags=["operator"])
actions = guarded_router()


@records.get("/runs")
def runs(context: ContextOf) -> RunList:
    """Every run, with the settings that made it. The last is the present one."""
    return RunList([_summary(context, run) for run in context.recorder.database.runs()])


@records.get("/exclusions")
def exclusions(context: ContextOf, query: Annotated[RunQuery, Query()]) -> ExclusionList:
    """Every exclusion, the undone ones too."""
    snapshot = context.snapshot(query.run)
    return ExclusionList(**snapshot.labels, exclusions=list(snapshot.exclusions))


@records.get("/actions", response_model=ActionList)
def logged(context: ContextOf, query: Annotated[TimesQuery, Query()]) -> Response:
    """All that people and restarts have changed, oldest first: in every run, unless one is named."""
    database = context.recorder.database
    numbers = set(map(int, str(query.run).split(","))) if query.run else {run.id for run in database.runs()}
    _check_exists(context, max(numbers))
    found = (load_action(data) for run in numbers for _, data in database.entries(run, "action", "", 0, math.inf))
    listed = sorted(actions_between(found, *query.span), key=lambda action: action.gps)
    return as_json(ActionList(**context.snapshot(query.run).labels, actions=listed))


@records.get("/segments", response_model=SegmentsDocument)
def segments(context: ContextOf, query: Annotated[SegmentQuery, Query()]) -> Response:
    """What became of each second of each detector, from its first strain to its newest."""
    snapshot = context.snapshot(query.run)
    if query.detector is not None:
        _check_detector(snapshot, query.detector, "query")
    found = [each for each in snapshot.segments(*query.span) if query.detector in (None, each.detector)]
    return as_json(SegmentsDocument(**snapshot.labels, segments=found))


@actions.post("/exclusions", status_code=201)
def exclude(context: ContextOf, who: Who, run: InRun, body: NewExclusion) -> MadeExclusion:
    """Leave every interval that a span touches out of the estimates, on one baseline or on all."""
    known = context.snapshot(run).baselines
    if body.baseline not in (None, *known):
        raise bad_parameter("baseline", f"choose from {', '.join(known)}", "body")
    if body.start == body.end:
        raise bad_parameter("end", "end must be after start", "body")
    made = context.recorder.exclude(body.start, body.end, body.baseline, body.reason, who, run)
    return MadeExclusion(**vars(context.once_shown(made)), warning=cost.warning(context.snapshot(run), made.end))


@actions.delete("/exclusions/{number}")
def undo_exclusion(context: ContextOf, who: Who, number: int, undoing: Undoing) -> Exclusion:
    """Count the span again."""
    span = context.recorder.undo_exclusion(number, undoing.reason, who, undoing.run)
    if span is None:
        raise HTTPException(404, f"this run has no exclusion {number}")
    return context.once_shown(span)


def _shown(context: Context, alert: Alert | None, otherwise: str) -> Alert:
    if alert is None:
        raise HTTPException(404, f"no alert with this id is {otherwise}")
    witnesses = context.snapshot().witnesses
    return context.once_shown(witnesses.traced([alert])[0] if witnesses else alert)


@actions.post("/alerts/{alert_id}/accept")
def accept(context: ContextOf, who: Who, run: InRun, alert_id: str, body: Why | None = None) -> Alert:
    """Resolve a firing alert by making its level the normal one."""
    _check_present(context, run)
    return _shown(context, context.recorder.accept(alert_id, body.reason if body else None, who), "firing")


@actions.delete("/alerts/{alert_id}/accept")
def undo_acceptance(context: ContextOf, who: Who, alert_id: str, undoing: Undoing) -> Alert:
    """The level is normal no more, and the alert fires again."""
    _check_present(context, undoing.run)
    with refusing("alert_id", "path"):
        return _shown(context, context.recorder.undo_acceptance(alert_id, undoing.reason, who), "accepted")


def _marked(context: Context, name: str, away: bool, why: ActionQuery, who: str) -> DetectorStatus:
    _check_present(context, why.run)
    _check_detector(context.recorder.snapshot, name, "path")
    with refusing("name", "path"):
        context.recorder.set_away(name, away, why.reason, who)
    context.once_shown(None)
    return next(each for each in context.status().detectors if each.name == name)


@actions.post("/detectors/{name}/away")
def away(context: ContextOf, who: Who, run: InRun, name: str, body: Why | None = None) -> DetectorStatus:
    """The detector neither stales nor pages, until its strain is back."""
    return _marked(context, name, True, ActionQuery(run=run, reason=body.reason if body else None), who)


@actions.delete("/detectors/{name}/away")
def back(context: ContextOf, who: Who, name: str, undoing: Undoing) -> DetectorStatus:
    """Strain is expected of the detector again."""
    return _marked(context, name, False, undoing, who)


@actions.post("/runs", status_code=201)
def new_run(context: ContextOf, who: Who, run: InRun, body: NewRun | None = None) -> RunSummary:
    """End the present run, which stays readable, and start the sums from nothing."""
    _check_present(context, run)
    body = body or NewRun()
    return _summary(context, context.once_shown(context.recorder.new_run(body.reason, who, body.inherit)))
