"""Routes for the witnesses and the magnetic budget."""

from typing import Annotated, Literal

from fastapi import APIRouter, Query, Response
from pydantic import Field

from sgwmon.core.witnesses import near_matches
from sgwmon.results.witnesses import documents
from sgwmon.web.context import ContextOf, as_json, bad_parameter
from sgwmon.web.queries import RunQuery, SpectrumQuery

router = APIRouter(prefix="/api/v1", tags=["witnesses"])


class WitnessQuery(RunQuery):
    channel: str = Field(max_length=256, description="Such as H1:PEM-EY_MAINSMON")
    span: Literal["recent", "total"] = Field("recent", description="The last ten minutes, or the run")


@router.get("/magnetic", response_model=documents.MagneticDocument)
def magnetic(context: ContextOf, query: Annotated[SpectrumQuery, Query()]) -> Response:
    """The shared magnetic field, and what it adds to Ω and to Ω(f), over the whole GPS hours of a span."""
    return as_json(documents.magnetic(context.spans(query)[0], query.statistic))


@router.get("/witness-coherence", response_model=documents.WitnessCoherenceDocument)
def witness_coherence(context: ContextOf, query: Annotated[WitnessQuery, Query()]) -> Response:
    """The squared coherence of a witness with its site's strain, at 1/32 Hz."""
    snapshot = context.snapshot(query.run)
    witnesses, channel = snapshot.witnesses, query.channel
    if witnesses is None or channel not in witnesses.roster.channels:
        known = witnesses.roster.channels if witnesses else ()
        raise bad_parameter("channel", f"this run has no such witness{near_matches(channel, known)}")
    return as_json(documents.witness_coherence(snapshot, witnesses, channel, query.span))
