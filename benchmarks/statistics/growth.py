"""Broadband growth on drawn minutes and on strain: how soon it is seen, dated and repaired, and false alarms."""

import argparse
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from benchmarks.harness import as_the_product, markdown_table, simulate
from benchmarks.statistics import drawn
from sgwmon.alerts.alert import Alert, Thresholds
from sgwmon.conditioning.injection import Injection
from sgwmon.correlation.estimates import Estimate, estimates
from sgwmon.engine.engine import Analysis
from sgwmon.engine.tail import TailReader
from sgwmon.ledger.cuts import Exclusion
from sgwmon.ledger.ledger import Ledger
from sgwmon.results import amendments
from sgwmon.results.growth import ProposedExclusion, noise_left, proposed_exclusions
from sgwmon.results.snapshot import Snapshot
from sgwmon.results.span import Span
from sgwmon.simulation.scenario import Scenario, SharedNoise
from sgwmon.simulation.site import like_site

HOUR, DAY, WEEK, MONTH = 60, 1440, 7 * 1440, 30 * 1440
"""In minutes, as all times here are."""

CASES = [((20, 45), 1), ((20, 45), -1), ((20, 60), 1), ((32, 60), -1), ((20, 100), 1)]
"""Bands, each with the sign by which its noise moves Ω. Narrower ones are easier to see."""


def rank(found: list[Estimate]) -> Estimate:
    return next(each for each in found if (each.statistic, each.alpha) == ("rank", 0))


def minute_of(gps: float | None) -> float:
    return np.nan if gps is None else (gps - drawn.GPS) / 60


class DrawnRun:
    def __init__(self, seed: int, thresholds: Thresholds | None = None, ledger: Ledger | None = None, **world: Any):
        """`world` has the band, the background and so on, as `drawn.each_minute` takes them.

        If it says `injected`, the run knows its background, and is not marked as simulated.
        """
        injection = Injection(world["omega"], 0, seed) if world.pop("injected", False) else None
        analysis = Analysis(("H1", "L1"), injection=injection)
        self.ledger = ledger or Ledger(1, analysis, thresholds or Thresholds(), simulated=not injection)
        self.random, self.world, self.minutes = np.random.default_rng(seed), world, 0

    def add(self, correlations: Any, until_alert: bool = False, **world: Any) -> "DrawnRun":
        start, known = drawn.GPS + 60 * self.minutes, len(self.ledger.alerts)
        for minute in drawn.each_minute(self.random, start, correlations, **self.world | world):
            self.ledger.record_interval("H1L1", *minute)
            self.minutes += 1
            if until_alert and len(self.ledger.alerts) > known:
                break
        return self

    @property
    def alerts(self) -> list[Alert]:
        return list(self.ledger.alerts.values())

    @property
    def span(self) -> Span:
        return Snapshot.take(self.ledger, TailReader(self.ledger.engine()).take()).span("H1L1")

    @property
    def bias(self) -> float:
        """Of Ω, in σ."""
        found = rank(estimates(self.ledger.baselines["H1L1"].running.sums))
        return (found.omega - self.world.get("omega", 0)) / found.sigma

    @property
    def proposals(self) -> list[ProposedExclusion]:
        return proposed_exclusions(self.span)

    @property
    def in_doubt(self) -> bool:
        return any(noise_left(self.span))

    def exclude(self, start: float, end: float) -> "DrawnRun":
        """Between GPS times."""
        span = Exclusion(len(self.ledger.exclusions) + 1, start, end, None, "noise", 0)
        amendments.exclude(self.ledger, self.span.snapshot, span)
        return self

    def repair(self) -> "DrawnRun":
        for each in self.proposals:
            self.exclude(each.start, each.end)
        return self


def sized(sigmas_an_hour: float, band: tuple[int, int] = (20, 45)) -> float:
    """The correlation that adds that to Ω."""
    return sigmas_an_hour / drawn.sigmas_an_hour(band)


def ramp(minutes: int, band: tuple[int, int] = (20, 45), sigmas: float = 17.7) -> np.ndarray:
    """From nothing, so that by its end it has moved Ω by `sigmas`."""
    return np.linspace(0, 2 * sized(sigmas / np.sqrt(minutes / HOUR), band), minutes)


def step_trial(seed: int, band: tuple[int, int], sign: int, scale: float = 1, **world: Any) -> dict[str, float]:
    """Five quiet hours, then three that each add 8σ. With `scale`, all takes that much longer."""
    quiet, noisy, size = round(5 * HOUR * scale), round(3 * HOUR * scale), sized(sign * 8 / np.sqrt(scale), band)
    run = DrawnRun(seed, band=band, **world).add(np.zeros(quiet)).add(np.full(noisy, size))
    first = next(iter(run.alerts), None)
    return {
        "one page": [each.severity for each in run.alerts] == ["page"],
        "delay": (minute_of(first.since_gps) - quiet) / scale if first else np.inf,
        "onset's error": abs(minute_of(first.onset_gps) - quiet) / scale if first else np.inf,
        "clean time proposed": (quiet - min([minute_of(each.start) for each in run.proposals] or [np.nan])) / scale,
        "bias left": sign * run.repair().bias,
        "within 3σ": abs(run.bias) < 3,
        "no doubt left": not run.in_doubt,
    }


def ramp_trial(seed: int, band: tuple[int, int], sign: int, minutes: int = 8 * HOUR) -> dict[str, float]:
    """The proposal is accepted as the alert fires, which is when least is known."""
    run = DrawnRun(seed, band=band).add(sign * ramp(minutes, band), until_alert=True)
    before = sign * run.bias
    return {
        "one page": [each.severity for each in run.alerts] == ["page"],
        "bias at the alert": before,
        "share left by the proposal": sign * run.repair().bias / before,
    }


def gone_trial(seed: int, band: tuple[int, int], sign: int, **world: Any) -> dict[str, float]:
    """Two hours that each add 8σ, then six quiet ones."""
    run = DrawnRun(seed, band=band, **world).add(np.repeat([sized(sign * 8, band), 0], [2 * HOUR, 6 * HOUR]))
    return {
        "one notice": [each.severity for each in run.alerts] == ["notice"],
        "end's error": abs(minute_of(end) - 2 * HOUR)
        if (end := run.alerts and run.alerts[0].noise_end_gps)
        else np.inf,
        "bias left": sign * run.repair().bias,
        "within 3σ": abs(run.bias) < 3,
        "no doubt left": not run.in_doubt,
    }


def burst_trial(seed: int, band: tuple[int, int], sign: int) -> dict[str, float]:
    """Two noisy hours amid quiet ones, of which an operator excludes just those."""
    run = DrawnRun(seed, band=band).add(np.repeat([0, sized(sign * 8, band), 0], [3 * HOUR, 2 * HOUR, 2 * HOUR]))
    return {
        "one page": [each.severity for each in run.alerts] == ["page"],
        "resolved after": minute_of(run.alerts[-1].until_gps) - 5 * HOUR if run.alerts else np.inf,
        "doubt before": run.in_doubt,
        "no doubt left": not run.exclude(drawn.GPS + 3 * 3600, drawn.GPS + 5 * 3600).in_doubt,
    }


def strain_trial(seed: int, band: tuple[int, int], sign: int, step: float = 0, site: bool = False) -> dict[str, float]:
    """Simulated strain, with a `step` of that correlation after five hours, or one that rises by 0.005 an hour."""
    quiet, minutes = (5 * HOUR, 6 * HOUR + 30) if step else (0, 8 * HOUR)
    noise = SharedNoise(-sign * step, 20, 45, 60 * quiet)
    noise = noise if step else replace(noise, final_correlation=-sign * 0.04, growth=(0, 60 * minutes))
    scenario = Scenario(gps=drawn.GPS, seed=seed, shared_noise=noise)
    outcome = simulate(like_site(scenario) if site else scenario, minutes)
    first = next(iter(outcome.snapshot.alerts), None)
    fired = minute_of(first.since_gps) if first else np.inf

    def snr(start: float, end: float) -> float:
        sums = sum(each.sums[:, 1, 0] for each in outcome.intervals if start <= minute_of(each.gps) < end)
        return sign * sums[0] / np.sqrt(sums[2])

    found = {"one page": [each.severity for each in outcome.snapshot.alerts] == ["page"]}
    if not step:
        return found | {"bias at the alert": snr(0, fired), "bias at the end": snr(0, minutes)}
    error = abs(minute_of(first.onset_gps) - quiet) if first else np.inf
    return found | {"delay": fired - quiet, "onset's error": error, "σ an hour": snr(quiet, minutes) / np.sqrt(1.5)}


@dataclass(frozen=True)
class Study:
    trial: Callable[..., dict[str, float]]
    settings: dict[str, Any]
    cost: float = 1
    """Its trials are that many times fewer."""


STUDIES = {
    "step": Study(step_trial, {}),
    "ramp": Study(ramp_trial, {}),
    "gone": Study(gone_trial, {}),
    "burst": Study(burst_trial, {}),
    "step on a background": Study(step_trial, {"omega": 1e-6}),
    "gone from a background": Study(gone_trial, {"omega": 1e-6}),
    "step on an injection": Study(step_trial, {"omega": 1e-6, "injected": True}),
    "gone from an injection": Study(gone_trial, {"omega": 1e-6, "injected": True}),
    "step after a day": Study(step_trial, {"scale": 4.8}, 10),
    "ramp over a day": Study(ramp_trial, {"minutes": DAY}, 5),
    "ramp over a week": Study(ramp_trial, {"minutes": WEEK}, 20),
    "ramp over a month": Study(ramp_trial, {"minutes": MONTH}, 25),
    "step on strain": Study(strain_trial, {"step": 0.0205}, 33),
    "step like a site": Study(strain_trial, {"step": 0.0255, "site": True}, 33),
    "ramp on strain": Study(strain_trial, {}, 33),
}


def _rows(name: str, trials: int) -> Iterator[tuple[str, str, str]]:
    study, bands = STUDIES[name], CASES
    count = max(1, round(trials / study.cost))
    found = [study.trial(seed, *bands[seed % len(bands)], **study.settings) for seed in range(count)]
    for key in found[0]:
        values = np.array([each[key] for each in found])
        if values.dtype == bool:
            yield name, key, f"{values.sum()} of {count}"
        else:
            low, middle, high = np.quantile(values, [0.05, 0.5, 0.95], method="nearest")
            yield (
                name,
                key,
                f"{middle:.3g} ({low:.3g} to {high:.3g}), mean {values.mean():.2g}, most {values.max():.3g}",
            )


def false_alarms(seed: int, minutes: int, per_day: float, **world: Any) -> list[Alert]:
    return DrawnRun(seed, Thresholds(per_day), **world).add(np.zeros(minutes)).alerts


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", default=[*STUDIES, "false"], help=f"of: {', '.join(STUDIES)}, false")
    parser.add_argument("--trials", type=int, default=100, help="which go through the bands and signs in turn")
    parser.add_argument("--runs", type=int, default=3, help="of 120 quiet days, in which false alarms are counted")
    arguments = parser.parse_args()
    as_the_product()
    for name in (name for name in arguments.studies if name != "false"):
        print(markdown_table(("Noise", "Minutes or σ", "Median (90% of trials)"), _rows(name, arguments.trials)))
    for seed in range(10, 10 + arguments.runs) if "false" in arguments.studies else ():
        found = false_alarms(seed, 120 * DAY, Thresholds().false_alarms_per_day, lock_factor=1.5)
        print(f"120 quiet days raise {len(found)} alerts.", *(each.summary for each in found), sep="\n", flush=True)


if __name__ == "__main__":
    main()
