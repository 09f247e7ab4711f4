"""One detector's way from blocks to strides. Every baseline of the detector shares it."""

import logging
from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cache, partial
from itertools import groupby, takewhile
from typing import Literal

import numpy as np

from sgwmon.conditioning.bounds import Band, Bounds, Flaw, Rejection
from sgwmon.conditioning.decimation import REACH, Decimator
from sgwmon.conditioning.grid import INTERVAL, MARGIN, RATE, STRIDE, round_down
from sgwmon.conditioning.injection import Injection
from sgwmon.conditioning.lines import SEGMENT, SEGMENT_ENDS, FineSpectrum, Line, find_lines, fine_spectrum
from sgwmon.conditioning.screening import Screen, ScreenedSecond
from sgwmon.conditioning.stretch import Rejected, Stretch, Stride
from sgwmon.conditioning.whitening import Designer
from sgwmon.core.block import TICKS, Block
from sgwmon.correlation.interval import LINE_WINDOWS
from sgwmon.engine.arithmetic import FAILURES, strictly
from sgwmon.engine.omissions import Logbook
from sgwmon.engine.ordering import Ordering
from sgwmon.errors import BlockError

State = Literal["stale", "waiting", "not_observing", "warming_up", "observing"]
"""From worst to best. A baseline is in the worse state of its two detectors."""

LONGEST_LEAD = 720
"""Seconds of strain kept waiting for another detector: ten minutes, a longest block and a pending hole."""

logger = logging.getLogger(__name__)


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


class _Received:
    """The spans of the newest `LONGEST_LEAD` seconds of strain."""

    def __init__(self) -> None:
        self._spans: deque[list[int]] = deque()
        self._ticks = 0

    @property
    def start(self) -> int:
        """The GPS time where they start, or 0 while there are fewer."""
        if self._ticks <= LONGEST_LEAD * TICKS:
            return 0
        return self._spans[0][0] // TICKS + self._ticks // TICKS - LONGEST_LEAD

    def add(self, block: Block) -> None:
        spans = self._spans
        if spans and spans[-1][1] == block.start:
            spans[-1][1] = block.end
        else:
            spans.append([block.start, block.end])
        self._ticks += block.end - block.start
        while self._ticks - (spans[0][1] - spans[0][0]) > LONGEST_LEAD * TICKS:
            start, end = spans.popleft()
            self._ticks -= end - start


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
        self.ordering = Ordering(on_drop)
        self.sample_rate: int | None = None
        self.end: int | None = None
        """The tick where the newest released block ends."""
        self.latest: deque[Stride] = deque(maxlen=INTERVAL // STRIDE)
        self._bounds, self._notches, self._injection = bounds, notches, injection
        self._designer = Designer(bounds, notches)
        self._stretch: Stretch | None = None
        self._interrupted = True
        self._start_afresh()

    def _start_afresh(self) -> None:
        self.strides: dict[int, Stride] = {}
        """By GPS time, until every baseline has passed them."""
        self.marks: dict[int, list[int]] = {}
        """The fingerprints of each GPS second that has passed the screen."""
        self.logbook = Logbook(self.name)
        self._decimator = Decimator()
        self._screen = Screen(self._bounds, self._notches)
        self._spectra: list[FineSpectrum] = []
        self._lines: dict[tuple[int, ...], Callable[[], tuple[Line, ...]]] = {}
        self._received = _Received()

    @property
    def state(self) -> State:
        if self.sample_rate is None:
            return "waiting"
        if self._interrupted:
            return "not_observing"
        if self._stretch is None or self._stretch.warming_up:
            return "warming_up"
        newest_stride_kept = self.latest and self.latest[-1].gps + STRIDE == self._stretch.next_stride
        return "observing" if newest_stride_kept else "not_observing"

    @property
    def decided(self) -> int:
        """No more strides, and no more verdicts, will come before this GPS time."""
        judged = round_down(self._screen.waiting_since or (self.ordering.cursor or 0) // TICKS, STRIDE)
        return judged if self._stretch is None else min(judged, self._stretch.next_stride)

    @property
    def stopped_waiting(self) -> int:
        """The GPS time before which this detector waits no longer for others.

        It is counted in strain received, so that a jump in time does not use up the wait.
        """
        return self._received.start

    def set_notches(self, notches: tuple[Band, ...]) -> None:
        """The listed notches, which are not screened."""
        self._notches = notches
        self._screen.set_notches(notches)
        self._designer.set_notches(notches)

    def add(self, block: Block) -> None:
        self._condition(self.ordering.add(block))
        self.sample_rate = self.sample_rate or block.rate

    def skip_to(self, tick: int) -> None:
        if self.ordering.cursor is None or self.ordering.cursor < tick:
            self._condition(self.ordering.skip_to(tick))
            if self.end is None or self.end < tick:
                self._interrupt()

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

    def _interrupt(self) -> None:
        self._take(self._screen.interrupt())
        self._interrupted, self._stretch = True, None

    def _condition(self, blocks: Iterable[Block]) -> None:
        for block in blocks:
            if self.end is not None and block.start < self.end:  # the first block proved to be a stray
                self._start_afresh()
            if block.start != self.end or block.rate != self.sample_rate or not block.usable:
                self._interrupt()
                self._interrupted = not block.usable
            self.sample_rate, self.end = block.rate, block.end
            self._received.add(block)
            if not block.usable:
                self.logbook.note_flagged(range(block.start // TICKS, -(-block.end // TICKS)))
            if block.usable and (seconds := self._decimator.feed(block)):
                self._take(self._screen.judge(seconds))

    def _take(self, verdicts: list[ScreenedSecond]) -> None:
        """A second that the screen has rejected is a gap, exactly as if it had never come."""
        for passed, group in groupby(verdicts, lambda verdict: verdict.cause is None):
            run = list(group)
            for verdict in run:
                self.logbook.note(verdict.gps, Rejection(verdict.cause) if verdict.cause else None)
            self._interrupted = not passed
            if not passed:
                self._stretch = None
                continue
            self.marks.update((verdict.gps, verdict.marks) for verdict in run)
            samples, first = np.concatenate([verdict.decimated for verdict in run]), run[0].gps * RATE - REACH
            if self._injection:  # after the screen, from which it would hide zeros and repeats
                samples += self._injection.strain(self.name, first, len(samples))
            if self._stretch is None or self._stretch.end != first:
                samples, self._stretch = samples[2 * REACH :], Stretch(first + 2 * REACH, self._designer)
            self._extend(self._stretch, samples, range(run[0].gps, run[-1].gps + 1))

    def _extend(self, stretch: Stretch, samples: np.ndarray, seconds: range) -> None:
        """Add the decimated strain of those GPS seconds. If its arithmetic fails, they are a gap."""
        try:
            with strictly():
                for stride in stretch.extend(samples):
                    self._add_stride(stride)
        except FAILURES as error:
            logger.warning("%s from GPS %d to %d is left out: %r", self.name, seconds.start, seconds.stop, error)
            self._stretch = None
            for gps in seconds:
                self.logbook.note(gps, Rejection(Flaw.ARITHMETIC))
                self.strides.pop(gps, None)

    def _add_stride(self, stride: Stride | Rejected) -> None:
        end = stride.gps + STRIDE
        if isinstance(stride, Rejected):
            for gps in range(stride.gps, end):
                self.logbook.note(gps, stride.rejection)
            return
        self.strides[stride.gps] = stride
        self.latest.append(stride)
        if end % INTERVAL in SEGMENT_ENDS:
            segment = list(self.latest)[-SEGMENT // STRIDE :]
            if [part.gps for part in segment] == list(range(end - SEGMENT, end, STRIDE)):
                self._spectra.append(fine_spectrum(segment, end))
