"""How far a channel has come, and how much of it was good."""

from dataclasses import dataclass

from sgwmon.witnesses.transforms import Condition, Transforms

_OUT_OF_ORDER = 3600  # seconds; an earlier count that lies further ahead than this was of a stray block


@dataclass(frozen=True)
class ChannelProgress:
    minute: int
    """The GPS start of the newest minute, which the condition and the rate are of."""
    condition: Condition
    rate: int
    segments: int
    """The good ones; for a witness, those in which its site's strain was good too."""
    unsafe: bool = False

    @classmethod
    def of(cls, minute: int, own: Transforms, strain: Transforms) -> "ChannelProgress":
        return cls(minute, own.condition, own.rate, int((own.good & strain.good).sum()))

    def plus(self, other: "ChannelProgress | None") -> "ChannelProgress":
        """With what was counted before it."""
        if other is None:
            return self
        newest = other if 0 < other.minute - self.minute <= _OUT_OF_ORDER else self
        return ChannelProgress(newest.minute, newest.condition, newest.rate, self.segments + other.segments)
