"""What the results read of a run's witnesses. The store provides it."""

from typing import Protocol

from sgwmon.witnesses.coherence import Coherence
from sgwmon.witnesses.field import Field
from sgwmon.witnesses.progress import ChannelProgress
from sgwmon.witnesses.roster import Pair


class WitnessRecords(Protocol):
    """Times are GPS seconds, shifted as the engine's are. Any method may raise SgwmonError."""

    @property
    def version(self) -> int:
        """It rises whenever something here may have changed."""

    def tally(self, channel: str) -> ChannelProgress | None:
        """Of a witness, or of a site's strain."""

    def spans(self, channel: str) -> list[Coherence]:
        """The sums over the channel's latest two hours, then over the run if that is longer."""

    def minutes(self, channel: str, start: int, end: int) -> dict[int, Coherence]:
        """Single minutes by their start, of which only the latest are kept."""

    def sightings(self, alert_id: str, channel: str) -> dict[int, float | None]:
        """What `causes.sighting` gave, by the time of each look that has been taken."""

    def field_hours(self, pair: Pair) -> list[int]:
        """The starts of the hours that have a `field`, in order."""

    def field(self, pair: Pair, hour: int) -> Field | None: ...
