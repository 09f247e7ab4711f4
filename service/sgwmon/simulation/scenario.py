"""What to simulate. Times are seconds from the scenario's start."""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class InjectedLine:
    frequency: float
    share: float
    """The line's part of its layer's whitened power, from 0 to below 1."""
    detectors: tuple[str, ...] | None = None
    """None for every site."""
    wander: float = 0.0
    """The rms of each site's own drift in frequency, in Hz. With 0 the sites are locked in phase."""
    start: float = -math.inf
    end: float = math.inf
    final_share: float | None = None
    """Reached by a steady rise in power over the `growth` span."""
    growth: tuple[float, float] = (0.0, 1.0)
    sidebands: float = 0.0
    """The power of each of two sidebands, about 0.5 Hz away, over that of the line."""


@dataclass(frozen=True)
class InjectedComb:
    """Lines at `offset` plus whole multiples of `spacing`, in Hz, locked to GPS time."""

    spacing: float
    offset: float
    share: float
    """Each tooth's part of its layer's whitened power."""
    f_low: float = 20.0
    f_high: float = 100.0
    phase: float = 0.0
    """Radians by which each site leads the one before it."""
    detectors: tuple[str, ...] | None = None
    """None for every site."""
    start: float = -math.inf
    end: float = math.inf
    final_share: float | None = None
    """Reached by a steady rise in power over the `growth` span."""
    growth: tuple[float, float] = (0.0, 1.0)

    @property
    def teeth(self) -> list[float]:
        first, last = ((edge - self.offset) / self.spacing for edge in (self.f_low, self.f_high))
        return [self.offset + number * self.spacing for number in range(math.ceil(first), math.floor(last) + 1)]


@dataclass(frozen=True)
class Forest:
    """Lorentzian resonances. Each site draws its own from the seed, log-uniformly between each pair of bounds."""

    count: int = 100
    band: tuple[float, float] = (20.0, 448.0)
    shares: tuple[float, float] = (0.0003, 0.05)
    widths: tuple[float, float] = (0.002, 0.05)
    """Full widths at half the power, in Hz."""
    lock_factor: float = 2.0
    """In each lock, every power is redrawn by this log-normal factor."""


@dataclass(frozen=True)
class Locks:
    """All sites observe for `length` seconds, then lose lock for `gap` seconds, and so on."""

    length: int = 3600
    gap: int = 1200

    @property
    def period(self) -> int:
        return self.length + self.gap


@dataclass(frozen=True)
class SharedNoise:
    correlation: float
    """If negative, the second site has the noise with its sign turned round."""
    f_low: float = 20.0
    f_high: float = 40.0
    start: float = -math.inf
    end: float = math.inf
    final_correlation: float | None = None
    """Reached at a steady rate over the `growth` span."""
    growth: tuple[float, float] = (0.0, 1.0)


@dataclass(frozen=True, kw_only=True)
class Fault:
    """Something that befalls strain on its way from a detector."""

    detectors: tuple[str, ...] | None = None
    """None for every site."""
    start: float = -math.inf
    end: float = math.inf


@dataclass(frozen=True)
class Scaled(Fault):
    """A dropout, or other units. A factor near 1e23 gives the size of an auxiliary channel in counts."""

    factor: float


@dataclass(frozen=True)
class Padded(Fault):
    """Zeros in place of the strain. The whole stream is then high-passed, which leaves them not exactly zero."""


@dataclass(frozen=True)
class BandPassed(Fault):
    f_low: float
    f_high: float


@dataclass(frozen=True)
class Whitened(Fault):
    """Noise of unit variance."""


@dataclass(frozen=True)
class Repeated(Fault):
    """A stuck buffer: the `period` seconds before the fault come again and again."""

    period: float = 1.0


@dataclass(frozen=True)
class Copied(Fault):
    """The first detector's samples stand in for the others'."""


@dataclass(frozen=True)
class ClockError(Fault):
    """The strain is stamped this many seconds late."""

    seconds: float


@dataclass(frozen=True)
class Scenario:
    seed: int = 0
    detectors: tuple[str, ...] = ("H1", "L1")
    rate: int = 1024
    gps: int = 1_400_000_040
    omega: float = 0.0
    alpha: float = 0.0
    noise: float = 1.0
    """The noise amplitude against the model's. With 0, only what is injected remains."""
    drift: float = 1.0
    """The ratio of the highest noise amplitude to the lowest."""
    drift_period: float = 400.0
    glitches_per_minute: float = 0.0
    lines: tuple[InjectedLine, ...] = ()
    shared_noise: SharedNoise | None = None
    outages: tuple[tuple[str, int, int], ...] = ()
    """A detector, and the span in which it is not observing."""
    combs: tuple[InjectedComb, ...] = ()
    forests: tuple[Forest, ...] = ()
    arches_per_minute: float = 0.0
    """Bursts of scattered light."""
    locks: Locks | None = None
    faults: tuple[Fault, ...] = ()
    """Applied in order, to the finished strain."""
