"""Each minute's cross-spectrum in broad bands, as the ledger stores it and gives it to the broadband watch."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from sgwmon.alerts.alert import Alert
from sgwmon.alerts.broadband import NormalLevel, Scene
from sgwmon.alerts.contrast import SHAPE, Signature, background, of_minute
from sgwmon.alerts.ladder import Ladder
from sgwmon.conditioning.grid import INTERVAL, RANK
from sgwmon.correlation.estimates import VARIANCE
from sgwmon.correlation.interval import Interval
from sgwmon.ledger.chunks import DAY
from sgwmon.ledger.saved import SavedRuns

if TYPE_CHECKING:
    from sgwmon.ledger.ledger import Ledger

KIND = "bands"
"""Of the entries. A baseline's name has one for each minute, and an alert's id has one for its signature."""


_LOUD = 1e-7  # an Ω that shows within hours


def _packed(sums: np.ndarray) -> bytes:
    """Sums in strain units are beyond single precision. So S is stored in σ, and R and V as logarithms."""
    real, imaginary, response, variance = np.moveaxis(sums, -2, 0)
    known = (response > 0) & (variance > 0)
    spread = np.sqrt(np.where(known, variance, 1))
    rows = real / spread, imaginary / spread, np.log(np.where(known, response, 1) / spread), np.log(spread)
    return np.where(known[..., np.newaxis, :], np.stack(rows, axis=-2), np.nan).astype("<f4").tobytes()


def _unpacked(data: bytes) -> np.ndarray:
    """Indexed [record, sum, band]."""
    real, imaginary, log_gain, log_spread = np.frombuffer(data, "<f4").reshape(-1, *SHAPE).astype(float).swapaxes(0, 1)
    spread = np.exp(log_spread)
    return np.nan_to_num(np.stack([real, imaginary, np.exp(log_gain), spread], axis=1) * spread[:, np.newaxis])


@dataclass(frozen=True)
class StoredBands:
    """Reads the entries of one baseline, saved or not."""

    run: int
    baseline: str
    saved: SavedRuns | None
    unsaved: Mapping[tuple[str, str, int], bytes | None]

    def minutes(self, start: int, end: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Their GPS starts and their sums, a day at a time. Minutes from a version up to 0.2 are lacking."""
        unsaved = self._unsaved(self.baseline)
        for first in range(start, end, DAY):
            if found := self._entries(self.baseline, first, min(first + DAY, end), unsaved):
                yield np.array(list(found)), _unpacked(b"".join(found.values()))

    def signature(self, alert: Alert) -> Signature | None:
        """None for an alert from a version up to 0.2."""
        for since, data in self._entries(alert.id, 0, int(alert.since_gps) + 1, self._unsaved(alert.id)).items():
            normal, noise = _unpacked(data)
            return Signature(normal, noise, (alert.f_low, alert.f_high), since)
        return None

    def _unsaved(self, name: str) -> dict[int, bytes | None]:
        return {key[2]: data for key, data in self.unsaved.items() if key[:2] == (KIND, name)}

    def _entries(self, name: str, start: int, end: int, unsaved: dict[int, bytes | None]) -> dict[int, bytes]:
        found = dict[int, bytes | None](self.saved.entries(self.run, KIND, name, start, end) if self.saved else ())
        found |= {gps: data for gps, data in unsaved.items() if start <= gps < end}
        return {gps: data for gps, data in sorted(found.items()) if data is not None}


def _scene(ledger: "Ledger", baseline: str) -> Scene:
    def remember(alert: Alert, signature: Signature) -> None:
        ledger.enter(KIND, alert.id, signature.since, _packed(np.array([signature.normal, signature.noise])))

    state = ledger.baselines[baseline]
    renotched = state.later_epochs[-1].start if state.later_epochs else 0
    analysis, variance = ledger.analysis, float(state.running.sums[VARIANCE, RANK, 0])
    loud = (ledger.simulated or ledger.thresholds.largest_background > _LOUD) and not analysis.time_shift
    added = None if analysis.time_shift else analysis.injection
    injected = added.omega * background(baseline, added.alpha) if added else 0.0
    return Scene(baseline, ledger.thresholds, variance, renotched, loud, injected, remember)


def enter_minute(ledger: "Ledger", baseline: str, interval: Interval, bands: np.ndarray) -> np.ndarray:
    """`bands` are the minute's `Correlation.bands`. Returns the sums that were entered."""
    sums = of_minute(interval, bands)
    ledger.enter(KIND, baseline, interval.gps, _packed(sums))
    return sums


def judge_minute(ledger: "Ledger", baseline: str, interval: Interval, bands: np.ndarray) -> list[Alert]:
    """Enter the newest minute. Returns the broadband alerts that fire, change or resolve with it."""
    sums = enter_minute(ledger, baseline, interval, bands)
    return ledger.baselines[baseline].broadband.step(_scene(ledger, baseline), interval.gps, sums)


def renew(ledger: "Ledger", baseline: str, start: int, end: int) -> None:
    """After past minutes have been entered anew: judge them, and mend the watch's normal level.

    Noise in them is over, so it is given as a notice that has resolved. Time that has an alert keeps it.
    """
    watch, scene = ledger.baselines[baseline].broadband, _scene(ledger, baseline)
    stored, ladder = StoredBands(ledger.run, baseline, ledger.saved, ledger.unsaved.entries), watch.normal.ladder
    known = [
        each.noise_span for each in ledger.alerts.values() if (each.baseline, each.kind) == (baseline, "broadband")
    ]

    def normal_minutes(since: int, until: int) -> Iterator[tuple[int, np.ndarray]]:
        for times, sums in stored.minutes(since, until):
            normal = ~np.any([times < 0, *((a - INTERVAL <= times) & (times < b + INTERVAL) for a, b in known)], axis=0)
            yield from zip(times[normal].tolist(), sums[normal], strict=True)

    def block(since: int, until: int) -> Ladder:
        minutes = list(normal_minutes(since, until))
        total = sum((sums for _, sums in minutes), np.zeros(SHAPE))
        return Ladder.of_block(minutes[0][0], len(minutes), total) if minutes else Ladder()

    # The blocks that reach into the time are added up again, up to its ends.
    first, last = np.searchsorted(ladder.starts, [start, end])
    cut = first > 0 and ladder.starts[first - 1] > 0
    earlier = ladder[: first - cut] + (block(int(ladder.starts[first - 1]), start) if cut else Ladder())
    later = (
        block(end, int(ladder.starts[last]) if last < len(ladder) else ledger.closed_until[baseline]) + ladder[last:]
    )
    probe = replace(watch, normal=NormalLevel(earlier + later, watch.normal.accepted)).inherited()
    probe.judged = watch.judged if probe.normal.ladder.length else 0
    found = {each.id: each for gps, sums in normal_minutes(start, end) for each in probe.step(scene, gps, sums)}
    for alert in found.values():
        ledger.alerts[alert.id] = probe.concluded(scene, alert, end)
        ledger.unsaved.alerts.add(alert.id)
    if not watch.former or start >= ladder.start:  # else the time belongs to another level
        own = probe.normal.ladder[probe.normal.ladder.starts > 0]
        watch.normal = replace(watch.normal, ladder=earlier + own + later)
    watch.judged = max(watch.judged, watch.normal.ladder.length)
    ledger.unsaved.baselines.add(baseline)
    ledger.unsaved.progress = True
