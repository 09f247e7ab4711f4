"""Runs every study at full length, and rewrites the figure and the tables of docs/validation.md."""

import argparse
import re
import sys
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from benchmarks.harness import DATA, ROOT, as_the_product, in_parallel, markdown_table, simulate
from benchmarks.statistics import figures, paper, studies
from sgwmon.core.names import ALPHAS, STATISTICS, alpha_label
from sgwmon.io.notch_lists import read_notch_list
from sgwmon.simulation.scenario import Scenario

PAGE = ROOT / "docs" / "validation.md"
MINUTES = 1500
Row = tuple[str, str, str, bool | None]
"""What is checked, what is expected, what was measured, and whether they agree; None where nothing is promised."""


def _list(values: np.ndarray, digits: int = 2) -> str:
    return ", ".join(f"{value:.{digits}f}" for value in np.ravel(values)).replace("-", "−")


def the_paper() -> Iterator[Row]:
    sign, rank, linear = paper.correlations(paper.NOISES["Gaussian"], 0.2, 400)
    yield "Efficiency of sign", "0.64", f"{sign / linear:.3f}", abs(sign / linear - 0.64) < 0.01
    yield "Efficiency of rank", "0.95", f"{rank / linear:.3f}", abs(rank / linear - 0.95) < 0.01
    for variance, printed in ((1, "1, 1"), (2.1, "2.09, 1.03"), (5.4, "5.33, 1.03")):
        power, amplitude = paper.table_one(variance, 4000)
        agrees = abs(amplitude - 1) < 0.03 and abs(power / variance - 1) < 0.03
        yield f"Table 1, variance {variance} times the core: P, A", printed, _list(np.array([power, amplitude])), agrees
    power, amplitude = np.mean(in_parallel(paper.amplitude_with_bursts, [(seed,) for seed in range(20)]), axis=0)
    yield (
        f"The monitor's A(f) when bursts raise P {power:.1f} times",
        "1 ± 0.03",
        f"{amplitude:.3f}",
        abs(amplitude - 1) < 0.03,
    )
    fit, stirling, gaussian = paper.sign_distribution(200)
    yield "Strides' sign correlations against 2.3: χ² p-value", "over 0.001", f"{fit:.2f}", fit > 0.001
    errors = np.array([stirling, gaussian])
    yield (
        "2.4 and 2.5 against 2.3, n = 256: largest error ÷ peak",
        "under 0.002",
        _list(errors, 4),
        errors.max() < 0.002,
    )
    slices, direct = paper.slices_and_autocorrelation(30)
    yield (
        "v by slices (3.11), and by 3.12",
        "equal",
        _list(np.array([slices, direct]), 3),
        abs(slices / direct - 1) < 1e-3,
    )
    for name in ("Gaussian", "Six glitches a minute"):
        both = np.array(paper.efficiency_by_injection(studies.NOISES[name], 200))
        yield (
            f"ε by injection (4.21), and in the weights: {name}",
            "equal to 3%",
            _list(both, 3),
            abs(both[0] / both[1] - 1) < 0.03,
        )
    for name in ("GW150914", "LVT151012"):
        ratios = paper.event(name).snapshot.baselines["H1L1"].total_ratios
        raw, cleaned = (r.value for r in ratios if (r.f_low, r.estimator, r.time_scale) == (32, "product", 4))
        yield (
            f"{name}: v at 4 s, raw and cleaned",
            "over 2; 1 ± 0.2",
            _list(np.array([raw, cleaned])),
            raw > 2 and abs(cleaned - 1) < 0.2,
        )


def error_bars() -> Iterator[Row]:
    cases = [(scenario, MINUTES) for scenario in studies.NOISES.values()] + [(studies.ROUGH, 500)]
    *results, (_, _, rough) = in_parallel(studies.null_study, cases)
    for name, (means, scatters, _) in zip(studies.NOISES, results, strict=True):
        for statistic, mean, scatter in zip(STATISTICS, means, scatters, strict=True):
            agrees = np.all(np.abs(mean) < 0.1) and np.all(np.abs(scatter - 1) < 0.08)
            measured = f"{_list(mean)}; {_list(scatter)}"
            yield f"{name}, {statistic}: SNR mean; scatter", "0 ± 0.1; 1 ± 0.08", measured, agrees
    gaussian = results[0][2]
    for name, values, least in (
        ("Gaussian, sign", gaussian[0], (0.60, 0, 0)),
        ("Gaussian, rank", gaussian[1], (0.90, 0.86, 0.86)),
        ("Gaussian, linear", gaussian[2], None),
        ("Three glitches a minute and the lines, sign", rough[0], (0.57, 0, 0)),
        ("Three glitches a minute and the lines, rank", rough[1], (0.85, 0, 0)),
        ("Three glitches a minute and the lines, linear", rough[2], None),
    ):
        expected = f"at least {_list(np.trim_zeros(least))}" if least else ""
        yield f"Sensitivity: {name}", expected, _list(values), least and bool(np.all(values >= least))
    cases = [(scenario, alpha, 200) for scenario in studies.NOISES.values() for alpha in ALPHAS]
    covered = np.reshape(in_parallel(studies.coverage, cases), (len(studies.NOISES), len(ALPHAS), 3, 2)).mean(axis=1)
    least = 0.95 - 3 * np.sqrt(0.95 * 0.05 / 600)
    for name, share in zip(studies.NOISES, covered, strict=True):
        measured = f"{_list(share[:, 0])}; {_list(share[:, 1])}"
        yield f"Coverage by statistic, {name}: Feldman–Cousins; Bayesian", "0.975; 0.95", measured, share.min() > least
    snr = np.concatenate(in_parallel(studies.real_snr, [(shift,) for shift in range(0, 20, 2)]))
    for statistic, rms in zip(STATISTICS, np.sqrt(np.mean(snr**2, axis=0)), strict=True):
        yield (
            f"Real noise, {len(snr)} trials, {statistic}: rms SNR",
            "0.85 to 1.2",
            _list(rms),
            np.all((rms > 0.85) & (rms < 1.2)),
        )


def bias() -> Iterator[Row]:
    names = ("Gaussian", "Six glitches a minute")
    results = in_parallel(studies.recovery, [(studies.NOISES[name], alpha, 400) for name in names for alpha in ALPHAS])
    results += in_parallel(studies.real_recovery, [(alpha, 4) for alpha in ALPHAS])
    labels = [(name, alpha) for name in (*names, "Real noise") for alpha in ALPHAS]
    for (name, alpha), (ratio, error) in zip(labels, results, strict=True):
        allowed = 0.02 if name == "Gaussian" else 0.03
        measured = ", ".join(f"{value:.3f} ± {sigma:.3f}" for value, sigma in zip(ratio, error, strict=True))
        yield (
            f"{name}, α = {alpha_label(alpha)}",
            f"1 ± {allowed}, beyond the error",
            measured,
            np.all(np.abs(ratio - 1) < allowed + error),
        )


def lines() -> Iterator[Row]:
    clean, hour = Scenario(seed=6), 60
    base = simulate(clean, hour)
    o3_list = tuple(read_notch_list(DATA / "reference" / "Official_O3_HL_notchlist.txt"))
    for name, notches, most in (("The comb's notches", studies.COMB_NOTCHES, 0.10), ("The O3 list", o3_list, 0.15)):
        cost = (simulate(clean, hour, notches=notches).sigma / base.sigma - 1).max()
        yield f"{name}: rise in σ", f"under {most:.0%}", f"{cost:.1%}", cost < most
    comb, unlisted = replace(clean, combs=(studies.LOCKED_COMB,)), replace(clean, lines=studies.UNLISTED)
    notched = simulate(comb, hour, notches=studies.COMB_NOTCHES)
    cost = (notched.sigma / base.sigma - 1).max()
    yield "The comb and its notches: rise in σ", "under 10%", f"{cost:.1%}", cost < 0.10
    for name, outcome, guarded in (
        ("The comb, listed", notched, True),
        ("The comb, with no notch at all", studies.unguarded(comb, hour), False),
        ("Four unlisted lines", simulate(unlisted, hour), True),
        ("Four unlisted lines, with no search for them", studies.unguarded(unlisted, hour), False),
    ):
        worst = np.abs(outcome.omega / outcome.sigma).max()
        yield (
            f"{name}: largest size of SNR",
            "under 3" if guarded else "",
            f"{worst:.1f}",
            worst < 3 if guarded else None,
        )
    cost = (base.sigma / studies.unguarded(clean, hour).sigma - 1).max()
    yield "The search for lines, on clean noise: rise in σ", "under 1%", f"{cost:.2%}", cost < 0.01
    loud = replace(clean, omega=studies.LOUD[0.0])
    change = np.abs(simulate(loud, hour).omega / studies.unguarded(loud, hour).omega - 1).max()
    yield "The search for lines, on a background: change in Ω", "under 1%", f"{change:.2%}", change < 0.01


def variance_ratios() -> Iterator[Row]:
    for name, mains in studies.MAINS.items():
        trials = in_parallel(studies.variance_ratio_trial, [(mains, 10, seed) for seed in range(60)])
        for estimator in ("product", "direct"):
            ratio = np.array([studies.scatter_over_error(trials, estimator, scale) for scale in (1, 8, 32)])
            yield f"{name}, {estimator}", "0.5 to 1.5", _list(ratio), np.all((ratio > 0.5) & (ratio < 1.5))


def lone_lines() -> Iterator[Row]:
    real = studies.real_products()
    yield (
        "Real pairs: least and greatest v",
        "at least 0.7",
        _list(np.array([real.min(), real.max()])),
        real.min() >= 0.7,
    )
    others, mains = map(
        np.array, zip(*in_parallel(studies.beside_lone_lines, [(seed, 10) for seed in range(4)]), strict=True)
    )
    extremes = _list(np.array([others.min(), others.max()]))
    yield "Layers with nothing shared: least and greatest v", "1 ± 0.3", extremes, np.all(np.abs(others - 1) < 0.3)
    extremes = _list(np.array([mains.min(), mains.max()]))
    yield "The mains' v − 1, over its value alone", "0.5 to 2", extremes, np.all((mains > 0.5) & (mains < 2))


def like_a_site() -> Iterator[Row]:
    swings = np.array(in_parallel(studies.swing_sensitivity, [(seed, 15) for seed in range(6)]))[:, 1, 0]
    extremes = _list(np.array([swings.min(), swings.max()]))
    yield (
        "Threefold swings every 24 s: least and greatest sensitivity of rank, α = 0",
        "at least 0.90",
        extremes,
        swings.min() >= 0.9,
    )
    day = simulate(studies.SITE, 24 * 60)
    for statistic, means, scatters in zip(
        STATISTICS, day.minute_snr.mean(axis=0), day.minute_snr.std(axis=0), strict=True
    ):
        agrees = np.all(np.abs(means) < 0.1) and np.all(np.abs(scatters - 1) < 0.05)
        yield (
            f"A day, {statistic}: SNR mean; scatter",
            "0 ± 0.1; 1 ± 0.05",
            f"{_list(means)}; {_list(scatters)}",
            agrees,
        )
    yield "A day: sensitivity of sign, rank and linear, α = 0", "", _list(studies.sensitivity(day)[:, 0]), None
    status = day.snapshot.status()
    failed = sum(check.passed is False for check in status.baselines[0].checks)
    yield "A day: checks that fail at its end", "0", str(failed), not failed
    screened = sum(sum(detector.screened_seconds.values()) for detector in status.detectors)
    yield "A day: seconds screened", "", f"{screened:.0f}", None
    ratio, error = studies.recovery(studies.SITE, 0.0, 400)
    measured = ", ".join(f"{value:.3f} ± {sigma:.3f}" for value, sigma in zip(ratio, error, strict=True))
    yield (
        "An injection, α = 0, by statistic",
        "1 ± 0.02, beyond the error",
        measured,
        np.all(np.abs(ratio - 1) < 0.02 + error),
    )


STUDIES = {
    study.__name__: study for study in (the_paper, error_bars, bias, lines, variance_ratios, lone_lines, like_a_site)
}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", action="append", choices=STUDIES, help="rewrite just this table (repeatable)")
    failed = False
    for study in map(STUDIES.__getitem__, parser.parse_args().only or STUDIES):
        if study is the_paper:
            figures.draw(PAGE.parent / "images" / "paper.png")
        rows = [(*cells, "" if agrees is None else "yes" if agrees else "**no**") for *cells, agrees in study()]
        failed |= any(row[-1] == "**no**" for row in rows)
        table = markdown_table(("Check", "Expected", "Measured", "Agrees"), rows)
        print(table, end="\n\n", flush=True)
        mark = f"<!-- {study.__name__} -->"
        PAGE.write_text(re.sub(f"{mark}.*?{mark}", f"{mark}\n{table}\n{mark}", PAGE.read_text(), flags=re.DOTALL))
    return int(failed)


if __name__ == "__main__":
    as_the_product()
    sys.exit(main())
