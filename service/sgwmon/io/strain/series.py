"""One channel of strain in a file or in memory, described without reading its samples."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from sgwmon.core.block import TICKS, Block, Flags, checked_rate, ticks_from_gps
from sgwmon.core.ranges import TickRanges
from sgwmon.errors import BlockError, SgwmonError

LONGEST_SERIES = 366 * 86400
"""In seconds."""


def chunk_ticks(rate: int) -> int:
    """The most that is read at once: 64 s, or the 2 MB that the processor's cache will hold."""
    return min(64, (1 << 18) // rate) * TICKS


@dataclass(frozen=True)
class Extent:
    """`count` samples on the GPS grid of `rate` Hz, from the tick `start`."""

    start: int
    rate: int
    count: int

    @property
    def step(self) -> int:
        return TICKS // self.rate

    @property
    def end(self) -> int:
        return self.start + self.count * self.step

    def chunks(self, start: int, end: int) -> Iterator[tuple[int, slice]]:
        """The first tick and the samples of each chunk between two ticks."""
        first, last = (min(max(0, -((self.start - tick) // self.step)), self.count) for tick in (start, end))
        size = chunk_ticks(self.rate) // self.step
        for at in range(first, last, size):
            yield self.start + at * self.step, slice(at, min(at + size, last))


def checked_extent(where: object, gps: float, rate: float, count: int) -> Extent:
    """For samples that must lie on the grid."""
    try:
        supported = checked_rate(rate)
        return Extent(ticks_from_gps(gps, supported), supported, count)
    except BlockError as error:
        raise SgwmonError(f"{where}: {error}") from None


@dataclass(frozen=True)
class Series(ABC):
    path: Path
    detector: str
    channel: str
    extent: Extent
    """From the first sample that `blocks` gives to the last."""
    simulated: bool
    scale: float = field(default=1.0, kw_only=True)
    """The factor by which the strain had been multiplied. The catalog takes it out."""

    @abstractmethod
    def blocks(self, start: int, end: int) -> Iterator[Block]:
        """The strain between two ticks, in order, with its flags."""

    @abstractmethod
    def identity(self) -> str:
        """Differs whenever the blocks may differ, and stays when the file is moved."""

    def spans(self) -> TickRanges:
        """The extent without its holes."""
        return [(self.extent.start, self.extent.end)]

    def account(self) -> str | None:
        """What a user should know of how it is read."""
        return None

    def _block(self, tick: int, samples: np.ndarray) -> Block:
        return Block(self.detector, tick, self.extent.rate, samples, Flags.SIMULATED if self.simulated else Flags.NONE)
