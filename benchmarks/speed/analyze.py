"""Time and memory: over a longer run, stage by stage, and on two workers."""

import compileall
import cProfile
import os
import pstats
import sys
import tempfile
from pathlib import Path
from statistics import median

from benchmarks.harness import ROOT, markdown_table
from benchmarks.processes import Files, Measurement, make_files, measure, run_sgwmon
from benchmarks.programs import SGWMON
from benchmarks.speed.beside_release import SECONDS
from sgwmon.cli.main import main as sgwmon_main
from sgwmon.simulation.scenario import Scenario

STAGES = {
    "Reading": ("catalog.py", "blocks"),
    "Decimation": ("decimation.py", "feed"),
    "Screening": ("screening.py", "judge"),
    "Spectrum": ("stretch.py", "_take_periodograms"),
    "Filter design": ("whitening.py", "design"),
    "Whitening": ("whitening.py", "whiten"),
    "Wavelets": ("wavelets.py", "decompose"),
    "Scores": ("scores.py", "score"),
    "Fine spectra": ("lines.py", "fine_spectrum"),
    "Line search": ("lines.py", "find_lines"),
    "Cross-correlation and weights": ("cross.py", "correlate"),
    "Autocorrelations": ("autocorrelation.py", "autocorrelate"),
    "Alerts and totals": ("ledger.py", "record"),
}


def _medians(runs: list[Measurement]) -> tuple[float, float]:
    return median(run.cost.seconds for run in runs), median(run.cost.megabytes for run in runs)


def ten_times_longer(files: Files, longer: Files) -> None:
    short, long = zip(*((run_sgwmon(files), run_sgwmon(longer)) for _ in range(3)), strict=True)
    (time, memory), (long_time, long_memory) = _medians(list(short)), _medians(list(long))
    print(f"Ten times the strain: {long_time / time:.1f} times the time, {long_memory / memory:.2f} times the memory.")
    print(f"{longer.seconds / long_time:.0f} times real time.\n")


def stages(files: Files) -> None:
    os.environ["OMP_NUM_THREADS"] = "1"  # the profile sees one process
    with cProfile.Profile() as profile, tempfile.TemporaryFile("w") as sink:
        sys.stdout, stdout = sink, sys.stdout
        try:
            sgwmon_main(["analyze", *map(str, files.paths)])
        finally:
            sys.stdout = stdout
            del os.environ["OMP_NUM_THREADS"]
    spent = {(Path(file).name, name): row[3] for (file, _, name), row in pstats.Stats(profile).stats.items()}
    floor = spent[STAGES["Reading"]] + spent[STAGES["Decimation"]]
    rows = [(name, f"{spent[place] / floor:.2f}") for name, place in STAGES.items()]
    rows.append(("The whole engine", f"{spent['analysis.py', 'run_here'] / floor:.2f}"))
    print(markdown_table(("Stage", "Cost ÷ reading and decimating"), rows), end="\n\n")


def workers(files: Files) -> None:
    serial = run_sgwmon(files).cost.seconds
    one, two = (run_sgwmon(files, "--workers", count, cores=2).cost.seconds for count in (1, 2))
    print(f"{files.seconds / 3600:.0f} h: two workers are {one / two:.2f} times as fast as one,", end=" ")
    print(f"and {serial / two:.2f} times as fast as one core.\n")


def three_detectors(files: Files) -> None:
    seconds = measure([*SGWMON, "analyze", *files.paths]).seconds
    print(f"Three detectors: {files.seconds / seconds:.0f} times real time,", end=" ")
    print(f"{365 * 24 * seconds / files.seconds:.0f} core-hours a year.\n")


def main() -> None:
    compileall.compile_dir(ROOT / "service", quiet=1)  # as an installed package is
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        files = make_files(folder / "short", Scenario(rate=16384), SECONDS)
        longer = make_files(folder / "long", Scenario(rate=16384), 10 * SECONDS)
        ten_times_longer(files, longer)
        stages(longer)
        three_detectors(make_files(folder / "three", Scenario(rate=16384, detectors=("H1", "L1", "V1")), 3 * SECONDS))
        workers(make_files(folder / "day", Scenario(), 86400))
    help_cost, python_cost = (
        median(measure(c).seconds for _ in range(5)) for c in ([*SGWMON, "-h"], [sys.executable, "-c", ""])
    )
    print(f"--help takes {help_cost:.2f} s, {help_cost / python_cost:.1f} times an empty Python.")


if __name__ == "__main__":
    main()
