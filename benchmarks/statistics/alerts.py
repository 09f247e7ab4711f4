"""How soon each alert fires and resolves, over many seeds, and that none fires for nothing."""

import argparse
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np

from benchmarks.harness import in_parallel, markdown_table, run_blocks, simulate
from sgwmon.alerts.alert import Alert
from sgwmon.simulation.scenario import Forest, InjectedLine, Locks, Scenario, SharedNoise
from sgwmon.simulation.simulator import Simulator
from sgwmon.simulation.site import like_site

STEADY = 15 * 60
LOOKAHEAD = 2
"""Seconds of strain past an interval's end that it takes to close it."""

MAINS = InjectedLine(60, 0.1, wander=0.01)
LOUD_MAINS = (
    InjectedLine(60, 0.5, wander=0.02),
    InjectedLine(120, 0.1, wander=0.04),
    InjectedLine(180, 0.05, wander=0.06),
)


@dataclass(frozen=True)
class Growth:
    scenario: Callable[[float, float], Scenario]
    """From the times at which the cause comes and goes."""
    frequency: float | None
    lasts: int
    deadline: int


def _new_line(frequency: float, *beside: InjectedLine, share: float = 0.03) -> Growth:
    def scenario(start: float, end: float) -> Scenario:
        return Scenario(lines=(*beside, InjectedLine(frequency, share, start=start, end=end)))

    return Growth(scenario, frequency, 300, 180)


def _among(crowd: Callable[[Scenario], Scenario], growth: Growth) -> Growth:
    return replace(growth, scenario=lambda start, end: crowd(growth.scenario(start, end)))


def _in_a_forest(scenario: Scenario) -> Scenario:
    return replace(scenario, forests=(Forest(),))


def _tripled_mains(start: float, end: float) -> Scenario:
    # A share of 1/10 is a ninth of the noise; three ninths are a share of 1/4.
    tripled = replace(MAINS, share=0.25, start=start, end=end)
    return Scenario(lines=(replace(MAINS, end=start), tripled, replace(MAINS, start=end)))


GROWTH = {
    "New line, 3%, at 23.7 Hz": _new_line(23.7),
    "New line, 3%, at 31.6 Hz, by a layer's edge": _new_line(31.6),
    "New line, 3%, at 41.25 Hz, beside 50% mains": _new_line(41.25, *LOUD_MAINS),
    "New line, 3%, at 217.4 Hz": _new_line(217.4),
    "New line, 3%, at 41.25 Hz, in a forest, 8 Hz from one site's line of 30 layers": _among(
        _in_a_forest, _new_line(41.25, InjectedLine(49.25, 30 / 31, ("H1",)))
    ),
    "New line, 3%, at 27.3 Hz, like a site": _among(like_site, _new_line(27.3)),
    "New line, 90%, at 35.3 Hz": _new_line(35.3, share=0.9),
    "10% mains triple in power": Growth(_tripled_mains, 60, 300, 180),
    "Shared noise, correlation 0.1, 20 to 40 Hz": Growth(
        lambda start, end: Scenario(shared_noise=SharedNoise(0.1, start=start, end=end)), None, 660, 600
    ),
    "A line grows from 1% to 10% over two hours": Growth(
        lambda start, end: Scenario(lines=(InjectedLine(27.3, 0.01, final_share=0.1, growth=(start, end), end=end),)),
        27.3,
        7200,
        7200,
    ),
}

QUIET = {
    "Loud, wandering, steady mains": Scenario(lines=LOUD_MAINS),
    "New lines at one site only": Scenario(
        lines=(
            *(InjectedLine(23.7, 0.03, ("H1",), start=STEADY), InjectedLine(41.25, 0.5, ("L1",), start=STEADY + 100)),
            *(InjectedLine(77.7, 0.1, ("H1",), start=STEADY + 200), MAINS),
        )
    ),
    "Six glitches a minute": Scenario(glitches_per_minute=6, lines=(MAINS,)),
    "Lock lost and regained": Scenario(
        lines=LOUD_MAINS, outages=tuple(("L1", at, at + 700) for at in range(STEADY + 7, 10**6, 3600))
    ),
    "Noise floor drifts twofold under steady mains": Scenario(drift=2, drift_period=2400, lines=(MAINS,)),
    "Loud background, α = 0, drifting noise": Scenario(omega=1e-4, drift=2),
    "Loud background, α = 2/3": Scenario(omega=1e-4, alpha=2 / 3),
    "Loud background, α = 3": Scenario(omega=3e-5, alpha=3),
}


@dataclass(frozen=True)
class Trial:
    alerts: tuple[Alert, ...]
    delay: float
    resolution: float


def growth_trial(name: str, seed: int) -> Trial:
    growth = GROWTH[name]
    start = STEADY + float(np.random.default_rng(seed).uniform(0, 60))
    end = start + growth.lasts
    scenario = replace(growth.scenario(start, end), seed=seed)
    alerts = simulate(scenario, int(end // 60) + 16).snapshot.alerts
    if not alerts:
        return Trial((), np.inf, np.inf)
    closes = scenario.gps - LOOKAHEAD
    return Trial(alerts, alerts[0].since_gps - closes - start, (alerts[0].until_gps or np.inf) - closes - end)


def is_right(name: str, trial: Trial) -> bool:
    growth = GROWTH[name]
    if len(trial.alerts) != 1 or not 0 < trial.delay <= growth.deadline or not 0 < trial.resolution <= 900:
        return False
    (alert,) = trial.alerts
    if growth.frequency is None:
        return alert.kind == "broadband" and alert.f_low < 30 < alert.f_high
    return alert.frequency is not None and abs(alert.frequency - growth.frequency) <= 0.25


def quiet_trial(name: str, minutes: int, seed: int = 0) -> tuple[Alert, ...]:
    return simulate(replace(QUIET[name], seed=seed), STEADY // 60 + minutes).snapshot.alerts


def forest_trial(seed: int, locks: int = 8) -> tuple[Alert, ...]:
    """The line alerts of each site's own forest, over locks of an hour."""
    scenario = Scenario(seed=seed, forests=(Forest(),), locks=Locks())
    simulator, period, length = Simulator(scenario), Locks().period, Locks().length
    in_lock = (simulator.blocks(lock * period + length, 60, lock * period) for lock in range(locks))
    return tuple(alert for alert in run_blocks(chain.from_iterable(in_lock)).snapshot.alerts if alert.kind == "line")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--hours", type=int, default=24)
    parser.add_argument("--forests", type=int, default=5)
    arguments = parser.parse_args()
    rows = []
    for name, growth in GROWTH.items():
        seeds = arguments.seeds // 3 if growth.lasts > 3600 else arguments.seeds
        trials = in_parallel(growth_trial, [(name, seed) for seed in range(seeds)])
        for seed, trial in enumerate(trials):
            if not is_right(name, trial):
                print(f"wrong: {name}, seed {seed}: {trial}", flush=True)
        fired = [trial for trial in trials if trial.alerts]
        delays, resolutions = [trial.delay for trial in fired], [trial.resolution for trial in fired]
        right = sum(is_right(name, trial) for trial in trials)
        rows.append(
            (name, f"{right} of {seeds}", *(f"{x:.0f} s" for x in (np.median(delays), max(delays), max(resolutions))))
        )
    print(
        markdown_table(("What happens", "Right", "Median delay", "Longest delay", "Resolved within"), rows), flush=True
    )
    found = in_parallel(quiet_trial, [(name, arguments.hours * 60, seed) for seed, name in enumerate(QUIET)])
    print("", *(alert for alerts in found for alert in alerts), sep="\n")
    print(markdown_table((f"{arguments.hours} hours of", "Alerts"), zip(QUIET, map(len, found), strict=True)))
    if arguments.forests:
        found = in_parallel(forest_trial, [(seed,) for seed in range(arguments.forests)])
        print("\nLine alerts in each forest's eight locks:", *map(len, found))


if __name__ == "__main__":
    main()
