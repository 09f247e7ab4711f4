"""Routes for the witnesses and the magnetic budget."""

from typing import Annotated, Literal

from fastapi import APIRouter, Query, Response
from pydantic import Field

from sgwmon.core.witnesses import near_matches
from sgwmon.results.snapshot import Snapshot
from sgwmon.results.witnesses import documents
from sgwmon.web.context import ContextOf, bad_parameter
from sgwmon.web.queries import RunQuery, SpectrumQuery

router = APIRouter(prefix="/api/v1", tags=["witnesses"])


class WitnessQuery(RunQuery):
    channel: str = Field(max_length=256, description="Such as H1:PEM-EY_MAINSMON")
    span: Literal["recent", "total"] = Field("recent", description="The last ten minutes, or the run")


def _version(snapshot: Snapshot) -> int:
    return snapshot.witnesses.records.version if snapshot.witnesses else 0


@router.get("/magnetic", response_model=documents.MagneticDocument)
def magnetic(context: ContextOf, query: Annotated[SpectrumQuery, Query()]) -> Response:
    """The shared magnetic field, and what it adds to Ω and to Ω(f), over the whole GPS hours of a span."""
    snapshot = context.snapshot(query.run)
    (baseline,) = context.baselines(snapshot, query.baseline)
    question = baseline, query.statistic, *query.span
    return context.documents.cached(
        snapshot,
        ("magnetic", question),
        lambda: documents.magnetic(snapshot, *question),
        life=60,
        also=_version(snapshot),
    )


@router.get("/witness-coherence", response_model=documents.WitnessCoherenceDocument)
def witness_coherence(context: ContextOf, query: Annotated[WitnessQuery, Query()]) -> Response:
    """The squared coherence of a witness with its site's strain, at 1/32 Hz."""
    snapshot = context.snapshot(query.run)
    witnesses, channel = snapshot.witnesses, query.channel
    if witnesses is None or channel not in witnesses.roster.channels:
        known = witnesses.roster.channels if witnesses else ()
        raise bad_parameter("channel", f"this run has no such witness{near_matches(channel, known)}")
    return context.documents.cached(
        snapshot,
        ("witness", channel, query.span),
        lambda: documents.witness_coherence(snapshot, witnesses, channel, query.span),
        life=60,
        also=_version(snapshot),
    )
