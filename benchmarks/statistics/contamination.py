"""Strain with shared noise that the checks must find. It is added here, apart from the simulator's own options."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from sgwmon.conditioning.grid import RATE, layer_of
from sgwmon.core.block import TICKS, Block
from sgwmon.simulation.noise import noise_spectrum
from sgwmon.simulation.scenario import Scenario
from sgwmon.simulation.simulator import Simulator

MINUTE = np.arange(60 * RATE) / RATE


@dataclass(frozen=True)
class Teeth:
    """Sinusoids at offset + k × spacing, each with `share` of its layer, and `phase` radians later at L1."""

    spacing: float = 1.0
    offset: float = 0.5
    phase: float = 0.0
    share: float = 0.0005
    band: tuple[float, float] = (20, 100)
    detectors: tuple[str, ...] = ("H1", "L1")

    @property
    def frequency(self) -> np.ndarray:
        every = self.offset + self.spacing * np.arange(self.band[1] / self.spacing + 1)
        return every[(every > self.band[0]) & (every < self.band[1])]

    def minutes(self, detector: str) -> Iterator[np.ndarray]:
        frequency = self.frequency
        floor = noise_spectrum(detector, frequency) * [layer_of(each).f_low for each in frequency]
        turns = np.random.default_rng(0).random(len(frequency)) - (detector == "L1") * self.phase / (2 * np.pi)
        amplitude = np.sqrt(2 * self.share * floor) * np.exp(2j * np.pi * turns) * (detector in self.detectors)
        # Each second is the first one, with every tooth turned on by its frequency.
        second = np.exp(2j * np.pi * np.outer(frequency, MINUTE[:RATE]))
        seconds = np.exp(2j * np.pi * np.outer(np.arange(60), frequency))
        while True:
            yield ((seconds * amplitude) @ second).real.ravel()
            amplitude = amplitude * np.exp(2j * np.pi * 60 * frequency)


@dataclass(frozen=True)
class Hiss:
    """Steady noise with this correlation between the sites, which may be negative."""

    correlation: float = 0.01
    band: tuple[float, float] = (20, 120)

    def minutes(self, detector: str) -> Iterator[np.ndarray]:
        frequency, random = fft.rfftfreq(len(MINUTE), 1 / RATE), np.random.default_rng(1)
        inside = (frequency >= self.band[0]) & (frequency <= self.band[1])
        gain = np.sqrt(abs(self.correlation) * noise_spectrum(detector, frequency) * RATE / 2) * inside
        sign = np.sign(self.correlation) if detector == "L1" else 1
        while True:
            yield sign * fft.irfft(gain * fft.rfft(random.standard_normal(len(MINUTE))))


def contaminated(scenario: Scenario, minutes: int, *additions: Teeth | Hiss, late_samples: int = 0) -> Iterator[Block]:
    """A block a minute. With `late_samples`, L1's clock stamps its strain that many 1024ths of a second late."""
    added = {name: [each.minutes(name) for each in additions] for name in scenario.detectors}
    minute, extra = dict.fromkeys(added, -1), dict.fromkeys(added, 0 * MINUTE)
    for block in Simulator(scenario).blocks(60 * minutes, 60):
        name = block.detector
        own_minute, first = divmod((block.start - scenario.gps * TICKS) // block.step, len(MINUTE))
        if own_minute > minute[name]:  # an outage cuts a minute into several blocks
            minute[name], extra[name] = own_minute, sum((next(source) for source in added[name]), 0 * MINUTE)
        samples = block.samples + extra[name][first : first + len(block.samples)]
        yield replace(block, samples=samples, start=block.start + (name == "L1") * late_samples * block.step)
