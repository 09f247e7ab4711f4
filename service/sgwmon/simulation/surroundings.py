"""Simulated witnesses, and strain that the simulated magnetic field couples to. Any second can be made on its own."""

import zlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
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
_HIDDEN_FIELD, _IDLE_FIELD, _LIGHTNING = range(105, 108)
_O3_PHASE = (20, 32, 45, 60, 100, 200, 448), (2.3, 2.95, 3.55, 4.62, 7.23, 14.47, 31.0)  # Hz, and rad from H1 to L1
_PHASE_SHARES = {"H1": 0.0, "L1": 1.0, "V1": 2.0, "K1": -1.5}  # only that of L1 is measured
_LIGHTNING_SHARE = 0.3  # of the shared field's power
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
    o3: bool = False
    """Whether the shared field is that of `o3_spectrum`, with its phase, rather than the resonances."""
    lightning_per_hour: float = 0.0
    """Pulses that reach every site. They carry part of the shared field's power."""
    hidden_field: float = 0.0
    """A local field that couples to the strain and that no magnetometer sees, in pT/√Hz."""
    idle_field: float = 0.0
    """One that a site's magnetometers see and that does not couple."""
    components: int = 1
    """Independent directions of the field. All couple, and a site's magnetometers see one each, in turn."""
    coupling_drift: float = 1.0
    """The factor between a coupling's largest and smallest size, which come a day apart."""
    coupling_phases: Mapping[str, float] = field(default_factory=dict)
    """In degrees, by site. 180 turns the sign."""


def schumann_spectrum(frequency: np.ndarray, first_peak: float) -> np.ndarray:
    """In pT²/Hz: Lorentzian resonances whose power falls as one over their frequency."""
    peaks = np.array(_SCHUMANN)[:, np.newaxis]
    return first_peak**2 * np.sum(peaks[0] / peaks / (1 + (2 * _QUALITY * (frequency / peaks - 1)) ** 2), axis=0)


def o3_spectrum(frequency: np.ndarray) -> np.ndarray:
    """In pT²/Hz: a smooth fit to the size of the H1–L1 cross-spectrum that LIGO, Virgo and KAGRA measured in O3."""
    return 0.12 / (1 + (frequency / 83) ** 2.7)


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
        resonances = schumann_spectrum(self._bins, self.surroundings.schumann)
        self._shared_amplitude = np.sqrt(o3_spectrum(self._bins) if self.surroundings.o3 else resonances)
        self._phase = np.interp(self._bins, *_O3_PHASE) * self.surroundings.o3
        self._shared = lru_cache(4 * self.surroundings.components)(self._make_shared)
        kept = 2 * len(roster.channels) + 2 * len(DETECTORS)
        self._field = lru_cache(4 * len(DETECTORS) * self.surroundings.components)(self._make_field)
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

    def _local(self, stream: int, amplitude: float, site: str, *place: int) -> np.ndarray | float:
        return amplitude and amplitude * self._unit_noise(stream, DETECTORS.index(site), *place)

    def _make_shared(self, *place: int) -> np.ndarray:
        """As `_unit_noise`, with the lightning in it."""
        noise, expected = self._unit_noise(_SHARED_FIELD, *place), self.surroundings.lightning_per_hour * 2 * HOP / 3600
        if not expected:
            return noise
        random, pulses = self._draws(_LIGHTNING, *place), np.zeros(len(self._fade))
        struck = random.integers(len(pulses), size=random.poisson(expected))
        pulses[struck] = random.choice([-1, 1], len(struck)) * random.lognormal(
            -0.25, 0.5, len(struck)
        )  # a mean square of 1
        power = _LIGHTNING_SHARE * len(pulses) * WITNESS_RATE / 2 / expected
        return np.sqrt(1 - _LIGHTNING_SHARE) * noise + np.sqrt(power) * fft.rfft(pulses)

    def _make_field(self, site: str, index: int, component: int) -> np.ndarray:
        """The transform of a site's field in the two hops from `index`, in pT."""
        place = (index, component) if component else (index,)
        shared = self._shared_amplitude * self._shared(*place)
        if self.surroundings.o3:
            shared *= np.exp(1j * _PHASE_SHARES[site] * self._phase)
        local = self._local(_LOCAL_FIELD, self.surroundings.local_field, site, *place)
        return (shared + local) / np.sqrt(self.surroundings.components)

    def _make_coupled(self, site: str, index: int) -> np.ndarray:
        """The strain that a site's field adds in the two hops from `index`, tapered at both ends."""
        coupling = self.roster.couplings[site].at(np.maximum(self._bins, _LOWEST_COUPLED)) * (
            self._bins >= _LOWEST_COUPLED
        )
        around, size = self.surroundings, 2 * HOP * self.scenario.rate
        gain = around.coupling_drift ** (-np.cos(np.pi * index * HOP / 86400) / 2)
        gain *= np.exp(1j * np.radians(around.coupling_phases.get(site, 0)))
        fields = sum(self._field(site, index, component) for component in range(around.components))
        hidden = self._local(_HIDDEN_FIELD, around.hidden_field, site, index)
        return fft.irfft(coupling * gain * (fields + hidden), size) * crossfade(size) * (size / len(self._fade))

    def _make_noise(self, channel: str, index: int) -> np.ndarray:
        """All that is random in a witness in the two hops from `index`, tapered at both ends."""
        key = zlib.crc32(channel.encode())
        transform = self._unit_noise(_OWN_NOISE, key, index) * self._floor(channel)
        if channel in self.roster.magnetometers:
            site = site_of(channel)
            axis = [name for name in self.roster.magnetometers if site_of(name) == site].index(channel)
            transform += self._field(site, index, axis % self.surroundings.components)
            transform += self._local(_IDLE_FIELD, self.surroundings.idle_field, site, index)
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
