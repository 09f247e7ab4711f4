"""Our estimate and error beside pygwb's, on the same files."""

import math
import tempfile
from pathlib import Path

from benchmarks.harness import markdown_table
from benchmarks.processes import Measurement, make_files, run_pygwb, run_sgwmon
from sgwmon.simulation.scenario import Scenario

SECONDS = 3600
CASES = {
    "Ω = 1e-5 injected": Scenario(seed=1, rate=16384, omega=1e-5),
    "Clean noise": Scenario(seed=2, rate=16384),
    **{f"A glitch a minute, seed {seed}": Scenario(seed=seed, rate=16384, glitches_per_minute=1) for seed in (3, 4, 5)},
}


def _cells(result: Measurement) -> tuple[str, str]:
    return f"{result.omega:.2e} ± {result.sigma:.2e}", f"{result.sigma * math.sqrt(result.live_seconds):.2e}"


def main() -> None:
    rows = []
    for name, scenario in CASES.items():
        with tempfile.TemporaryDirectory() as folder:
            files = make_files(Path(folder), scenario, SECONDS)
            ours, theirs = run_sgwmon(files), run_pygwb(files, gating=scenario.glitches_per_minute > 0)
        rows.append((name, *_cells(ours), *_cells(theirs), f"{theirs.sigma / ours.sigma:.2f}"))
    print(markdown_table(("", "sgwmon rank Ω ± σ", "σ√(live time)", "pygwb Ω ± σ", "σ√(live time)", "σ ratio"), rows))
    print(f"\nLive time: {ours.live_seconds:.0f} s and {theirs.live_seconds:.0f} s of {SECONDS} s.")


if __name__ == "__main__":
    main()
