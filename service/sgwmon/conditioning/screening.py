"""Judges each second of one detector: can it be strain?

A weight goes as 1/(P₁P₂), so a few seconds that are far too quiet would outweigh a whole run. Only the detector's
own samples decide, never the correlation, so the choice cannot bias Ω.
"""

from bisect import bisect_left
from statistics import median_low
from typing import NamedTuple

import numpy as np
from scipy import fft

from sgwmon.conditioning import fingerprints
from sgwmon.conditioning.bounds import LARGEST_DROP, Band, Bounds, Flaw, inside, unscreened
from sgwmon.conditioning.decimation import REACH, Seconds
from sgwmon.conditioning.grid import BAND, LAYERS, RATE

MEMORY = 614
"""Seconds that a second is compared with. A change that lasts for half of this has become the usual level."""

_DROP = 2 * np.log(LARGEST_DROP)  # in log power
# Seconds. Where a glitch has been cut out, the hole is shorter, and the stride around it is still of use.
_SHORTEST_DROPOUT = 3
_FIRST_LEVELS = 16  # seconds; as many as give a first estimate
_FEWEST_BINS = 16  # of 1 Hz; if the notches leave fewer, the whole band is screened
_FROZEN_RUN = 8  # equal samples
_LARGEST_SAMPLE = 1e100  # anything over it is too loud, and its square might overflow

# Hann's window, squared: at 20 Hz its side lobes are 100 dB below the seismic wall.
_WINDOW = np.hanning(RATE - 2 * REACH) ** 2
_WINDOW *= np.sqrt(2 / RATE / np.sum(_WINDOW**2))
_FREQUENCY = np.arange(int(BAND[0]), int(BAND[1]) + 1)


class ScreenedSecond(NamedTuple):
    """On one second."""

    gps: int
    cause: Flaw | None
    """None if it passes."""
    decimated: np.ndarray
    """Its row of `Seconds.decimated`."""
    marks: list[int]
    """Its fingerprints."""


class _Levels:
    """The log of the noise power in each recent second that could be strain, dropouts included."""

    def __init__(self) -> None:
        self._times: list[int] = []
        self._levels: list[float] = []
        self._loudest = -np.inf

    def is_dropout(self, gps: int, level: float) -> bool:
        """Note a second's level, and say whether it is far below the usual one."""
        if len(self._times) > 2 * MEMORY:
            del self._times[:-MEMORY], self._levels[:-MEMORY]
            self._loudest = max(self._levels)
        dropped = level < self._loudest - _DROP and level < self._usual(gps) - _DROP
        self._times.append(gps)
        self._levels.append(level)
        self._loudest = max(self._loudest, level)
        return dropped

    def _usual(self, gps: int) -> float:
        """The median. The oldest level stands in for missing seconds, so a short past is not soon outvoted."""
        levels = self._levels[bisect_left(self._times, gps - MEMORY) :]
        if not levels:
            return -np.inf
        filled = np.full(MEMORY, median_low(levels[:_FIRST_LEVELS]))
        filled[: len(levels)] = levels
        return float(np.partition(filled, MEMORY // 2)[MEMORY // 2])


class _Seen:
    """When each recent fingerprint was last seen."""

    def __init__(self) -> None:
        self._times: dict[int, int] = {}
        self._swept = 0

    def is_repeat(self, gps: int, marks: list[int]) -> bool:
        """Note a second's marks, and say whether one has come before."""
        if gps > self._swept + MEMORY:
            self._times, self._swept = {mark: at for mark, at in self._times.items() if at >= gps - MEMORY}, gps
        own = dict.fromkeys(marks, gps)
        known = own.keys() & self._times.keys()
        repeated = len(own) < len(marks) or any(self._times[mark] >= gps - MEMORY for mark in known)
        self._times.update(own)
        return repeated


class Screen:
    def __init__(self, bounds: Bounds, notches: tuple[Band, ...]) -> None:
        self._bounds = bounds
        self._levels, self._seen = _Levels(), _Seen()
        self._doubtful: list[ScreenedSecond] = []
        self._in_gap = True
        self.set_notches(notches)

    @property
    def waiting_since(self) -> int | None:
        """The first GPS second whose verdict depends on the next ones."""
        return self._doubtful[0].gps if self._doubtful else None

    def set_notches(self, notches: tuple[Band, ...]) -> None:
        bins = _FREQUENCY[~inside(_FREQUENCY, unscreened(notches))]
        self._bins = bins if len(bins) >= _FEWEST_BINS else _FREQUENCY
        self._log_floor = np.log(self._bounds.floor(self._bins))
        # Against a typical shape, the level hardly changes with the bins that it is taken from.
        self._log_shape = np.log(Bounds().floor(self._bins))
        octaves = np.array([(self._bins >= layer.f_low) & (self._bins < layer.f_high) for layer in LAYERS])
        octaves = octaves[octaves.any(axis=-1)]
        self._octave_means = (octaves / octaves.sum(axis=-1, keepdims=True)).T

    def judge(self, seconds: Seconds) -> list[ScreenedSecond]:
        """The verdicts that these seconds settle, in order. Call `interrupt` before any that do not follow on."""
        settled = []
        for verdict in self._first_look(seconds):
            if verdict.cause is None:
                settled += [*(held._replace(cause=None) for held in self._doubtful), verdict]
                self._doubtful, self._in_gap = [], False
            else:
                self._doubtful.append(verdict)
                if self._in_gap or verdict.cause != Flaw.DROPOUT or len(self._doubtful) == _SHORTEST_DROPOUT:
                    settled += self.interrupt()
        return settled

    def interrupt(self) -> list[ScreenedSecond]:
        """A gap has come. The quiet seconds just before it belong to it."""
        rejected, self._doubtful, self._in_gap = self._doubtful, [], True
        return rejected

    def _first_look(self, seconds: Seconds) -> list[ScreenedSecond]:
        """Each second on its own, against the bounds and the past."""
        with np.errstate(all="ignore"):
            padded = np.zeros((len(seconds.cores), RATE))
            np.multiply(seconds.cores.clip(-_LARGEST_SAMPLE, _LARGEST_SAMPLE), _WINDOW, out=padded[:, : len(_WINDOW)])
            transforms = fft.rfft(padded).take(self._bins, axis=-1)
            # The mean of a log is all but blind to lines. That of a periodogram is low by Euler's constant.
            log_power = np.log((transforms * transforms.conj()).real + 1e-305) + np.euler_gamma
            loud = log_power.mean(axis=-1) > 2 * np.log(self._bounds.loudest)
            levels = (log_power - self._log_shape).mean(axis=-1)
            under_floor = np.all((log_power - self._log_floor) @ self._octave_means < 0, axis=-1)
            marks = np.hstack([fingerprints.anchors(seconds.samples), fingerprints.spectral_signs(transforms)])
            damaged = _has_frozen_run(seconds.samples) | ~np.isfinite(seconds.cores.sum(axis=-1))
        verdicts = []
        for row, (level, own) in enumerate(zip(levels.tolist(), marks.tolist(), strict=True)):
            cause: Flaw | None
            if damaged[row]:
                cause = _damage(seconds.samples[row])
            elif loud[row]:
                cause = Flaw.OVER_CEILING
            elif under_floor[row]:
                cause = Flaw.UNDER_FLOOR
            elif self._seen.is_repeat(seconds.gps + row, own):
                cause = Flaw.REPEATED
            elif self._levels.is_dropout(seconds.gps + row, level):
                cause = Flaw.DROPOUT
            else:
                cause = None
            verdicts.append(ScreenedSecond(seconds.gps + row, cause, seconds.decimated[row], own))
        return verdicts


def _has_frozen_run(samples: np.ndarray) -> np.ndarray:
    """For each second, whether it stands still anywhere. Such samples would agree in sign all the time."""
    runs = samples.reshape(len(samples), -1, _FROZEN_RUN)
    frozen = (runs[..., 0] == runs[..., -1]).any(axis=-1)
    frozen[frozen] = np.all(runs[frozen] == runs[frozen, :, :1], axis=-1).any(axis=-1)
    return frozen


def _damage(samples: np.ndarray) -> Flaw:
    """What is wrong with a second that is frozen, or whose decimation is not finite."""
    if not np.isfinite(samples).all():
        return Flaw.NOT_FINITE
    if np.abs(samples).max() > _LARGEST_SAMPLE:
        return Flaw.OVER_CEILING
    return Flaw.FROZEN if samples.reshape(-1, _FROZEN_RUN).any(axis=-1).all() else Flaw.ZERO
