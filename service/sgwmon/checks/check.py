"""What a check reads, what it finds, and how that is shown."""

from dataclasses import dataclass, field

import numpy as np

from sgwmon.alerts.alert import Cause
from sgwmon.checks.deviations import Deviations
from sgwmon.correlation.fine import Notched
from sgwmon.correlation.notches import Notch


@dataclass(frozen=True)
class SpanSums:
    """A span of one baseline as Ω has it: without excluded time, and after all notches."""

    baseline: str
    sums: np.ndarray
    """S, R and V, indexed [sum, statistic, α]."""
    deviations: Deviations
    spectrum: Notched | None
    spectrum_seconds: int


@dataclass(frozen=True)
class ProposedNotch:
    f_low: float
    f_high: float
    reason: str
    causes: list[Cause] = field(default_factory=list)
    start: int | None = None
    """The GPS hour in which it came, if that was during the run."""
    end: int | None = None
    """The end of the one in which it went."""


@dataclass(frozen=True)
class Finding:
    significance: float
    """In Gaussian σ, after the check's own trials."""
    fault: str
    """What to tell an operator if the check fails: what is wrong, and what to do."""
    bands: tuple[Notch, ...] = ()
    proposals: tuple[ProposedNotch, ...] = ()


@dataclass(frozen=True)
class Check:
    name: str
    span: str
    passed: bool | None
    """None while there is too little to judge by."""
    significance: float | None
    summary: str
    causes: list[Cause] = field(default_factory=list)
    bands: list[list[float]] = field(default_factory=list)
    """For a failing check, the low and high edges in Hz of where the fault is plainest."""
