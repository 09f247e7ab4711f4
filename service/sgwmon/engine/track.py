"""What one detector has yielded and is still needed. Every baseline of the detector shares it."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from itertools import takewhile

from sgwmon.conditioning.bounds import Band, Bounds
from sgwmon.conditioning.grid import INTERVAL, MARGIN, STRIDE
from sgwmon.conditioning.injection import Injection
from sgwmon.conditioning.lines import SEGMENT, FineSpectrum, Line, find_lines
from sgwmon.conditioning.stretch import Stride
from sgwmon.core.block import Block
from sgwmon.correlation.interval import LINE_WINDOWS
from sgwmon.engine.conditioner import Conditioned, Conditioner, Standing
from sgwmon.engine.omissions import Logbook
from sgwmon.errors import BlockError


@dataclass(frozen=True)
class Search:
    """One detector's search for lines, which is made only if someone asks."""

    windows: list[Callable[[], tuple[Line, ...]]]
    is_new: bool
    """Whether the interval has added a spectrum."""
    spectra: list[FineSpectrum]
    """Those of the longest window."""

    def lines(self) -> list[tuple[Line, ...]]:
        """For each of `LINE_WINDOWS`."""
        return [find() for find in self.windows]


class Track:
    def __init__(
        self,
        name: str,
        on_drop: Callable[[BlockError], None],
        bounds: Bounds = Bounds(),  # noqa: B008
        notches: tuple[Band, ...] = (),
        injection: Injection | None = None,
    ) -> None:
        self.name = name
        self.conditioner = Conditioner(name, on_drop, bounds, notches, injection)
        self.ordering = self.conditioner.ordering
        self.standing = Standing()
        self.latest: deque[Stride] = deque(maxlen=INTERVAL // STRIDE)
        self._start_afresh()

    def _start_afresh(self) -> None:
        self.strides: dict[int, Stride] = {}
        """By GPS time, until every baseline has passed them."""
        self.marks: dict[int, list[int]] = {}
        self.logbook = Logbook(self.name)
        self._spectra: list[FineSpectrum] = []
        self._lines: dict[tuple[int, ...], Callable[[], tuple[Line, ...]]] = {}

    def add(self, block: Block) -> None:
        self.conditioner.add(block)
        self.take(self.conditioner.hand_over())

    def skip_to(self, tick: int) -> None:
        self.conditioner.skip_to(tick)
        self.take(self.conditioner.hand_over())

    def take(self, new: Conditioned) -> None:
        """From `conditioner`, or from a copy of it in another process. Only `standing` then says how far it is."""
        if new.afresh:
            self._start_afresh()
        for gps, rejection in new.verdicts:
            self.logbook.note(gps, rejection)
        for seconds in new.flagged:
            self.logbook.note_flagged(seconds)
        self.marks |= new.marks
        self.strides.update((stride.gps, stride) for stride in new.strides)
        self.latest += new.strides
        self._spectra += new.spectra
        self.standing = new.standing

    def search(self, start: int, end: int, spoilt: set[int]) -> Search:
        """For the interval from `start`, as far as `end`, and without the `spoilt` GPS seconds.

        Baselines that ask for the same spectra share the work.
        """
        sound = [fine for fine in self._spectra if spoilt.isdisjoint(range(fine.end - SEGMENT, fine.end))]
        windows = []
        for window in LINE_WINDOWS:
            spectra = [fine for fine in sound if start + INTERVAL - window < fine.end <= end]
            key = tuple(fine.end for fine in spectra)
            windows.append(self._lines.setdefault(key, cache(partial(find_lines, spectra))))
        return Search(windows, any(start < fine.end <= end for fine in sound), spectra)

    def forget_before(self, gps: int) -> None:
        """Drop what no baseline that has reached `gps` can need."""
        for old in [time for time in self.strides if time < gps]:
            del self.strides[old]
        for old in list(takewhile(lambda time: time < gps - MARGIN, self.marks)):
            del self.marks[old]
        oldest = gps - LINE_WINDOWS[-1] - INTERVAL
        if self._spectra and self._spectra[0].end < oldest:
            self._spectra = [fine for fine in self._spectra if fine.end >= oldest]
            self._lines = {key: found for key, found in self._lines.items() if key and key[-1] > gps - INTERVAL}
