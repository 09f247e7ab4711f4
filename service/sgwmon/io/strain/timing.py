"""When a file's samples were truly taken, and the grid on which they are passed on."""

import math
import re
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import ClassVar

from sgwmon.core.block import GRID_TOLERANCE, SAMPLE_RATES, TICKS, checked_rate, ticks_from_gps
from sgwmon.core.text import words
from sgwmon.core.timescale import LATEST_GPS
from sgwmon.errors import BlockError, SgwmonError
from sgwmon.io.strain.series import LONGEST_SERIES, Extent

FASTEST_RATE = 65536
_RATE_TOLERANCE = 1e-6  # relative; a step in single precision is within 6e-8

# The names that libraries and people give to the timing, as `fact_key` spells them, best first.
_STARTS: tuple[str, ...] = (
    "xstart",
    "x0",
    "starttime",
    "t0",
    "gpsstart",
    "startgps",
    "gpsstarttime",
    "tstart",
    "start",
    "gps0",
)
_STARTS += ("epoch", "gps", "gpstime")
_STEPS = ("xspacing", "dx", "deltat", "dt", "timestep")
_RATES = ("samplerate", "samplingrate", "samplingfrequency", "samplefrequency", "fs", "srate", "rate")
KEYS = {*_STARTS, *_STEPS, *_RATES}

NAME_IT = "name it as GWOSC does: H-H1_TAG-GPS-DURATION"


@dataclass(frozen=True, slots=True)
class EvenRows:
    """Evenly spaced samples: `count` rows of a file from `row`, the first at `gps`."""

    row: int
    count: int
    gps: float


@dataclass(frozen=True)
class Timing:
    RATES: ClassVar[tuple[int, ...]] = SAMPLE_RATES
    """Of the grids on which samples are passed on."""

    rate: int
    """In Hz, as stored."""
    runs: tuple[EvenRows, ...]
    """In order of time, with holes between them."""

    @classmethod
    def even(cls, where: object, gps: float, rate: float, count: int) -> "Timing":
        return cls.checked(where, rate, [EvenRows(0, count, gps)])

    @classmethod
    def checked(cls, where: object, rate: float, runs: list[EvenRows]) -> "Timing":
        if not cls.RATES[0] - 0.5 <= rate <= FASTEST_RATE + 0.5:
            span = f"{cls.RATES[0]} to {FASTEST_RATE}"
            raise SgwmonError(f"{where}: a sample rate of {rate:g} Hz is not supported: it must be {span} Hz")
        if abs(rate - round(rate)) > _RATE_TOLERANCE * rate:
            raise SgwmonError(
                f"{where}: a sample rate of {rate:.8g} Hz is not supported: it is no whole number. "
                "If the step between samples was rounded, store it in full; linspace needs endpoint=False"
            )
        for run in runs:
            if not 0 <= run.gps < LATEST_GPS:
                raise SgwmonError(f"{where}: {run.gps} is not a GPS time")
            if not 0 < run.count <= LONGEST_SERIES * rate:
                raise SgwmonError(
                    f"{where} claims {run.count} samples, which is {'absurd' if run.count else 'no strain'}"
                )
        return cls(round(rate), tuple(runs))

    @property
    def rows(self) -> int:
        return self.runs[-1].row + self.runs[-1].count

    @property
    def end(self) -> float:
        """The GPS time after the last sample."""
        return self.runs[-1].gps + self.runs[-1].count / self.rate

    @cached_property
    def on_grid(self) -> bool:
        """Whether the engine can take the samples as they are."""
        try:
            for run in self.runs:
                ticks_from_gps(run.gps, checked_rate(self.rate, self.RATES))
        except BlockError:
            return False
        return True

    def extent_of(self, run: EvenRows) -> Extent:
        """The samples that a run gives. Resampled ones come at a low rate, as the engine needs no more."""
        if self.on_grid:
            return Extent(ticks_from_gps(run.gps, self.rate), self.rate, run.count)
        rate = min(grid for grid in self.RATES if grid >= min(self.rate, SAMPLE_RATES[1]))
        first, last = (math.ceil((gps - GRID_TOLERANCE) * rate) for gps in (run.gps, run.gps + run.count / self.rate))
        return Extent(first * (TICKS // rate), rate, last - first)

    @property
    def extent(self) -> Extent:
        first, last = self.extent_of(self.runs[0]), self.extent_of(self.runs[-1])
        return Extent(first.start, first.rate, (last.end - first.start) // first.step)


@dataclass(frozen=True)
class Stated:
    """What a file says of its timing beside its samples, in seconds and Hz."""

    start: float | None = None
    rate: float | None = None
    duration: float | None = None


def fact_key(name: str) -> str:
    return "".join(word for word in words(name) if word not in ("hz", "sec", "seconds"))


def stated_by(where: object, facts: dict[str, float]) -> Stated:
    """From numbers that are keyed by `fact_key`."""
    start, step, rate = (next((facts[k] for k in keys if k in facts), None) for keys in (_STARTS, _STEPS, _RATES))
    if step == 0:
        raise SgwmonError(f"{where} is damaged: its step between samples is 0")
    if step and rate and not math.isclose(step * rate, 1, rel_tol=0.01):
        raise SgwmonError(f"{where} states both a step of {step:g} s and a rate of {rate:g} Hz")
    return Stated(start, rate or (1 / step if step else None))


def stated_by_name(path: Path) -> Stated:
    """From a name such as H-H1_GWOSC_4KHZ_R1-GPS-DURATION.txt, or one with a GPS start and perhaps an end in it."""
    tagged = re.search(r"(?i)(?:_(\d{1,2})KHZ|LOSC_(\d{1,2})_)", path.name)
    rate = 1024 * int(tagged[1] or tagged[2]) if tagged else None
    if span := re.search(r"-(\d{9,10}(?:\.\d+)?)-(\d{1,8})(?!\d)", path.name):
        return Stated(float(span[1]), rate, float(span[2]))
    times = re.findall(r"(?<!\d)(?:[6-9]\d{8}|1\d{9})(?:\.\d+)?(?!\d)", path.name)
    if len(times) == 2 and 0 < float(times[1]) - float(times[0]) < LONGEST_SERIES:
        return Stated(float(times[0]), rate, float(times[1]) - float(times[0]))
    return Stated(float(times[0]) if len(times) == 1 else None, rate)


def from_statement(path: Path, stated: Stated, count: int) -> Timing:
    """The timing of samples with no times of their own. What the contents do not state comes from the name."""
    named = stated_by_name(path)
    # gwpy and PyCBC start a series at 0 when they are not told better.
    start = stated.start or (stated.start if named.start is None else named.start)
    if start is None:
        raise SgwmonError(f"{path} does not say when it starts; {NAME_IT}{path.suffix}")
    rate, duration = stated.rate or named.rate, stated.duration
    if duration is None and (stated.start is None or not stated.rate):
        duration = named.duration
    if duration is None:
        if not rate:
            raise SgwmonError(f"{path} does not give its sample rate; {NAME_IT}{path.suffix}")
    elif not rate:
        rate = count / max(duration, 1e-9)
        # With no rate to check it against, a file that lost its end would pass for a slower one.
        if rate not in SAMPLE_RATES and rate % 1000:
            raise SgwmonError(f"{path} is cut off, or misnamed: {count} samples in {duration:g} s is no usual rate")
    elif count != rate * duration:
        cause = "is cut off" if count < rate * duration else "is longer than it says"
        raise SgwmonError(
            f"{path} {cause}: {duration:g} s at {rate:g} Hz are {rate * duration:.0f} samples, not {count}"
        )
    return Timing.even(path, start, rate, count)


def spectrum_error(where: object) -> SgwmonError:
    return SgwmonError(f"{where} holds a spectrum (a frequency series), not a time series of strain")
