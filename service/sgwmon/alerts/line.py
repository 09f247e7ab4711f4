"""Alerts on a shared line whose power in strain, and whose part of the variance ratio, have both risen."""

import logging
import math
from dataclasses import dataclass, field, replace

from sgwmon.alerts.alert import CHECKS_PER_DAY, QUIET_INTERVALS, Alert, Thresholds, fire
from sgwmon.conditioning.grid import layer_of
from sgwmon.conditioning.lines import Line
from sgwmon.core.names import pair
from sgwmon.correlation.interval import Evidence, LinePair, SharedLine
from sgwmon.physics.limits import snr_for

LEARNING = range(5, 11)
"""The intervals of a run whose lines count as normal. Earlier ones have too little spectrum behind them."""

# The likeliest false alarm is noise at one site on a real line of the other. Such lines fill about this many bins.
_ONE_SITE_BINS = 20
# Off such a line's centre, or far weaker than it, noise has many more chances, so it must be this many σ higher.
_UNLIKE_MARGIN = 1.5
_ALIKE_SHARES = 4.0  # the ratio of the sites' shares from which it counts as far weaker
_UNSEEN_SHARE = 0.005  # a line this weak may have been there unseen
_PART_GROWTH = 1.1  # the least rise in a line's part of v, which a loud neighbour may hold down
_SPLATTER = 0.1  # Hz; a line that switches on spreads power this far, falling as the square of the distance
_GRIDS = (50, 60)  # Hz
_GRID_STRAYS = 0.002  # of its frequency; each site's grid wanders on its own
_TONE_SPREAD = 0.012  # Hz; that of a steady tone
_FREQUENCY_NOISE = 0.01  # Hz; the scatter of a line's frequency where it is just strong enough to alert
_APART = 1.5  # times their blur, from which two lines are not one
_FARTHEST = 0.06  # Hz; a wider blur is mostly that of two resonances which have merged
_UNEVEN = 1.5  # one cause changes both sites' powers by the same factor, to within this

logger = logging.getLogger(__name__)


def _is_mains(frequency: float) -> bool:
    return any(abs(frequency - grid * round(frequency / grid)) < _GRID_STRAYS * frequency for grid in _GRIDS)


def _blur(line: Line) -> float:
    """How far a line's frequency is in doubt, in Hz: by its own width, and by the noise."""
    return math.hypot(math.sqrt(max(line.spread**2 - _TONE_SPREAD**2, 0)), _FREQUENCY_NOISE)


def _coincide(line: SharedLine) -> bool:
    """Whether it is one line at both sites. Most that touch are each site's own resonances, side by side."""
    one, two = line.first, line.second
    reach = min(_APART * math.hypot(_blur(one), _blur(two)), _FARTHEST)
    return abs(one.frequency - two.frequency) < reach or _is_mains(line.frequency)


def _near(frequency: float, other: Line) -> bool:
    """Whether a line may have drifted there."""
    reach = 0.3 + frequency / 1000  # harmonics of the mains wander in proportion
    return other.f_low - reach <= frequency <= other.f_high + reach


def _power(line: SharedLine) -> float:
    """The geometric mean of the two sites' mean square strain."""
    return math.sqrt(line.first.power * line.second.power)


def _power_error(line: Line, power: float) -> float:
    """The scatter that noise gives to a line's measured power, if that is its true one."""
    return math.sqrt(line.error**2 + line.resolution * power)


def _at_least(line: SharedLine) -> SharedLine:
    """With each site's power lowered by 2σ, so that noise on a weak line does not pass for its level."""
    first, second = (
        replace(site, power=site.power - 2 * _power_error(site, site.power)) for site in (line.first, line.second)
    )
    return replace(line, first=first, second=second)


def _alike(one: Line, two: Line) -> bool:
    return abs(one.frequency - two.frequency) < 0.05 and 1 / _ALIKE_SHARES < one.share / two.share < _ALIKE_SHARES


@dataclass(frozen=True)
class Level:
    """Lines that count as normal."""

    lines: LinePair
    shared: tuple[SharedLine, ...]

    @classmethod
    def of(cls, line: SharedLine) -> "Level":
        return cls(((line.first,), (line.second,)), (line,))

    def power_at(self, line: Line, detector: int) -> float:
        """What this level had of a line. Only a shared one is followed as it drifts, or any neighbour would do."""
        drifting = {(past.first, past.second)[detector] for past in self.shared_near(line)}
        own = (past for past in self.lines[detector] if line.f_low <= past.frequency <= line.f_high)
        return sum(past.power for past in drifting.union(own))

    def shared_near(self, line: Line) -> list[SharedLine]:
        return [past for past in self.shared if _near(past.frequency, line) and _coincide(past)]


@dataclass
class FiringLine:
    alert: Alert
    latest: SharedLine
    quiet: int = 0
    """Intervals in a row in which it has not been high."""
    loudest: SharedLine | None = None
    breathes: bool = False
    """Whether its power has moved at each site on its own, as that of two resonances does."""


@dataclass
class LineWatch:
    intervals: int = 0
    normal: list[Level] = field(default_factory=list)
    firing: list[FiringLine] = field(default_factory=list)

    @property
    def learning(self) -> bool:
        return self.intervals < LEARNING.stop

    def step(self, baseline: str, gps: int, evidence: Evidence, thresholds: Thresholds) -> list[Alert]:
        """The alerts that fire or resolve with the interval that ends at `gps`."""
        if evidence.lines is None:
            return []
        self.intervals += 1
        if self.intervals in LEARNING:
            self.normal.append(Level(evidence.lines, evidence.shared[-1]))
            # A resonance breathes, and two minutes of it can be far louder than nine.
            self.normal += [Level.of(_at_least(line)) for line in evidence.shared[0]]
        if self.learning:
            return []
        seen = sorted(
            (line for window in evidence.shared for line in window if _coincide(line)), key=_power, reverse=True
        )
        changed: list[Alert] = []
        try:
            self._follow(gps, seen, thresholds, changed)
            for line in seen:
                known = any(self._explains(firing.latest, line) for firing in self.firing)
                if not known and (alert := self._judge(baseline, gps, line, thresholds)):
                    self.firing.append(FiringLine(alert, line))
                    changed.append(alert)
        except (ArithmeticError, ValueError) as error:
            logger.warning("the lines of %s before GPS %d could not be judged: %r", baseline, gps, error)
        return changed

    def accept(self, alert_id: str, gps: int) -> Alert | None:
        """Make a firing line's level a normal one. None if no such alert fires."""
        for firing in self.firing:
            if firing.alert.id == alert_id:
                line = firing.latest
                self.normal.append(Level.of(line))
                self.firing.remove(firing)
                return firing.alert.resolved(gps, accepted=True)
        return None

    def _follow(self, gps: int, seen: list[SharedLine], thresholds: Thresholds, resolved: list[Alert]) -> None:
        """Find the firing lines among those seen, the loudest first. Those that have gone are added to `resolved`."""
        for firing in list(self.firing):
            present = [line for line in seen if _near(line.frequency, firing.latest.first)]
            # Halfway to the level that fires, so that a line near that level does not flap.
            high = [line for line in present if self._growth(line) > math.sqrt(thresholds.line_growth)]
            firing.loudest = max(firing.loudest or firing.latest, firing.latest, key=_power)
            firing.latest, firing.quiet = (high[0], 0) if high else (firing.latest, firing.quiet + 1)
            firing.breathes |= any(max(growths) > _UNEVEN * min(growths) for growths in map(self._growths, present))
            if firing.quiet >= QUIET_INTERVALS:
                self.firing.remove(firing)
                resolved.append(firing.alert.resolved(gps))
                if present and firing.breathes and not _is_mains(firing.latest.frequency):
                    # It has only dipped. It will be back, and is news only at a new height.
                    self.normal.append(Level.of(firing.loudest))

    @staticmethod
    def _explains(known: SharedLine, line: SharedLine) -> bool:
        """Whether a line is a known one, or its splatter."""
        distance = abs(known.frequency - line.frequency)
        return _near(line.frequency, known.first) or _power(line) * distance**2 < _power(known) * _SPLATTER**2

    def _normal_power(self, line: Line, detector: int) -> float:
        """At one site: the most that any normal level had there, or could have had unseen."""
        unseen = line.power * _UNSEEN_SHARE * max(1 - line.share, 1e-12) / line.share
        return max(unseen, *(level.power_at(line, detector) for level in self.normal))

    def _growths(self, line: SharedLine) -> tuple[float, float]:
        """Each site's power over its normal one."""
        first, second = line.first, line.second
        return first.power / self._normal_power(first, 0), second.power / self._normal_power(second, 1)

    def _growth(self, line: SharedLine) -> float:
        return math.sqrt(math.prod(self._growths(line)))

    def _has_grown(self, line: SharedLine, factor: float) -> bool:
        """At both sites, as a common cause would make it. The mains, or a very large rise, may do it at one."""
        if _is_mains(line.frequency):
            return self._growth(line) >= factor
        return min(self._growths(line)) >= factor or self._growth(line) >= factor**2

    def _significance(self, line: SharedLine) -> float:
        """In σ: the least of that of the growth, and of the line at each site."""
        sites = (line.first, line.second)
        # The scatter of the growth about 1, if the line had stayed at its normal power.
        normal = [self._normal_power(site, detector) for detector, site in enumerate(sites)]
        errors = [_power_error(site, power) / power for site, power in zip(sites, normal, strict=True)]
        return min((self._growth(line) - 1) / (math.hypot(*errors) / 2), *(site.significance for site in sites))

    def _judge(self, baseline: str, gps: int, line: SharedLine, thresholds: Thresholds) -> Alert | None:
        """A new alert, if the line has grown enough."""
        sites = (line.first, line.second)
        if min(site.share for site in sites) < thresholds.smallest_line:
            return None
        if not self._has_grown(line, thresholds.line_growth):
            return None
        needed = snr_for(thresholds.false_alarms_per_day / CHECKS_PER_DAY / _ONE_SITE_BINS)
        needed += 0 if _alike(*sites) else _UNLIKE_MARGIN
        growth, significance = self._growth(line), self._significance(line)
        parts = [past.variance_part for level in self.normal for past in level.shared_near(line.first)]
        if significance < needed or line.variance_part <= _PART_GROWTH * max(0, min(parts, default=0)):
            return None
        layer, frequency = layer_of(line.frequency), round(line.frequency, 2)
        change = f"has grown to {growth:.1f} times its usual power" if parts else "has appeared"
        summary = (
            f"A line at {frequency:g} Hz {change} in both {' and '.join(pair(baseline))}, with "
            f"{math.sqrt(line.first.share * line.second.share):.0%} of the {layer.f_low}–{layer.f_high} Hz band "
            "so far. Look for equipment that changed at both sites; if the line must stay, accept its level."
        )
        return fire(baseline, gps, (layer.f_low, layer.f_high), frequency, growth, significance, summary)
