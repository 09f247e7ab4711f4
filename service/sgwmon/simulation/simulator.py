"""Strain for a scenario. Any second of it can be made on its own, and always comes out the same."""

from collections.abc import Callable, Iterator
from functools import lru_cache, partial
from itertools import count

import numpy as np
from scipy import fft

from sgwmon.conditioning.injection import background_mixing
from sgwmon.core.block import TICKS, Block, Flags, true_runs
from sgwmon.core.names import DETECTORS
from sgwmon.simulation.draws import HOP, Stream, crossfade, generator, ramp, switch
from sgwmon.simulation.faults import Source, hop_after
from sgwmon.simulation.noise import noise_spectrum
from sgwmon.simulation.scenario import Scenario
from sgwmon.simulation.tones import CombAtSite, ForestAtSite, line_strain
from sgwmon.simulation.transients import add_arches, add_glitches


def _from_hops(make: Callable[[int], np.ndarray], rate: int) -> Callable[[int, int], np.ndarray]:
    """Turns a maker of hops into one of any whole seconds."""
    hop = lru_cache(maxsize=4)(make)  # a filter asks for three at a time

    def strain(start: int, end: int) -> np.ndarray:
        first = start // HOP
        hops = np.concatenate([hop(index) for index in range(first, (end - 1) // HOP + 1)], axis=-1)
        return hops[:, (start - first * HOP) * rate : (end - first * HOP) * rate]

    return strain


class Simulator:
    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self._size = 2 * HOP * scenario.rate
        self._frequency = fft.rfftfreq(self._size, 1 / scenario.rate)
        self._asd = np.sqrt([noise_spectrum(name, self._frequency) for name in scenario.detectors])
        self._window = crossfade(self._size)
        background = scenario.detectors, self._frequency, scenario.omega, scenario.alpha
        self._mixing = background_mixing(*background) if scenario.omega else None
        self._piece = lru_cache(maxsize=2)(self._make_piece)
        self._tones = [self._tones_of(name) for name in scenario.detectors]
        self._strain = _from_hops(self._hop, scenario.rate)
        for fault in scenario.faults:
            source = Source(scenario.detectors, scenario.rate, self._strain)
            self._strain = _from_hops(partial(hop_after, fault, source), scenario.rate)

    def strain(self, start: int, end: int) -> np.ndarray:
        """Whole seconds from the scenario's start, indexed [detector, sample]."""
        return self._strain(start, end)

    def observing(self, detector: str, start: int, end: int) -> np.ndarray:
        """Whether the detector observes in each second of a span."""
        seconds, locks = np.arange(start, end), self.scenario.locks
        observing = seconds % locks.period < locks.length if locks else np.ones(len(seconds), bool)
        for name, since, until in self.scenario.outages:
            if name == detector:
                observing[max(since - start, 0) : max(until - start, 0)] = False
        return observing

    def blocks(self, end: int | None = None, seconds: int = 1, start: int = 0) -> Iterator[Block]:
        """Blocks of every detector in turn; without `end`, for ever."""
        scenario = self.scenario
        for first in count(start, seconds) if end is None else range(start, end, seconds):
            last = first + seconds if end is None else min(first + seconds, end)
            for name, samples in zip(scenario.detectors, self.strain(first, last), strict=True):
                observing = self.observing(name, first, last)
                for since, until in sorted(true_runs(observing) + true_runs(~observing)):
                    flags = Flags.SIMULATED | (Flags.NONE if observing[since] else Flags.NOT_OBSERVING)
                    part = samples[since * scenario.rate : until * scenario.rate]
                    yield Block(name, (scenario.gps + first + since) * TICKS, scenario.rate, part, flags)

    def _tones_of(self, detector: str) -> list[CombAtSite | ForestAtSite]:
        scenario = self.scenario
        combs = [number for number, comb in enumerate(scenario.combs) if detector in (comb.detectors or DETECTORS)]
        return [
            *(CombAtSite(scenario, number, detector) for number in combs),
            *(ForestAtSite(scenario, number, detector) for number in range(len(scenario.forests))),
        ]

    def _random(self, stream: Stream, *place: int) -> np.random.Generator:
        return generator(self.scenario.seed, stream, *place)

    def _white(self, stream: Stream, *place: int) -> np.ndarray:
        """The transform of a piece of noise with a one-sided spectrum of 1/Hz."""
        pairs = self._random(stream, *place).standard_normal((len(self._frequency), 2))
        return pairs.view(complex)[:, 0] * np.sqrt(self._size * self.scenario.rate / 4)

    def _make_piece(self, index: int) -> np.ndarray:
        """Everything random in the two hops from `index`, tapered at both ends, indexed [detector, sample]."""
        scenario = self.scenario
        time = index * HOP + np.arange(self._size) / scenario.rate
        sites = [DETECTORS.index(name) for name in scenario.detectors]
        piece = scenario.noise * fft.irfft(self._asd * [self._white(Stream.NOISE, site, index) for site in sites])
        if scenario.drift != 1:
            piece *= self.noise_level(time)
        if self._mixing is not None:
            sources = np.array([self._white(Stream.BACKGROUND, site, index) for site in sites])
            piece += fft.irfft(np.sum(self._mixing * sources, axis=1))
        if (shared := scenario.shared_noise) and time[-1] >= shared.start and time[0] < shared.end:
            band = (self._frequency >= shared.f_low) & (self._frequency <= shared.f_high)
            correlation = ramp(time, shared.growth, shared.correlation, shared.final_correlation)
            level = np.sqrt(np.abs(correlation) / (1 - np.abs(correlation))) * switch(time, shared.start, shared.end)
            noise = fft.irfft(band * self._asd * self._white(Stream.SHARED, index)) * level
            noise[1:2] *= np.sign(correlation)
            piece += noise
        piece *= self._window
        for row, name, site in zip(piece, scenario.detectors, sites, strict=True):
            if scenario.glitches_per_minute:
                add_glitches(row, scenario.glitches_per_minute, name, self._random(Stream.GLITCHES, site, index))
            if scenario.arches_per_minute:
                add_arches(row, scenario.arches_per_minute, name, self._random(Stream.ARCHES, site, index))
        return piece

    def noise_level(self, time: np.ndarray) -> np.ndarray:
        """The factor by which the drift multiplies the noise amplitude, indexed [detector, time]."""
        scenario = self.scenario
        sites = map(DETECTORS.index, scenario.detectors)
        phases = np.array([[self._random(Stream.DRIFT, site).uniform(0, 2 * np.pi)] for site in sites])
        return scenario.drift ** (np.sin(2 * np.pi * time / scenario.drift_period + phases) / 2)

    def _hop(self, index: int) -> np.ndarray:
        """One hop before any fault, indexed [detector, sample]."""
        scenario, half = self.scenario, self._size // 2
        hop = self._piece(index - 1)[:, half:] + self._piece(index)[:, :half]
        time = index * HOP + np.arange(half) / scenario.rate
        for row, name, tones in zip(hop, scenario.detectors, self._tones, strict=True):
            for number, line in enumerate(scenario.lines):
                if name in (line.detectors or DETECTORS) and time[-1] >= line.start and time[0] < line.end:
                    row += line_strain(scenario, line, number, name, time)
            for group in tones:
                row += group.strain(index)
        return hop
