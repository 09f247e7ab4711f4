"""How well a clock error is measured, beside a loud background."""

from benchmarks.harness import markdown_table, simulate
from sgwmon.checks.phase import delay_of
from sgwmon.simulation.scenario import ClockError, Scenario

CASES = ((0.2, 2.0), (0.5, 0.0), (-1.0, 2 / 3), (2.0, 0.0), (3.0, 0.0))
"""Milliseconds, and the background's α."""


def main(minutes: int = 60) -> None:
    rows = []
    for seed, (milliseconds, alpha) in enumerate(CASES):
        fault = ClockError(seconds=milliseconds / 1e3, detectors=("L1",))
        outcome = simulate(Scenario(seed, omega=5e-5, alpha=alpha, faults=(fault,)), minutes)
        delay, error = delay_of(outcome.snapshot.span("H1L1").spectrum)
        rows.append((milliseconds, f"{alpha:.2g}", f"{delay * 1e3:.3f} ± {error * 1e3:.3f}"))
    print(markdown_table(("L1 is late by (ms)", "α", "Measured (ms)"), rows))


if __name__ == "__main__":
    main()
