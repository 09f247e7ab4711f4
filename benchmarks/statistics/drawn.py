"""Sums drawn from their Gaussian law instead of made from strain, so that months cost seconds."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from benchmarks.harness import simulate
from sgwmon.checks.check import SpanSums
from sgwmon.checks.deviations import Deviations
from sgwmon.core.names import ALPHAS
from sgwmon.correlation.fine import BINS_PER_HZ, FREQUENCY, RANK, FineSums, Notched
from sgwmon.correlation.interval import Interval
from sgwmon.correlation.notches import Notch
from sgwmon.ledger.chunks import SLOT, SpectrumChunk
from sgwmon.ledger.ledger import Ledger, RunningSums
from sgwmon.physics.background import REFERENCE_FREQUENCY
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
