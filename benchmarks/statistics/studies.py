"""Statistical studies of the monitor. Arrays of results are indexed [statistic, α]."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import product
from unittest.mock import patch

import h5py
import numpy as np

from benchmarks.harness import DATA, Outcome, run_blocks, simulate
from sgwmon.core.block import TICKS, Block
from sgwmon.core.names import ALPHAS
from sgwmon.correlation.estimates import estimates
from sgwmon.simulation.noise import ideal_sigma
from sgwmon.simulation.scenario import InjectedComb, InjectedLine, Scenario
from sgwmon.simulation.simulator import Simulator
from sgwmon.simulation.site import CALIBRATION_LINES, VIOLINS, like_site

WANDERING = (
    InjectedLine(27.3, 0.05, wander=0.02),
    InjectedLine(60, 0.5, wander=0.02),
    InjectedLine(120, 0.5, wander=0.04),
    InjectedLine(180, 0.05, wander=0.06),
)
NOISES = {
    "Gaussian": Scenario(seed=1),
    "Six glitches a minute": Scenario(seed=2, glitches_per_minute=6),
    "Wandering lines": Scenario(seed=3, lines=WANDERING),
    "Drifting level": Scenario(seed=4, drift=2),
}
ROUGH = Scenario(seed=5, glitches_per_minute=3, lines=WANDERING)
SITE = like_site(Scenario(seed=7))
SWINGS = Scenario(drift=3, drift_period=24)
LOCKED_COMB = InjectedComb(1, 0.5, 0.003, 20, 60)
COMB = tuple(InjectedLine(tooth, LOCKED_COMB.share) for tooth in LOCKED_COMB.teeth)
COMB_NOTCHES = tuple((tooth - 1 / 64, tooth + 1 / 64) for tooth in LOCKED_COMB.teeth)
UNLISTED = tuple(InjectedLine(frequency, 0.02) for frequency in (22.3, 26.11, 30.7, 36.4))
LOUD = dict(zip(ALPHAS, (2e-5, 1.5e-5, 4e-6), strict=True))
"""For each α, an Ω of about ten σ a minute."""

MAINS = {
    "No line": (),
    "Steady 10% mains": (InjectedLine(60, 0.1),),
    "Wandering 10% mains": (InjectedLine(60, 0.1, wander=0.02),),
    "Wandering 50% mains": (InjectedLine(60, 0.5, wander=0.02),),
}


_THIRTY_LAYERS = 30 / 31
LONE_LINES = Scenario(
    lines=(
        *CALIBRATION_LINES,
        *(InjectedLine(frequency, _THIRTY_LAYERS, ("H1",)) for frequency in (25.3, 35.9, 52, 97.3, 331.9)),
        *(InjectedLine(frequency, _THIRTY_LAYERS, ("L1",)) for frequency in (35.3, 97.9, 170.2)),
    ),
    forests=(VIOLINS,),
)
"""Very loud lines, none of which the sites share."""


def sensitivity(outcome: Outcome) -> np.ndarray:
    """The ideal σ in the model's steady noise, over the monitor's."""
    return np.array([ideal_sigma("H1L1", alpha, outcome.live_seconds) for alpha in ALPHAS]) / outcome.sigma


def swing_sensitivity(seed: int, minutes: int) -> np.ndarray:
    """Against an ideal that knows the noise at every moment. The seed sets the phase between the sites' swings."""
    scenario = replace(SWINGS, seed=seed)
    levels = Simulator(scenario).noise_level(np.arange(0, scenario.drift_period, 0.05))
    return sensitivity(simulate(scenario, minutes)) / np.sqrt(np.mean(np.prod(levels, axis=0) ** -2))


def raw_products(outcome: Outcome, time_scale: int = 8) -> np.ndarray:
    """The raw product estimate of v, by layer."""
    ratios = outcome.snapshot.baselines["H1L1"].total_ratios
    return np.array([r.value for r in ratios if (r.view, r.estimator, r.time_scale) == ("raw", "product", time_scale)])


def beside_lone_lines(seed: int, minutes: int) -> tuple[np.ndarray, float]:
    """v in the layers with nothing shared; and the mains' v − 1 among those lines, over its value without them."""
    mains = MAINS["Wandering 10% mains"]
    crowded = raw_products(simulate(replace(LONE_LINES, seed=seed, lines=mains + LONE_LINES.lines), minutes))
    alone = raw_products(simulate(Scenario(seed=seed, lines=mains), minutes))
    # The mains also show in the layer above their own, as an alias.
    return np.append(crowded[[0, 3, 4]], crowded[2] - alone[2] + 1), float((crowded[1] - 1) / (alone[1] - 1))


def real_products() -> np.ndarray:
    """`raw_products` of the real pairs, indexed [pair, layer]."""
    return np.array(
        [raw_products(run_pair(np.array(pair))) for pair in zip(real_noise("H1"), real_noise("L1"), strict=True)]
    )


def null_study(scenario: Scenario, minutes: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The mean and the scatter of the minutes' SNR, and the sensitivity."""
    outcome = simulate(scenario, minutes)
    return outcome.minute_snr.mean(axis=0), outcome.minute_snr.std(axis=0), sensitivity(outcome)


def coverage(scenario: Scenario, alpha: float, minutes: int) -> np.ndarray:
    """How often a minute's limits lie above a background of about 3σ, indexed [statistic, kind of limit]."""
    omega = LOUD[alpha] / 4
    outcome = simulate(replace(scenario, seed=scenario.seed + 10, omega=omega, alpha=alpha), minutes)
    limits = [
        [(each.upper_limit_95, each.bayesian_upper_limit_95) for each in estimates(sums) if each.alpha == alpha]
        for sums in outcome.minute_sums
    ]
    return np.mean(np.array(limits) >= omega, axis=0)


def recovery(scenario: Scenario, alpha: float, minutes: int) -> tuple[np.ndarray, np.ndarray]:
    """Each statistic's estimate over the injected Ω, and its error."""
    column = ALPHAS.index(alpha)
    outcome = simulate(
        replace(scenario, seed=scenario.seed + 20 + 10 * column, omega=LOUD[alpha], alpha=alpha), minutes
    )
    return outcome.omega[:, column] / LOUD[alpha], outcome.sigma[:, column] / LOUD[alpha]


def real_noise(detector: str) -> list[np.ndarray]:
    strains = []
    for path in sorted((DATA / "noise").glob(f"*-{detector}_*.hdf5")):
        with h5py.File(path) as file:
            strains.append(file[f"{detector}:STRAIN"][:])
    return strains


def mismatched_pairs() -> Iterator[np.ndarray]:
    """H1 and L1 from different days."""
    for (day, first), (other_day, second) in product(enumerate(real_noise("H1")), enumerate(real_noise("L1"))):
        if day != other_day:
            yield np.array([first, second])


def run_pair(strain: np.ndarray, time_shift: int = 0) -> Outcome:
    start = (Scenario().gps - 2) * TICKS
    return run_blocks([Block("H1", start, 1024, strain[0]), Block("L1", start, 1024, strain[1])], time_shift=time_shift)


def real_snr(time_shift: int) -> np.ndarray:
    outcomes = [run_pair(strain, time_shift) for strain in mismatched_pairs()]
    return np.array([outcome.omega / outcome.sigma for outcome in outcomes])


def real_recovery(alpha: float, rounds: int) -> tuple[np.ndarray, np.ndarray]:
    """As `recovery`, in real noise. What the noise gives alone is taken off, since every round reuses it."""
    omega, column = 2 * LOUD[alpha], ALPHAS.index(alpha)
    background = Simulator(Scenario(seed=column, noise=0, omega=omega, alpha=alpha))
    injected, alone, start = [], [], 0
    for strain in mismatched_pairs():
        alone.append(run_pair(strain).sums)
        for _ in range(rounds):
            injected.append(run_pair(strain + background.strain(start, start + strain.shape[-1] // 1024)).sums)
            start += 96
    (correlation, response, variance), null = np.sum(injected, axis=0), np.sum(alone, axis=0)
    ratio = (correlation / response - null[0] / null[1]) / omega
    return ratio[:, column], (np.sqrt(variance) / response / omega)[:, column]


def unguarded(scenario: Scenario, minutes: int, **analysis: object) -> Outcome:
    """With the search for shared lines switched off, to show what it prevents and what it costs."""
    with patch("sgwmon.correlation.interval.shared_lines", return_value=[]):
        return simulate(scenario, minutes, **analysis)


def variance_ratio_trial(
    lines: tuple[InjectedLine, ...], minutes: int, seed: int
) -> dict[tuple[str, int], tuple[float, float]]:
    """The raw value and error in 32–64 Hz, by estimator and time scale."""
    ratios = simulate(Scenario(seed=seed, lines=lines), minutes).snapshot.baselines["H1L1"].total_ratios
    return {(r.estimator, r.time_scale): (r.value, r.error) for r in ratios if (r.f_low, r.view) == (32, "raw")}


def scatter_over_error(trials: list[dict[tuple[str, int], tuple[float, float]]], estimator: str, scale: int) -> float:
    values, errors = np.array([trial[estimator, scale] for trial in trials]).T
    return float(values.std(ddof=1) / np.sqrt(np.mean(errors**2)))
