"""Documents that show where an estimate comes from: spectra, layers and lines."""

from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np
from scipy import fft

from sgwmon.conditioning import spectrum
from sgwmon.conditioning.grid import BAND, LAYERS, Layer
from sgwmon.core.names import ALPHAS, STATISTICS, VIEWS, pair
from sgwmon.correlation.cross import CrossSums
from sgwmon.correlation.estimates import RESPONSE
from sgwmon.correlation.interval import Totals
from sgwmon.correlation.response import CELLS_PER_HZ
from sgwmon.correlation.variance_ratio import centred_product_function
from sgwmon.results.snapshot import Snapshot
from sgwmon.results.span import BaselineView
from sgwmon.results.status import Labelled

_ACF_BINS_PER_SECOND = 4
_LONGEST_LAG = 0.25  # seconds; 25 times the light travel time from H1 to L1
_SURE_LINE = 5.0  # σ; a weaker peak at one site alone is often noise


@dataclass(frozen=True)
class DetectorSpectra:
    """Amplitude spectral densities in 1/√Hz. `robust_amplitude` is A(f) of equation 4.24."""

    name: str
    frequency: list[float]
    amplitude: list[float]
    continuum: list[float]
    robust_amplitude: list[float]


@dataclass(frozen=True)
class SpectraDocument(Labelled):
    detectors: list[DetectorSpectra]


@dataclass(frozen=True)
class ViewCorrelation:
    """a(τ) of s = uυ, measured directly and as the product of each detector's own."""

    view: str
    correlation_time: float | None
    """Equation 3.13, in seconds, from the product, as far as the longest time scale."""
    lag: list[float]
    direct: list[float]
    product: list[float]


@dataclass(frozen=True)
class LaggedCorrelation:
    """The sign correlation ρ(τ). A positive lag means that the second detector is later."""

    lag: list[float]
    rho: list[float]
    error: float
    per_unit_omega: list[float]


@dataclass(frozen=True)
class LayerDiagnostics:
    f_low: int
    f_high: int
    efficiency: float
    weight_share: float
    autocorrelation: list[ViewCorrelation]
    lagged: LaggedCorrelation


@dataclass(frozen=True)
class LayersDocument(Labelled):
    baseline: str
    statistic: str
    alpha: float
    layers: list[LayerDiagnostics]


@dataclass(frozen=True)
class FoundLine:
    detector: str
    frequency: float
    power: float
    share: float
    significance: float
    shared: bool


@dataclass(frozen=True)
class FoundSharedLine:
    frequency: float
    f_low: float
    f_high: float
    variance_part: float


@dataclass(frozen=True)
class LinesDocument(Labelled):
    baseline: str
    lines: list[FoundLine]
    shared: list[FoundSharedLine]
    """Kept out of Ω from `f_low` to `f_high`."""
    listed_notches: list[list[float]]


_AUTOCORRELATIONS: WeakKeyDictionary[BaselineView, list[list[ViewCorrelation]]] = WeakKeyDictionary()


def short(values: np.ndarray) -> list[float]:
    """Five digits are plenty for a plot, and a third of the bytes."""
    return [float(f"{value:.5g}") for value in values.tolist()]


def spectra(snapshot: Snapshot) -> SpectraDocument:
    shown = (LAYERS[0].f_low <= spectrum.FREQUENCY) & (BAND[1] >= spectrum.FREQUENCY)
    detectors = []
    for name, read in snapshot.tail.spectra.items():
        if found := read():
            curves = (spectrum.FREQUENCY, found.amplitude, found.continuum, found.robust_amplitude)
            detectors.append(DetectorSpectra(name, *(short(curve[shown]) for curve in curves)))
    return SpectraDocument(**snapshot.labels, detectors=detectors)


def _autocorrelation(view: BaselineView, totals: Totals, layer: Layer) -> list[ViewCorrelation]:
    sums = totals.autocorrelation
    first, second, _ = sums.functions(layer)
    binned = np.stack([centred_product_function(sums, layer), first * second])
    binned = binned.reshape(2, len(VIEWS), -1, layer.rate // _ACF_BINS_PER_SECOND).mean(axis=-1)
    binned = binned[..., : sums.live_seconds // 2 * _ACF_BINS_PER_SECOND]
    lag = ((np.arange(binned.shape[-1]) + 0.5) / _ACF_BINS_PER_SECOND).tolist()
    found = []
    for position, name in enumerate(VIEWS):
        wanted = (layer.f_low, name, "product")
        ratios = [each.value for each in view.total_ratios if (each.f_low, each.view, each.estimator) == wanted]
        time = ratios[-1] / (2 * layer.rate) if ratios else None  # equation 3.14
        found.append(ViewCorrelation(name, time, lag, short(binned[0, position]), short(binned[1, position])))
    return found


def _autocorrelations(view: BaselineView, totals: Totals) -> list[list[ViewCorrelation]]:
    """By layer. They are the same for every statistic and α, and most of the document's cost."""
    if view not in _AUTOCORRELATIONS:
        _AUTOCORRELATIONS[view] = [_autocorrelation(view, totals, layer) for layer in LAYERS]
    return _AUTOCORRELATIONS[view]


def _lagged(cross: CrossSums, layer: Layer, alpha: int, count: int) -> LaggedCorrelation:
    cells = layer.part(CELLS_PER_HZ // 2)
    steps = np.arange(-int(_LONGEST_LAG * layer.rate), int(_LONGEST_LAG * layer.rate) + 1)
    lag, size = steps / layer.rate, CELLS_PER_HZ * layer.rate
    first_cell = np.exp(2j * np.pi * (layer.f_low + 0.5 / CELLS_PER_HZ) * lag)
    both = np.stack([cross.signs[cells], cross.expected_signs[alpha, cells]])
    rho, expected = (fft.ifft(both, size)[:, steps] * size * first_cell).real / count
    return LaggedCorrelation(lag.tolist(), short(rho), count**-0.5, short(expected))


def layers(snapshot: Snapshot, baseline: str, statistic: str, alpha: float) -> LayersDocument:
    view, found = snapshot.baselines[baseline], []
    if totals := view.totals:
        row, column = STATISTICS.index(statistic), ALPHAS.index(alpha)
        seconds, response = totals.autocorrelation.live_seconds, totals.cross.layers[RESPONSE, row, column]
        efficiency = totals.cross.slopes[row] / totals.cross.slopes[STATISTICS.index("linear")]
        found = [
            LayerDiagnostics(
                layer.f_low,
                layer.f_high,
                float(efficiency[layer.position]),
                float(response[layer.position] / response.sum()) if response.sum() > 0 else 0.0,
                _autocorrelations(view, totals)[layer.position],
                _lagged(totals.cross, layer, column, seconds * layer.rate),
            )
            for layer in LAYERS
        ]
    return LayersDocument(**snapshot.labels, baseline=baseline, statistic=statistic, alpha=alpha, layers=found)


def lines(snapshot: Snapshot, baseline: str) -> LinesDocument:
    evidence = snapshot.baselines[baseline].read_tail().evidence
    shared: list[FoundSharedLine] = []
    found = []
    if evidence and evidence.lines:
        # The long window first: the short one adds only what is too new for it.
        for line in (line for window in reversed(evidence.shared) for line in window):
            low, high = line.notch
            if not any(known.f_low <= high and low <= known.f_high for known in shared):
                shared.append(FoundSharedLine(line.frequency, low, high, line.variance_part))
        for detector, own_lines in zip(pair(baseline), evidence.lines, strict=True):
            for own in own_lines:
                is_shared = any(known.f_low <= own.f_high and own.f_low <= known.f_high for known in shared)
                if is_shared or own.significance >= _SURE_LINE:
                    found.append(FoundLine(detector, own.frequency, own.power, own.share, own.significance, is_shared))
    return LinesDocument(
        **snapshot.labels,
        baseline=baseline,
        lines=found,
        shared=sorted(shared, key=lambda line: line.frequency),
        listed_notches=[list(notch) for notch in snapshot.analysis.notches],
    )
