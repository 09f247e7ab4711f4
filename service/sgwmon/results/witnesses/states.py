"""A witness in the status document."""

from dataclasses import dataclass
from typing import Literal

from sgwmon.conditioning.grid import INTERVAL
from sgwmon.witnesses.roster import Roster
from sgwmon.witnesses.transforms import ChannelProgress

WitnessState = Literal[
    "ok", "waiting", "missing", "late", "unsafe", "gaps", "not_finite", "flat", "clipped", "implausible"
]

_TRAILING = 2 * INTERVAL  # behind its site's strain, a witness is in step up to this
_NOTES: dict[WitnessState, str | None] = {
    "ok": None,
    "waiting": "It has not yet had a whole minute beside its site's strain.",
    "missing": "It has no data.",
    "late": "It trails its site's strain by over two minutes.",
    "unsafe": "It is coherent with the strain over most of the band, so it senses the strain, and is never a cause.",
    "gaps": "Its last minute had holes, flagged blocks or a change of sample rate.",
    "not_finite": "Its last minute held NaN or infinite values.",
    "flat": "In its last minute it stood still.",
    "clipped": "In its last minute it was clipped, which leaves that minute out of the magnetic budget.",
    "implausible": "Its scale cannot be right, so there is no magnetic budget.",
}


@dataclass(frozen=True)
class Arrival:
    """What the wall clock knows of a live witness."""

    age: float
    """Seconds since its last accepted block, or since start-up."""
    heard: bool
    """Whether it has had a block since start-up."""
    stale: bool
    complaint: str | None = None
    """Why its data is not arriving or not accepted, if that is known."""


@dataclass(frozen=True)
class WitnessStatus:
    channel: str
    magnetometer: bool
    state: WitnessState
    note: str | None
    """The state in a sentence, unless all is well."""
    gps: float | None
    """The end of its newest minute."""
    sample_rate: int | None
    coverage: float
    """The share of its site's good strain in this run for which it was good too."""
    data_age_seconds: float | None


def _state(own: ChannelProgress | None, strain: ChannelProgress | None, arrival: Arrival | None) -> WitnessState:
    if arrival and arrival.stale:
        return "missing"
    heard = arrival is not None and arrival.heard
    if own is None:
        return "waiting" if heard else "missing"
    if strain and strain.minute - own.minute > _TRAILING:
        return "late" if heard else "missing"
    return "unsafe" if own.unsafe else own.condition


def witness_status(
    channel: str, roster: Roster, own: ChannelProgress | None, strain: ChannelProgress | None, arrival: Arrival | None
) -> WitnessStatus:
    """Without an `arrival`, the run is not live."""
    state = _state(own, strain, arrival)
    doubt = roster.doubt(channel, own.level if own else None)
    state = "implausible" if doubt and state == "ok" else state
    note = " ".join(filter(None, [_NOTES[state], doubt, arrival.complaint if arrival else None]))
    return WitnessStatus(
        channel,
        channel in roster.magnetometers,
        state,
        note or None,
        float(own.minute + INTERVAL) if own else None,
        own.rate if own else None,
        round(min(1.0, own.segments / max(1, strain.segments)), 4) if own and strain else 0.0,
        arrival.age if arrival else None,
    )
