"""The time that --veto and --segments leave to each detector, and a line on what each list did."""

import logging
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce

from sgwmon.core import ranges
from sgwmon.core.block import TICKS
from sgwmon.core.ranges import TickRanges
from sgwmon.core.timescale import gps_from_unix
from sgwmon.errors import SgwmonError
from sgwmon.io.segments.reading import read_segments
from sgwmon.io.segments.segment import Segment
from sgwmon.settings.values import ListFile

_GOOD_TIME = re.compile(r"DATA|(CBC|BURST|STOCH|CW)_CAT\d|NO_\w+_INJ|.*(ANALYSIS_READY|SCIENCE).*")

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class SegmentList:
    given: ListFile
    keeps: bool
    """Whether it lists the time to keep, and not a veto."""
    segments: Sequence[Segment]

    @classmethod
    def read(cls, given: ListFile, keeps: bool) -> "SegmentList":
        found = cls(given, keeps, read_segments(given.path))
        if given.detector and found.segments and not found.rows_for(given.detector):
            raise SgwmonError(f"{found}: the file says that it is for {found.segments[0].detectors[0]}")
        return found

    def __str__(self) -> str:
        return f"--{'segments' if self.keeps else 'veto'} {self.given}"

    def rows_for(self, detector: str) -> list[Segment]:
        if self.given.detector not in (None, detector):
            return []
        return [each for each in self.segments if not each.detectors or detector in each.detectors]

    def applies_to(self, detector: str) -> bool:
        return bool(self.rows_for(detector)) or (not self.segments and self.given.detector in (None, detector))

    def ticks(self, segments: Iterable[Segment]) -> TickRanges:
        """A part of a tick goes against the strain."""
        first, last = (math.ceil, math.floor) if self.keeps else (math.floor, math.ceil)
        return ranges.joined((first(s.start * TICKS), last(s.end * TICKS)) for s in segments if s.start < s.end)


def _kept_alone(lists: Sequence[SegmentList], detector: str) -> TickRanges:
    """Lists of time to keep add up, as days do. But time must pass each named flag, and the detector's own lists."""
    vetoed: list[tuple[int, int]] = []
    conditions: dict[tuple[str | None, str], list[tuple[int, int]]] = {}
    for each in lists:
        rows = each.rows_for(detector)
        if not each.keeps:
            vetoed += each.ticks(rows)
        elif each.applies_to(detector):
            for flag in {row.flag for row in rows} or {""}:
                own = each.ticks(row for row in rows if row.flag == flag)
                conditions.setdefault((None if flag else each.given.detector, flag), []).extend(own)
    return reduce(ranges.common, map(ranges.joined, conditions.values()), ranges.complement(ranges.joined(vetoed)))


def kept(lists: Sequence[SegmentList], detector: str, pair: Sequence[str]) -> TickRanges:
    """The time left to a detector.

    `pair` are the detectors if there are just two, unshifted. Time that one loses is then of no use to the other,
    so a list that was given for both cuts both alike, whether or not its rows name detectors.
    """
    for_all = [each for each in lists if each.given.detector is None]
    partners = (_kept_alone(for_all, other) for other in pair if other != detector)
    return reduce(ranges.common, partners, _kept_alone(lists, detector))


def _doubts(listed: SegmentList, strain: Mapping[str, TickRanges]) -> Iterable[str]:
    """Why rows had no effect, or the wrong one."""
    covered = [span for own in strain.values() for span in own]
    first, last = min(start for start, _ in covered) / TICKS, max(end for _, end in covered) / TICKS
    used = {row for detector in strain for row in listed.rows_for(detector)}
    if others := sum(row not in used for row in listed.segments):
        yield f"{others} of its {len(listed.segments)} rows are for other detectors"
    if outside := [row for row in listed.segments if row in used and (row.end <= first or row.start >= last)]:
        yield f"{len(outside)} of its {len(listed.segments)} rows lie outside the strain, GPS {first:.0f} to {last:.0f}"
        if any(gps_from_unix(row.start) < last and gps_from_unix(row.end) > first for row in outside):
            yield "they look like Unix times, and must be GPS or ISO 8601"
    if not listed.segments:
        yield "it has no rows"
    if not listed.keeps and (good := next((row.flag for row in used if _GOOD_TIME.fullmatch(row.flag)), None)):
        yield f"{good} is good time, which belongs to --segments"


def report(lists: Sequence[SegmentList], strain: Mapping[str, TickRanges], pair: Sequence[str]) -> None:
    """`strain` is each detector's time before any list. A second that two lists remove counts for both."""
    for listed in lists:
        effects = []
        for detector, own in strain.items():
            whole, left = ranges.seconds(own), ranges.seconds(ranges.common(own, kept([listed], detector, pair)))
            if left < whole or listed.applies_to(detector):
                seconds = f"{left:.10g} of {whole:.10g}" if listed.keeps else f"{whole - left:.10g}"
                effects.append(f"{seconds} s of {detector}")
        doubts = list(_doubts(listed, strain))
        effect = f"{'kept' if listed.keeps else 'removed'} {', '.join(effects)}" if effects else "removed nothing"
        logger.log(logging.WARNING if doubts else logging.INFO, "%s %s", listed, "; ".join([effect, *doubts]))
