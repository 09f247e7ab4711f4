"""Noise is traced to the witness that sees it, and to no other."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

from benchmarks.statistics.witnesses import CULPRIT, GPS, monitor, trace_combs, trace_lines
from sgwmon.alerts.alert import fire
from sgwmon.core.block import TICKS, Block
from sgwmon.correlation.additive import total
from sgwmon.simulation.scenario import InjectedComb, InjectedLine, Scenario, SharedNoise
from sgwmon.simulation.surroundings import WitnessedSimulator
from sgwmon.witnesses.causes import coherence_in, is_unsafe, sighting
from sgwmon.witnesses.coherence import CoherenceTest, cohere
from sgwmon.witnesses.roster import Roster
from sgwmon.witnesses.transforms import FREQUENCY, segments_of
from tests.witnesses import story


def minutes_of(strain, witness, strain_rate=1024, rate=1024):
    def segments(samples, rate, minute):
        part = samples[minute * 60 * rate :][: 60 * rate]
        return segments_of([Block("H1", (GPS + minute * 60) * TICKS, rate, part)], GPS + minute * 60)

    count = len(witness) // rate // 60
    return {
        GPS + 60 * each: cohere(segments(strain, strain_rate, each), segments(witness, rate, each))
        for each in range(count)
    }


def evidence_of(*arguments, **rates):
    return CoherenceTest(total(minutes_of(*arguments, **rates).values()))


def noise(seed, rows=2, seconds=600):
    return np.random.default_rng(seed).normal(size=(rows, seconds * 1024))


def test_the_coherence_is_that_of_the_closed_formula_at_any_rate_and_in_any_units():
    shared, own = noise(0)
    witness = 1e6 + 3e4 * signal.resample(shared + own, len(own) // 4)  # half its power is shared
    found = evidence_of(1e-22 * signal.resample(shared, 4 * len(shared)), witness, strain_rate=4096, rate=256)
    # The bias of a coherence of g from N averages is (1 − g)² / N.
    assert found.coherence[FREQUENCY < 128].mean() == pytest.approx(0.5 + 0.25 / 27, abs=0.015)
    assert not found.coherence[FREQUENCY >= 128].any()
    assert (found.reaches([(100, 101)]), found.reaches([(130, 131)])) == (True, False)


@pytest.mark.parametrize("minutes", [1, 10])
def test_scores_are_no_larger_than_chance_allows(minutes):
    found = evidence_of(*noise(1, seconds=60 * minutes))
    assert np.mean(found.bin_scores > 4) < np.exp(-4)
    assert 0.8 < found.cell_scores.mean() < 1 + 4 / np.sqrt(len(found.cell_scores))


def test_a_new_line_is_traced_in_its_alerts_own_sentence():
    with monitor(story.ROSTER) as watching:
        for item in story.items():
            watching.witnesses.catch_up()
            watching.witnesses.take(item) if item.channel else watching.recorder.ingest(item)
            if watching.recorder.snapshot.alerts:
                break
        (alert,) = watching.recorder.snapshot.status().alerts  # the first status that has it
    assert [alert] == story.unbroken().alerts
    assert [cause.channel for cause in alert.causes] == [story.CULPRIT]
    assert alert.summary.endswith(f"Likely cause: {story.CULPRIT} (coherence {alert.causes[0].coherence:.2g}).")


def test_among_twenty_witnesses_lines_are_traced_as_their_alerts_fire_and_no_other_is_named():
    found = trace_lines(100, lines=20, minutes=15)
    assert found.traced == found.found >= 15
    assert found.blamed == 0


def test_among_twenty_witnesses_combs_are_traced_and_no_other_is_named():
    found = trace_combs(100, combs=6, minutes=8)
    assert (found.traced, found.blamed) == (6, 0)


def test_checks_proposals_and_broadband_alerts_have_causes_and_an_unsafe_channel_is_never_one():
    scenario = Scenario(
        lines=(InjectedLine(60, 0.1, wander=0.01),),
        combs=(InjectedComb(1, 0.5, 0.003),),
        shared_noise=SharedNoise(0.3, 130, 200, start=780),
    )
    roster = Roster((CULPRIT, "H1:PEM-OTHER", "H1:OMC-DCPD"))
    simulator = WitnessedSimulator(scenario, replace(roster, channels=roster.channels[:2]))

    def with_copy():
        for item in simulator.all_blocks(1028, 60):
            if item.detector == "H1" and not item.channel:
                yield replace(item, samples=item.samples * 1e20, channel="H1:OMC-DCPD")
            yield item

    with monitor(roster) as watching:
        status = watching.feed(with_copy())
    (baseline,), (alert,) = status.baselines, status.alerts
    failing = [check for check in baseline.checks if check.passed is False]
    assert (alert.kind, len(baseline.proposed_notches) > 60) == ("broadband", True)
    assert "lines" in {check.name for check in failing}
    for each in (alert, *failing, *baseline.proposed_notches):
        assert [cause.channel for cause in each.causes] == [CULPRIT], each
    assert all(CULPRIT in check.summary for check in failing)
    assert [each.state for each in status.witnesses] == ["ok", "ok", "unsafe"]


def test_a_line_in_no_witness_gets_no_cause_and_a_missing_witness_is_not_taken_for_a_blind_one():
    with monitor(Roster((story.BYSTANDER, "H1:PEM-SILENT"))) as watching:
        stream = [item for item in story.items() if not item.channel or item.channel == story.BYSTANDER]
        (alert,) = watching.feed(stream).alerts
    assert alert.causes == []
    assert alert.summary.endswith("No witness sees it, but 1 of 2 have no data for it.")


@pytest.mark.parametrize(("rate", "own_noise"), [(1024, 0), (1024, 3), (256, 0), (256, 2)])
def test_a_channel_that_carries_the_strain_is_unsafe(rate, own_noise):
    strain, own = noise(2)
    delayed = np.roll(strain, 20) + own_noise * own
    assert is_unsafe(evidence_of(strain, signal.resample(delayed, 600 * rate), rate=rate))


def test_real_broadband_noise_that_fills_most_of_a_slow_witness_is_a_cause():
    strain, source = noise(3)
    transform = np.fft.rfft(source)
    transform[: 20 * 600] = transform[120 * 600 :] = 0
    found = evidence_of(strain + 0.4 * np.fft.irfft(transform), signal.resample(source, 600 * 256), rate=256)
    assert not is_unsafe(found)
    assert coherence_in(found, [(20, 128)]) == pytest.approx(0.16 / 1.16, rel=0.2)


def test_the_mains_and_a_glitch_in_both_are_no_broadband_cause():
    strain, witness = noise(4)
    time = np.arange(len(strain)) / 1024
    shared = 3 * np.sin(2 * np.pi * 60 * time) + np.sin(2 * np.pi * 120 * time) + np.sin(2 * np.pi * 77.3 * time)
    shared[570 * 1024] = 300
    minutes = minutes_of(strain + shared, witness + shared)
    assert sighting(fire("H1L1", GPS + 600, (20, 128), None, 0, 0, ""), minutes, GPS + 600) == 0
    assert sighting(fire("H1L1", GPS + 600, (32, 64), 60.0, 0, 0, ""), minutes, GPS + 600) > 0.95


def test_a_line_that_the_witness_always_had_is_traced_when_it_starts_to_couple():
    strain, witness = noise(5, seconds=720)
    line = np.sin(2 * np.pi * 41.25 * np.arange(len(strain)) / 1024)
    minutes = minutes_of(strain + 0.15 * line * (np.arange(len(line)) > 480 * 1024), witness + line)
    assert sighting(fire("H1L1", GPS + 600, (32, 64), 41.25, 0, 0, ""), minutes, GPS + 600) > 0.9
