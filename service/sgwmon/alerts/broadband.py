"""Alerts on broadband correlation that the past did not have. The variance ratio is blind to it."""

import math
from dataclasses import dataclass, field

import numpy as np

from sgwmon.alerts.alert import CHECKS_PER_DAY, QUIET_INTERVALS, Alert, Thresholds, fire
from sgwmon.conditioning.grid import BAND, LAYERS
from sgwmon.core.names import pair
from sgwmon.correlation.cross import BANDS_PER_LAYER

WINDOW = 8
"""Intervals in the recent level."""

LEVEL_INTERVALS = range(4, 60)
"""The first normal level is used once it has the least of these, and each is frozen at the most."""

_ALL_EDGES = np.unique([np.linspace(layer.f_low, layer.f_high, BANDS_PER_LAYER + 1) for layer in LAYERS])
_USED = np.flatnonzero((_ALL_EDGES[:-1] >= BAND[0]) & (_ALL_EDGES[1:] <= BAND[1]))
_EDGES = _ALL_EDGES[_USED[0] : _USED[-1] + 2].astype(int)
_RANGES = [(low, low + width) for width in (3, 4, 6, 8, 11, 16, 24, 32) for low in range(len(_USED) - width + 1)]
_MEMBERS = np.array([[low <= band < high for band in range(len(_USED))] for low, high in _RANGES], float)
"""Which bands each range holds, indexed [range, band]."""

_WIDTHS = _MEMBERS.sum(axis=-1)
# A loud background is measured so well that a drifting noise floor shows in it. Smaller changes are let pass.
_LEAST_CHANGE = 0.25
_HOLDING = 3.5  # σ that keep an alert firing in its own range
# Each of the newest minutes must show it, or noise that is fading from one normal level to another would fire.
_NEWEST, _STILL_THERE = 2, 2.5


def _level(sums: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The cross-spectrum in each band, and the variance of its real part. `sums` is indexed [..., sum, band]."""
    real, imaginary, response, variance = np.moveaxis(sums, -2, 0)
    known = (response > 0) & (variance > 0)
    response = np.where(known, response, 1)
    return known * (real + 1j * imaginary) / response, np.where(known, variance / response / response, np.inf)


def _departure(window: np.ndarray, normal: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
    """For each range of bands, how many σ the window lies from a level (None for zero): as it is, and at least.

    The least is without the one band, or the one minute, that adds most: a line or a merger is no alarm.
    `window` is indexed [minute, sum, band], and `normal` [sum, band].
    """
    total = window.sum(axis=0)
    recent, variance = _level(np.concatenate([[total], total - window]))
    past, past_variance = (np.zeros(1), np.zeros(1)) if normal is None else _level(normal)
    spread = np.sqrt(variance + past_variance)
    pulls = (recent - past) / spread
    summed = pulls @ _MEMBERS.T
    without_minute = np.abs(summed).min(axis=0) / np.sqrt(_WIDTHS)
    without_band = np.abs(summed[0, :, np.newaxis] - pulls[0] * _MEMBERS).min(axis=-1) / np.sqrt(_WIDTHS - 1)
    large = np.abs(summed[0]) > _LEAST_CHANGE * (_MEMBERS @ np.abs(past / spread[0]))
    return large * np.abs(summed[0]) / np.sqrt(_WIDTHS), large * np.minimum(without_minute, without_band)


@dataclass
class BroadbandWatch:
    window: list[np.ndarray] = field(default_factory=list)
    """The newest intervals' `Correlation.bands`, for the bands that enter Ω."""
    levels: list[np.ndarray] = field(default_factory=lambda: [np.zeros((4, len(_USED)))])
    """The level at the start of the run, then each accepted one."""
    learned: int = 0
    """Intervals in the last level."""
    alert: Alert | None = None
    quiet: int = 0

    @property
    def learning(self) -> bool:
        return len(self.levels) == 1 and self.learned < LEVEL_INTERVALS.start

    def step(self, baseline: str, gps: int, bands: np.ndarray, thresholds: Thresholds) -> list[Alert]:
        """The alerts that fire or resolve with the interval that ends at `gps`."""
        self.window.append(bands[:, _USED])
        if len(self.window) > WINDOW:
            oldest = self.window.pop(0)
            if self.alert is None and self.learned < LEVEL_INTERVALS.stop:
                self.levels[-1] = self.levels[-1] + oldest
                self.learned += 1
        if self.learning:
            return []
        plain, least = self._departures(self.window)
        needed = math.sqrt(2 * math.log(len(_RANGES) * CHECKS_PER_DAY / thresholds.false_alarms_per_day))
        if self.alert is None:
            if least.max() < needed:
                return []
            newest = np.min([self._departures([minute])[0] for minute in self.window[-_NEWEST:]], axis=0)
            found = (least >= needed) & (newest > _STILL_THERE)
            if not found.any():
                return []
            best = int(np.argmax(plain * found))
            self.alert, self.quiet = self._fire(baseline, gps, best, float(least[best])), 0
            return [self.alert]
        own = [(_EDGES[low], _EDGES[high]) for low, high in _RANGES].index((self.alert.f_low, self.alert.f_high))
        self.quiet = 0 if least[own] > _HOLDING or least.max() > needed - 1 else self.quiet + 1
        if self.quiet < QUIET_INTERVALS:
            return []
        resolved, self.alert = self.alert.resolved(gps), None
        return [resolved]

    def accept(self, alert_id: str, gps: int) -> Alert | None:
        """Make the firing alert's level a normal one. None if no such alert fires."""
        if self.alert is None or self.alert.id != alert_id:
            return None
        # Only the newest minutes are sure to hold the new level; the older ones may be from before it.
        self.levels.append(np.sum(self.window[-_NEWEST:], axis=0))
        self.window, self.learned = [], _NEWEST
        resolved, self.alert = self.alert.resolved(gps, accepted=True), None
        return resolved

    def _departures(self, window: list[np.ndarray]) -> np.ndarray:
        """From the nearest normal level. No correlation at all is always one, so noise may go away."""
        return np.min([_departure(np.array(window), level) for level in (None, *self.levels)], axis=0)

    def _fire(self, baseline: str, gps: int, best: int, significance: float) -> Alert:
        """The alert for the range of that number."""
        low, high = _RANGES[best]
        (recent, _), (past, variance) = _level(np.sum(self.window, axis=0)), _level(self.levels[-1])
        weight = _MEMBERS[best] / np.sqrt(variance)
        growth = float(abs(weight @ recent) / max(abs(weight @ past), math.sqrt(high - low)))
        band = int(_EDGES[low]), int(_EDGES[high])
        summary = (
            f"{' and '.join(pair(baseline))} share new broadband noise from {band[0]} to {band[1]} Hz "
            f"({significance:.0f}σ from the past), so Ω is suspect. "
            "Check the magnetometers and the timing at both sites, then exclude the span."
        )
        return fire(baseline, gps, band, None, growth, significance, summary)
