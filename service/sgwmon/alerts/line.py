"""Alerts on a line that two sites share, and that has outgrown their habits. It pages if it plainly has one cause."""

import logging
import math
from collections.abc import Sequence
from copy import deepcopy
from dataclasses import dataclass, field, replace

from sgwmon.alerts.alert import CHECKS_PER_DAY, QUIET_INTERVALS, Alert, Thresholds, fire
from sgwmon.alerts.habits import Habits, drift, is_mains
from sgwmon.alerts.one_cause import (
    BY_CHANCE,
    LOCKED,
    TOGETHER,
    UNPROVEN,
    Phases,
    PowerStep,
    both_rose,
    is_locked,
    paging,
    step,
    together,
)
from sgwmon.conditioning.grid import INTERVAL, layer_of
from sgwmon.conditioning.lines import SEGMENT, Line
from sgwmon.core.names import pair
from sgwmon.correlation.interval import LINE_WINDOWS, Evidence, LinePair, SharedLine
from sgwmon.physics.limits import snr_for

LEARNING = range(5, 11)
"""The intervals of a run whose lines are normal as they stand. Earlier ones have too little spectrum behind them."""

_UNSEEN_SHARE = 0.005  # a line this weak may have been there unseen
_LASTING = 0.2  # with less, it is a burst: an arch of scattered light has fringes as narrow as lines
_PART_GROWTH = 1.1  # the least rise in a line's part of v, which a loud neighbour may hold down
_DELAY = LINE_WINDOWS[0] + INTERVAL  # seconds that it may take to see a line
_SPLATTER = 0.1  # Hz; a line that switches on spreads power this far, falling as the square of the distance

_ADVICE = "Look for equipment that changed; if the line must stay, accept its level."

logger = logging.getLogger(__name__)


def _without_bursts(lines: LinePair) -> LinePair:
    first, second = (tuple(line for line in own if line.lasting > _LASTING) for own in lines)
    return first, second


def _coincide(line: SharedLine) -> bool:
    """Whether it is one line at both sites. Most that touch are each site's own resonances, side by side."""
    one, two = line.first, line.second
    reach = min(max(one.spread + two.spread, 1 / SEGMENT), 2 / SEGMENT)
    return abs(one.frequency - two.frequency) < reach or is_mains(line.frequency)


def _near(frequency: float, other: Line) -> bool:
    """Whether a line may have drifted there."""
    return other.f_low - drift(frequency) <= frequency <= other.f_high + drift(frequency)


def _power(line: SharedLine) -> float:
    """The geometric mean of the two sites' mean square strain."""
    return math.sqrt(line.first.power * line.second.power)


def _power_error(line: Line, power: float) -> float:
    """The scatter that noise gives to a line's measured power, if that is its true one."""
    return math.sqrt(line.error**2 + line.resolution * power)


def _unseen(line: Line) -> float:
    return line.power * _UNSEEN_SHARE * max(1 - line.share, 1e-12) / line.share


def _explains(known: SharedLine, line: SharedLine) -> bool:
    """Whether a line is a known one, or its splatter."""
    distance = abs(known.frequency - line.frequency)
    return _near(line.frequency, known.first) or _power(line) * distance**2 < _power(known) * _SPLATTER**2


def _threshold(line: SharedLine, lines: LinePair, sudden: bool, thresholds: Thresholds) -> float:
    """In σ. A false alarm is mostly noise at one site on a line of the other: those lines' bins are the trials."""
    layer = layer_of(line.frequency)
    others = (each for own in lines for each in own if layer.f_low <= each.frequency < layer.f_high)
    bins = sum(2 * (1 + each.spread * SEGMENT) for each in (line.first, line.second, *others))
    chance = thresholds.false_alarms_per_day / CHECKS_PER_DAY / bins
    return snr_for(min(chance / BY_CHANCE, 0.5) if sudden else chance)


@dataclass(frozen=True)
class _Rise:
    """A shared line against its normal power at each site."""

    line: SharedLine
    normal: tuple[float, ...]

    @property
    def factors(self) -> list[float]:
        return [site.power / power for site, power in zip(self.line.sites, self.normal, strict=True)]

    @property
    def growth(self) -> float:
        return math.sqrt(math.prod(self.factors))

    @property
    def new(self) -> list[bool]:
        """At each site, whether it has had no line there that would count."""
        return [power <= _unseen(site) for site, power in zip(self.line.sites, self.normal, strict=True)]

    @property
    def may_be_resonances(self) -> bool:
        """One of each site's own. Then only `Phases` can show a steady phase."""
        return not (any(self.new) or is_mains(self.line.frequency))

    @property
    def significance(self) -> float:
        """In σ: the least of that of the growth, and of the line at each site."""
        # The scatter of the growth about 1, if the line had stayed at its normal power.
        errors = [_power_error(site, power) / power for site, power in zip(self.line.sites, self.normal, strict=True)]
        return min((self.growth - 1) / (math.hypot(*errors) / 2), *(site.significance for site in self.line.sites))


@dataclass
class FiringLine:
    alert: Alert
    latest: SharedLine
    quiet: int = 0
    """Intervals in a row in which it has not been high."""
    within_habits: bool = False
    """Whether it fired for its steady phase, at a power that a site's own lines have had."""

    def may_be(self, line: SharedLine) -> bool:
        """Whether that is the same line now."""
        if _coincide(line):
            return _near(line.frequency, self.latest.first)
        # A resonance that swells beside it pulls one site's peak away. A page must not end and come again for that.
        stays = any(abs(site.frequency - (self.alert.frequency or 0)) < 1 / SEGMENT for site in line.sites)
        return stays and self.alert.severity == "page"


@dataclass(frozen=True)
class Level:
    """Shared lines that count as normal, wherever they drift."""

    lines: LinePair
    """Each site's own. Only a record from before there were `Habits` has any."""
    shared: tuple[SharedLine, ...]
    accepted: FiringLine | None = None
    """The alert whose level this is."""


@dataclass
class LineWatch:
    intervals: int = 0
    normal: list[Level] = field(default_factory=list)
    firing: list[FiringLine] = field(default_factory=list)
    habits: tuple[Habits, ...] = field(default=(), compare=False)
    """Of each site."""
    unbroken: tuple[int, int] = (0, 0)
    """The GPS start and end of the newest intervals that follow each other."""
    phases: list[Phases] = field(default_factory=list)
    """Of the lines that are high, and not yet known to have one cause."""

    @property
    def learning(self) -> bool:
        return self.intervals < LEARNING.stop

    def step(self, baseline: str, gps: int, evidence: Evidence, thresholds: Thresholds) -> list[Alert]:
        """The alerts that fire, begin to page or resolve with the interval that ends at `gps`."""
        if evidence.lines is None:
            return []
        self.intervals += 1
        self.unbroken = self.unbroken[0] if self.unbroken[1] == gps - INTERVAL else gps - INTERVAL, gps
        seen = sorted((line for each in evidence.shared for line in each), key=_power, reverse=True)
        changed: list[Alert] = []
        try:
            self._learn(
                gps, _without_bursts(evidence.brief_lines), _without_bursts(evidence.lines), evidence.shared, thresholds
            )
            if self.learning:
                return []
            self.phases = [each for each in self.phases if each.newest >= self.intervals - QUIET_INTERVALS]
            self._follow(gps, seen, thresholds, changed)
            for line in filter(_coincide, seen):
                known = any(_explains(firing.latest, line) for firing in self.firing)
                if not known and (firing := self._judge(baseline, gps, line, evidence, thresholds)):
                    self.firing.append(firing)
                    changed.append(firing.alert)
        except (ArithmeticError, ValueError) as error:
            logger.warning("the lines of %s before GPS %d could not be judged: %r", baseline, gps, error)
        return changed

    def accept(self, alert_id: str, gps: int) -> Alert | None:
        """Make a firing line's level a normal one. None if no such alert fires."""
        for firing in self.firing:
            if firing.alert.id == alert_id:
                self.normal.append(Level(((), ()), (firing.latest,), firing))
                self._end(firing, learn=False)
                return firing.alert.resolved(gps, accepted=True)
        return None

    def unaccept(self, alert: Alert) -> Alert | None:
        """Take an accepted level back, which makes its alert fire again. None if there is no such level."""
        for level in self.normal:
            if level.accepted and level.accepted.alert.id == alert.id:
                self.normal = [each for each in self.normal if each is not level]
                self.firing.append(replace(level.accepted, quiet=0))
                for habits, site in zip(self.habits, level.accepted.latest.sites, strict=False):
                    habits.settle(site, learn=False)
                return level.accepted.alert
        return None

    def inherited(self) -> "LineWatch":
        """For a new run: all that is normal, and no alert. A line that fires here will fire there."""
        watch = deepcopy(self)
        for firing in list(watch.firing):
            watch._end(firing, learn=False)
        return replace(
            watch, normal=[replace(level, accepted=None) for level in watch.normal], unbroken=(0, 0), phases=[]
        )

    def _learn(
        self,
        gps: int,
        brief: LinePair,
        lasting: LinePair,
        shared: Sequence[Sequence[SharedLine]],
        thresholds: Thresholds,
    ) -> None:
        if not self.habits:
            self.habits = Habits(), Habits()
            for site, habits in enumerate(self.habits):
                habits.teach([line for level in self.normal for line in level.lines[site]])
            self.normal = [
                Level(((), ()), tuple(filter(_coincide, each.shared)), each.accepted) for each in self.normal
            ]
        if self.intervals in LEARNING:
            steady = (line for line in shared[-1] if _coincide(line))
            self.normal.append(Level(((), ()), tuple(replace(line, course=None) for line in steady)))
        # After a break the long window is short, and a weak line would seem to have gone.
        whole = gps - self.unbroken[0] >= LINE_WINDOWS[-1]
        accepted = [level.accepted for level in self.normal if level.accepted]
        for site, habits in enumerate(self.habits):
            if self.intervals in LEARNING:
                habits.teach(lasting[site])
                # A resonance breathes, and two minutes of it can be far louder than nine.
                habits.teach(brief[site], noisy=True)
            elif not self.learning:
                held = [firing.latest.sites[site] for firing in (*self.firing, *accepted)] if whole else None
                habits.watch(self._lately(gps), brief[site], lasting[site], thresholds.line_growth, held)

    def _lately(self, gps: int) -> int:
        """When a line that is first seen in the interval before `gps` may have begun."""
        return max(self.unbroken[0], gps - _DELAY)

    def _end(self, firing: FiringLine, learn: bool) -> None:
        self.firing.remove(firing)
        for habits, site in zip(self.habits, firing.latest.sites, strict=False):
            habits.settle(site, learn)

    def _follow(self, gps: int, seen: list[SharedLine], thresholds: Thresholds, changed: list[Alert]) -> None:
        """Find the firing lines among those seen, the loudest first. Alerts that change are added to `changed`."""
        for firing in list(self.firing):
            present = (line for line in seen if firing.may_be(line))
            # Halfway to the level that fires, so that a line near that level does not flap.
            least, by_habits = math.sqrt(thresholds.line_growth), not firing.within_habits
            high = next((line for line in present if self._rise(line, by_habits).growth > least), None)
            firing.latest, firing.quiet = (high, 0) if high else (firing.latest, firing.quiet + 1)
            alert = firing.alert
            if firing.quiet >= QUIET_INTERVALS:
                # Resonances will be back, and are news only at a new height. One cause is news every time.
                self._end(firing, learn=alert.severity == "notice")
                changed.append(alert.resolved(gps))
            elif alert.severity == "notice" and high:
                briefly = not self._rise(high).may_be_resonances and is_locked(high, alert.onset_gps or 0)
                if self._phases_of(high, gps).are_steady or briefly:
                    firing.alert = paging(alert, LOCKED)
                    changed.append(firing.alert)

    def _phases_of(self, line: SharedLine, gps: int) -> Phases:
        """Follow its phase through the minute that ends then."""
        past = next((each for each in self.phases if abs(each.frequency - line.frequency) < 2 / SEGMENT), Phases())
        present = past.plus(line, gps, self.intervals)
        self.phases = [*(each for each in self.phases if each is not past), present]
        return present

    def _shared_before(self, line: SharedLine) -> list[SharedLine]:
        """The normal shared lines that may have drifted there."""
        low, high = line.first.f_low - drift(line.frequency), line.first.f_high + drift(line.frequency)
        return [past for level in self.normal for past in level.shared if low <= past.frequency <= high]

    def _rise(self, line: SharedLine, by_habits: bool = True) -> _Rise:
        """Against the most that is normal at each site, or could have been there unseen."""
        before = self._shared_before(line)
        normal = (
            max(_unseen(own), habits.power_at(own) if by_habits else 0, *(past.sites[site].power for past in before))
            for site, (own, habits) in enumerate(zip(line.sites, self.habits, strict=True))
        )
        return _Rise(line, tuple(normal))

    def _judge(
        self, baseline: str, gps: int, line: SharedLine, evidence: Evidence, thresholds: Thresholds
    ) -> FiringLine | None:
        """A new alert, if the line has grown enough."""
        factor, course = thresholds.line_growth, line.course
        if any(site.share < thresholds.smallest_line or site.lasting <= _LASTING for site in line.sites):
            return None
        if (bare := self._rise(line, by_habits=False)).growth < factor:
            return None
        # If all the strain is scaled, a line's power rises and its part of the variance ratio does not.
        parts = [past.variance_part for past in self._shared_before(line)]
        if parts and line.variance_part <= _PART_GROWTH * max(0, min(parts)):
            return None
        steps = [step(course, site, factor) if course else None for site in range(2)]
        locked = is_locked(line) or any(is_locked(line, each.gps) for each in steps if each)
        at_once = together(*steps)
        sudden = at_once or (locked and both_rose(*steps))
        needed, rise = _threshold(line, evidence.lines or ((), ()), sudden, thresholds), self._rise(line)
        enough = rise.growth >= factor
        if self._was_there(line) and not (locked or is_mains(line.frequency)):
            # Resonances swell one at a time, and for a minute or two.
            both = min(rise.factors) >= factor or rise.growth >= factor**2
            enough = both and (at_once or line in evidence.shared[-1])
        within_habits = not (enough and rise.significance >= needed)
        since = self._lately(gps)
        if rise.may_be_resonances:
            phases = self._phases_of(line, gps)
            locked = phases.are_steady
            since = gps - INTERVAL * phases.minutes if within_habits else since
        elif within_habits:
            locked = (locked and at_once) or is_locked(line, for_long=True)
        if within_habits:
            # Habits are for each site's own lines, and do not hide one whose phase is steady.
            if bare.significance < needed or not locked:
                return None
            rise = bare
        onsets = self._onsets(since, rise, steps, factor)
        layer, frequency = layer_of(line.frequency), round(line.frequency, 2)
        summary = (
            f"A line at {frequency:g} Hz {_change(pair(baseline), rise, onsets)}, with "
            f"{math.sqrt(line.first.share * line.second.share):.0%} of the {layer.f_low}–{layer.f_high} Hz band "
            f"so far. {LOCKED if locked else TOGETHER if at_once else UNPROVEN} {_ADVICE}"
        )
        times = sorted(each for each in onsets if each is not None)
        band, onset = (layer.f_low, layer.f_high), float(times[0] if times[-1] - times[0] <= _DELAY else times[-1])
        severity = "page" if locked or at_once else "notice"
        alert = fire(baseline, gps, band, frequency, rise.growth, rise.significance, summary, severity, onset)
        return FiringLine(alert, line, within_habits=within_habits)

    def _was_there(self, line: SharedLine) -> bool:
        """Whether both sites have had a line at its frequency, however weak."""
        own = (habits.power_at(site) for habits, site in zip(self.habits, line.sites, strict=True))
        return all(own) or bool(self._shared_before(line))

    def _onsets(self, since: int, rise: _Rise, steps: Sequence[PowerStep | None], factor: float) -> list[float | None]:
        """When it rose at each site; None where it has not. A slow rise begins when it was first seen."""
        return [
            None if growth < math.sqrt(factor) else sudden.gps if sudden else habits.high_since(site) or since
            for growth, sudden, habits, site in zip(rise.factors, steps, self.habits, rise.line.sites, strict=True)
        ]


def _change(names: Sequence[str], rise: _Rise, onsets: Sequence[float | None]) -> str:
    """What was seen at each site, and no more."""
    new = rise.new
    verbs = [
        "has appeared" if is_new else f"has grown to {growth:.1f} times its usual power"
        for is_new, growth in zip(new, rise.factors, strict=True)
    ]
    early, late = sorted(range(2), key=lambda site: onsets[site] or 0)
    first, last = onsets[early], onsets[late] or 0
    if first is None:
        return f"{verbs[late]} in {names[late]}, while {names[early]} has it as usual"
    if last - first > _DELAY:
        before = "has had it" if new[early] else "has had it above its usual power"
        return f"{verbs[late]} in {names[late]}, while {names[early]} {before} since GPS {first:.0f}"
    if new[0] != new[1]:
        return f"{verbs[0]} in {names[0]} and {verbs[1]} in {names[1]}"
    both = "has appeared" if new[0] else f"has grown to {rise.growth:.1f} times its usual power"
    return f"{both} in both {names[0]} and {names[1]}"
