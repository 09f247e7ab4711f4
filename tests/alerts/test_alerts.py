"""Short versions of benchmarks/statistics/alerts.py, and what an operator does about an alert."""

from dataclasses import replace

import pytest

from benchmarks.harness import simulate
from benchmarks.statistics import alerts
from sgwmon.alerts.alert import Thresholds
from sgwmon.alerts.line import LineWatch
from sgwmon.conditioning import lines
from sgwmon.correlation.interval import Evidence, SharedLine
from sgwmon.engine.engine import Analysis, Engine
from sgwmon.ledger.ledger import Ledger
from sgwmon.simulation.scenario import InjectedLine, Scenario, SharedNoise
from sgwmon.simulation.simulator import Simulator
from tests.support import GROWING, blocks, ingest, recording


@pytest.mark.parametrize("name", alerts.GROWTH)
def test_growth_raises_one_alert_in_time_and_resolves(name):
    trial = alerts.growth_trial(name, seed=100)
    assert alerts.is_right(name, trial), trial


@pytest.mark.parametrize("name", alerts.QUIET)
def test_nothing_fires_for_nothing(name):
    assert alerts.quiet_trial(name, minutes=25, seed=100) == ()


def test_growth_stays_an_alert_until_it_is_accepted_and_more_growth_fires_again():
    louder = InjectedLine(41.25, 0.5, start=3300)
    scenario = Scenario(lines=(InjectedLine(41.25, 0.05, start=800), louder), shared_noise=SharedNoise(0.15, start=800))
    simulator = Simulator(scenario)
    with recording() as recorder:
        status = ingest(recorder, simulator.blocks(2400, 60))
        assert sorted((alert.kind, alert.state) for alert in status.alerts) == [
            ("broadband", "firing"),
            ("line", "firing"),
        ]
        assert status.baselines[0].suspect
        for alert in status.alerts:
            assert alert.growth > 2
            assert recorder.accept(alert.id).accepted
            assert recorder.accept(alert.id) is None
        status = ingest(recorder, simulator.blocks(3300, 60, start=2400))
        assert [alert.state for alert in status.alerts] == ["resolved"] * 2
        # Accepting the level ends the alert, but the noise is still in the sum.
        assert status.baselines[0].suspect == any(check.passed is False for check in status.baselines[0].checks)
        status = ingest(recorder, simulator.blocks(3600, 60, start=3300))
        assert [(alert.kind, round(alert.frequency)) for alert in status.alerts if alert.state == "firing"] == [
            ("line", 41)
        ]


def found(frequency, share):
    """A steady line in the lowest layer, as two minutes show it over a floor of 1/Hz."""
    power = 16 * share / (1 - share)
    return lines.InjectedLine(frequency, frequency - 0.08, frequency + 0.08, power, 0.03, 0.025, 12, share, 0.012)


def fired(minutes):
    """The minutes at which alerts fire. Each minute has the one line of each site, or None."""
    watch, times = LineWatch(), []
    for minute, pair in enumerate(minutes):
        shared = (SharedLine(*pair, 50 * pair[0].share * pair[1].share),) if pair else ()
        evidence = Evidence(tuple((line,) for line in pair) if pair else ((), ()), (shared, shared), None)
        times += [minute for alert in watch.step("H1L1", 60 * minute, evidence, Thresholds()) if not alert.until_gps]
    return times


def spells(usual, *high):
    """12 usual minutes, then for each of the others five of it and five usual ones."""
    return [usual] * 12 + [pair for each in high for pair in [each] * 5 + [usual] * 5]


def test_resonances_side_by_side_are_not_one_line():
    assert fired(spells(None, (found(27.3, 0.05), found(27.38, 0.05)))) == []
    assert fired(spells(None, (found(27.3, 0.05), found(27.31, 0.05)))) == [12]


def test_a_resonance_that_grows_at_one_site_is_no_common_cause():
    usual = found(27.3, 0.02), found(27.3, 0.02)
    assert fired(spells(usual, (found(27.3, 0.15), usual[1]))) == []


def test_a_pair_that_breathes_fires_once_for_each_new_height_and_a_common_cause_every_time():
    def pair(first, second):
        return found(27.3, first), found(27.3, second)

    usual, uneven, even = pair(0.02, 0.02), pair(0.05, 0.12), pair(0.08, 0.08)
    assert fired(spells(usual, uneven, uneven, uneven, pair(0.2, 0.3))) == [12, 42]
    assert fired(spells(usual, even, even)) == [12, 22]
    assert fired(spells(None, uneven, uneven)) == [12, 22]


def test_a_line_that_fills_its_layer_ends_nothing():
    whole = replace(found(27.3, 0.5), share=1.0)
    assert fired(spells(None, (whole, whole))) == [12]


def test_a_forest_raises_no_more_than_a_chance_pair_would():
    assert len(alerts.forest_trial(seed=100, locks=2)) <= 1


def test_loud_noise_that_was_there_from_the_start_may_go_away():
    assert simulate(Scenario(shared_noise=SharedNoise(0.6, end=1530)), 40).snapshot.alerts == ()


def test_thresholds_are_settings():
    stream, counts = blocks(1000, 60, GROWING), []
    usual = Thresholds()
    for thresholds in (usual, replace(usual, smallest_line=0.2), replace(usual, line_growth=100)):
        ledger = Ledger(1, Analysis(("H1", "L1")), thresholds)
        engine = Engine(ledger.analysis, ledger.record)
        for block in stream:
            engine.feed(block)
        counts.append(len(ledger.alerts))
    assert counts == [1, 0, 0]
