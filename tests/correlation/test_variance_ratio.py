import numpy as np
import pytest

from benchmarks.harness import simulate
from benchmarks.statistics import paper, studies
from sgwmon.conditioning.grid import LAYERS, STRIDE
from sgwmon.simulation.scenario import InjectedLine, Scenario
from tests.support import GPS, work_out_once


def test_both_estimators_equal_plain_sums_over_a_stream_with_a_gap():
    scenario = Scenario(lines=(InjectedLine(27, 0.2, wander=0.05),), outages=(("L1", 70, 90),))
    layer, lags = LAYERS[0], 8 * LAYERS[0].rate
    signs = np.zeros((2, 180 * layer.rate))
    for row, strides in zip(signs, paper.strides(scenario, 3), strict=True):
        for stride in strides:
            row[(stride.gps - GPS) * layer.rate :][: STRIDE * layer.rate] = stride.raw_signs[layer.part(STRIDE)]
    live = np.all(signs != 0, axis=0).astype(float)
    first, second = signs * live
    pairs, u, v, s = (
        np.array([x[lag:] @ x[:-lag] for lag in range(1, lags + 1)]) for x in (live, first, second, first * second)
    )
    count, mean = live.sum(), first @ second / live.sum()
    expected = {
        "direct": 1 + 2 / count * np.sum(s - pairs * mean**2) / (1 - mean**2),
        "product": 1 + 2 / count * np.sum(u * v / pairs),
    }
    ratios = simulate(scenario, 3).snapshot.baselines["H1L1"].total_ratios
    found = {r.estimator: r.value for r in ratios if (r.f_low, r.view, r.time_scale) == (16, "raw", 8)}
    assert found == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("mains", ["No line", "Steady 10% mains", "Wandering 10% mains"])
def test_errors_match_the_scatter(monkeypatch, mains):
    work_out_once(monkeypatch, "correlate")
    trials = [studies.variance_ratio_trial(studies.MAINS[mains], 6, seed) for seed in range(24)]
    for estimator in ("product", "direct"):
        assert studies.scatter_over_error(trials, estimator, 8) == pytest.approx(1, abs=4 / np.sqrt(2 * 24))


def test_the_recent_span_forgets_and_the_total_does_not():
    view = simulate(Scenario(lines=(InjectedLine(41, 0.3, end=200),)), 15).snapshot.baselines["H1L1"]
    total, recent = (
        next(r for r in ratios if (r.f_low, r.view, r.estimator, r.time_scale) == (32, "raw", "product", 64))
        for ratios in (view.total_ratios, view.recent_ratios)
    )
    assert total.value > 3
    assert recent.value == pytest.approx(1, abs=4 * recent.error)
    assert recent.error == pytest.approx(2 * np.sqrt(64 * 64) / (600 * 64), rel=0.1)
