"""How the rank statistic's minutes and hours lie about their means, in a form that adds up over a long run."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from sgwmon.conditioning.grid import INTERVAL
from sgwmon.core.names import ALPHAS
from sgwmon.correlation.estimates import RESPONSE, SIGNAL, is_defined
from sgwmon.correlation.fine import RANK
from sgwmon.ledger.chunks import HOUR

MODEL_ERROR = 0.02
"""The part of a loud background by which its estimate may be off; the validation recovers injections to this."""


def deviates(sums: np.ndarray, omega: np.ndarray) -> np.ndarray:
    """How many σ each estimate lies above `omega`. The first axis of `sums` is S, R and V."""
    signal, response, variance = sums
    expected = omega * response
    return (signal - expected) / np.sqrt(variance + (MODEL_ERROR * expected) ** 2)


def extremes(found: np.ndarray, sums: np.ndarray, omega: np.ndarray) -> list[tuple[float, int]]:
    """The size and place of the largest deviate, and of the largest whose Ω is further from zero than `omega`.

    Shared noise moves Ω away from zero, so only the second may be blamed. `sums` is indexed [time, sum, α].
    """
    further = np.abs(sums[:, SIGNAL]) > np.abs(omega * sums[:, RESPONSE])
    sizes = (np.abs(each).max(axis=-1) for each in (found, found * further))
    return [(float(each.max()), int(each.argmax())) for each in sizes]


@dataclass(frozen=True)
class Deviations:
    chi_squared: np.ndarray = field(default_factory=lambda: np.zeros(len(ALPHAS)))
    """Of the minutes, by α. Each is set against its own hour, so a steady line that was notched later drops out."""
    freedom: int = 0
    worst: tuple[float, int] = (0.0, 0)
    """The largest size of a minute's deviate, and that minute's GPS start."""
    loudest: tuple[float, int] = (0.0, 0)
    """The same, of the minutes that lie further from zero than their hour."""
    spans: np.ndarray = field(default_factory=lambda: np.zeros((0, 2), int))
    """GPS start and end of each hour. Time that was notched later comes in the pieces that hold it."""
    sums: np.ndarray = field(default_factory=lambda: np.zeros((0, 3, len(ALPHAS))))
    """S, R and V, indexed [hour, sum, α]."""

    @classmethod
    def of_minutes(cls, gps: np.ndarray, sums: np.ndarray, with_hours: bool) -> "Deviations":
        """From the whole of some hours, with `sums` indexed [minute, sum, statistic, α]."""
        defined = is_defined(sums[:, :, RANK], axis=1).all(axis=-1)
        gps, sums = gps[defined], sums[defined, :, RANK]
        if not len(gps):
            return cls()
        _, firsts, hour, counts = np.unique(gps // HOUR, return_index=True, return_inverse=True, return_counts=True)
        hours = np.add.reduceat(sums, firsts)
        means = (hours[:, SIGNAL] / hours[:, RESPONSE])[hour]
        found = deviates(sums.swapaxes(0, 1), means)
        spans = np.column_stack([gps[firsts], gps[firsts + counts - 1] + INTERVAL])
        shown = slice(None if with_hours else 0)
        worst, loudest = ((size, int(gps[place])) for size, place in extremes(found, sums, means))
        return cls(np.sum(found**2, axis=0), len(gps) - len(hours), worst, loudest, spans[shown], hours[shown])

    @classmethod
    def of_stretch(cls, start: int, end: int, sums: np.ndarray) -> "Deviations":
        """With `sums` indexed [sum, statistic, α]."""
        defined = is_defined(sums[:, RANK]).all()
        return cls(spans=np.array([[start, end]]), sums=sums[np.newaxis, :, RANK]) if defined else cls()

    @classmethod
    def joined(cls, parts: Sequence["Deviations"]) -> "Deviations":
        parts = [cls(), *parts]
        return cls(
            np.sum([part.chi_squared for part in parts], axis=0),
            sum(part.freedom for part in parts),
            max(part.worst for part in parts),
            max(part.loudest for part in parts),
            np.concatenate([part.spans for part in parts]),
            np.concatenate([part.sums for part in parts]),
        )

    def __add__(self, other: "Deviations") -> "Deviations":
        return self.joined([self, other])
