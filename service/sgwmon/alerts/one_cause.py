"""What shows that a line at two sites has one cause: a steady phase, the same onset, or one kind of witness."""

import math
import re
from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np

from sgwmon.alerts.alert import Alert
from sgwmon.alerts.habits import is_mains
from sgwmon.conditioning.grid import INTERVAL
from sgwmon.conditioning.lines import SEGMENT, Course
from sgwmon.correlation.interval import SharedLine

LOCKED = "Its phase is steady between the sites, so it has one cause."
TOGETHER = "It rose at both sites in the same minute."
WITNESSED = "One kind of witness sees it at both sites."
UNPROVEN = "It may be each site's own: neither its phase nor its onset shows one cause."

BY_CHANCE = 1e-3
"""At most, that noise passes `is_locked`, or that it passes `both_rose` as well as the test of growth."""

_DATED, _SHARP = 3.0, 5.0  # σ of a step in amplitude against the scatter on its two sides: to give a date, and to page
_FEWEST_BEFORE = 6  # segments, which are two minutes
_FEWEST_STEADY, _MANY_STEADY = 4, 20
_STEADY = 0.97  # the coherence that is left when the noise is allowed for
_LONG_STEADY = 25  # Rayleigh's statistic over minutes, three of which the narrowest resonances make alike
_SENSORS = {"MAG", "MIC", "ACC", "SEIS", "TILT", "RADIO", "MAINSMON", "TEMPERATURE"}  # as channels name them


@dataclass(frozen=True)
class PowerStep:
    gps: float
    sigmas: float
    """0 across a gap, where `gps` is when the strain came back."""


def step(course: Course, site: int, factor: float) -> PowerStep | None:
    """Where the power at one site went up by `factor` at once, if it did."""
    size, noise = np.abs(course.amplitudes[site]), course.noise[site]
    if len(size) <= _FEWEST_BEFORE:
        return None
    scale = np.median(noise)
    # A glitch counts for little.
    size, weights = size / np.sqrt(scale), scale / np.maximum(noise, scale)
    count, total = np.cumsum(weights), np.cumsum(weights * size)
    later = np.cumsum(weights[::-1])[::-1][1:]
    before, after = total[:-1] / count[:-1], np.cumsum((weights * size)[::-1])[::-1][1:] / later
    explained = np.maximum(after - before, 0) ** 2 * count[:-1] * later / count[-1]
    last = int(np.argmax(explained))
    scatter = (weights @ (size - total[-1] / count[-1]) ** 2 - explained[last]) / (len(size) - 2)
    sigmas = np.sqrt(explained[last] / max(scatter, 1 - np.pi / 4))  # noise alone scatters by that
    if sigmas < _DATED or last + 1 < _FEWEST_BEFORE or after[last] ** 2 < factor * before[last] ** 2:
        return None
    earlier, end = course.ends[last : last + 2].tolist()
    if end - earlier > 2 * INTERVAL:
        return PowerStep(end - SEGMENT, 0.0)
    return PowerStep((earlier + end - SEGMENT) / 2, float(sigmas))


def together(first: PowerStep | None, second: PowerStep | None) -> bool:
    """Whether both sites stepped up in the same minute, within a lock."""
    return bool(
        first and second and min(first.sigmas, second.sigmas) > _SHARP and abs(first.gps - second.gps) < INTERVAL
    )


def both_rose(first: PowerStep | None, second: PowerStep | None) -> bool:
    """Whether both sites stepped up within a lock, by more than the noise on a steady line can make it seem."""
    return bool(
        first and second and first.sigmas and second.sigmas and math.hypot(first.sigmas, second.sigmas) > _SHARP + 1
    )


def is_locked(line: SharedLine, since: float = 0, for_long: bool = False) -> bool:
    """Whether the phase between the sites has been steady since a GPS time. Two grids often agree for a minute."""
    if (course := line.course) is None:
        return False
    later = course.ends - SEGMENT / 2 > since
    if later.sum() < (_MANY_STEADY if for_long or is_mains(line.frequency) else _FEWEST_STEADY):
        return False
    amplitudes, noise = course.amplitudes[:, later], course.noise[:, later]
    scale = np.median(noise, axis=-1, keepdims=True)
    amplitudes, noise = amplitudes / np.sqrt(scale), noise / scale
    weights = 1 / np.maximum(noise.max(axis=0), 1)
    cross = abs(weights @ (amplitudes[0].conj() * amplitudes[1]))
    powers = np.abs(amplitudes) ** 2 @ weights
    # Over a few segments, weak lines agree in phase by chance.
    count = weights.sum() ** 2 / (weights @ weights)
    if max(1 - cross**2 / powers.prod(), 0) ** (count - 1) > BY_CHANCE:
        return False
    lines = np.maximum(powers - noise @ weights, 1e-9)
    doubt = np.sum(noise @ weights / lines) / np.sqrt(count)  # 2σ
    return bool(cross / np.sqrt(lines.prod()) > _STEADY - doubt)


@dataclass(frozen=True)
class Phases:
    """Unit vectors of the phase between the sites, one a minute.

    They find a locked line on top of a resonance. Two narrow resonances can keep their phase for ten minutes, but not
    for the half hour that this takes.
    """

    real: float = 0.0
    imaginary: float = 0.0
    minutes: int = 0
    frequency: float = 0.0
    newest: int = 0
    """The number of the last interval in which the line was high."""

    def plus(self, line: SharedLine, gps: int, interval: int) -> "Phases":
        """With the minute that ends then, unless it is in already."""
        seen, course = replace(self, frequency=line.frequency, newest=interval), line.course
        if interval == self.newest or course is None or not (new := course.ends > gps - INTERVAL).any():
            return seen
        first, second = course.amplitudes[:, new] / np.sqrt(course.noise[:, new])
        phase = float(np.angle(np.vdot(first, second)))
        real, imaginary = self.real + math.cos(phase), self.imaginary + math.sin(phase)
        return replace(seen, real=real, imaginary=imaginary, minutes=self.minutes + 1)

    @property
    def are_steady(self) -> bool:
        return self.real**2 + self.imaginary**2 > _LONG_STEADY * self.minutes


def paging(notice: Alert, why: str) -> Alert:
    return replace(notice, severity="page", summary=notice.summary.replace(UNPROVEN, why))


def _kind(channel: str, magnetometers: Collection[str]) -> str:
    """The sensor that a channel's name holds, or else that name without its site."""
    name = channel.partition(":")[2].upper()
    return "MAG" if channel in magnetometers else next((w for w in re.split("[-_]", name) if w in _SENSORS), name)


def with_witnesses(alert: Alert, magnetometers: Collection[str] = ()) -> Alert:
    """A line's notice pages if one kind of witness sees it at both sites. Nearly all of them see the mains."""
    if alert.frequency is None or alert.severity == "page" or is_mains(alert.frequency):
        return alert
    sites: dict[str, set[str]] = {}
    for cause in alert.causes:
        sites.setdefault(_kind(cause.channel, magnetometers), set()).add(cause.channel.partition(":")[0])
    if all(len(each) < 2 for each in sites.values()):
        return alert
    return paging(alert, WITNESSED)
