"""One detector's way from blocks to strides. It needs nothing of the others, so it can run in another process."""

import logging
from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from itertools import groupby
from typing import Literal, NamedTuple

import numpy as np

from sgwmon.conditioning.bounds import Band, Bounds, Flaw, Rejection
from sgwmon.conditioning.decimation import REACH, Decimator
from sgwmon.conditioning.grid import INTERVAL, RATE, STRIDE, round_down
from sgwmon.conditioning.injection import Injection
from sgwmon.conditioning.lines import SEGMENT, SEGMENT_ENDS, FineSpectrum
from sgwmon.conditioning.screening import Screen, ScreenedSecond
from sgwmon.conditioning.stretch import Rejected, Stretch, Stride
from sgwmon.conditioning.whitening import Designer
from sgwmon.core.block import TICKS, Block
from sgwmon.engine.arithmetic import FAILURES, strictly
from sgwmon.engine.ordering import Ordering
from sgwmon.errors import BlockError

State = Literal["stale", "waiting", "not_observing", "warming_up", "observing"]
"""From worst to best. A baseline is in the worse state of its two detectors."""

LONGEST_LEAD = 720
"""Seconds of strain kept waiting for another detector: ten minutes, a longest block and a pending hole."""

logger = logging.getLogger(__name__)


class Standing(NamedTuple):
    """How far a detector has come."""

    state: State = "waiting"
    sample_rate: int | None = None
    end: int | None = None
    """The tick where the newest released block ends."""
    cursor: int = 0
    """As in `Ordering`, and so is `settled`."""
    settled: bool = False
    decided: int = 0
    """No more strides, and no more verdicts, will come before this GPS time."""
    stopped_waiting: int = 0
    """The GPS time before which this detector waits no longer for others.

    It is counted in strain received, so that a jump in time does not use up the wait.
    """


@dataclass
class Conditioned:
    """What a detector has yielded since the last of these."""

    afresh: bool = False
    """Whether all that came before is to be forgotten."""
    verdicts: list[tuple[int, Rejection | None]] = field(default_factory=list)
    """On GPS seconds."""
    flagged: list[range] = field(default_factory=list)
    marks: dict[int, list[int]] = field(default_factory=dict)
    """The fingerprints of each GPS second that has passed the screen."""
    strides: list[Stride] = field(default_factory=list)
    spectra: list[FineSpectrum] = field(default_factory=list)
    standing: Standing = field(default_factory=Standing)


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


class Conditioner:
    def __init__(
        self,
        name: str,
        on_drop: Callable[[BlockError], None],
        bounds: Bounds,
        notches: tuple[Band, ...],
        injection: Injection | None,
    ) -> None:
        self.ordering = Ordering(on_drop)
        self._name, self._bounds, self._notches, self._injection = name, bounds, notches, injection
        self._sample_rate: int | None = None
        self._end: int | None = None
        self._kept = range(0)
        """The GPS seconds of the newest strides that follow each other."""
        self._designer = Designer(bounds, notches)
        self._stretch: Stretch | None = None
        self._interrupted = True
        self._new = Conditioned()
        self._start_afresh()

    def _start_afresh(self) -> None:
        self._decimator = Decimator()
        self._screen = Screen(self._bounds, self._notches)
        self._screened: list[ScreenedSecond] = []
        self._received = _Received()

    def set_notches(self, notches: tuple[Band, ...]) -> None:
        """The listed notches, which are not screened."""
        self._notches = notches
        self._screen.set_notches(notches)
        self._designer.set_notches(notches)

    def add(self, block: Block) -> None:
        self._screen_blocks(self.ordering.add(block))
        self._sample_rate = self._sample_rate or block.rate

    def skip_to(self, tick: int) -> None:
        if self.ordering.cursor is None or self.ordering.cursor < tick:
            self._screen_blocks(self.ordering.skip_to(tick))
            if self._end is None or self._end < tick:
                self._interrupt()

    def hand_over(self) -> Conditioned:
        """Strides are made only now, since many at once cost less."""
        self._condition()
        new, self._new, cursor = self._new, Conditioned(), self.ordering.cursor or 0
        judged = round_down(self._screen.waiting_since or cursor // TICKS, STRIDE)
        decided = judged if self._stretch is None else min(judged, self._stretch.next_stride)
        new.standing = Standing(
            self._state(), self._sample_rate, self._end, cursor, self.ordering.settled, decided, self._received.start
        )
        return new

    def _state(self) -> State:
        if self._sample_rate is None:
            return "waiting"
        if self._interrupted:
            return "not_observing"
        if self._stretch is None or self._stretch.warming_up:
            return "warming_up"
        return "observing" if self._kept.stop == self._stretch.next_stride else "not_observing"

    def _interrupt(self) -> None:
        self._screened += self._screen.interrupt()
        self._condition()
        self._interrupted, self._stretch = True, None

    def _screen_blocks(self, blocks: Iterable[Block]) -> None:
        for block in blocks:
            if self._end is not None and block.start < self._end:  # the first block proved to be a stray
                self._new = Conditioned(afresh=True)
                self._start_afresh()
            if block.start != self._end or block.rate != self._sample_rate or not block.usable:
                self._interrupt()
                self._interrupted = not block.usable
            self._sample_rate, self._end = block.rate, block.end
            self._received.add(block)
            if not block.usable:
                self._new.flagged.append(range(block.start // TICKS, -(-block.end // TICKS)))
            elif seconds := self._decimator.feed(block):
                self._screened += self._screen.judge(seconds)

    def _condition(self) -> None:
        """A second that the screen has rejected is a gap, exactly as if it had never come."""
        verdicts, self._screened = self._screened, []
        for passed, group in groupby(verdicts, lambda verdict: verdict.cause is None):
            run = list(group)
            self._new.verdicts += [(each.gps, Rejection(each.cause) if each.cause else None) for each in run]
            self._interrupted = not passed
            if not passed:
                self._stretch = None
                continue
            self._new.marks.update((verdict.gps, verdict.marks) for verdict in run)
            samples, first = np.concatenate([verdict.decimated for verdict in run]), run[0].gps * RATE - REACH
            if self._injection:  # after the screen, from which it would hide zeros and repeats
                samples += self._injection.strain(self._name, first, len(samples))
            if self._stretch is None or self._stretch.end != first:
                samples, self._stretch = samples[2 * REACH :], Stretch(first + 2 * REACH, self._designer)
            self._extend(self._stretch, samples, range(run[0].gps, run[-1].gps + 1))

    def _extend(self, stretch: Stretch, samples: np.ndarray, seconds: range) -> None:
        """Add the decimated strain of those GPS seconds. If its arithmetic fails, they are a gap."""
        try:
            with strictly():
                for stride in stretch.extend(samples):
                    self._add_stride(stretch, stride)
        except FAILURES as error:
            logger.warning("%s from GPS %d to %d is left out: %r", self._name, seconds.start, seconds.stop, error)
            self._stretch = None
            self._new.verdicts += [(gps, Rejection(Flaw.ARITHMETIC)) for gps in seconds]
            self._new.strides = [stride for stride in self._new.strides if stride.gps not in seconds]

    def _add_stride(self, stretch: Stretch, stride: Stride | Rejected) -> None:
        end = stride.gps + STRIDE
        if isinstance(stride, Rejected):
            self._new.verdicts += [(gps, stride.rejection) for gps in range(stride.gps, end)]
            return
        self._new.strides.append(stride)
        self._kept = range(self._kept.start if self._kept.stop == stride.gps else stride.gps, end)
        if end % INTERVAL in SEGMENT_ENDS and len(self._kept) >= SEGMENT:
            self._new.spectra.append(stretch.fine_spectrum(stride))
