"""An alert, and the settings that decide when one fires."""

import math
from dataclasses import dataclass, field, replace

from sgwmon.conditioning.grid import INTERVAL


@dataclass(frozen=True)
class Cause:
    channel: str
    coherence: float


QUIET_INTERVALS = 3
"""An alert is resolved after this many intervals in a row without its noise."""

CHECKS_PER_DAY = 86400 // INTERVAL


@dataclass(frozen=True)
class Thresholds:
    false_alarms_per_day: float = 1 / 30
    line_growth: float = 2.0
    smallest_line: float = 0.01
    largest_background: float = 1e-8


@dataclass(frozen=True)
class Alert:
    id: str
    name: str
    kind: str
    baseline: str
    state: str
    since_gps: float
    until_gps: float | None
    f_low: int
    f_high: int
    frequency: float | None
    growth: float
    """The level when it fired, over the past level, or over the least that the past could have shown."""
    significance: float
    accepted: bool
    """Whether an operator ended it by accepting the new level."""
    summary: str
    causes: list[Cause] = field(default_factory=list)
    """The witnesses that see it, best first. They are added when it is shown, and are not stored."""
    severity: str = "page"
    """Or "notice", if it can wait until morning."""
    onset_gps: float | None = None
    """When the noise began. None in an alert that an older sgwmon stored."""
    noise_end_gps: float | None = None
    """When broadband noise ended, once that is known."""
    omega_shift: float | None = None
    """How many σ broadband noise has moved the rank Ω for α = 0, from its value in normal time."""

    @property
    def noise_span(self) -> tuple[float, float]:
        """When broadband noise was there, as the alert has it. An older sgwmon's alert looked back eight minutes."""
        onset = self.since_gps - 8 * INTERVAL if self.onset_gps is None else self.onset_gps
        return onset, self.noise_end_gps or self.until_gps or math.inf

    def resolved(self, gps: float, accepted: bool = False) -> "Alert":
        return replace(self, state="resolved", until_gps=float(gps), accepted=accepted)


def fire(
    baseline: str,
    gps: int,
    band: tuple[int, int],
    frequency: float | None,
    growth: float,
    significance: float,
    summary: str,
    severity: str = "page",
    onset_gps: float | None = None,
) -> Alert:
    """A new alert: on a line, or with no frequency on broadband noise."""
    kind = "broadband" if frequency is None else "line"
    identity = f"{baseline}-{kind}-{gps}" + ("" if frequency is None else f"-{frequency:g}")
    return Alert(
        id=identity,
        name="correlated_noise_growth",
        kind=kind,
        baseline=baseline,
        state="firing",
        since_gps=float(gps),
        until_gps=None,
        f_low=band[0],
        f_high=band[1],
        frequency=frequency,
        growth=round(growth, 1),
        significance=round(significance, 1),
        accepted=False,
        summary=summary,
        severity=severity,
        onset_gps=onset_gps,
    )
