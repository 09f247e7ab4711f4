"""How true the measured magnetic part is: `python -m benchmarks.statistics.magnetic`.

The first table is from drawn spectra, and the second from simulated strain through the whole monitor.
"""

import sys
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from benchmarks.harness import markdown_table
from benchmarks.statistics.witnesses import with_and_without
from sgwmon.correlation.additive import total
from sgwmon.correlation.fine import RANK, TILT
from sgwmon.physics.background import strain_spectrum
from sgwmon.physics.detectors import overlap
from sgwmon.simulation.noise import noise_spectrum
from sgwmon.simulation.scenario import Scenario
from sgwmon.simulation.surroundings import Surroundings, o3_spectrum
from sgwmon.witnesses.field import FIELD_FREQUENCY
from sgwmon.witnesses.matrix import EDGES, SpectralMatrix
from sgwmon.witnesses.measured import MeasuredSums, measure
from sgwmon.witnesses.roster import PowerLaw, Roster
from sgwmon.witnesses.transforms import BANDS, SEGMENT

CENTRES, WIDTHS = (EDGES[1:] + EDGES[:-1]) / 2, np.diff(EDGES)
EFFICIENCY = 0.75  # of three Hann windows in a minute


def _weights(frequency: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The ideal filter for α = 0, and γ S."""
    signal = overlap("H1", "L1", frequency) * strain_spectrum(frequency, 0) * (frequency > 20)
    return signal / noise_spectrum("H1", frequency) / noise_spectrum("L1", frequency), signal


FILTER, SIGNAL = _weights(CENTRES)
WEIGHT = np.sum(FILTER * SIGNAL * WIDTHS)
RESPONSE = np.tile(np.prod(_weights(FIELD_FREQUENCY), axis=0) * TILT[:, : len(FIELD_FREQUENCY)] / 8, (3, 1, 1))


@dataclass(frozen=True)
class World:
    """Fields are in pT/√Hz. Each day has `hours` of live time."""

    kappas: tuple[complex, complex] = (8, 8)
    hours: float = 3
    gains: tuple[float, ...] = (1,)
    """Of both couplings, for each day."""
    components: int = 1
    axes: int = 1
    local: float = 0.3
    sensor: float = 0.3
    hidden: float = 0.0
    local_kappa: float | None = None
    covered: float = 1.0
    omega: float = 0.0
    sensing: float = 0.0
    """Of the strain by its site's magnetometers, in pT for each unit of whitened strain."""

    def mixing(self, gain: float) -> np.ndarray:
        """From independent sources of unit spectrum to the channels, indexed [cell, channel, source]."""
        own, shape = 3 + self.axes, PowerLaw(gain, 2.67).at(CENTRES)
        mixing = np.zeros((len(CENTRES), 2 + 2 * self.axes, 2 * own + self.components + 1), complex)
        for site, (name, kappa) in enumerate(zip(("H1", "L1"), self.kappas, strict=True)):
            strain, first, noise = site * (1 + self.axes), site * own, np.sqrt(noise_spectrum(name, CENTRES))
            shared = np.sqrt(o3_spectrum(CENTRES) / self.components) * np.exp(1j * site * (0.55 + 0.068 * CENTRES))
            local = (kappa if self.local_kappa is None else self.local_kappa) * shape
            mixing[:, strain, first : first + 3] = np.transpose([noise, local * self.local, local * self.hidden])
            mixing[:, strain, 2 * own : -1] = (kappa * shape * shared)[:, np.newaxis]
            mixing[:, strain, -1] = np.sqrt(self.omega * np.abs(SIGNAL)) * np.sign(SIGNAL) ** site
            for axis in range(self.axes):
                row = mixing[:, strain + 1 + axis]
                row[:, first + 1], row[:, first + 3 + axis] = self.local, self.sensor
                row[:, 2 * own + axis % self.components] = shared
                row += self.sensing * mixing[:, strain] / noise[:, np.newaxis]
        return mixing


def _wishart_root(random: np.random.Generator, averages: np.ndarray, size: int) -> np.ndarray:
    """Bartlett's factor of the summed products of so many draws of `size` unit sources."""
    root = np.tril(random.standard_normal((len(averages), size, size, 2)).view(complex)[..., 0], -1) / 2**0.5
    return root + np.sqrt(random.gamma(averages[:, np.newaxis] - np.arange(size)))[..., np.newaxis] * np.eye(size)


@dataclass(frozen=True)
class Trial:
    """For α = 0."""

    omega: float
    sigma: float
    shift: float
    """Ω less that of the same noise with no coupling."""
    sums: MeasuredSums

    @property
    def part(self) -> tuple[float, float]:
        shift = self.sums.shift()
        return shift.omega[RANK, 0], shift.sigma[RANK, 0]

    @property
    def less(self) -> tuple[float, float]:
        return self.omega - self.part[0], np.hypot(self.sigma, self.sums.shift(of_excess=True).sigma[RANK, 0])


def trials(world: World, count: int, seed: int = 0) -> Iterator[Trial]:
    """The magnetometers' sums hold part of the same draws that Ω is made of."""
    random, seconds, second = np.random.default_rng(seed), world.hours * 3600, 1 + world.axes
    averages, share, days = seconds * WIDTHS, EFFICIENCY * world.covered, len(world.gains)
    picotesla = np.tile([np.nan, *[1.0] * world.axes], 2)
    mixings, uncoupled = [world.mixing(gain) for gain in world.gains], world.mixing(0)[:, [0, second]]
    for _ in range(count):
        omega, variance, shift, sums = 0.0, 0.0, 0.0, []
        for day, mixing in enumerate(mixings):
            seen, rest = (_wishart_root(random, averages * part, mixing.shape[-1]) for part in (share, 1 - share))
            root = np.concatenate([seen, rest], axis=-1)
            strains = mixing[:, [0, second]] @ root, uncoupled @ root
            found, plain = (
                np.sum(FILTER * np.vecdot(each[:, 0], each[:, 1]).real) / seconds / WEIGHT for each in strains
            )
            powers = np.prod(np.sum(np.abs(mixing[:, [0, second]]) ** 2, axis=-1), axis=1)
            variance += np.sum(FILTER**2 * powers * WIDTHS) / 2 / seconds / WEIGHT**2 / days**2
            omega, shift, values = omega + found / days, shift + (found - plain) / days, mixing @ seen
            segments = np.full(BANDS, seconds * share / SEGMENT)
            products = values.conj() @ values.mT / (WIDTHS * SEGMENT)[:, np.newaxis, np.newaxis]
            matrix = SpectralMatrix(products, segments, segments, np.array(seconds * world.covered))
            sums.append(measure("H1L1", day * 86400, matrix, picotesla, RESPONSE, seconds))
        yield Trial(omega, variance**0.5, shift, total(sums))


WORLDS = {
    "κ = 4": World((4, 4)),
    "κ = 8": World(),
    "κ = 13 and −13": World((13, -13)),
    "κ = 19": World((19, 19)),
    "A phase of 40° at one site": World((10, 10 * np.exp(0.7j))),
    "Couplings that change by half between two days": World(hours=1.5, gains=(1, 1.5)),
    "Two axes that each see half the field": World(components=2, axes=2),
    "Two axes that see the same": World(axes=2),
    "A magnetometer missing half the time": World(covered=0.5),
    "Noisy magnetometers, 1 pT/√Hz": World(sensor=1),
    "No coupling": World((0, 0)),
    "Local fields alone": World((0, 0), local_kappa=8, hidden=0.3),
    "A background of 1e-6, no coupling": World((0, 0), omega=1e-6),
}


def summary(world: World, count: int, seed: int = 0) -> dict[str, float]:
    """In σ of Ω. Local fields alone shift Ω only by chance, so their true part is zero."""
    found = list(trials(world, count, seed))
    sigma, shifts = found[0].sigma, np.array([each.shift for each in found]) * any(world.kappas)
    (part, error), (less, less_sigma) = (
        np.transpose([getattr(each, key) for each in found]) for key in ("part", "less")
    )
    return {
        "True shift": shifts.mean() / sigma,
        "Measured": part.mean() / sigma,
        "Its error": error.mean() / sigma,
        "Within 15% or 3 errors": np.mean(np.abs(part - shifts) < np.maximum(0.15 * np.abs(shifts), 3 * error)),
        "Ω less it, less the truth": (less.mean() - world.omega) / sigma,
        "Scatter ÷ its σ": np.std((less - world.omega) / less_sigma),
        "Its σ ÷ σ": less_sigma.mean() / sigma,
    }


def simulated(field: Surroundings, kappa: float, minutes: int, seed: int = 0) -> tuple[float, float, float]:
    """The true shift of the rank Ω, the measured part and its error, in σ."""
    scales = {f"{site}:PEM-MAG_{axis}": 0.305 for site in ("H1", "L1") for axis in "XY"[: field.components]}
    roster = Roster(tuple(scales), scales, dict.fromkeys(("H1", "L1"), PowerLaw(kappa, 2.67)))
    coupled, plain = with_and_without(Scenario(seed), roster, minutes, field)
    whole = coupled.estimate("rank")
    part = next(each for each in coupled.baselines[0].magnetic_measured if (each.statistic, each.alpha) == ("rank", 0))
    return (
        (whole.omega - plain.estimate("rank").omega) / whole.sigma,
        part.omega / whole.sigma,
        part.sigma / whole.sigma,
    )


def main(count: int = 200, minutes: int = 40) -> None:
    rows = [(name, summary(world, count)) for name, world in WORLDS.items()] if count else []
    if rows:
        cells = [(name, *(f"{value:.3g}" for value in row.values())) for name, row in rows]
        print(markdown_table(("Case", *rows[0][1]), cells), end="\n\n", flush=True)
    stormy = Surroundings(o3=True, lightning_per_hour=1500, hidden_field=0.2, idle_field=0.2)
    turned = replace(stormy, components=2, coupling_phases={"L1": 180})
    for name, field, kappa in (("Lightning", stormy, 11), ("and two axes, opposite signs", turned, 20))[
        : 2 * bool(minutes)
    ]:
        print(
            name, "true shift {:.1f}σ, measured {:.1f} ± {:.1f}σ".format(*simulated(field, kappa, minutes)), flush=True
        )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
