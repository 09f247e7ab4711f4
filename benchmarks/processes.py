"""Whole processes, timed and weighed: sgwmon and pygwb on the same files."""

import json
import os
import re
import subprocess
import sys
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import psutil

from benchmarks.harness import ROOT
from benchmarks.programs import SGWMON
from sgwmon.simulation.scenario import Scenario
from sgwmon.simulation.simulator import Simulator
from sgwmon.simulation.writing import write_files

PYGWB = Path(os.environ.get("PYGWB_VENV", ROOT / ".venv-pygwb")) / "bin" / "pygwb_pipe"

# A child's peak memory starts at its parent's, so a small process stands between.
_LAUNCHER = """
import os, resource, subprocess, sys, time
os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:int(sys.argv[1])])
start = time.perf_counter()
code = subprocess.call(sys.argv[2:])
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss, file=sys.stderr)
sys.exit(code)
"""

# pygwb's standard search. Whatever is not named keeps pygwb's default.
_PYGWB_SETTINGS = """
[data_specs]
interferometer_list: ["H1", "L1"]
t0: {start}
tf: {end}
data_type: local
channel: GDS-CALIB_STRAIN_CLEAN
[preprocessing]
input_sample_rate: {rate}
new_sample_rate: 4096
segment_duration: 192
[gating]
gate_data: {gating}
[window_fft_specs]
window_fftgram: hann
[window_fft_welch_specs]
window_fftgram: hann
[density_estimation]
frequency_resolution: 0.03125
[postprocessing]
alpha: 0
fref: 25
flow: 20
fhigh: 1726
[data_quality]
delta_sigma_cut: 0.2
alphas_delta_sigma_cut: ["-5", "0", "3"]
[output]
save_data_type: npz
[local_data]
local_data_path: H1:{files[0]},L1:{files[1]}
"""


@dataclass(frozen=True)
class Cost:
    seconds: float
    megabytes: float
    output: str
    log: str


@dataclass(frozen=True)
class Measurement:
    cost: Cost
    omega: float
    sigma: float
    live_seconds: float


@dataclass(frozen=True)
class Files:
    paths: list[Path]
    scenario: Scenario
    seconds: int


def make_files(folder: Path, scenario: Scenario, seconds: int) -> Files:
    return Files(list(write_files(Simulator(scenario), folder, seconds, seconds, "hdf5")), scenario, seconds)


def measure(command: Sequence[object], cores: int = 1) -> Cost:
    words = [sys.executable, "-S", "-c", _LAUNCHER, str(cores), *map(str, command)]
    done = subprocess.run(words, capture_output=True, text=True, check=False)
    if done.returncode:
        raise RuntimeError(f"{command[0]} failed:\n{done.stderr[-2000:]}")
    seconds, kilobytes = done.stderr.split()[-2:]
    return Cost(float(seconds), int(kilobytes) * 1024 / 1e6, done.stdout, done.stderr)


def megabytes_in_all(command: Sequence[object]) -> float:
    """The peak of a process with its children, where a page that they share counts once. Sampling it slows them."""
    peak = 0
    with psutil.Popen(list(map(str, command)), stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        while process.poll() is None:
            with suppress(psutil.Error):
                children = (child.memory_full_info().uss for child in process.children())
                peak = max(peak, process.memory_info().rss + sum(children))
    return peak / 1e6


def run_sgwmon(files: Files, *flags: object, cores: int = 1, package: Path = ROOT / "service") -> Measurement:
    """The rank statistic for α = 0."""
    cost = measure(["env", f"PYTHONPATH={package}", *SGWMON, "analyze", *files.paths, "--json", *flags], cores)
    (baseline,) = json.loads(cost.output)["baselines"]
    rank = next(each for each in baseline["estimates"] if (each["statistic"], each["alpha"]) == ("rank", 0))
    return Measurement(cost, rank["omega"], rank["sigma"], baseline["live_seconds"])


def run_pygwb(files: Files, gating: bool = False, cores: int = 1) -> Measurement:
    folder, start = files.paths[0].parent, files.scenario.gps
    settings = {"start": start, "end": start + files.seconds, "rate": files.scenario.rate, "gating": gating}
    (folder / "pygwb.ini").write_text(_PYGWB_SETTINGS.format(files=files.paths, **settings))
    cost = measure(
        [PYGWB, "--param_file", folder / "pygwb.ini", "--output_path", folder, "--pickle_out", "False"], cores
    )
    omega, sigma = (float(re.findall(rf"{name}: (\S+)", cost.log)[-1]) for name in ("POINT ESTIMATE", "SIGMA"))
    # It crops 2 s from each end, and needs a segment on each side of those that it analyses, which overlap by half.
    live = 96 * ((files.seconds - 4 - 3 * 192) // 96) + 192
    return Measurement(cost, omega, sigma, live)
