"""What shows that a line at two sites has one cause: a steady phase, the same onset, or one kind of witness."""

import re
from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np

from sgwmon.alerts.alert import Alert
from sgwmon.alerts.habits import is_mains
from sgwmon.conditioning.grid import INTERVAL
from sgwmon.conditioning.lines import SEGMENT, Course

_SHARP = 5.0  # σ of a step in amplitude, against the scatter on its two sides
_FEWEST_BEFORE = 6  # segments, which are two minutes
_FEWEST_STEADY = 4
_STEADY = 0.95  # the coherence that is left when the noise is allowed for
_SENSORS = {"MAG", "MIC", "ACC", "SEIS", "TILT", "RADIO", "MAINSMON", "TEMPERATURE"}  # as channels name them


@dataclass(frozen=True)
class Step:
    gps: float
    within_lock: bool
    """Whether the strain goes on through it. Otherwise `gps` is when it came back."""


def step(course: Course, site: int, factor: float) -> Step | None:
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
    sharp = explained[last] > _SHARP**2 * max(scatter, 1 - np.pi / 4)  # noise alone scatters by that
    if not sharp or last + 1 < _FEWEST_BEFORE or after[last] ** 2 < factor * before[last] ** 2:
        return None
    earlier, end = course.ends[last : last + 2].tolist()
    if end - earlier > 2 * INTERVAL:
        return Step(end - SEGMENT, within_lock=False)
    return Step((earlier + end - SEGMENT) / 2, within_lock=True)


def together(first: Step | None, second: Step | None) -> bool:
    """Whether both sites stepped up in the same minute, within a lock."""
    return bool(first and second and first.within_lock and second.within_lock and abs(first.gps - second.gps) < INTERVAL)


def is_locked(course: Course, since: float) -> bool:
    """Whether the phase between the sites has been steady since a GPS time."""
    later = course.ends - SEGMENT / 2 > since
    if later.sum() < _FEWEST_STEADY:
        return False
    amplitudes, noise = course.amplitudes[:, later], course.noise[:, later]
    scale = np.median(noise, axis=-1, keepdims=True)
    amplitudes, noise = amplitudes / np.sqrt(scale), noise / scale
    weights = 1 / np.maximum(noise.max(axis=0), 1)
    cross = abs(weights @ (amplitudes[0].conj() * amplitudes[1]))
    powers = np.abs(amplitudes) ** 2 @ weights
    # Over a few segments, weak lines agree in phase by chance.
    beyond_chance = (weights.sum() - 1) * -np.log1p(-min(cross**2 / powers.prod(), 1 - 1e-9)) > 7
    return bool(beyond_chance and cross > _STEADY * np.sqrt(np.maximum(powers - noise @ weights, 0).prod()))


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
    return replace(alert, severity="page", summary=f"{alert.summary} One kind of witness sees it at both sites.")
