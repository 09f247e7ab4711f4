"""What a run leaves out of its sums when they are read.

A cut is a band times a stretch of time. An exclusion takes every band, and a notch all time unless it has dates.
"""

import hashlib
import math
import re
from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from sgwmon.conditioning.grid import BAND, INTERVAL
from sgwmon.core.timescale import LATEST_GPS
from sgwmon.correlation.notches import Notch, leaves_a_band
from sgwmon.errors import UsageError
from sgwmon.ledger.chunks import HOUR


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

    def applies_to(self, baseline: str) -> bool:
        return self.undone_gps is None and self.baseline in (None, baseline)

    @property
    def cut(self) -> "Cut":
        return Cut.of(self.start, self.end)


MOST_NOTCHES = 5000
"""That operators may have in force, or a query may try: ten combs of 1 Hz over the whole band, and the O3 list."""

CONFIGURED = "from the settings"


@dataclass(frozen=True)
class ListedNotch:
    f_low: float
    f_high: float
    reason: str
    start: float | None = None
    end: float | None = None

    @property
    def is_dated(self) -> bool:
        return self.start is not None or self.end is not None

    @property
    def cut(self) -> "Cut":
        return Cut.of(self.start or 0, LATEST_GPS if self.end is None else self.end, (self.f_low, self.f_high))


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
        """Of those without dates."""
        return in_order((notch.f_low, notch.f_high) for notch in self.in_force if not notch.is_dated)

    @cached_property
    def lasting(self) -> tuple[Notch, ...]:
        """The bands of those without an end. The engine has these, so that a comb that is notched raises no alert."""
        return in_order((notch.f_low, notch.f_high) for notch in self.in_force if notch.end is None)

    @cached_property
    def dated(self) -> tuple["Cut", ...]:
        return tuple(notch.cut for notch in self.in_force if notch.is_dated)


class Cut(NamedTuple):
    start: int
    end: int
    band: Notch | None
    """None for every band."""

    @classmethod
    def of(cls, start: float, end: float, band: Notch | None = None) -> "Cut":
        """Rounded outward to what is stored: minutes, or for a band, the hours of the sums by frequency."""
        grid = INTERVAL if band is None else HOUR
        return cls(math.floor(start / grid) * grid, math.ceil(min(end, LATEST_GPS) / grid) * grid, band)


@dataclass(frozen=True)
class Cuts:
    """All that one baseline leaves out."""

    notches: tuple[Notch, ...] = ()
    """For all time."""
    timed: tuple[Cut, ...] = ()

    @cached_property
    def key(self) -> Hashable:
        """Equal for equal cuts, and quick to compare."""
        return digest(self.notches), frozenset(self.timed)

    @cached_property
    def excluded(self) -> tuple[Cut, ...]:
        return tuple(cut for cut in self.timed if cut.band is None)

    @cached_property
    def dated(self) -> dict[tuple[int, int], tuple[Notch, ...]]:
        """The dated notches by their start and end. A comb's teeth share theirs."""
        grouped: dict[tuple[int, int], list[Notch]] = {}
        for start, end, band in self.timed:
            if band is not None:
                grouped.setdefault((start, end), []).append(band)
        return {dates: tuple(bands) for dates, bands in grouped.items()}

    @property
    def edges(self) -> set[int]:
        """The times at which what is left out changes."""
        return {gps for cut in self.timed for gps in (cut.start, cut.end)}

    def plus(self, notches: Iterable[Notch] = (), timed: Iterable[Cut] = ()) -> "Cuts":
        return Cuts(in_order([*self.notches, *notches]), (*self.timed, *timed))

    def excludes(self, gps: np.ndarray | int) -> np.ndarray:
        """For each minute that starts at these times."""
        times = np.asarray(gps)
        found = np.zeros(times.shape, bool)
        for start, end, _ in self.excluded:
            found |= (start <= times) & (times < end)
        return found

    def touch(self, start: float, end: float) -> bool:
        """Whether any time from `start` to `end` is excluded."""
        return any(cut.start < end and start < cut.end for cut in self.excluded)

    def dated_over(self, start: float, end: float) -> tuple[Notch, ...]:
        """The dated notches that hold for all the time from `start` to `end`."""
        holding = (bands for (since, until), bands in self.dated.items() if since <= start and end <= until)
        return in_order(band for bands in holding for band in bands)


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
    """Low, high and reason, a line each. pygwb splits at commas and #, and a spreadsheet would run a formula.

    Dates end the reason, in square brackets. pygwb passes over them, and so notches all of its time.
    """
    rows = ["# low (Hz), high (Hz), reason"]
    for notch in sorted(notches, key=lambda each: (each.f_low, each.f_high)):
        reason = " ".join(re.sub(r'[,;#"\x00-\x1f\x7f-\x9f]', " ", notch.reason).split()) or "no reason given"
        quote = "'" if re.match(r"[=+\-@]|(?:[\d.e+-]+|nan|inf|infinity)(?:\s|$)", reason, re.IGNORECASE) else ""
        reason = re.sub(r"\[((?:from|until) GPS[^]]*)\]", r"(\1)", reason)
        times = (("from", notch.start), ("until", notch.end))
        dates = " ".join(f"{word} GPS {gps:.15g}" for word, gps in times if gps is not None)
        rows.append(f"{notch.f_low!r}, {notch.f_high!r}, {quote}{reason}" + (f" [{dates}]" if dates else ""))
    return "\n".join(rows) + "\n"
