"""Routes for a run's listed notches."""

from dataclasses import dataclass
from typing import Annotated, Any, Self

from fastapi import APIRouter, HTTPException, Query, Response
from pydantic import Field, model_validator

from sgwmon.ledger.cuts import MOST_NOTCHES, ListedNotch, NotchAction, as_pygwb_text
from sgwmon.results.status import Labelled
from sgwmon.settings import values
from sgwmon.web.actions import InRun, Reason, Undoing, guarded_router
from sgwmon.web.context import ContextOf, as_json, refusing
from sgwmon.web.operators import Who
from sgwmon.web.queries import FEW_ENOUGH, RunQuery, Strict, Time

Edge = Annotated[float, Field(ge=0, le=16384, allow_inf_nan=False, strict=True, description="Hz")]


class NewNotch(Strict):
    f_low: Edge
    f_high: Edge
    reason: Reason | None = Field(None, description="By default, the action's")
    start: Time | None = Field(None, description="Rounded down to a GPS hour; by default, the run's")
    end: Time | None = Field(None, description="Rounded up to a GPS hour; by default, none")
    causes: list[Any] | None = Field(None, description="Not stored; it lets a proposed notch be sent back as it is")

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        values.notch([self.f_low, self.f_high])
        if self.end is not None and self.end <= (self.start or 0):
            raise ValueError("end must be after start")
        return self


class NewNotches(Strict):
    notches: Annotated[list[NewNotch], Field(min_length=1, max_length=MOST_NOTCHES), FEW_ENOUGH]
    reason: Reason


@dataclass(frozen=True)
class NotchInForce:
    f_low: float
    f_high: float
    reason: str
    number: int | None
    """Of the action that added it; None for a notch of the settings."""
    start: float | None
    end: float | None


@dataclass(frozen=True)
class ActionSummary:
    number: int
    reason: str
    count: int
    created_gps: float
    undone_gps: float | None


@dataclass(frozen=True)
class NotchDocument(Labelled):
    notches: list[NotchInForce]
    actions: list[ActionSummary]
    """Those that were taken back too."""


records = APIRouter(prefix="/api/v1", tags=["operator"])
actions = guarded_router()


@records.get("/notches", response_model=NotchDocument)
def listed(context: ContextOf, query: Annotated[RunQuery, Query()]) -> Response:
    """The notches in force, and the actions that added them."""
    snapshot = context.snapshot(query.run)
    own = snapshot.notches
    sources = [(None, own.configured), *((each.number, each.notches) for each in own.actions if not each.undone_gps)]
    notches = [
        NotchInForce(each.f_low, each.f_high, each.reason, number, each.start, each.end)
        for number, part in sources
        for each in part
    ]
    summaries = [
        ActionSummary(each.number, each.reason, len(each.notches), each.created_gps, each.undone_gps)
        for each in own.actions
    ]
    return as_json(NotchDocument(**snapshot.labels, notches=notches, actions=summaries))


@records.get("/notches.txt", response_class=Response, responses={200: {"content": {"text/plain": {}}}})
def download(context: ContextOf, query: Annotated[RunQuery, Query()]) -> Response:
    """The notches in force, in the format of pygwb and of `--notch-list`."""
    snapshot = context.snapshot(query.run)
    headers = {
        "Content-Disposition": f'attachment; filename="sgwmon-run{snapshot.run}-notches.txt"',
        "X-Content-Type-Options": "nosniff",
    }
    return Response(as_pygwb_text(snapshot.notches.in_force), media_type="text/plain", headers=headers)


@actions.post("/notches", status_code=201)
def add(context: ContextOf, who: Who, run: InRun, body: NewNotches) -> NotchAction:
    """Leave bands out of the whole run, past and future, or between two dates; on every baseline."""
    notches = tuple(
        ListedNotch(each.f_low, each.f_high, each.reason or body.reason, each.start, each.end) for each in body.notches
    )
    with refusing("notches", "body"):
        return context.once_shown(context.recorder.add_notches(notches, body.reason, who, run))


@actions.delete("/notches/{number}")
def take_back(context: ContextOf, who: Who, number: int, undoing: Undoing) -> NotchAction:
    """Count that action's bands again."""
    action = context.recorder.undo_notches(number, undoing.reason, who, undoing.run)
    if action is None:
        raise HTTPException(404, f"this run has no notch action {number}")
    return context.once_shown(action)
