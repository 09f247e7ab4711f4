"""What people and restarts have done to a run."""

import json
import math
from collections.abc import Iterable
from dataclasses import asdict, dataclass, field
from typing import Any, Self

from sgwmon.conditioning.bounds import Bounds

MONITOR = "monitor"
"""Who did what no person asked for."""


@dataclass(frozen=True)
class Action:
    gps: float
    """By the wall clock."""
    who: str
    what: str
    reason: str | None
    run: int
    strain_gps: float | None
    """Where the run's closed minutes ended at that moment."""


@dataclass(frozen=True)
class Period:
    """The settings under which a run took its strain, from a GPS time of that strain until the next period."""

    start: int
    detectors: tuple[str, ...]
    bounds: Bounds
    source: str
    details: dict[str, Any] = field(default_factory=dict)
    """Other settings by their names, as JSON has them. An older sgwmon kept none."""

    @property
    def settings(self) -> dict[str, Any]:
        bounds = {"quietest_strain": self.bounds.quietest, "loudest_strain": self.bounds.loudest}
        return {"detectors": list(self.detectors), **bounds, "source": self.source, **self.details}

    def changes_from(self, earlier: "Period") -> str:
        """In words, or nothing. A setting that either does not know is no change."""
        before, after = earlier.settings, self.settings
        changed = (name for name in after if before.get(name, after[name]) != after[name])
        return "; ".join(f"{name} from {_spelt(before[name])} to {_spelt(after[name])}" for name in changed)


def _spelt(value: object) -> str:
    if isinstance(value, dict):
        value = [f"{name}:{each}" for name, each in value.items()]
    return (",".join(map(str, value)) or "none") if isinstance(value, list) else str(value)


@dataclass(frozen=True)
class Log:
    periods: tuple[Period, ...]
    """In order. The first starts at 0."""
    actions: tuple[Action, ...] = ()
    marked_away: frozenset[str] = frozenset()

    def __deepcopy__(self, memo: object) -> Self:
        return self

    @property
    def detectors(self) -> set[str]:
        """All that the run has ever had."""
        return {name for period in self.periods for name in period.detectors}

    @property
    def away(self) -> frozenset[str]:
        """Those that are marked so, and those that the settings no longer list."""
        return self.marked_away | (self.detectors - set(self.periods[-1].detectors))

    def settings_at(self, gps: float) -> Period:
        return next(period for period in reversed(self.periods) if period.start <= gps)

    def periods_over(self, start: float, end: float) -> list[Period]:
        return [self.settings_at(start), *(period for period in self.periods if start < period.start < end)]

    def between(self, start: float = 0, end: float = math.inf) -> list[Action]:
        return actions_between(self.actions, start, end)


def actions_between(actions: Iterable[Action], start: float, end: float) -> list[Action]:
    """By the wall clock or by the strain's, which differ for a replay."""
    return [each for each in actions if start <= each.gps < end or start <= (each.strain_gps or -1) < end]


def dump(record: Action | Period) -> bytes:
    """The names of the fields are stored."""
    return json.dumps(asdict(record)).encode()


def load_action(data: bytes) -> Action:
    return Action(**json.loads(data))


def load_period(data: bytes) -> Period:
    stored = json.loads(data)
    return Period(**stored | {"detectors": tuple(stored["detectors"]), "bounds": Bounds(**stored["bounds"])})
