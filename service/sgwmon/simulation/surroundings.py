"""Simulated witnesses, and strain that the simulated magnetic field couples to. Any second can be made on its own."""

import zlib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import count

import numpy as np
from scipy import fft

from sgwmon.core.block import TICKS, Block, Flags
from sgwmon.core.names import DETECTORS
from sgwmon.core.witnesses import site_of
from sgwmon.simulation.draws import HOP, cosine, crossfade
from sgwmon.simulation.noise import noise_spectrum
from sgwmon.simulation.scenario import Scenario
from sgwmon.simulation.simulator import Simulator
from sgwmon.witnesses.roster import Roster

WITNESS_RATE = 1024

_SCHUMANN = (7.8, 14.3, 20.8, 27.3, 33.8)  # Hz
_QUALITY = 5  # of each resonance: its frequency over its width
_LOWEST_COUPLED = 10.0  # Hz; below it a steep coupling would outgrow the seismic wall
_SHARED_FIELD, _LOCAL_FIELD, _OWN_NOISE, _OWN_LINES, _OWN_GLITCHES = range(100, 105)  # streams of random numbers
_MAINS_AMPLITUDE, _LINE_AMPLITUDE, _OWN_LINE_COUNT = 30.0, 3.0, 5  # against noise of 1/√Hz


@dataclass(frozen=True)
class Surroundings:
    """What the witnesses sense. Every one has noise, mains, glitches and lines of its own."""

    schumann: float = 0.35
    """The shared field at its first resonance, in pT/√Hz."""
    local_field: float = 0.3
    """Each site's own, in pT/√Hz. It couples to the strain as the shared one does."""
    sensor_noise: float = 0.1
    """Of a magnetometer, in pT/√Hz."""
    glitches_per_minute: float = 2.0
    culprits: tuple[str, ...] | None = None
    """Those that see the scenario's lines, combs and shared noise. None for each site's first plain witness."""
    clarity: float = 10.0
    """How many times further above its own noise a culprit sees them than the strain does, in amplitude."""


def schumann_spectrum(frequency: np.ndarray, first_peak: float) -> np.ndarray:
    """In pT²/Hz: Lorentzian resonances whose power falls as one over their frequency."""
    peaks = np.array(_SCHUMANN)[:, np.newaxis]
    return first_peak**2 * np.sum(peaks[0] / peaks / (1 + (2 * _QUALITY * (frequency / peaks - 1)) ** 2), axis=0)


class WitnessedSimulator(Simulator):
    """Without a coupling in the roster, its strain is that of the plain simulator."""

    def __init__(self, scenario: Scenario, roster: Roster, surroundings: Surroundings | None = None) -> None:
        super().__init__(scenario)
        self.roster, self.surroundings = roster, surroundings or Surroundings()
        plain = [channel for channel in roster.channels if channel not in roster.magnetometers]
        firsts = {site_of(channel): channel for channel in reversed(plain)}
        self.culprits = tuple(firsts.values()) if self.surroundings.culprits is None else self.surroundings.culprits
        basics = Scenario(scenario.seed, scenario.detectors, scenario.rate, scenario.gps, noise=0.0)
        self._disturbance = Simulator(
            replace(basics, lines=scenario.lines, combs=scenario.combs, shared_noise=scenario.shared_noise)
        )
        self._bins = fft.rfftfreq(2 * HOP * WITNESS_RATE, 1 / WITNESS_RATE)
        self._fade = crossfade(2 * HOP * WITNESS_RATE)
        self._shared_amplitude = np.sqrt(schumann_spectrum(self._bins, self.surroundings.schumann))
        kept = 2 * len(roster.channels) + 2 * len(DETECTORS)
        self._field = lru_cache(4 * len(DETECTORS))(self._make_field)
        self._coupled = lru_cache(4 * len(DETECTORS))(self._make_coupled)
        self._noise = lru_cache(kept)(self._make_noise)
        self._witness_hop = lru_cache(kept)(self._make_hop)

    def strain(self, start: int, end: int) -> np.ndarray:
        strain, rate = super().strain(start, end), self.scenario.rate
        for row, site in zip(strain, self.scenario.detectors, strict=True):
            if site in self.roster.couplings:
                hops = [
                    _joined(self._coupled(site, index - 1), self._coupled(site, index)) for index in _hops(start, end)
                ]
                row += _cut(hops, start, end, rate)
        return strain

    def witness(self, channel: str, start: int, end: int) -> np.ndarray:
        """Whole seconds from the scenario's start, in the channel's counts, at `WITNESS_RATE`."""
        return _cut([self._witness_hop(channel, index) for index in _hops(start, end)], start, end, WITNESS_RATE)

    def witness_blocks(self, start: int, end: int) -> Iterator[Block]:
        for channel in self.roster.channels:
            tick, samples = (self.scenario.gps + start) * TICKS, self.witness(channel, start, end)
            yield Block(site_of(channel), tick, WITNESS_RATE, samples, Flags.SIMULATED, channel)

    def all_blocks(self, end: int | None = None, seconds: int = 1, start: int = 0) -> Iterator[Block]:
        """As `blocks`, with the witnesses' blocks before those of the strain."""
        for first in count(start, seconds) if end is None else range(start, end, seconds):
            last = first + seconds if end is None else min(first + seconds, end)
            yield from self.witness_blocks(first, last)
            yield from self.blocks(last, seconds, first)

    def _draws(self, stream: int, *place: int) -> np.random.Generator:
        return np.random.default_rng([self.scenario.seed, stream, *(part % 2**32 for part in place)])

    def _unit_noise(self, stream: int, *place: int) -> np.ndarray:
        """The transform of two hops of noise with a one-sided spectrum of 1/Hz."""
        pairs = self._draws(stream, *place).standard_normal((len(self._bins), 2))
        return pairs.view(complex)[:, 0] * np.sqrt(len(self._fade) * WITNESS_RATE / 4)

    def _make_field(self, site: str, index: int) -> np.ndarray:
        """The transform of a site's field in the two hops from `index`, in pT."""
        local = self.surroundings.local_field * self._unit_noise(_LOCAL_FIELD, DETECTORS.index(site), index)
        return self._shared_amplitude * self._unit_noise(_SHARED_FIELD, index) + local

    def _make_coupled(self, site: str, index: int) -> np.ndarray:
        """The strain that a site's field adds in the two hops from `index`, tapered at both ends."""
        coupling = self.roster.couplings[site].at(np.maximum(self._bins, _LOWEST_COUPLED)) * (
            self._bins >= _LOWEST_COUPLED
        )
        size = 2 * HOP * self.scenario.rate
        return fft.irfft(coupling * self._field(site, index), size) * crossfade(size) * (size / len(self._fade))

    def _make_noise(self, channel: str, index: int) -> np.ndarray:
        """All that is random in a witness in the two hops from `index`, tapered at both ends."""
        key = zlib.crc32(channel.encode())
        transform = self._unit_noise(_OWN_NOISE, key, index) * self._floor(channel)
        if channel in self.roster.magnetometers:
            transform += self._field(site_of(channel), index)
        piece = fft.irfft(transform) * self._fade
        random, time = self._draws(_OWN_GLITCHES, key, index), np.arange(-WITNESS_RATE, WITNESS_RATE) / WITNESS_RATE
        for _ in range(random.poisson(self.surroundings.glitches_per_minute * HOP / 60)):
            centre, width = np.exp(random.uniform(np.log([20, 0.005]), np.log([200, 0.05])))
            shape = np.exp(-((time / width) ** 2)) * np.cos(2 * np.pi * centre * time)
            snr = min(8 / (1 - random.random()), 1000)
            first = random.integers(HOP * WITNESS_RATE)
            piece[first : first + len(time)] += (
                shape * snr * self._floor(channel) / np.sqrt(2 * np.sum(shape**2) / WITNESS_RATE)
            )
        return piece

    def _floor(self, channel: str) -> float:
        return self.surroundings.sensor_noise if channel in self.roster.magnetometers else 1.0

    def _make_hop(self, channel: str, index: int) -> np.ndarray:
        """One hop of a witness, in its counts."""
        site, random = site_of(channel), self._draws(_OWN_LINES, zlib.crc32(channel.encode()))
        time = index * HOP + np.arange(HOP * WITNESS_RATE) / WITNESS_RATE
        mains = 60 if site in ("H1", "L1", "K1") else 50
        wander = 0.5 * np.sin(time / 37 + 2 * DETECTORS.index(site)) * np.cos(time / (91 + 30 * DETECTORS.index(site)))
        tones = _MAINS_AMPLITUDE * cosine(mains * time + wander - 1 / 4)
        for frequency, phase in zip(
            random.uniform(16, 448, _OWN_LINE_COUNT), random.random(_OWN_LINE_COUNT), strict=True
        ):
            tones += _LINE_AMPLITUDE * cosine(frequency * time + phase - 1 / 4)
        hop = _joined(self._noise(channel, index - 1), self._noise(channel, index)) + self._floor(channel) * tones
        if channel in self.culprits:
            hop += self._floor(channel) * self._disturbed(site, index)
        return (hop / self.roster.magnetometers.get(channel, 1.0)).astype(np.float32)

    def _disturbed(self, site: str, index: int) -> np.ndarray:
        """The scenario's lines, combs and shared noise, over the strain's noise at 40 Hz, times the clarity."""
        strain = self._disturbance.strain(index * HOP, (index + 1) * HOP)[self.scenario.detectors.index(site)]
        floor = np.sqrt(noise_spectrum(site, np.array(40.0)))
        return strain[:: self.scenario.rate // WITNESS_RATE] * self.surroundings.clarity / floor


def _hops(start: int, end: int) -> range:
    return range(start // HOP, (end - 1) // HOP + 1)


def _joined(earlier: np.ndarray, later: np.ndarray) -> np.ndarray:
    """The hop in which two pieces overlap."""
    return earlier[len(earlier) // 2 :] + later[: len(later) // 2]


def _cut(hops: list[np.ndarray], start: int, end: int, rate: int) -> np.ndarray:
    """The whole seconds from `start` to `end`, out of the hops that hold them."""
    joined = hops[0] if len(hops) == 1 else np.concatenate(hops)
    return joined[start % HOP * rate :][: (end - start) * rate].copy()
