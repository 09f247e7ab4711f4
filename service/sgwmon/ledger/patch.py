"""Part of an hour, worked out again from files, and what a run remembers of its fills."""

import json
from dataclasses import astuple, dataclass

from sgwmon.core.ranges import TickRanges
from sgwmon.correlation.interval import Evidence, Interval
from sgwmon.engine.omissions import LeftOut
from sgwmon.ledger.chunks import SpectrumChunk

Times = TickRanges
"""In GPS seconds, as the engine sees them."""


@dataclass(frozen=True)
class Patch:
    """One baseline's minutes from `start` to `end`, which are closed and lie in one GPS hour."""

    run: int
    baseline: str
    start: int
    end: int
    notches: str
    """The digest of those that it was made with."""
    minutes: tuple[Interval, ...]
    evidence: tuple[Evidence, ...]
    """For each minute."""
    chunks: tuple[SpectrumChunk, ...]
    left_out: tuple[LeftOut, ...]
    covered: dict[str, Times]
    """What the files hold of each detector, from the horizon on."""
    replace: bool
    """Whether it is to be believed over what is stored."""
    who: str
    what: str
    """For the list of actions. All the patches of one fill say the same."""


@dataclass(frozen=True)
class Outcome:
    """In seconds of live time."""

    written: int = 0
    gained: int = 0
    kept: int = 0
    """Stored time that the files cover, but not well enough to take its place."""
    spectrum_gained: int = 0
    error: str | None = None

    def __add__(self, other: "Outcome") -> "Outcome":
        return Outcome(*(one + two for one, two in zip(astuple(self)[:-1], astuple(other)[:-1], strict=True)))


@dataclass(frozen=True)
class FillNote:
    """The entry of the kind "fill" for one baseline and hour."""

    tried: Times = ()
    """Files have been used for this time. What it still lacks, they lack."""
    owed: Times = ()
    """This time was made before a hole within its horizon was filled."""

    @classmethod
    def of(cls, record: bytes) -> "FillNote":
        return cls(**{name: [(start, end) for start, end in times] for name, times in json.loads(record).items()})

    @property
    def record(self) -> bytes:
        return json.dumps(vars(self)).encode()
