"""Sums drawn from their Gaussian law instead of made from strain, so that months cost seconds."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np

from benchmarks.harness import simulate
from sgwmon.checks.check import SpanSums
from sgwmon.checks.deviations import Deviations
from sgwmon.conditioning.grid import BAND, LAYERS
from sgwmon.core.names import ALPHAS, STATISTICS, TIME_SCALES, VIEWS
from sgwmon.correlation.cross import BANDS_PER_LAYER
from sgwmon.correlation.fine import BINS_PER_HZ, FREQUENCY, RANK, FineSums, Notched
from sgwmon.correlation.interval import Evidence, Interval
from sgwmon.correlation.notches import Notch
from sgwmon.ledger.chunks import SLOT, SpectrumChunk
from sgwmon.ledger.ledger import Ledger, RunningSums
from sgwmon.physics.background import REFERENCE_FREQUENCY, strain_spectrum
from sgwmon.physics.detectors import overlap
from sgwmon.simulation.noise import noise_spectrum
from sgwmon.simulation.scenario import Scenario

GPS = 1_399_939_200  # the start of a GPS day
_TEMPLATE_MINUTES = 20


@dataclass(frozen=True)
class Template:
    """One minute of clean noise, from the mean of some that were simulated."""

    by_frequency: FineSums
    minute: Interval
    response: np.ndarray
    """R for α = 0, indexed [statistic, bin]."""
    variance: np.ndarray


def scaled(sums: FineSums, factor: float) -> FineSums:
    return FineSums(*(array * np.float32(factor) for array in vars(sums).values()))


@cache
def template() -> Template:
    outcome = simulate(Scenario(seed=6), _TEMPLATE_MINUTES)
    reading = outcome.snapshot.span("H1L1").reading
    sums = scaled(reading.by_frequency, 60 / reading.spectrum_seconds)
    # In the long run V equals R, and twenty minutes of it are still rough.
    sums = replace(sums, rank_variance=np.maximum(sums.rank_response, 0), variance=np.maximum(sums.response[:, 0], 0))
    bins = Notched(sums, ()).by_bin()
    return Template(
        sums, replace(outcome.intervals[-1], sums=Notched(sums, ()).sums), bins.response[:, 0], bins.variance
    )


def sigma(minutes: float, alpha: float = 0.0) -> float:
    """The rank statistic's error."""
    tilt = (FREQUENCY / REFERENCE_FREQUENCY) ** alpha
    return float((minutes * template().response[RANK] @ tilt**2) ** -0.5)


def background(omega: float, alpha: float = 0.0) -> np.ndarray:
    """Ω(f) by bin, as it shows near the layers' edges too, where a bin also holds an alias."""
    response = template().by_frequency.response[RANK].astype(float)
    shape = response[ALPHAS.index(alpha)] / np.where(response[0], response[0], np.inf)
    return omega * np.repeat(shape, len(FREQUENCY) // len(shape))


def comb(teeth: np.ndarray, height: complex) -> np.ndarray:
    """Lines that each stand `height` σ of a bin out of one minute, as Ω(f). Each has the sinc of lags cut at ±32 s."""
    shape = np.zeros(len(FREQUENCY))
    for tooth in teeth:
        near = slice(*np.searchsorted(FREQUENCY, [tooth - 1, tooth + 1]))
        shape[near] += np.sinc((FREQUENCY[near] - tooth) * BINS_PER_HZ)
    return height * shape / np.sqrt(np.maximum(template().response[RANK], 1e-30))


def by_frequency(random: np.random.Generator, minutes: float, omega: np.ndarray | float = 0.0) -> FineSums:
    """With `omega` as the true Ω(f), which is complex for what is out of phase."""
    model = template()
    noise = random.standard_normal((2, len(FREQUENCY)), np.float32)
    mean, spread = minutes * model.response * omega, np.sqrt(minutes * model.variance)
    signal, imaginary = mean.real + spread * noise[0], mean[RANK].imag + spread[RANK] * noise[1]
    return replace(scaled(model.by_frequency, minutes), signal=signal.astype("f4"), imaginary=imaginary.astype("f4"))


def span(sums: FineSums, minutes: float, notches: tuple[Notch, ...] = ()) -> SpanSums:
    spectrum = Notched(sums, notches)
    return SpanSums("H1L1", spectrum.sums, Deviations(), spectrum, int(60 * minutes))


def extend(
    ledger: Ledger,
    random: np.random.Generator,
    start: int,
    seconds: int,
    omega: np.ndarray | float = 0.0,
    slot: int = SLOT,
) -> None:
    """Add whole slots to a run of H1L1, with minutes that add up to each slot's sums by frequency."""
    model, count, state = template().minute, slot // 60, ledger.baselines["H1L1"]
    for first in range(start, start + seconds, slot):
        sums = by_frequency(random, count, omega)
        deviates = random.standard_normal(count)
        notched = Notched(sums, ledger.notches.bands).sums / count
        for gps, deviate in zip(range(first, first + slot, 60), deviates - deviates.mean(), strict=True):
            own = notched.copy()
            own[0] += deviate * np.sqrt(own[2])
            minute = Interval(gps, gps + 60, 60, own, model.variance_ratios)
            ledger.unsaved.intervals.append(("H1L1", minute))
            state.running += RunningSums.of(minute, is_excluded=False)
        ledger.record_chunks("H1L1", [SpectrumChunk(first, first + slot, slot, sums)])
    ledger.close_until("H1L1", start + seconds)
    ledger.unsaved.baselines.add("H1L1")


# Minutes with their broad bands, from the formulas of an ideal search in cells of 1 Hz. No strain is simulated.

_CELLS = np.arange(*BAND) + 0.5
_BAND_STARTS = np.concatenate([np.linspace(each.f_low, each.f_high, BANDS_PER_LAYER, False) for each in LAYERS])
_IN_BAND = np.eye(len(_BAND_STARTS))[np.searchsorted(_BAND_STARTS, _CELLS) - 1]
_NOISE = np.sqrt(noise_spectrum("H1", _CELLS) * noise_spectrum("L1", _CELLS))
_SAMPLES = 2 * 60 * 0.94**2  # in a cell and a minute, as the rank statistic uses them
_RATIOS = np.ones((len(VIEWS), len(LAYERS), len(TIME_SCALES)))


def _cross_spectrum(alpha: float) -> np.ndarray:
    return overlap("H1", "L1", _CELLS) * strain_spectrum(_CELLS, alpha)


_SHAPES = np.array([_cross_spectrum(alpha) for alpha in ALPHAS])


def sigmas_an_hour(band: tuple[float, float]) -> float:
    """The SNR that an hour of a correlation of 1 in a band gives Ω, for α = 0."""
    weight = _SHAPES[0] / _NOISE
    return float(weight @ ((band[0] < _CELLS) & (band[1] > _CELLS)) * np.sqrt(60 * _SAMPLES / (weight @ weight)))


def each_minute(
    random: np.random.Generator,
    start: int,
    correlations: np.ndarray,
    band: tuple[float, float] = (20, 45),
    omega: float = 0.0,
    alpha: float = 0.0,
    lock_factor: float = 1.0,
) -> Iterator[tuple[Interval, Evidence]]:
    """Shared noise has a correlation for each minute, which may be complex.

    Each hour, the level and the slope of the detectors' own noise are redrawn by the log-normal `lock_factor`.
    """
    background, shared = omega * _cross_spectrum(alpha), _NOISE * ((band[0] < _CELLS) & (band[1] > _CELLS))
    for first in range(0, len(correlations), 60):
        own = np.asarray(correlations[first : first + 60])[:, np.newaxis]
        height, slope = np.log(lock_factor) * random.standard_normal(2)
        noise = _NOISE * np.exp(height) * (_CELLS / 40) ** slope + omega * strain_spectrum(_CELLS, alpha)
        weight = _SAMPLES / noise**2
        white = random.standard_normal((len(own), len(_CELLS), 2)).view(complex)[..., 0]
        signal = weight * (background + own * shared) + np.sqrt(weight) * white
        bands, sums = np.zeros((len(own), 4, len(_BAND_STARTS))), np.zeros((len(own), 3, len(STATISTICS), len(ALPHAS)))
        bands[:, 0], bands[:, 1], bands[:, 2:] = signal.real @ _IN_BAND, signal.imag @ _IN_BAND, weight @ _IN_BAND
        sums[:, 0], sums[:, 1:] = (signal.real @ _SHAPES.T)[:, np.newaxis], _SHAPES**2 @ weight
        for number, gps in enumerate(start + 60 * (first + np.arange(len(own)))):
            interval = Interval(int(gps), int(gps) + 60, 60, sums[number], _RATIOS)
            yield interval, Evidence(None, ((), ()), bands[number])


def minutes(ledger: Ledger, random: np.random.Generator, start: int, correlations: np.ndarray, **more: Any) -> None:
    """Add `each_minute` to a run of H1L1. They are judged by the alerts, and have no sums by frequency."""
    for minute in each_minute(random, start, correlations, **more):
        ledger.record_interval("H1L1", *minute)
