"""Minutes in blocks that lengthen with their age, so that a year takes under a hundred."""

from dataclasses import dataclass, field

import numpy as np

from sgwmon.alerts import contrast

_FINENESS = 5  # a block is at most a fifth as long as the live time that has passed since


@dataclass(frozen=True)
class Ladder:
    """The blocks are in order of time."""

    starts: np.ndarray = field(default_factory=lambda: np.zeros(0, int))
    """The GPS start of each block's first minute. It is 0 for time that is not known to be this run's."""
    minutes: np.ndarray = field(default_factory=lambda: np.zeros(0, int))
    sums: np.ndarray = field(default_factory=lambda: np.zeros((0, *contrast.SHAPE)))

    @classmethod
    def of_block(cls, start: int, minutes: int, sums: np.ndarray) -> "Ladder":
        return cls(np.array([start]), np.array([minutes]), sums[np.newaxis]) if minutes else cls()

    def __len__(self) -> int:
        return len(self.starts)

    def __getitem__(self, blocks: slice | np.ndarray) -> "Ladder":
        return Ladder(self.starts[blocks], self.minutes[blocks], self.sums[blocks])

    def __add__(self, later: "Ladder") -> "Ladder":
        """Neighbours are joined once they are old enough."""
        starts, minutes, sums = map(np.concatenate, zip(vars(self).values(), vars(later).values(), strict=True))
        while len(starts) > 2:
            room = (minutes.sum() - minutes.cumsum()[1:]) / (minutes[:-1] + minutes[1:])
            room[(starts[:-1] == 0) & (starts[1:] > 0)] = 0
            if room[first := int(room.argmax())] < _FINENESS:
                break
            minutes[first] += minutes[first + 1]
            sums[first] += sums[first + 1]
            kept = np.arange(len(starts)) != first + 1
            starts, minutes, sums = starts[kept], minutes[kept], sums[kept]
        return Ladder(starts, minutes, sums)

    @property
    def total(self) -> np.ndarray:
        return self.sums.sum(axis=0)

    @property
    def length(self) -> int:
        return int(self.minutes.sum())

    @property
    def start(self) -> int:
        """The first that is known, or 0."""
        return int(next(iter(self.starts[self.starts > 0]), 0))

    def as_block(self, start: int) -> "Ladder":
        return Ladder.of_block(start, self.length, self.total)

    def split(self, edge: int, noise_after: bool) -> tuple["Ladder", "Ladder"]:
        """Before and after an edge. A single minute on its normal side is left out, as the noise may reach into it."""
        before, after = self[:edge], self[edge:]
        if noise_after:
            return before[:-1] if len(before) > 1 and before.minutes[-1] == 1 else before, after
        return before, after[1:] if len(after) > 1 and after.minutes[0] == 1 else after


def sides(blocks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The sums before and after each edge between blocks. Edge e, at place e − 1, has e blocks before it."""
    return np.cumsum(blocks[:-1], axis=0), np.cumsum(blocks[:0:-1], axis=0)[::-1]
