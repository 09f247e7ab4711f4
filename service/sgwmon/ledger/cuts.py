"""What a run leaves out of its sums when they are read: exclusions and notches."""

import hashlib
import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from sgwmon.conditioning.grid import BAND, INTERVAL
from sgwmon.correlation.notches import Notch, leaves_a_band
from sgwmon.errors import UsageError


@dataclass(frozen=True)
class Exclusion:
    id: int
    start: float
    end: float
    baseline: str | None
    """None for every baseline."""
    reason: str
    created_gps: float
    undone_gps: float | None = None

    def touches(self, baseline: str, start: np.ndarray | int, end: np.ndarray | int) -> np.ndarray | bool:
        """For one GPS span, or for each of many."""
        return (end > self.start) & (start < self.end) & self.applies_to(baseline)

    def applies_to(self, baseline: str) -> bool:
        return self.undone_gps is None and self.baseline in (None, baseline)


def excluded(exclusions: tuple[Exclusion, ...], baseline: str, gps: np.ndarray | int) -> np.ndarray:
    """Which of the intervals that start at these times are touched."""
    times = np.asarray(gps)
    found = np.zeros(times.shape, bool)
    for span in exclusions:
        found |= span.touches(baseline, times, times + INTERVAL)
    return found


def edges(exclusions: tuple[Exclusion, ...], baseline: str) -> list[int]:
    """The starts of the minutes at which time becomes excluded, or counts again."""
    spans = np.clip([(each.start, each.end) for each in exclusions if each.applies_to(baseline)], 0, 2**40)
    starts, ends = spans.reshape(-1, 2).T / INTERVAL
    return (np.concatenate([np.floor(starts), np.ceil(ends)]).astype(int) * INTERVAL).tolist()


MOST_NOTCHES = 5000
"""That operators may have in force, or a query may try: ten combs of 1 Hz over the whole band, and the O3 list."""

CONFIGURED = "from the settings"


@dataclass(frozen=True)
class ListedNotch:
    f_low: float
    f_high: float
    reason: str


@dataclass(frozen=True)
class NotchAction:
    number: int
    reason: str
    notches: tuple[ListedNotch, ...]
    created_gps: float
    undone_gps: float | None = None


@dataclass(frozen=True)
class NotchList:
    configured: tuple[ListedNotch, ...] = ()
    actions: tuple[NotchAction, ...] = ()

    @cached_property
    def added(self) -> tuple[ListedNotch, ...]:
        """The operators' notches that have not been taken back."""
        return tuple(notch for action in self.actions if action.undone_gps is None for notch in action.notches)

    @cached_property
    def in_force(self) -> tuple[ListedNotch, ...]:
        return self.configured + self.added

    @cached_property
    def bands(self) -> tuple[Notch, ...]:
        return in_order((notch.f_low, notch.f_high) for notch in self.in_force)


def in_order(bands: Iterable[Notch]) -> tuple[Notch, ...]:
    """The one form in which lists are compared."""
    return tuple(sorted({(float(low), float(high)) for low, high in bands}))


@lru_cache(maxsize=16)
def digest(bands: tuple[Notch, ...]) -> str:
    """A short name for a list. It is stored, so it must not change."""
    return hashlib.sha256(repr(in_order(bands)).encode()).hexdigest()[:16]


def check_leaves_a_band(bands: tuple[Notch, ...]) -> None:
    if bands and not leaves_a_band(bands):
        raise UsageError(f"the notches leave no band: nothing from {BAND[0]:g} to {BAND[1]:g} Hz would remain")


def as_pygwb_text(notches: Iterable[ListedNotch]) -> str:
    """Low, high and reason, a line each. pygwb splits at commas and #, and a spreadsheet would run a formula."""
    rows = ["# low (Hz), high (Hz), reason"]
    for notch in sorted(notches, key=lambda each: (each.f_low, each.f_high)):
        reason = " ".join(re.sub(r'[,;#"\x00-\x1f\x7f-\x9f]', " ", notch.reason).split()) or "no reason given"
        quote = "'" if re.match(r"[=+\-@]|(?:[\d.e+-]+|nan|inf|infinity)(?:\s|$)", reason, re.IGNORECASE) else ""
        rows.append(f"{notch.f_low!r}, {notch.f_high!r}, {quote}{reason}")
    return "\n".join(rows) + "\n"
