"""Alerts on broadband correlation that changes with time, as a background never does.

Each minute, the time after every edge of a ladder is set against the time before it, in every range of bands.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from sgwmon.alerts.alert import CHECKS_PER_DAY, QUIET_INTERVALS, Alert, Thresholds, fire
from sgwmon.alerts.contrast import (
    MEMBERS,
    RANGES,
    Contrast,
    Signature,
    cross_spectrum,
    from_zero,
    is_cancelled,
    omega_moved,
    place_of,
    without,
)
from sgwmon.alerts.ladder import Ladder, sides
from sgwmon.conditioning.grid import INTERVAL
from sgwmon.core.names import pair
from sgwmon.core.timescale import utc_text

LEARNING_MINUTES = 12

NOTICE_MINUTES = 10
"""For which the notice of noise that has gone fires. The doubt on Ω stays until that time is excluded."""

SEEN = 3.0
"""σ at which noise counts as there, once its band and its time are known."""

_GONE = 4.2  # σ by which the newest minutes must favour the normal level over the noise's own
_PLAIN = 9.0  # σ
_SECOND_THOUGHTS = 5  # minutes between them
_TRIALS = np.array([0.4 if high <= 64 else 5.0 for _, high in RANGES])
"""For each minute and range; measured, so that about half of the false alarms allowed are raised here.

Most of those go to the ranges under 64 Hz. Only there can noise that is barely seen already be moving Ω.
"""


@dataclass(frozen=True)
class Scene:
    """What the watch needs to know of its run."""

    baseline: str
    thresholds: Thresholds
    variance: float
    """V of the run's rank Ω."""
    renotched: int
    """When the listed notches last changed, or 0."""
    may_have_background: bool
    """Whether one may be loud enough to see: in simulated strain, say."""
    injected: np.ndarray | float
    """The cross-spectrum of the background that `--inject` has added."""
    remember: Callable[[Alert, Signature], None]
    """Takes the signature of each new alert's noise."""


@dataclass(frozen=True)
class NormalLevel:
    ladder: Ladder = field(default_factory=Ladder)
    accepted: bool = False
    alert: Alert | None = None
    """The one that was accepted, if that can be undone."""
    since: int = 0
    """When it last took the place of another level."""


class _Change(NamedTuple):
    edge: int
    """How many blocks lie before it."""
    place: int
    """In `RANGES`."""
    by_edge: np.ndarray
    """The significance in that range."""
    needed: float

    @property
    def significance(self) -> float:
        return float(self.by_edge[self.edge - 1])


def _needed_significance(minutes: np.ndarray, thresholds: Thresholds) -> np.ndarray:
    """For changes so many minutes ago, indexed [change, range]. A long stretch renews itself slowly: fewer chances."""
    chances = np.outer(np.clip(30 / minutes, 0.25, 1), _TRIALS * len(RANGES) * CHECKS_PER_DAY)
    return np.sqrt(2 * np.log(np.maximum(chances / thresholds.false_alarms_per_day, 1)))


def _largest_change(ladder: Ladder, thresholds: Thresholds) -> _Change | None:
    """Of those that pass the threshold, and are not one line's."""
    if len(ladder) < 2:
        return None
    contrast, needed = Contrast(*sides(ladder.sums)), _needed_significance(sides(ladder.minutes)[1], thresholds)
    rows, places = np.nonzero(contrast.significance >= needed)
    if not len(rows) or not (broad := contrast.without_lines(rows, places) >= needed[rows, places]).any():
        return None
    best = np.argmax(contrast.significance[rows, places] * broad)
    row, place = int(rows[best]), int(places[best])
    return _Change(row + 1, place, contrast.significance[:, place], float(needed[row, place]))


def _is_cleaner_after(scene: Scene, before: Ladder, after: Ladder, change: _Change) -> bool | None:
    """The cleaner side is the one nearer zero, or what was injected, unless noise cancels part of a loud background.

    None if neither side plainly has more than the other.
    """
    earlier, later = (without(each.total, scene.injected) for each in (before, after))
    contrast, members = Contrast(later, earlier), MEMBERS[change.place]
    nearer_after = bool(abs(contrast.first @ members) < abs(contrast.second @ members))
    nearer, farther = (later, earlier) if nearer_after else (earlier, later)
    size, other = (from_zero(each, change.place) for each in (farther, nearer))
    # A few minutes can lie far from zero by chance, and must not be taken for noise where the rest plainly has it.
    if (size < change.needed - 1 and nearer_after) or (size < change.needed and other > SEEN):
        return None
    return nearer_after and not (scene.may_have_background and is_cancelled(scene.baseline, farther, nearer))


def _summary(alert: Alert) -> str:
    sites, band = " and ".join(pair(alert.baseline)), f"from {alert.f_low} to {alert.f_high} Hz"
    onset, end = (gps and f"GPS {gps:.0f} ({utc_text(gps)})" for gps in (alert.onset_gps, alert.noise_end_gps))
    shift = f"Unless that time is excluded, it moves Ω by {alert.omega_shift:+.1f}σ."
    if end:
        when = f"between {onset} and {end}" if onset else f"until {end}"
        return f"{sites} shared broadband noise {band} {when}. It has gone. {shift}"
    return (
        f"{sites} share new broadband noise {band}, since {onset}. {shift} "
        "Check the magnetometers and the timing at both sites, then accept the proposed repair."
    )


def _withdrawn(alert: Alert, gps: int) -> Alert:
    summary = (
        f"This {alert.severity} is withdrawn: what seemed noise is a background, which noise cancels at other times."
    )
    return replace(alert, noise_end_gps=alert.onset_gps, omega_shift=0.0, summary=summary).resolved(gps)


@dataclass
class BroadbandWatch:
    normal: NormalLevel = field(default_factory=NormalLevel)
    """The time that the present is set against. It stands still while noise lasts, so noise never becomes normal."""
    former: tuple[NormalLevel, ...] = ()
    """Other levels that are normal too, since an operator has accepted one."""
    noise: Ladder = field(default_factory=Ladder)
    """The time of the alert's noise."""
    alert: Alert | None = None
    judged: int = 0
    """Minutes so far."""
    notice_until: int = 0
    """The count of minutes at which a notice is resolved."""
    doubted: NormalLevel | None = None
    """The time that a notice has called noisy, with that notice, while it might yet prove to be a background."""

    @classmethod
    def of_release(
        cls, window: list[np.ndarray], levels: list[np.ndarray], learned: int, alert: Alert | None
    ) -> "BroadbandWatch":
        """From the record of versions up to 0.2: the newest minutes, the run's first level, and each accepted one."""

        def block(sums: np.ndarray, minutes: int) -> Ladder:
            return Ladder.of_block(0, minutes, np.pad(sums, ((0, 0), (0, 1))))

        *former, last = (NormalLevel(block(sums, learned), number > 0) for number, sums in enumerate(levels))
        recent = sum((block(sums, 1) for sums in window), Ladder())
        judged = learned + len(window) + LEARNING_MINUTES * bool(former)
        if alert is not None:
            return cls(last, tuple(former), recent, alert, judged)
        return cls(replace(last, ladder=last.ladder + recent), tuple(former), judged=judged)

    @property
    def learning(self) -> bool:
        return self.judged < LEARNING_MINUTES

    def step(self, scene: Scene, gps: int, sums: np.ndarray) -> list[Alert]:
        """The alerts that fire, change or resolve with the minute that starts at `gps`."""
        minute, now, changed = Ladder.of_block(gps, 1, sums), gps + INTERVAL, list[Alert]()
        self.judged += 1
        if self.alert is not None and self.alert.noise_end_gps is None:
            self.noise += minute
            return self._follow(scene, self.alert, now)
        self._set_normal(self.normal.ladder + minute)
        notice, self.alert = self.alert, None
        if (change := self._lasting_change(scene.thresholds)) and not self.learning:
            self._judge(scene, change, now)
        elif self.doubted and self.judged % _SECOND_THOUGHTS == 0:
            changed += self._think_again(scene, self.doubted, now)
        if notice is not None and self.alert is None and self.judged < self.notice_until:
            self.alert = notice
            return []
        if notice is not None and not changed:
            changed.append(notice.resolved(now))
        return changed + ([self.alert] if self.alert else [])

    def accept(self, alert_id: str, gps: int) -> Alert | None:
        """Make the firing alert's level a normal one. None if no such alert fires."""
        if self.alert is None or self.alert.id != alert_id:
            return None
        # Noise that has been growing is accepted as it is now, and not at its mean.
        newest = self.noise
        while change := _largest_change(newest, Thresholds(false_alarms_per_day=10)):
            newest = newest[change.edge :]
        level = NormalLevel(newest.as_block(newest.start), True, self.alert, gps)
        if self.alert.noise_end_gps is None:
            self.normal, level = level, self.normal
        self.former, self.doubted = (*self.former, level), None
        resolved, self.alert, self.noise = self.alert.resolved(gps, accepted=True), None, Ladder()
        return resolved

    def unaccept(self, alert_id: str) -> Alert | None:
        """The alert as it is without that acceptance: firing again, if its noise is still there. None if unknown."""
        levels = (*self.former, self.normal)
        undone = [each for each in levels if each.alert and each.alert.id == alert_id]
        if not undone or (alert := undone[-1].alert) is None:
            return None
        *former, self.normal = (each for each in levels if not (each.alert and each.alert.id == alert_id))
        self.former = tuple(former)
        if undone[-1] is levels[-1] and self.alert is None and alert.noise_end_gps is None:
            self.noise, self.alert = undone[-1].ladder, alert
            return alert
        end = alert.noise_end_gps or (self.alert and self.alert.onset_gps) or alert.since_gps
        return replace(alert, noise_end_gps=end).resolved(max(end, alert.since_gps))

    def inherited(self) -> "BroadbandWatch":
        """For a new run: the normal levels, without the noise of an alert that fires."""
        *former, normal = (NormalLevel(each.ladder.as_block(0), each.accepted) for each in (*self.former, self.normal))
        return BroadbandWatch(normal, tuple(former), judged=self.judged)

    def concluded(self, scene: Scene, alert: Alert, end: int) -> Alert:
        """One of its alerts as a notice, for a watch over past time that stops at `end`."""
        if alert.noise_end_gps is None:
            alert = self._restated(scene, replace(alert, noise_end_gps=float(end)))
        return replace(alert, severity="notice").resolved(alert.until_gps or end)

    def _set_normal(self, ladder: Ladder) -> None:
        self.normal = replace(self.normal, ladder=ladder)

    def _lasting_change(self, thresholds: Thresholds) -> _Change | None:
        """One that is there without the minute that adds most. A burst is no growth, and is forgotten."""
        ladder = self.normal.ladder
        change, singles = _largest_change(ladder, thresholds), np.flatnonzero(ladder.minutes == 1)
        if change is None or not len(singles):
            return change
        sizes = Contrast(ladder.sums[singles], ladder.total - ladder.sums[singles]).significance[:, change.place]
        loudest = singles[sizes.argmax()]
        others = ladder[np.arange(len(ladder)) != loudest]
        if _largest_change(others, thresholds):
            return change
        if sizes.max() > change.needed - 1 and loudest < len(ladder) - QUIET_INTERVALS:
            self._set_normal(others)
        return None

    def _judge(self, scene: Scene, change: _Change, now: int) -> None:
        ladder = self.normal.ladder
        before, after = ladder.split(change.edge, noise_after=True)
        for known in self.former:
            if Contrast(after.total, known.ladder.total).significance.max() < change.needed:
                self.former = tuple(each for each in self.former if each is not known)
                self._leave(change, replace(known, ladder=known.ladder + ladder.split(change.edge, False)[1]), now)
                return
        cleaner = _is_cleaner_after(scene, before, after, change)
        if cleaner is False:
            self._set_normal(before)
            self._fire(scene, change.place, change.significance, after, now)
            if edge := self._end_of_noise(RANGES[change.place]):
                self._give_notice(scene, self._back_to_normal(edge))
        elif cleaner:
            before, rest = ladder.split(change.edge, noise_after=False)
            if self.normal.accepted:
                self._leave(change, replace(self.normal, ladder=rest), None)
                return
            self._set_normal(rest)
            # Neither what a new notch has removed nor the noise of an earlier run is in this Ω.
            notched_at = np.count_nonzero(ladder.starts < scene.renotched)
            notched = 0 < notched_at < len(ladder) and change.by_edge[notched_at - 1] > 0.85 * change.significance
            if before.start and not notched:
                self._has_gone(scene, change.place, change.significance, before, after.start, now)

    def _has_gone(self, scene: Scene, place: int, significance: float, past: Ladder, end: int, now: int) -> None:
        """Give notice of noise that lasted to the end of some past time."""
        self._fire(scene, place, significance, past[self._start_of_noise(past, RANGES[place]) :], now)
        self._give_notice(scene, end)
        self.doubted = NormalLevel(past, alert=self.alert) if scene.may_have_background else None

    def _think_again(self, scene: Scene, doubted: NormalLevel, now: int) -> list[Alert]:
        """Withdraw a notice, if its noise proves to have come and not gone."""
        notice, before, after = doubted.alert, doubted.ladder, self.normal.ladder
        if notice is None or after.length > 2 * before.length:
            self.doubted = None
        elif is_cancelled(scene.baseline, before.total, after.total):
            self._set_normal(before)
            self._fire(scene, *Contrast(after.total, before.total).largest, after, now)
            return [_withdrawn(notice, min(now, int(notice.since_gps) + NOTICE_MINUTES * INTERVAL))]
        return []

    def _proves_to_be_background(self, scene: Scene) -> bool:
        """Whether what a page calls noise is the clean time, and the time before it had noise that cancelled it."""
        before, after = self.normal.ladder, self.noise
        is_due = scene.may_have_background and self.judged % _SECOND_THOUGHTS == 0
        # A few minutes fit a background's shape all too easily.
        may_be = before.start and not self.normal.accepted and after.length >= before.length
        return bool(is_due and may_be and is_cancelled(scene.baseline, after.total, before.total))

    def _leave(self, change: _Change, level: NormalLevel, now: int | None) -> None:
        """Go from one normal level to another. `now` is given if the first one's noise has ended."""
        left, after = self.normal.ladder.split(change.edge, noise_after=True)
        alert, self.doubted = self.normal.alert, None
        if alert is not None and now is not None:
            alert = replace(alert, noise_end_gps=float(after.start or now))
        self.former += (NormalLevel(left.as_block(left.start), self.normal.accepted, alert),)
        self.normal = replace(level, alert=level.alert and replace(level.alert, noise_end_gps=None), since=after.start)

    def _fire(self, scene: Scene, place: int, significance: float, noise: Ladder, now: int) -> None:
        normal, band, members = self.normal.ladder.total, RANGES[place], MEMBERS[place]
        (recent, _), (past, variance) = cross_spectrum(noise.total), cross_spectrum(normal)
        weight = members / np.sqrt(variance)
        growth = float(abs(weight @ recent) / max(abs(weight @ past), math.sqrt(members.sum())))
        alert = fire(scene.baseline, now, band, None, growth, significance, "", onset_gps=float(noise.start))
        self.noise, self.doubted = noise, None
        self.alert = self._restated(scene, alert)
        scene.remember(self.alert, Signature(normal, noise.total, band, self.normal.since))

    def _give_notice(self, scene: Scene, noise_end: int) -> None:
        assert self.alert is not None
        self.alert = self._restated(scene, replace(self.alert, severity="notice", noise_end_gps=float(noise_end)))
        self.notice_until = self.judged + NOTICE_MINUTES

    def _follow(self, scene: Scene, alert: Alert, now: int) -> list[Alert]:
        if edge := self._end_of_noise((alert.f_low, alert.f_high)):
            alert = self._restated(scene, replace(alert, noise_end_gps=float(self._back_to_normal(edge) or now)))
            self.alert, self.noise = None, Ladder()
            return [alert.resolved(now)]
        if self._proves_to_be_background(scene):
            before, after = self.normal.ladder, self.noise
            self._set_normal(after)
            self._has_gone(scene, *Contrast(before.total, after.total).largest, before, after.start, now)
            return [_withdrawn(alert, now), *filter(None, [self.alert])]
        # A page's text should stand still, so only a large step is told.
        restated, told = self._restated(scene, self._dated_again(alert)), alert.omega_shift or 0
        if restated.onset_gps == alert.onset_gps and abs((restated.omega_shift or 0) - told) < max(0.5, abs(told) / 10):
            return []
        self.alert = restated
        return [restated]

    def _dated_again(self, alert: Alert) -> Alert:
        """The onset is rough when noise is barely seen. It may move until the noise is plain."""
        normal, place = self.normal.ladder, place_of((alert.f_low, alert.f_high))
        if alert.onset_gps is None or not len(normal) or len(self.noise) < 2:
            return alert
        whole = Ladder(*map(np.concatenate, zip(vars(normal).values(), vars(self.noise).values(), strict=True)))
        near = MEMBERS @ MEMBERS[place] > MEMBERS[place].sum() / 2  # its band is as rough
        by_edge = Contrast(*sides(whole.sums)).significance[:, near].max(axis=-1)
        by_edge[whole.starts[1:] >= alert.since_gps] = 0  # it began before it was seen
        edge, present = int(by_edge.argmax()) + 1, by_edge[len(normal) - 1]
        if present > _PLAIN or by_edge.max() ** 2 < present**2 + 2 or not whole.starts[edge]:
            return alert
        # Time that shows the noise must not become normal, however much louder the rest is.
        if edge > len(normal) and Contrast(whole[len(normal) : edge].total, normal.total).significance[place] > SEEN:
            return alert
        self._set_normal(whole[:edge])
        self.noise = whole[edge:]
        return replace(alert, onset_gps=float(self.noise.start))

    def _restated(self, scene: Scene, alert: Alert) -> Alert:
        if alert.onset_gps is None:  # an older sgwmon fired it, and kept too little to tell
            return alert
        shift = omega_moved(self.noise.total, self.normal.ladder.total, scene.variance)
        alert = replace(alert, omega_shift=round(shift, 1))
        return replace(alert, summary=_summary(alert))

    def _start_of_noise(self, ladder: Ladder, band: tuple[int, int]) -> int:
        """The first block of noise that lasts to a ladder's end."""
        amounts, weights = (
            Signature(self.normal.ladder.total, ladder.total, band).measure(ladder.sums)[:, ::-1].cumsum(1)
        )
        return len(ladder) - 1 - int(np.argmax(amounts / np.sqrt(np.maximum(weights, np.finfo(float).tiny))))

    def _end_of_noise(self, band: tuple[int, int]) -> int | None:
        """The edge after which the level is normal again, if there is one."""
        if len(self.noise) < 2:
            return None
        signature = Signature(self.normal.ladder.total, self.noise.total, band)
        measured = signature.measure(self.noise.sums).T
        (amount, weight), (later_amount, later_weight) = (
            np.maximum(side, (-np.inf, 1e-12)).T for side in sides(measured)
        )
        usual_variance, later = 1 / max(signature.normal_weight, 1e-12), later_amount / later_weight
        fall = (amount / weight - later) / np.sqrt(1 / weight + 1 / later_weight)
        left = np.maximum(later - signature.least, 0) / np.sqrt(usual_variance + 1 / later_weight)
        # What chance alone has raised, on either side, has no end to find, and fades instead.
        noise, normal, place = signature.noise, signature.normal, place_of(band)
        faded = Contrast(noise, normal).significance[place] < SEEN - 1 or (
            from_zero(noise, place) < SEEN - 1 and from_zero(normal, place) < 2 * SEEN - 1
        )
        ended = (fall > np.hypot(_GONE, left)) | faded | (later_weight <= 1e-12)
        found = ended & (left < SEEN) & (sides(self.noise.minutes)[1] >= QUIET_INTERVALS)
        return int(np.argmax(np.where(found, fall, -np.inf))) + 1 if found.any() else None

    def _back_to_normal(self, edge: int) -> int:
        """Returns the time at which the noise ended."""
        end = self.noise[edge:].start
        self.noise, after = self.noise.split(edge, noise_after=False)
        self._set_normal(self.normal.ladder + after)
        return end
