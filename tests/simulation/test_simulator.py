import numpy as np
import pytest
from scipy import signal

from sgwmon.physics.detectors import overlap
from sgwmon.simulation.noise import noise_spectrum
from sgwmon.simulation.scenario import InjectedLine, Scenario, SharedNoise
from sgwmon.simulation.simulator import Simulator
from tests.support import within

SECONDS = 1600


def spectra(scenario, first=0, second=1):
    strain = Simulator(scenario).strain(0, SECONDS)
    frequency, cross = signal.csd(strain[first], strain[second], 1024, nperseg=4096)
    return frequency, cross, *(signal.welch(strain[row], 1024, nperseg=4096)[1] for row in (first, second))


@pytest.mark.parametrize(("alpha", "second"), [(0, 1), (2 / 3, 2), (3, 1)])
def test_background_has_the_cross_spectrum_of_the_formula(alpha, second):
    names = ("H1", "L1", "V1")
    frequency, cross, own, _ = spectra(Scenario(detectors=names, noise=0, omega=1e-6, alpha=alpha), 0, second)
    band = slice(80, 1600)
    frequency = frequency[band]
    formula = 1e-6 * 3 * 2.1927e-18**2 / (10 * np.pi**2 * frequency**3) * (frequency / 25) ** alpha
    tolerance = 4 / np.sqrt(SECONDS * 10)  # in 10 Hz
    assert within((own[band] / formula).reshape(-1, 40).mean(axis=1), 1, tolerance)
    difference = cross[band] / formula - overlap("H1", names[second], frequency)
    assert within(difference.reshape(-1, 40).mean(axis=1), 0, tolerance)


def test_noise_follows_its_curve_and_shared_noise_has_its_correlation():
    frequency, cross, first, second = spectra(Scenario(shared_noise=SharedNoise(0.1)))
    inside, outside = (frequency > 21) & (frequency < 39), (frequency > 50) & (frequency < 400)
    correlation = cross.real / np.sqrt(first * second)
    assert correlation[inside].mean() == pytest.approx(0.1, abs=4 / np.sqrt(2 * SECONDS * 18))
    assert correlation[outside].mean() == pytest.approx(0, abs=4 / np.sqrt(2 * SECONDS * 350))
    assert np.mean(first[outside] / noise_spectrum("H1", frequency[outside])) == pytest.approx(1, abs=0.006)


def test_a_line_holds_its_share_of_the_layer_at_its_site_alone():
    frequency, _, first, second = spectra(Scenario(lines=(InjectedLine(50, 0.2, ("H1",), wander=0.02),)))
    layer = (frequency >= 32) & (frequency < 64)
    whitened = [
        np.mean((own / noise_spectrum(name, frequency + 1e-9))[layer]) for name, own in (("H1", first), ("L1", second))
    ]
    assert within(whitened, [1 / 0.8, 1], 4 * 1.25 / np.sqrt(SECONDS * 32))


def test_glitches_come_at_their_rate_and_are_loud():
    strain = Simulator(Scenario(noise=0, glitches_per_minute=6)).strain(0, 3000)[0]
    frequency = np.fft.rfftfreq(len(strain), 1 / 1024)
    white = np.fft.irfft(np.fft.rfft(strain) * (frequency > 10) / np.sqrt(512 * noise_spectrum("H1", frequency + 1e-9)))
    energy = np.convolve((white**2).reshape(-1, 128).sum(axis=1), np.ones(3))
    peaks, found = signal.find_peaks(np.sqrt(energy), height=7, prominence=6)
    assert len(peaks) == pytest.approx(300, abs=4 * np.sqrt(300))
    assert np.median(found["peak_heights"]) == pytest.approx(16, rel=4 / np.sqrt(300))


def test_any_second_is_the_same_however_it_is_reached():
    scenario = Scenario(omega=1e-5, glitches_per_minute=20, drift=2, lines=(InjectedLine(60, 0.1, wander=0.02),))
    endless = Simulator(scenario).blocks(seconds=7)
    streamed = np.concatenate([block.samples for block in (next(endless) for _ in range(30)) if block.detector == "L1"])
    assert np.array_equal(streamed[50 * 1024 : 90 * 1024], Simulator(scenario).strain(50, 90)[1])
    assert not np.array_equal(*(Simulator(Scenario(seed=seed)).strain(0, 1) for seed in (0, 1)))
