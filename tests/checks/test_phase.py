"""A clock error turns a background's cross-spectrum by a known angle, which is the yardstick here."""

import numpy as np
import pytest

from benchmarks.harness import simulate
from sgwmon.checks.phase import delay_of
from sgwmon.publishing.export import export
from sgwmon.results.binning import FREQUENCY
from sgwmon.simulation.scenario import ClockError, Scenario

OMEGA = 3e-4


def late(seconds, alpha=0.0):
    fault = ClockError(seconds=seconds, detectors=("L1",))
    return simulate(Scenario(seed=1, omega=OMEGA, alpha=alpha, faults=(fault,)), 6).snapshot.span("H1L1")


@pytest.mark.parametrize(("seconds", "alpha"), [(0.2e-3, 2.0), (-3e-3, 2 / 3)])
def test_a_clock_error_is_measured(seconds, alpha):
    delay, error = delay_of(late(seconds, alpha).spectrum)
    assert abs(delay - seconds) < 3 * error + 0.03 * abs(seconds)
    assert error < 1e-4


def test_the_check_names_it():
    (summary,) = {check.summary for check in late(2e-3).checks if check.name == "phase"}
    assert float(summary.split("as if L1 were ")[1].split(" ms later")[0]) == pytest.approx(2, rel=0.1)


def test_the_exported_imaginary_part_is_the_true_one_beside_a_layers_edge_too():
    bins = export([late(8e-3)], "rank", {}).bins
    truth, weight = -OMEGA * np.sin(2 * np.pi * FREQUENCY * 8e-3), bins.imaginary_sigma**-2
    for low, high in ((20, 28), (28, 31), (31, 33), (33, 36), (36, 56), (56, 448)):
        band = (low < FREQUENCY) & (high > FREQUENCY) & (weight > 0)
        pulls = ((bins.imaginary - truth) / bins.imaginary_sigma)[band]
        assert abs(pulls.mean()) < 4 * np.sqrt(2 / len(pulls)), low  # a bin and its image share their noise
        assert abs(pulls.std() - 1) < 0.1 + 4 / np.sqrt(len(pulls)), low
    band = (FREQUENCY > 28) & (FREQUENCY < 36)
    information = np.sum((weight * truth**2)[band])
    assert np.sum((weight * truth * bins.imaginary)[band]) / information == pytest.approx(
        1, abs=4 * (2 / information) ** 0.5
    )
    assert information > 200  # so that a part of 0.5 could not pass
