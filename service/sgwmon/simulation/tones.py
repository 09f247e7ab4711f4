"""Narrow features of one detector's strain: lines, combs and forests of resonances."""

from functools import lru_cache

import numpy as np
from scipy import fft

from sgwmon.core.names import DETECTORS
from sgwmon.simulation.draws import HOP, Stream, cosine, crossfade, generator, ramp, switch
from sgwmon.simulation.noise import layer_power
from sgwmon.simulation.scenario import InjectedComb, InjectedLine, Scenario

_WANDER_PERIODS = (40.0, 600.0)  # seconds; those of a power grid
_SWAY = {"H1": 0.43, "L1": 0.51, "V1": 0.6, "K1": 0.8}  # Hz; made-up modes of each site's suspensions
_STEPS = 16  # a second, in each of which a tone's amplitude is constant
_RINGING_RATE = 2  # Hz; a resonance's skirts end at half of this
_RINGING_HOP = 2048  # seconds; a dozen decay times of a resonance 2 mHz wide


def _envelope(tone: InjectedLine | InjectedComb, time: np.ndarray) -> np.ndarray:
    """The amplitude, over that of a line as strong as all the noise of its layer."""
    last = None if tone.final_share is None else tone.final_share / (1 - tone.final_share)
    return np.sqrt(ramp(time, tone.growth, tone.share / (1 - tone.share), last)) * switch(time, tone.start, tone.end)


def line_strain(scenario: Scenario, line: InjectedLine, number: int, detector: str, time: np.ndarray) -> np.ndarray:
    """The scenario's line of that number, at the times of one hop."""
    turns = line.frequency * time + generator(scenario.seed, Stream.LINES, number).random()
    if line.wander:
        random = generator(scenario.seed, Stream.LINES, number, 1 + DETECTORS.index(detector))
        shortest, longest = _WANDER_PERIODS
        periods = shortest * (longest / shortest) ** random.random((8, 1))
        coarse = np.linspace(time[0], time[-1], _STEPS * HOP)
        swings = periods / (2 * np.pi) * np.sin(2 * np.pi * (coarse / periods + random.random((8, 1))))
        turns += np.interp(time, coarse, line.wander * np.sqrt(2 / len(periods)) * swings.sum(axis=0))
    strain = np.sqrt(2 * layer_power(detector, line.frequency)) * _envelope(line, time) * cosine(turns)
    if line.sidebands:
        # Each of the two holds a quarter of the depth squared.
        depth = 2 * np.sqrt(line.sidebands)
        strain *= 1 + depth * cosine(_SWAY[detector] * time)
    return strain


class _Tones:
    """Adds up many tones as one matrix product: each one's phase at a step, times its course within a step."""

    def __init__(self, frequencies: np.ndarray, rate: int) -> None:
        self._frequencies = frequencies
        self._at_steps = np.exp(2j * np.pi * np.outer(np.arange(HOP * _STEPS) / _STEPS, frequencies))
        within = np.exp(-2j * np.pi * np.outer(np.arange(rate // _STEPS) / rate, frequencies))
        self._within_step = within.view(float).T

    def strain(self, hop: int, amplitudes: np.ndarray) -> np.ndarray:
        """One hop, from complex amplitudes indexed [tone] or [step, tone]."""
        phasors = self._at_steps * (amplitudes * np.exp(2j * np.pi * (self._frequencies * hop * HOP % 1)))
        return (phasors.view(float) @ self._within_step).ravel()


class CombAtSite:
    def __init__(self, scenario: Scenario, number: int, detector: str) -> None:
        comb: InjectedComb = scenario.combs[number]
        self._comb, self._rate = comb, scenario.rate
        self._tones = _Tones(np.array(comb.teeth), scenario.rate)
        phases = generator(scenario.seed, Stream.COMBS, number).uniform(0, 2 * np.pi, len(comb.teeth))
        powers = np.array([layer_power(detector, tooth) for tooth in comb.teeth])
        self._amplitudes = np.sqrt(2 * powers) * np.exp(1j * (phases + comb.phase * DETECTORS.index(detector)))

    def strain(self, hop: int) -> np.ndarray:
        time = hop * HOP + np.arange(HOP * self._rate) / self._rate
        return self._tones.strain(hop, self._amplitudes) * _envelope(self._comb, time)


class ForestAtSite:
    def __init__(self, scenario: Scenario, number: int, detector: str) -> None:
        forest = scenario.forests[number]
        self._scenario, self._lock_factor = scenario, forest.lock_factor
        self._place = number, DETECTORS.index(detector)
        least, most = np.log([forest.band, forest.shares, forest.widths]).T
        drawn = generator(scenario.seed, Stream.FOREST, *self._place).uniform(least, most, (forest.count, 3))
        self.frequencies, self.shares, self.widths = np.exp(drawn.T)
        self._powers = (
            np.array([layer_power(detector, at) for at in self.frequencies]) * self.shares / (1 - self.shares)
        )
        self._tones = _Tones(self.frequencies, scenario.rate)
        self._ringing = lru_cache(maxsize=3)(self._ringing_piece)

    def strain(self, hop: int) -> np.ndarray:
        size = _RINGING_HOP * _RINGING_RATE
        piece, first = divmod(hop * HOP * _RINGING_RATE, size)
        count = HOP * _RINGING_RATE
        # One value past the hop, to interpolate up to its end. A piece is zero at its own end.
        ringing = self._ringing(piece)[first : first + count + 1].copy()
        fading = self._ringing(piece - 1)[size + first : size + first + count + 1]
        ringing[: len(fading)] += fading
        part = (np.arange(_STEPS // _RINGING_RATE) * _RINGING_RATE / _STEPS)[:, np.newaxis]
        steps = ringing[:-1, np.newaxis] + part * np.diff(ringing, axis=0)[:, np.newaxis]
        return self._tones.strain(hop, steps.reshape(HOP * _STEPS, -1) * np.sqrt(2 * self._lock_powers(hop)))

    def _lock_powers(self, hop: int) -> np.ndarray:
        """They are redrawn halfway between two locks."""
        locks = self._scenario.locks
        lock = (hop * HOP + locks.gap // 2) // locks.period if locks else 0
        random = generator(self._scenario.seed, Stream.LOCKS, *self._place, lock)
        return self._powers * self._lock_factor ** random.standard_normal(len(self._powers))

    def _ringing_piece(self, index: int) -> np.ndarray:
        """Complex amplitudes of unit mean square, tapered at both ends, indexed [time, resonance]."""
        size = 2 * _RINGING_HOP * _RINGING_RATE
        shape = 1 / (1 + (2 * fft.fftfreq(size, 1 / _RINGING_RATE)[:, np.newaxis] / self.widths) ** 2)
        random = generator(self._scenario.seed, Stream.RINGING, *self._place, index)
        white = random.standard_normal((size, 2 * len(self.widths))).view(complex)
        ringing = fft.fft(white * np.sqrt(shape / shape.sum(axis=0) / 2), axis=0)
        return (ringing * crossfade(size)[:, np.newaxis]).astype(np.complex64)
