from dataclasses import replace

import numpy as np
import pytest

from benchmarks.harness import run_blocks, simulate
from sgwmon.results import diagnostics, frequency, spectrogram
from sgwmon.simulation.noise import noise_spectrum
from sgwmon.simulation.scenario import InjectedLine, Scenario
from tests.support import blocks, within

OMEGA = 2e-5


@pytest.fixture(scope="module")
def snapshot():
    return simulate(
        Scenario(omega=OMEGA, lines=(InjectedLine(41.3, 0.03), InjectedLine(150.6, 0.03, ("L1",)))), 20
    ).snapshot


def test_spectra_follow_the_noise_curve(snapshot):
    for found in diagnostics.spectra(snapshot).detectors:
        hertz = np.array(found.frequency)
        expected = np.sqrt(noise_spectrum(found.name, hertz))
        assert np.median(found.amplitude / expected) == pytest.approx(1, abs=0.03)
        assert within((found.continuum / expected)[hertz > 100], 1, 0.12)
        assert np.median(found.robust_amplitude / expected) == pytest.approx(np.sqrt(np.pi / 2), abs=0.06)


def test_layers_show_the_shape_of_the_background(snapshot):
    layers = diagnostics.layers(snapshot, "H1L1", "sign", 0.0).layers
    assert sum(layer.weight_share for layer in layers) == pytest.approx(1)
    assert layers[0].weight_share + layers[1].weight_share > 0.95
    assert within([layer.efficiency for layer in layers], 2 / np.pi, 0.04)
    for layer in layers:
        lagged = layer.lagged
        assert (lagged.lag[0], lagged.lag[-1]) == (-0.25, 0.25)
        assert within(lagged.rho, OMEGA * np.array(lagged.per_unit_omega), 4.5 * lagged.error)
        cleaned = layer.autocorrelation[1]
        assert cleaned.correlation_time == pytest.approx(1 / (4 * layer.f_low), rel=0.15)  # half a sample
    assert min(layers[0].lagged.rho) < -15 * layers[0].lagged.error


def test_a_later_second_detector_shows_at_a_positive_lag():
    first, _ = blocks(40, 40)
    later = replace(first, detector="L1", samples=np.roll(first.samples, 96))
    for layer in diagnostics.layers(run_blocks([first, later]).snapshot, "H1L1", "sign", 0.0).layers:
        assert layer.lagged.lag[np.argmax(layer.lagged.rho)] == 96 / 1024


def test_omega_is_flat_in_frequency(snapshot):
    found = frequency.omega_spectrum(snapshot.span("H1L1"), "rank")
    assert within(found.omega, OMEGA, 4 * np.array(found.sigma))
    assert found.frequency[0] == 20.5
    assert 20 < found.frequency[np.argmin(found.sigma)] < 40


def test_coherence_and_the_line_search_name_the_shared_line(snapshot):
    coherence = frequency.coherence(snapshot.span("H1L1"))
    assert coherence.frequency[np.argmax(coherence.coherence)] == pytest.approx(41.3, abs=1 / 32)
    found = diagnostics.lines(snapshot, "H1L1")
    assert [round(line.frequency, 1) for line in found.shared] == [41.3]
    described = [(line.detector, round(line.frequency, 1), line.shared) for line in found.lines]
    assert described == [("H1", 41.3, True), ("L1", 41.3, True), ("L1", 150.6, False)]
    power = 0.03 / 0.97 * 128 * noise_spectrum("L1", np.array(150.6))
    assert found.lines[-1].power / power == pytest.approx(1, abs=0.15)


def test_the_spectrogram_shows_a_shared_line_that_is_kept_out_of_omega_and_not_one_sites_own(snapshot):
    span, grid = snapshot.span("H1L1"), spectrogram.Grid(columns=1)
    found = spectrogram.spectrogram(span, grid, 80)
    (sigmas,), (shared, lone) = found.significance, np.searchsorted(found.edges, [41.3, 150.6]) - 1
    assert (sigmas[shared] > 5, sigmas[lone] < 4) == (True, True)
    assert spectrogram.line_history(span, 41.3, None, grid).significance[0] > 5
    assert spectrogram.line_history(span, 150.6, None, grid).significance[0] < 3
