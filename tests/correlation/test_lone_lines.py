"""The raw product estimate reads 1 unless the sites share something."""

import numpy as np
import pytest

from benchmarks.harness import simulate
from benchmarks.statistics import studies
from sgwmon.simulation.scenario import InjectedLine, Scenario
from sgwmon.simulation.site import VIOLINS
from tests.support import within


def test_every_layer_of_every_real_pair(data):
    assert within(studies.real_products(), 1, 0.3)


def test_loud_lines_at_one_site_neither_hide_the_mains_nor_pass_for_shared():
    others, mains = studies.beside_lone_lines(seed=100, minutes=5)
    assert within(others, 1, 0.3)
    assert 0.5 < mains < 2


def test_lines_beyond_the_band_count_for_nothing_even_if_shared():
    beyond = Scenario(lines=(InjectedLine(17.1, 0.9, wander=0.03), InjectedLine(480, 0.9)), forests=(VIOLINS,))
    ratios = simulate(beyond, 3).snapshot.baselines["H1L1"].total_ratios
    value = {(r.f_low, r.estimator): r.value for r in ratios if (r.view, r.time_scale) == ("raw", 8)}
    assert within([value[16, "product"], value[256, "product"]], 1, 0.3)
    assert value[16, "direct"] > 10  # the paper's estimate takes the layer as it is


def test_a_shared_line_gives_what_the_formula_says():
    share, lags = 0.05, 8 * 64
    found = studies.raw_products(simulate(Scenario(lines=(InjectedLine(45, share),)), 8))[1]
    assert found - 1 == pytest.approx(lags * (2 / np.pi * share) ** 2, rel=0.25)


def test_lines_that_nearly_coincide_never_give_a_negative_variance():
    # At 32 s the plain sum over lags is in its first negative lobe.
    apart = Scenario(lines=(InjectedLine(45, 0.6, ("H1",)), InjectedLine(45 + 0.75 / 32, 0.6, ("L1",))))
    outcome = simulate(apart, 4)
    assert min(r.value for r in outcome.snapshot.baselines["H1L1"].total_ratios if r.estimator == "product") > 0.7
    assert min(interval.variance_ratios.min() for interval in outcome.intervals) >= 0
