"""A block of one channel, strain or witness, and the checks that every source applies to it."""

from dataclasses import dataclass, replace
from enum import IntFlag

import numpy as np

from sgwmon.core.timescale import LATEST_GPS
from sgwmon.errors import BlockError

TICKS = 16384
"""Ticks a second. Every supported sample falls on a tick, so times are exact integers."""

SAMPLE_RATES = (1024, 2048, 4096, 8192, 16384)
WITNESS_RATES = (256, 512, *SAMPLE_RATES)
_NANOSECONDS = 10**9
GRID_TOLERANCE = 1e-5
"""Seconds. Far above the rounding of a GPS time in a float, and a phase of only 0.03 rad at the top of the band."""


class Flags(IntFlag):
    NONE = 0
    NOT_OBSERVING = 1
    INJECTION = 2
    SIMULATED = 4


@dataclass(frozen=True, slots=True)
class Block:
    detector: str
    start: int
    """GPS time of the first sample, in ticks."""
    rate: int
    samples: np.ndarray
    """Plain strain, or a witness's counts, in single or double precision, one sample each `step` ticks."""
    flags: Flags = Flags.NONE
    channel: str | None = None
    """A witness's name with its site, as in H1:PEM-EY_MAINSMON. None for strain."""

    @property
    def name(self) -> str:
        """Of its stream: a detector's name stands for its strain."""
        return self.channel or self.detector

    @property
    def step(self) -> int:
        return TICKS // self.rate

    @property
    def end(self) -> int:
        return self.start + len(self.samples) * self.step

    @property
    def time_ns(self) -> int:
        return (self.start * _NANOSECONDS + TICKS // 2) // TICKS

    @property
    def usable(self) -> bool:
        return not self.flags & (Flags.NOT_OBSERVING | Flags.INJECTION)

    @property
    def simulated(self) -> bool:
        return bool(self.flags & Flags.SIMULATED)

    def between(self, start: int, end: int) -> "Block":
        """The samples from tick `start` up to tick `end`; there may be none."""
        first = max(0, -((self.start - start) // self.step))
        last = max(first, -((self.start - end) // self.step))
        if not first and last >= len(self.samples):
            return self
        return replace(self, start=self.start + first * self.step, samples=self.samples[first:last])

    def shifted(self, seconds: int) -> "Block":
        return replace(self, start=self.start + seconds * TICKS) if seconds else self


def checked_rate(rate: float, rates: tuple[int, ...] = SAMPLE_RATES) -> int:
    """The one of `rates` that `rate` stands for."""
    for supported in rates:
        if abs(rate - supported) < 1e-6 * supported:
            return supported
    raise BlockError(
        "sample_rate", f"a sample rate of {rate:g} Hz is not supported: use a power of two from {rates[0]} to 16384"
    )


def ticks_from_ns(time_ns: int, rate: int) -> int:
    """The tick of a sample, which must lie on the GPS grid of its rate."""
    if not 0 <= time_ns < LATEST_GPS * _NANOSECONDS:
        raise BlockError("time", f"{time_ns / _NANOSECONDS:.0f} is not a GPS time")
    sample = (time_ns * rate + _NANOSECONDS // 2) // _NANOSECONDS
    if abs(sample * _NANOSECONDS - time_ns * rate) > round(GRID_TOLERANCE * _NANOSECONDS) * rate:
        raise BlockError(
            "time", f"GPS {time_ns / _NANOSECONDS:.6f} is not a whole number of {rate} Hz samples after a second"
        )
    return sample * (TICKS // rate)


def ticks_from_gps(gps: float, rate: int) -> int:
    if not 0 <= gps < LATEST_GPS:
        raise BlockError("time", f"{gps} is not a GPS time")
    return ticks_from_ns(int(gps) * _NANOSECONDS + round(gps % 1 * _NANOSECONDS), rate)


def true_runs(mask: np.ndarray) -> list[tuple[int, int]]:
    """The start and end index of each run of true values."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False)).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))
