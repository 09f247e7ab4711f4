import numpy as np
import pytest
import pywt
from scipy import signal

from benchmarks.statistics import paper
from sgwmon.conditioning import wavelets
from sgwmon.conditioning.decimation import REACH, Decimator
from sgwmon.conditioning.grid import LAYERS, STRIDE
from sgwmon.conditioning.scores import score
from sgwmon.conditioning.weights import noise_levels
from sgwmon.core.block import SAMPLE_RATES, TICKS, Block
from sgwmon.engine.track import Track
from sgwmon.simulation.scenario import InjectedLine, Scenario
from tests.support import GPS, blocks, within


def decimated_tone(frequency, rate):
    block = Block("H1", 100 * TICKS, rate, np.cos(2 * np.pi * frequency * np.arange(2 * rate) / rate + 1))
    samples = Decimator().feed(block).decimated.ravel()[2 * REACH :]
    return (REACH + np.arange(len(samples))) / 1024, samples


def layers_of(frames):
    return wavelets.decompose(np.fft.rfft(frames).astype(np.complex64))


@pytest.mark.parametrize("rate", SAMPLE_RATES)
@pytest.mark.parametrize("frequency", [21.3, 440.7])
def test_decimation_keeps_amplitude_and_phase_at_every_rate(rate, frequency):
    time, samples = decimated_tone(frequency, rate)
    assert within(samples, np.cos(2 * np.pi * frequency * time + 1), 1e-4)


@pytest.mark.parametrize("frequency", [577, 1000, 1500, 2030, 4070, 8000])
def test_decimation_lets_nothing_alias_into_the_band(frequency):
    assert np.abs(decimated_tone(frequency, 16384)[1]).max() < 10 ** (-88 / 20)


def test_layers_of_strides_join_into_the_transform_of_the_whole_stream():
    stream = np.random.default_rng(0).normal(size=24 * 1024).astype(np.float32)
    padded = np.array([stream[start : start + 8 * 1024] for start in range(0, 16 * 1024, STRIDE * 1024)])
    whole = pywt.wavedec(stream.astype(float), "sym16", mode="zero", level=5)[1:]
    for joined, expected in zip(layers_of(padded), whole, strict=True):
        offset = np.argmax(signal.correlate(expected, joined.ravel(), "valid"))
        assert within(joined.ravel(), expected[offset : offset + joined.size], 1e-5)


@pytest.mark.parametrize("frequency", [23.0625, 61.0625, 250.0625])
def test_power_response_is_what_a_tone_gives(frequency):
    phases = np.array([[0], [np.pi / 2]])
    tones = np.sqrt(2) * np.cos(2 * np.pi * frequency * np.arange(8 * 1024) / 1024 + phases)
    for layer, coefficients in zip(LAYERS, layers_of(tones), strict=True):
        expected = wavelets.power_response(layer, 8)[int(frequency * 8)]
        assert np.mean(coefficients**2) == pytest.approx(expected, rel=1e-4, abs=1e-6)


@pytest.mark.parametrize("count", [128, 2048])
def test_responses_match_the_closed_forms_for_gaussian_noise(count):
    rows = 2**22 // count
    scored = score(np.random.default_rng(1).normal(0, 3, (rows, count)).astype(np.float32))
    assert within(np.mean(scored.scores**2, axis=(0, 2), dtype=float), 1, 1e-4)
    expected = np.sqrt([2 / np.pi, 3 / np.pi, 1]) / 3
    error = scored.response.std(axis=0) / np.sqrt(rows)
    assert within(scored.response.mean(axis=0), expected, 4 * error + expected / count)


@pytest.mark.parametrize("offset", [1, 3], ids=["steady", "own level"])
def test_weighting_a_stride_by_its_own_noise_leaves_the_response_true(offset):
    """By Stein's lemma, the true response to a Gaussian is the covariance with it, over its variance."""
    rows, count = 40_000, STRIDE * LAYERS[0].rate
    values = np.random.default_rng(2).normal(size=(rows, count)).astype(np.float32)
    scored = score(values)
    scales = np.concatenate([scored.scale[..., np.newaxis], np.full((rows, 3, 4), offset)], axis=-1)
    levels = noise_levels(scales, np.ones((rows, len(LAYERS))))
    weights = 1 / levels.noise[..., 0]
    true = weights * np.mean(scored.scores * values[:, np.newaxis], axis=-1)
    claimed = weights * scored.response * levels.dulling[..., 0]
    # The responses are right to first order in 1/n. Without the dulling they would be 1% too high.
    tolerance = 4 * (claimed - true).std(axis=0) / np.sqrt(rows) / true.mean(axis=0) + 0.002
    assert within(claimed.mean(axis=0) / true.mean(axis=0), 1, tolerance)


def test_two_lines_side_by_side_keep_their_own_frequencies():
    track = Track("H1", print)
    for block in blocks(180, lines=(InjectedLine(41.2, 0.2), InjectedLine(41.35, 0.04))):
        if block.detector == "H1":
            track.add(block)
    found = track.search(GPS + 120, GPS + 180, set()).lines()[-1]
    strong = [(line.frequency, line.share) for line in found if line.significance > 6]
    assert within(strong, [(41.2, 0.2), (41.35, 0.04)], 0.02)


def test_cleaned_layers_are_white_with_unit_variance():
    strides = paper.strides(Scenario(), 6)[0][20:]
    assert within(np.mean([stride.response[2] for stride in strides], axis=0), 1, 0.06)
    for layer in LAYERS:
        series = np.concatenate([stride.scores[2, layer.part(STRIDE)] for stride in strides])
        neighbours = [np.mean(series[lag:] * series[:-lag]) for lag in range(1, 6)]
        assert within(neighbours, 0, 0.02 + 4 / np.sqrt(len(series)))
