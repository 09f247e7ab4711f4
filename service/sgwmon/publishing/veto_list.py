"""The time that a repaired analysis leaves out, as a list that `--veto` reads."""

from collections.abc import Iterator, Sequence

from sgwmon.core.names import pair
from sgwmon.errors import UsageError
from sgwmon.io.segments.reading import read_segments
from sgwmon.ledger.cuts import Cut
from sgwmon.results.growth import proposed_exclusions
from sgwmon.results.snapshot import Snapshot
from sgwmon.settings.values import ListFile

Row = tuple[str, float, float]
"""The detectors, or nothing for all of them, then the start and the end."""


def given_vetoes(vetoes: Sequence[ListFile]) -> Iterator[Row]:
    for listed in vetoes:
        if not listed.path.is_file():
            raise UsageError(f"--write-vetoes reads --veto {listed} a second time, so give a file and not a pipe")
        for each in read_segments(listed.path):
            if listed.detector is None or listed.detector in (each.detectors or [listed.detector]):
                yield listed.detector or "".join(each.detectors), each.start, each.end


def _excluded(snapshot: Snapshot) -> Iterator[Row]:
    """A veto takes a detector's strain, and not a baseline's. So it names one detector, and spares the other."""
    analysis = snapshot.analysis
    for span in snapshot.spans():
        detector = pair(span.name)[0]
        label = detector if len(analysis.detectors) > 2 or analysis.time_shift else ""
        for each in (*span.past.cuts.excluded, *(Cut.of(each.start, each.end) for each in proposed_exclusions(span))):
            yield label, each.start - analysis.shift(detector), each.end - analysis.shift(detector)


def veto_list(snapshot: Snapshot, given: Sequence[Row]) -> str:
    """The vetoes that were given, the exclusions in force and the proposed ones."""
    rows = dict.fromkeys([*given, *_excluded(snapshot)])
    return "".join(f"{label} {start!r} {end!r}\n".lstrip() for label, start, end in rows)
