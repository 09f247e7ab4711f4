"""Short versions of benchmarks/statistics/alerts.py, and what an operator does about an alert."""

from dataclasses import replace

import pytest

from benchmarks.harness import simulate
from benchmarks.statistics import alerts
from sgwmon.alerts.alert import Thresholds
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


def test_loud_noise_that_was_there_from_the_start_goes_with_a_notice_and_no_page():
    scenario = Scenario(shared_noise=SharedNoise(0.6, end=810))
    (alert,) = simulate(scenario, 20).snapshot.alerts
    assert (alert.severity, alert.onset_gps) == ("notice", scenario.gps)
    assert alert.noise_end_gps == pytest.approx(scenario.gps + 810, abs=60)


def test_thresholds_are_settings():
    usual, analysis = Thresholds(), Analysis(("H1", "L1"))
    settings = usual, replace(usual, smallest_line=0.2), replace(usual, line_growth=100)
    ledgers = [Ledger(1, analysis, thresholds) for thresholds in settings]
    engine = Engine(analysis, lambda *minute: [ledger.record(*minute) for ledger in ledgers])
    for block in blocks(1000, 60, GROWING):
        engine.feed(block)
    assert [len(ledger.alerts) for ledger in ledgers] == [1, 0, 0]
