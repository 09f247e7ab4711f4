"""Whether a witness sees the noise in some bands, and whether it merely carries the strain."""

import math
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
from scipy.special import gammaincc

from sgwmon.alerts.alert import Alert, Cause
from sgwmon.conditioning.grid import BAND, INTERVAL, round_down
from sgwmon.core.names import pair
from sgwmon.correlation.additive import total
from sgwmon.witnesses.coherence import CELL_FREQUENCY, Coherence, CoherenceTest
from sgwmon.witnesses.transforms import FREQUENCY, SEGMENT

Band = tuple[float, float]
"""Its edges in Hz."""

RECENT = 600
"""Seconds of coherence that an alert's causes are drawn from."""

LOOKS = (0, 120, 360)
"""Seconds after an alert fires at which its causes are sought: a faint one may need more time."""

_CHANCE = 1e-5  # of naming one innocent witness in one look; so 0.4% for the most witnesses, over all looks
_LINE_WINDOWS, _BROADBAND_WINDOWS = (60, 120, 240, RECENT), (180, RECENT)  # new noise is diluted in a long one
_LINE_REACH = 0.1  # Hz about an alert's frequency
_WIDEST_LINE = 3.0  # Hz
_LARGEST_CELL_SCORE = 10.0  # so that it takes three cells at least
_COMB_TEETH, _CHANCE_TEETH = 8, 2  # of so many teeth or more, a witness may share this many by chance
_MAINS, _MAINS_REACH = (50, 60), 0.6  # Hz


def ranked(causes: Iterable[Cause]) -> list[Cause]:
    """Each channel once, the most coherent first."""
    best = {cause.channel: cause for cause in sorted(causes, key=lambda cause: cause.coherence)}
    return sorted(best.values(), key=lambda cause: (-cause.coherence, cause.channel))


def near_mains(frequency: np.ndarray) -> np.ndarray:
    """Which of these frequencies lie by a harmonic of the mains, which nearly every channel carries."""
    return np.any([np.abs((frequency + mains / 2) % mains - mains / 2) < _MAINS_REACH for mains in _MAINS], axis=0)


def _in_lines(evidence: CoherenceTest, bands: Sequence[Band], trials: int) -> float | None:
    """The mean coherence in narrow bands, if together they are beyond chance (Fisher's method)."""
    if len(bands) > 1:
        bands = [band for band in bands if not near_mains(np.array(sum(band) / 2))] or bands
    scores, coherences = [], []
    for low, high in bands:
        first, last = np.searchsorted(FREQUENCY, [low - 0.5 / SEGMENT, high + 0.5 / SEGMENT])
        if first < last and evidence.seen_cells[first // SEGMENT]:
            best = first + int(np.argmax(evidence.bin_scores[first:last]))
            scores.append(max(0.0, evidence.bin_scores[best] - math.log(last - first)))
            coherences.append(evidence.coherence[best])
    counted = sorted(scores)[: -_CHANCE_TEETH if len(scores) >= _COMB_TEETH else None]
    if not counted or gammaincc(len(counted), float(sum(counted))) * trials > _CHANCE:
        return None
    return float(np.mean(coherences))


def _in_broad_band(evidence: CoherenceTest, band: Band, trials: int) -> float | None:
    """The mean coherence over the most surprising part of a band, if that is beyond chance."""
    inside = (band[0] < CELL_FREQUENCY) & (band[1] > CELL_FREQUENCY) & evidence.seen_cells & ~near_mains(CELL_FREQUENCY)
    scores = np.minimum(evidence.cell_scores[inside], _LARGEST_CELL_SCORE).astype(float)
    widths = {min(3 << step, len(scores)) for step in range(9)} - {0}
    ranges = [(first, first + width) for width in sorted(widths) for first in _starts(len(scores), width)]
    if not ranges:
        return None
    firsts, lasts = np.transpose(ranges)
    running = np.concatenate([[0], np.cumsum(scores)])
    chances = gammaincc(lasts - firsts, running[lasts] - running[firsts])
    best = int(np.argmin(chances))
    if chances[best] * len(ranges) * trials > _CHANCE:
        return None
    return float(np.mean(evidence.cell_coherence[inside][firsts[best] : lasts[best]]))


def _starts(count: int, width: int) -> list[int]:
    """Of ranges that overlap by half and cover `count` cells."""
    return sorted({*range(0, count - width, max(1, width // 2)), count - width})


def coherence_in(evidence: CoherenceTest, bands: Sequence[Band], trials: int = 1) -> float | None:
    """How coherent the witness is where it sees the noise of these bands; None if it does not see it.

    Narrow bands are judged together, as the teeth of a comb. `trials` counts the spans that are tried.
    """
    narrow = [band for band in bands if band[1] - band[0] <= _WIDEST_LINE]
    broad = [band for band in bands if band[1] - band[0] > _WIDEST_LINE]
    trials *= len(broad) + bool(narrow)
    found = [_in_lines(evidence, narrow, trials), *(_in_broad_band(evidence, band, trials) for band in broad)]
    return max((each for each in found if each is not None), default=None)


def is_unsafe(evidence: CoherenceTest) -> bool:
    """Whether the witness is coherent with the strain over most of the band, and so senses the strain itself.

    A slow witness reaches only part of the band, which real noise may fill. It must be coherent over all that
    it reaches, or strongly over most of it.
    """
    used = BAND[0] < CELL_FREQUENCY
    scores, coherence, seen = (
        values[used].reshape(-1, 4).mean(axis=-1)
        for values in (evidence.cell_scores, evidence.cell_coherence, evidence.seen_cells)
    )
    coherent = (scores > 3) & (coherence > 0.01)  # by chance, one stretch of 4 Hz in 400
    strong = coherent & (coherence > 0.5)
    return bool(coherent.mean() > 0.5 or coherent.sum() > 0.97 * seen.sum() or strong.sum() > 0.5 * seen.sum())


def first_look(alert: Alert) -> int:
    return round_down(int(alert.since_gps), INTERVAL)


def looks(alerts: Iterable[Alert], site: str) -> list[tuple[Alert, int]]:
    """The alerts that concern a site, each with every GPS time at which its causes are sought."""
    own = (alert for alert in alerts if site in pair(alert.baseline))
    return [(alert, first_look(alert) + later) for alert in own for later in LOOKS]


def sighting(alert: Alert, minutes: Mapping[int, Coherence], until: int) -> float | None:
    """A witness's coherence with an alert's noise in the minutes before `until`: 0 if it does not see it.

    None if it has no data to tell by. `minutes` has its sums by the GPS time of their start.
    """

    def within(seconds: int) -> list[Coherence]:
        return [minutes[gps] for gps in range(until - seconds, until, INTERVAL) if gps in minutes]

    if (recent := total(within(RECENT))) is None:
        return None
    if is_unsafe(CoherenceTest(recent)):
        return 0.0
    if alert.frequency is not None:
        line = [(alert.frequency - _LINE_REACH, alert.frequency + _LINE_REACH)]
        windows = (total(within(seconds)) for seconds in _LINE_WINDOWS)
        found = [coherence_in(CoherenceTest(sums), line, len(_LINE_WINDOWS)) for sums in windows if sums]
    else:
        found = [_lasting(within(seconds), (alert.f_low, alert.f_high)) for seconds in _BROADBAND_WINDOWS]
    return max((each for each in found if each is not None), default=0.0)


def _lasting(minutes: Sequence[Coherence], band: Band) -> float | None:
    """Broadband coherence that is there whichever one minute is left out, as that of a shared glitch is not."""
    found = None
    for left_out in [*range(len(minutes)), None]:
        sums = total(minute for index, minute in enumerate(minutes) if index != left_out)
        if sums is None or (found := coherence_in(CoherenceTest(sums), [band], len(_BROADBAND_WINDOWS))) is None:
            return None
    return found
