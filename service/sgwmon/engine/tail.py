"""The engine's part of a snapshot: the open interval, the recent span and the latest spectra."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from sgwmon.conditioning import spectrum
from sgwmon.conditioning.grid import LAYERS, SIGN
from sgwmon.conditioning.stretch import Stride
from sgwmon.core.block import TICKS
from sgwmon.correlation.additive import total
from sgwmon.correlation.autocorrelation import Autocorrelation
from sgwmon.correlation.fine import RawSums
from sgwmon.correlation.interval import Evidence, Interval, Remembered, Totals
from sgwmon.correlation.notches import Notch
from sgwmon.engine.baseline import Front
from sgwmon.engine.conditioner import State
from sgwmon.engine.engine import Engine
from sgwmon.engine.omissions import LeftOut


@dataclass(frozen=True)
class BaselineTail:
    open_interval: Interval | None = None
    open_totals: Totals | None = None
    recent: Autocorrelation | None = None
    recent_intervals: tuple[Interval, ...] = ()
    evidence: Evidence | None = None
    open_by_frequency: RawSums | None = None
    open_notches: tuple[Notch, ...] | None = None
    """The listed ones in `open_interval`. None in database format 1, where they are the run's first list."""


@dataclass(frozen=True)
class Spectra:
    """Amplitudes in 1/√Hz, at `spectrum.FREQUENCY`."""

    amplitude: np.ndarray
    """The median spectrum, with its lines."""
    continuum: np.ndarray
    robust_amplitude: np.ndarray
    """A(f) of equation 4.24, which glitches do not raise."""


@dataclass(frozen=True)
class DetectorTail:
    state: State = "waiting"
    gps: float | None = None
    sample_rate: int | None = None


@dataclass(frozen=True)
class Tail:
    """A `LazyTail` worked out in full, to be stored or sent."""

    baselines: dict[str, BaselineTail]
    detectors: dict[str, DetectorTail]
    spectra: dict[str, Spectra | None]
    left_out: tuple[LeftOut, ...] = ()
    """In the minutes that are still open."""


@dataclass(frozen=True)
class LazyTail:
    """Costs nothing until it is read. It shares nothing that the engine will change."""

    baselines: dict[str, Callable[[], BaselineTail]]
    detectors: dict[str, DetectorTail]
    spectra: dict[str, Callable[[], Spectra | None]]
    left_out: tuple[LeftOut, ...] = ()

    @classmethod
    def of(cls, tail: Tail) -> "LazyTail":
        return cls(
            {name: partial(tail.baselines.__getitem__, name) for name in tail.baselines},
            tail.detectors,
            {name: partial(tail.spectra.__getitem__, name) for name in tail.spectra},
            tail.left_out,
        )

    def worked_out(self) -> Tail:
        return Tail(
            {name: read() for name, read in self.baselines.items()},
            self.detectors,
            {name: read() for name, read in self.spectra.items()},
            self.left_out,
        )


def _baseline_tail(front: Front) -> BaselineTail:
    """Works out the open minute, and adds up the recent span."""
    opened = front.open_interval() if front.open_interval else None
    results = [*front.recent, Remembered.of(opened)] if opened else front.recent
    return BaselineTail(
        opened.interval if opened else None,
        opened.totals if opened else None,
        total(result.autocorrelation for result in results),
        tuple(result.interval for result in results),
        next((result.evidence for result in reversed(results) if result.evidence.lines is not None), None),
        opened.by_frequency if opened else None,
        front.notches,
    )


def _spectra(strides: Sequence[Stride]) -> Spectra | None:
    """From a detector's newest strides."""
    if not strides:
        return None
    whitener = strides[-1].whitener
    continuum = np.sqrt(whitener.continuum)
    layer = np.searchsorted([layer.f_high for layer in LAYERS[:-1]], spectrum.FREQUENCY, side="right")
    sign_response = np.mean([stride.response[SIGN] for stride in strides], axis=0)[layer]
    # Equation 4.24. With glitches P and σ² grow alike, which leaves the core's P over its 2p(0).
    return Spectra(np.sqrt(whitener.power), continuum, whitener.power / continuum / sign_response)


class TailReader:
    """Takes tails of an engine. While a baseline stands still, they share what has been worked out."""

    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self._readers: dict[str, tuple[Front, Callable[[], BaselineTail]]] = {}

    def take(self) -> LazyTail:
        for name, baseline in self._engine.baselines.items():
            front = baseline.front()
            if name not in self._readers or self._readers[name][0] is not front:
                self._readers[name] = front, cache(partial(_baseline_tail, front))
        tracks = self._engine.tracks
        return LazyTail(
            {name: read for name, (_, read) in self._readers.items()},
            {name: self._detector(name) for name in tracks},
            {name: partial(_spectra, tuple(track.latest)) for name, track in tracks.items()},
            self._engine.open_left_out(),
        )

    def _detector(self, name: str) -> DetectorTail:
        own = self._engine.tracks[name].standing
        return DetectorTail(self._engine.state(name), None if own.end is None else own.end / TICKS, own.sample_rate)
