"""The paper's own results, from the monitor's scores and sums."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import stats

from benchmarks.harness import DATA, Outcome, run_blocks, simulate
from sgwmon.conditioning import spectrum
from sgwmon.conditioning.grid import LAYERS, STRIDE
from sgwmon.conditioning.scores import score
from sgwmon.conditioning.stretch import Stride
from sgwmon.core.block import Block
from sgwmon.engine.track import Track
from sgwmon.io.strain.catalog import Catalog
from sgwmon.io.strain.choice import Chooser
from sgwmon.io.strain.scanning import scan
from sgwmon.results import diagnostics
from sgwmon.simulation.scenario import InjectedLine, Scenario
from sgwmon.simulation.simulator import Simulator

Noise = Callable[[np.random.Generator, tuple[int, ...]], np.ndarray]
MAINS_LAYER = LAYERS[1]


def with_tails(variance: float) -> Noise:
    """A unit Gaussian in which one sample of a hundred is wider, to give this variance in all."""
    wide = np.sqrt((variance - 0.99) / 0.01)
    return lambda random, shape: random.normal(size=shape) * np.where(random.random(shape) < 0.01, wide, 1)


NOISES: dict[str, Noise] = {
    "Gaussian": lambda random, shape: random.normal(size=shape),
    "Uniform": lambda random, shape: random.uniform(-1, 1, shape),
    "Laplace": lambda random, shape: random.laplace(size=shape),
    "Gaussian with tails": with_tails(2.1),
}


def correlations(noise: Noise, snr: float, rows: int) -> np.ndarray:
    """The sign, rank and linear correlation of equation 2.6 (figures 1 and 2)."""
    random = np.random.default_rng(0)
    pair = noise(random, (2, rows, 16384))
    signal = snr * pair.std() * random.normal(size=pair.shape[1:])
    # Turning the signal round in one detector cancels the noise's own chance correlation.
    first, second, opposed = (score(x.astype(np.float32)).scores for x in (*(pair + signal), pair[1] - signal))
    return np.mean(first * (second - opposed), axis=(0, 2), dtype=float) / 2


def table_one(variance: float, rows: int) -> tuple[float, float]:
    """P and A of equation 4.24 for white noise, both 1 for the Gaussian core alone."""
    noise = with_tails(variance)(np.random.default_rng(0), (rows, 2048))
    power = np.mean(noise**2)
    efficiency = score(noise.astype(np.float32)).response[:, 0].mean() ** 2 * power
    return power, power / np.sqrt(power * efficiency) * np.sqrt(2 / np.pi)


def amplitude_with_bursts(seed: int) -> tuple[float, float]:
    """By how much bursts raise the mean power, and the monitor's A(f), from 64 to 448 Hz."""
    blocks = list(Simulator(Scenario(seed=seed)).blocks(130, 130))
    time = np.arange(len(blocks[0].samples)) / 1024
    envelope = np.exp(-(((time % 30 - 9) / 0.1) ** 2))
    # White noise at the level of the shot noise, so that the bursts are not just the seismic wall.
    burst = 33 * envelope * 4e-24 * np.sqrt(512) * np.random.default_rng(seed).normal(size=len(time))
    band = (spectrum.FREQUENCY > 64) & (spectrum.FREQUENCY < 448)
    results = []
    for first in (blocks[0], replace(blocks[0], samples=blocks[0].samples + burst)):
        segments = np.lib.stride_tricks.sliding_window_view(first.samples, 4096)[::512]
        spectra = run_blocks([first, blocks[1]]).snapshot.tail.spectra["H1"]()
        results.append((spectrum.periodograms(segments)[:, band].mean(), spectra.robust_amplitude[band].mean()))
    power, amplitude = np.divide(results[1], results[0])
    return power, amplitude


def strides(scenario: Scenario, minutes: int) -> list[list[Stride]]:
    tracks = {name: Track(name, print) for name in scenario.detectors}
    for block in Simulator(scenario).blocks(minutes * 60 + 2, 60):
        tracks[block.detector].add(block)
    return [list(track.strides.values()) for track in tracks.values()]


def _layer_scores(own: list[Stride], statistic: int) -> np.ndarray:
    return np.array([stride.scores[statistic, MAINS_LAYER.part(STRIDE)] for stride in own], float)


def sign_distribution(minutes: int) -> tuple[float, float, float]:
    """The p-value of the strides' sign correlations under equation 2.3, and the largest errors of 2.4 and 2.5."""
    first, second = (_layer_scores(own, 0) for own in strides(Scenario(), minutes))
    count = first.shape[-1]
    exact = stats.binom(count, 0.5)
    edges = np.array([-1, *np.unique(exact.ppf(np.linspace(0.1, 0.9, 9))), count]) + 0.5
    observed, _ = np.histogram(np.sum(first == second, axis=-1), edges)
    fit = stats.chisquare(observed, len(first) * np.diff(exact.cdf(edges))).pvalue
    agreeing = np.arange(count // 4, 3 * count // 4)
    rho, density = 2 * agreeing / count - 1, exact.pmf(agreeing) * count / 2
    stirling = np.sqrt(count / (2 * np.pi * (1 - rho**2))) * (1 - rho) ** (agreeing - count) * (1 + rho) ** -agreeing
    gaussian = np.sqrt(count / (2 * np.pi)) * np.exp(-count * rho**2 / 2)
    return fit, *(np.abs(each - density).max() / density.max() for each in (stirling, gaussian))


def slices_and_autocorrelation(minutes: int, time_scale: int = 4) -> tuple[float, float]:
    """v from the covariance of slices (3.6 to 3.11), and the monitor's direct estimate (3.12)."""
    scenario = Scenario(lines=(InjectedLine(60, 0.3, wander=0.03),))
    first, second = (
        np.concatenate([stride.raw_signs[MAINS_LAYER.part(STRIDE)] for stride in own]).astype(float)
        for own in strides(scenario, minutes)
    )
    product, slices = first * second, time_scale * MAINS_LAYER.rate
    table = ((product - product.mean()) / product.std()).reshape(-1, slices)
    # Two slices meet within a row, and across neighbouring rows where they are within T_s.
    across = np.tril(table[:-1].T @ table[1:])
    covariance = (table.T @ table + across + across.T) / len(table) ** 2
    ratios = simulate(scenario, minutes).snapshot.baselines["H1L1"].total_ratios
    wanted = (MAINS_LAYER.f_low, "raw", "direct", time_scale)
    direct = next(r.value for r in ratios if (r.f_low, r.view, r.estimator, r.time_scale) == wanted)
    return covariance.sum() / slices**2 * len(product), direct


def efficiency_by_injection(scenario: Scenario, minutes: int) -> tuple[float, float]:
    """Equation 4.21 with a common signal added to the 32–64 Hz layer, and the efficiency that the weights use."""
    first, second = (
        _layer_scores(own, 2) / np.array([[stride.response[2, MAINS_LAYER.position]] for stride in own])
        for own in strides(scenario, minutes)
    )
    random, moved = np.random.default_rng(0), np.zeros(3)
    for _ in range(30):
        signal = 0.2 * random.normal(size=first.shape)
        one, two, opposed = (
            score(x.astype(np.float32)).scores for x in (first + signal, second + signal, second - signal)
        )
        moved += np.mean(one * (two - opposed), axis=(0, 2), dtype=float)
    layers = diagnostics.layers(simulate(scenario, minutes).snapshot, "H1L1", "sign", 0.0).layers
    return moved[0] / moved[2], layers[MAINS_LAYER.position].efficiency


def event_blocks(name: str) -> list[Block]:
    catalog = Catalog.of(scan([DATA / "events" / name], Chooser()))
    return [block for detector in ("H1", "L1") for block in catalog.blocks(detector)]


def event(name: str) -> Outcome:
    return run_blocks(event_blocks(name))
