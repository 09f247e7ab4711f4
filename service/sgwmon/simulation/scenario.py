"""What to simulate. Times are seconds from the scenario's start."""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Line:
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


@dataclass(frozen=True)
class SharedNoise:
    correlation: float
    f_low: float = 20.0
    f_high: float = 40.0
    start: float = -math.inf
    end: float = math.inf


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
    lines: tuple[Line, ...] = ()
    shared_noise: SharedNoise | None = None
    outages: tuple[tuple[str, int, int], ...] = ()
    """A detector, and the span in which it is not observing."""
