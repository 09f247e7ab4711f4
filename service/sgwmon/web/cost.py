"""The route that tries an operator's action."""

from typing import Annotated

from fastapi import APIRouter, Query, Response

from sgwmon.ledger.cuts import Cut
from sgwmon.results.cost import Cost, cost
from sgwmon.web.context import ContextOf, as_json, bad_parameter
from sgwmon.web.queries import TrialQuery

router = APIRouter(prefix="/api/v1", tags=["operator"])


@router.get("/cost", response_model=Cost)
def tried(context: ContextOf, query: Annotated[TrialQuery, Query()]) -> Response:
    """What excluding from `start` to `end` would cost; with `notch`, what those notches would, between those dates."""
    snapshot = context.snapshot(query.run)
    spans = snapshot.spans(context.baselines(snapshot, query.baseline) if query.baseline else None)
    if query.start is not None and query.start == query.end:
        raise bad_parameter("end", "end must be after start")
    if not query.notch:
        if query.start is None or query.end is None:
            raise bad_parameter("start" if query.start is None else "end", "give start and end, or a notch")
        return as_json(cost(spans, (), [Cut.of(*query.span)]))
    if query.start is None and query.end is None:
        return as_json(cost(spans, query.notch, ()))
    return as_json(cost(spans, (), [Cut.of(*query.span, band) for band in query.notch]))
