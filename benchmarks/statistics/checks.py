"""How soon the checks flag shared noise, how well a repair works, and how seldom clean strain is flagged.

python -m benchmarks.statistics.checks [flagged] [repair] [tails] [looks] [days] [limits]
"""

import sys
from collections.abc import Iterable, Iterator
from contextlib import closing
from dataclasses import replace

import numpy as np
from scipy.special import ndtr, ndtri

from benchmarks.harness import as_the_product, markdown_table, run_blocks
from benchmarks.statistics import drawn
from benchmarks.statistics.contamination import Hiss, Teeth, contaminated
from benchmarks.statistics.studies import WANDERING
from sgwmon.alerts.alert import Thresholds
from sgwmon.checks.registry import CHECKS, FAILS_AT
from sgwmon.core.block import Block
from sgwmon.correlation.fine import FREQUENCY, RANK
from sgwmon.engine.engine import Analysis
from sgwmon.engine.tail import TailReader
from sgwmon.physics.background import strain_spectrum
from sgwmon.physics.detectors import overlap
from sgwmon.results.snapshot import Snapshot
from sgwmon.results.span import Span
from sgwmon.simulation.noise import noise_spectrum
from sgwmon.simulation.scenario import Scenario
from sgwmon.store.database import Database, RunSettings

SHARED = {
    "Comb of 1 Hz from 0.5 Hz": Teeth(),
    "The same, ten times weaker": Teeth(share=0.00005),
    "Whole hertz, opposite in phase": Teeth(offset=0, phase=np.pi),
    "0.9999862 Hz from 0.2503172 Hz, 1 rad apart": Teeth(0.9999862, 0.2503172, 1.0),
    "0.9878881 Hz from 0, a quarter turn apart": Teeth(0.9878881, 0, np.pi / 2),
    "0.5 Hz from 0.1 Hz": Teeth(0.5, 0.1),
    "0.25 Hz from 0.05 Hz, five times weaker": Teeth(0.25, 0.05, share=0.0001),
    "5 Hz from 2.2 Hz": Teeth(5, 2.2),
    "Noise from 20 to 120 Hz, correlation 0.01": Hiss(0.01),
    "The same, correlation −0.01": Hiss(-0.01),
}
MONTH = 30 * 1440


def watch(blocks: Iterable[Block], every: int = 1) -> Iterator[Span]:
    """The span of H1L1 after every so many minutes, with the run in a database as the service has it."""
    with closing(Database(None)) as database:
        ledger = database.ledger(database.start_run(RunSettings(Analysis(("H1", "L1")), ""), ""), Thresholds())
        engine, snapshot = ledger.engine(), None
        tails = TailReader(engine)
        for block in blocks:
            engine.feed(block)
            if len(ledger.unsaved.intervals) >= every:
                database.save(ledger)
                snapshot = Snapshot.take(ledger, tails.take(), snapshot)
                yield snapshot.span("H1L1")


def failing(span: Span) -> set[str]:
    return {check.name for check in span.judgement.checks if check.passed is False}


def rank(sums: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Ω and σ, by α."""
    signal, response, variance = sums[:, RANK]
    return signal / response, np.sqrt(variance) / response


def first_flag(shared: Teeth | Hiss, clean: list[np.ndarray]) -> tuple[int, float, list[str], str]:
    """The minute, the largest bias by then in σ, the checks, and what is proposed. `clean` is Ω at each minute."""
    spans = watch(contaminated(Scenario(seed=11), len(clean) + 1, shared))
    for minute, (span, truth) in enumerate(zip(spans, clean, strict=True), 1):
        if "lines" in failing(span) or (failing(span) and isinstance(shared, Hiss)):
            omega, sigma = rank(span.running.sums)
            named = ", ".join(dict.fromkeys(each.reason for each in span.judgement.proposed_notches))
            return minute, float(np.abs((omega - truth) / sigma).max()), sorted(failing(span)), named
    raise AssertionError(f"{shared} was never flagged")


def flagged() -> None:
    clean = [rank(span.running.sums)[0] for span in watch(contaminated(Scenario(seed=11), 241))]
    rows = []
    for name, shared in SHARED.items():
        minute, bias, checks, named = first_flag(shared, clean)
        rows.append((name, minute, f"{bias:.1f}", ", ".join(checks), named))
    print(markdown_table(("In both detectors", "Minutes", "Bias by then (σ)", "Fails", "Named"), rows))


def repair(hours: int = 8, omega: float = 1e-6) -> None:
    scenario, teeth = Scenario(seed=12, omega=omega), SHARED["0.9999862 Hz from 0.2503172 Hz, 1 rad apart"]
    for shared in (Teeth(), teeth):
        span = run_blocks(contaminated(scenario, 60 * hours, shared)).snapshot.span("H1L1")
        notches = tuple((each.f_low, each.f_high) for each in span.judgement.proposed_notches)
        (before, sigma), (after, new_sigma) = rank(span.running.sums), rank(span.trying(notches).running.sums)
        print(f"{len(notches)} notches for a {', a '.join({each.reason for each in span.judgement.proposed_notches})}")
        print(f"  Ω − truth: {(before[0] - omega) / sigma[0]:.1f}σ, then {(after[0] - omega) / new_sigma[0]:.1f}σ")
        print(f"  σ grows by {np.round(100 * (new_sigma / sigma - 1), 1)}%; fails: {span.trying(notches).suspect}")
    listed, listed_sigma = rank(run_blocks(contaminated(scenario, 60 * hours, teeth), notches=notches).sums)
    print(f"Listed from the start, Ω differs by {(listed - after) / new_sigma}σ, σ by {listed_sigma / new_sigma - 1}")


def drawn_significances(draws: int, snr: float = 0, alpha: float = 0, seed: int = 0) -> dict[str, np.ndarray]:
    """Of each check that reads the sums by frequency, on independent days with a background of this SNR."""
    random, omega = np.random.default_rng(seed), drawn.background(snr * drawn.sigma(1440, alpha), alpha)
    spans = (drawn.span(drawn.by_frequency(random, 1440, omega), 1440) for _ in range(draws))
    names = [name for name in CHECKS if name != "scatter"]
    found = [[CHECKS[name].measure(span).significance for name in names] for span in spans]
    return dict(zip(names, np.transpose(found), strict=True))


def tails(draws: int = 1500) -> None:
    """A significance is true, or on the safe side, if it passes z no more often than a Gaussian does."""
    levels = np.array([1, 2, 3])
    rows = [("A Gaussian", "", *(f"{each:.4f}" for each in ndtr(-levels)), "")]
    for snr, alpha, count in ((0, 0, draws), (50, 0, draws // 3), (50, 3, draws // 3)):
        for name, values in drawn_significances(count, snr, alpha).items():
            shares = (f"{np.mean(values > level):.4f}" for level in levels)
            rows.append((name, f"SNR {snr}, α = {alpha}", *shares, f"{values.max():.1f}"))
    print(markdown_table(("Check", "Background", "Over 1σ", "Over 2σ", "Over 3σ", "Largest"), rows))


def ever_flagged(runs: int, trials: float, seed: int = 0, lowered: float = 0) -> dict[str, float]:
    """The share of 30-day runs in which one of `trials` independent Gaussian sums ever fails, seen every minute.

    One sum is drawn in each run, and its rate is multiplied up. `lowered` takes that many σ off the thresholds.
    """

    random, crossings = np.random.default_rng(seed), dict.fromkeys(FAILS_AT, 0)
    minutes = np.arange(1, MONTH + 1)
    starts = {
        "total": 0 * minutes,
        "day": np.maximum(minutes - 1440, 0) // 60 * 60,
        "hour": np.maximum(minutes - 60, 0) // 10 * 10,
    }
    limits = {
        span: -ndtri(ndtr(lowered - FAILS_AT[span]) / trials) * np.sqrt(minutes - starts[span]) for span in starts
    }
    for _ in range(runs):
        sums = np.cumsum(np.append(0, random.standard_normal(MONTH)))
        for span, start in starts.items():
            # Both signs are looked at, which doubles the draws.
            change = sums[1:] - sums[start]
            crossings[span] += np.any(change > limits[span]) + 0 + np.any(change < -limits[span])
    return {span: trials * count / (2 * runs) for span, count in crossings.items()}


def looks(runs: int = 40_000) -> None:
    shares = ever_flagged(runs, trials=3)
    print(f"One check in {2 * runs} drawn months:", ", ".join(f"{span} {share:.5f}" for span, share in shares.items()))
    print(f"All {len(CHECKS)} checks on all spans: at most {len(CHECKS) * sum(shares.values()):.4f} of runs")


def rough_day(snr: float, alpha: float, hours: float, seed: int) -> Iterator[Block]:
    """Glitches, drifting noise, wandering mains, a lost lock, and each site's own comb."""
    omega = snr * drawn.sigma(60 * hours, alpha)
    outages = (("L1", int(1200 * hours) + 7, int(1400 * hours)), ("H1", int(2500 * hours), int(2500 * hours) + 30))
    scenario = Scenario(
        seed, omega=omega, alpha=alpha, glitches_per_minute=3, drift=2, lines=WANDERING, outages=outages
    )
    own = Teeth(share=0.003, band=(20, 200), detectors=("H1",))
    return contaminated(scenario, int(60 * hours), own, replace(own, offset=0.0, share=0.0005, detectors=("L1",)))


def largest_significances(spans: Iterable[Span]) -> tuple[dict[str, float], int, np.ndarray]:
    """Each check's largest, the number of looks with a failure, and the rank SNR at the end."""
    largest, failures = dict.fromkeys(CHECKS, 0.0), 0
    for span in spans:
        failures += bool(failing(span))
        for check in span.judgement.checks:
            largest[check.name] = max(largest[check.name], check.significance or 0)
    return largest, failures, np.divide(*rank(span.running.sums))


def days() -> None:
    for seed, (snr, alpha, hours) in enumerate(((0, 0, 24), (75, 0, 24), (75, 2 / 3, 3), (95, 3, 8)), 20):
        largest, failures, found = largest_significances(watch(rough_day(snr, alpha, hours, seed), every=5))
        print(f"{hours} h, α = {alpha:.2g}, SNR {found.round(1)}: {failures} failures; largest {largest}", flush=True)


def limits() -> None:
    """The bias that steady shared noise has reached when half of all runs are flagged."""
    unit = np.sqrt(noise_spectrum("H1", FREQUENCY) * noise_spectrum("L1", FREQUENCY))
    unit /= overlap("H1", "L1", FREQUENCY) * strain_spectrum(FREQUENCY, 0)
    schumann = sum(
        1 / (1 + (10 * (FREQUENCY / peak - 1)) ** 2) * (7.8 / peak) for peak in (7.8, 14.3, 20.8, 27.3, 33.8)
    )
    shapes = {f"Flat correlation from 20 to {high} Hz": unit * (high > FREQUENCY) for high in (120, 60, 40)}
    shapes["Schumann resonances, coupled as f⁻²·⁶⁷"] = (
        schumann * FREQUENCY**-5.34 * unit / np.sqrt(noise_spectrum("H1", FREQUENCY) * noise_spectrum("L1", FREQUENCY))
    )
    random, rows = np.random.default_rng(0), []
    for name, shape in shapes.items():
        one_sigma = shape * drawn.sigma(1440) / np.average(shape, weights=drawn.template().response[RANK])
        rows.append((name, *(_half_flagged(random, sign * one_sigma) for sign in (1, -1))))
    print(markdown_table(("Shared noise", "Raising Ω", "Lowering Ω"), rows))


def _half_flagged(random: np.random.Generator, one_sigma: np.ndarray) -> str:
    for bias in (*np.arange(2, 10, 0.5), *range(10, 20), *range(20, 100, 5)):
        spans = [drawn.span(drawn.by_frequency(random, 1440, bias * one_sigma), 1440) for _ in range(21)]
        worst = [max(CHECKS[name].measure(span).significance for name in ("shape", "sign")) for span in spans]
        if np.median(worst) > FAILS_AT["total"]:
            return f"{bias:g}σ"
    return "over 100σ"


if __name__ == "__main__":
    as_the_product()
    studies = {study.__name__: study for study in (flagged, repair, tails, looks, days, limits)}
    for chosen in sys.argv[1:] or studies:
        studies[chosen]()
