"""Routes for what an operator can do, and for the record of it."""

import secrets
from dataclasses import dataclass
from typing import Annotated, Any

from fastapi import APIRouter, Depends, HTTPException, Query
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer
from pydantic import StringConstraints

from sgwmon.alerts.alert import Alert
from sgwmon.ledger.cuts import Exclusion
from sgwmon.results.status import Labelled
from sgwmon.store.database import Run
from sgwmon.web.context import Context, ContextOf, bad_parameter
from sgwmon.web.queries import RunQuery, Strict, Time

Reason = Annotated[str, StringConstraints(strip_whitespace=True, min_length=1, max_length=500, pattern=r"^[^\x00]*$")]


class NewExclusion(Strict):
    start: Time
    end: Time
    reason: Reason
    baseline: str | None = None


class NewRun(Strict):
    reason: Reason = "started by an operator"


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
    analysis = run.settings.analysis
    labels = (run.id, bool(run.simulated), analysis.time_shift)
    notches = [list(notch) for notch in context.recorder.database.notches(run).bands]
    return RunSummary(*labels, run.created_gps, run.reason, run.settings.source, analysis.detectors, notches)


async def _authorize(
    context: ContextOf, given: Annotated[HTTPAuthorizationCredentials | None, Depends(HTTPBearer(auto_error=False))]
) -> None:
    token = context.settings.token
    if token is None:
        raise HTTPException(403, "operator actions are off: no token is configured (SGWMON_TOKEN or --token-file)")
    if given is None or not secrets.compare_digest(given.credentials.encode("latin-1"), token.encode()):
        raise HTTPException(401, "the bearer token is missing or wrong", {"WWW-Authenticate": "Bearer"})


async def _of_present_run(context: ContextOf, query: Annotated[RunQuery, Query()]) -> None:
    if query.run not in (None, present := context.recorder.snapshot.run):
        raise bad_parameter("run", f"actions go to the present run, which is {present}")


_REFUSALS: dict[int | str, dict[str, Any]] = {
    400: {"description": "The body is not JSON"},
    401: {"description": "The bearer token is missing or wrong"},
    403: {"description": "No token is configured"},
    404: {"description": "There is no such exclusion, notch action or firing alert"},
    413: {"description": "The body is too large"},
    503: {"description": "The state cannot be written just now"},
}


def guarded_router() -> APIRouter:
    """For routes that need the token."""
    return APIRouter(
        prefix="/api/v1",
        tags=["operator"],
        dependencies=[Depends(_authorize), Depends(_of_present_run)],
        responses=_REFUSALS,
    )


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


@actions.post("/exclusions", status_code=201)
def exclude(context: ContextOf, body: NewExclusion) -> Exclusion:
    """Leave every interval that a span touches out of the estimates, on one baseline or on all."""
    known = context.recorder.snapshot.baselines
    if body.baseline not in (None, *known):
        raise bad_parameter("baseline", f"choose from {', '.join(known)}", "body")
    if body.start == body.end:
        raise bad_parameter("end", "end must be after start", "body")
    return context.once_shown(context.recorder.exclude(body.start, body.end, body.baseline, body.reason))


@actions.delete("/exclusions/{number}")
def undo_exclusion(context: ContextOf, number: int) -> Exclusion:
    """Count the span again."""
    span = context.recorder.undo_exclusion(number)
    if span is None:
        raise HTTPException(404, f"this run has no exclusion {number}")
    return context.once_shown(span)


@actions.post("/alerts/{alert_id}/accept")
def accept(context: ContextOf, alert_id: str) -> Alert:
    """Resolve a firing alert by making its level the normal one."""
    alert = context.recorder.accept(alert_id)
    if alert is None:
        raise HTTPException(404, "no alert with this id is firing")
    witnesses = context.snapshot().witnesses
    return context.once_shown(witnesses.traced([alert])[0] if witnesses else alert)


@actions.post("/runs", status_code=201)
def new_run(context: ContextOf, body: NewRun | None = None) -> RunSummary:
    """End the present run, which stays readable, and start from nothing."""
    return _summary(context, context.once_shown(context.recorder.new_run((body or NewRun()).reason)))
