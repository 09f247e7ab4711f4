"""The record of how a result was made, which travels with it in every file."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

from sgwmon import __version__
from sgwmon.checks.check import Check
from sgwmon.conditioning.grid import BAND
from sgwmon.core import names
from sgwmon.fitting.spectrum import HUBBLE
from sgwmon.ledger.log import Log
from sgwmon.physics.background import REFERENCE_FREQUENCY
from sgwmon.results.snapshot import Snapshot
from sgwmon.results.span import Span, unnotched_note
from sgwmon.results.status import Labelled


@dataclass(frozen=True)
class Share:
    """What one baseline gives to a result."""

    start: float | None
    end: float | None
    """The GPS times of its first and last live second; None if it has none."""
    live_seconds: float
    suspect: bool
    checks: list[Check]
    doubts: list[str]
    """Why it is suspect."""
    notes: list[str]
    """What is left out, and what could not be checked."""
    segments: list[tuple[int, int]]
    less_magnetic: bool = False

    @classmethod
    def of(cls, span: Span, spectrum: bool = False) -> "Share":
        """Of the span's estimates, or of its sums by frequency, which may hold less of its time."""
        seconds, missing = span.running.live_seconds, unnotched_note(span.running.unnotched_seconds)
        if spectrum and span.spectrum_note:
            seconds, missing = span.reading.spectrum_seconds, span.spectrum_note
        notes = [missing, *span.notes] if missing else span.notes
        segments = span.live_segments(spectrum)
        start, end = (float(segments[0][0]), float(segments[-1][1])) if segments else (None, None)
        return cls(
            start, end, float(seconds), span.suspect, span.checks, span.doubts, notes, segments, span.plain is not span
        )


def _settings_over(log: Log, start: float, end: float) -> tuple[list[str], dict[str, Any]]:
    """A sentence on each change of the settings within a span, and those that it was made with."""
    periods = log.periods_over(start, end)
    changes = [{"gps": after.start, "what": after.changes_from(before)} for before, after in pairwise(periods)]
    settings: dict[str, Any] = {"detectors": list(names.in_order(name for each in periods for name in each.detectors))}
    if len(log.periods) > 1:
        settings |= {
            "periods": [{"start": each.start or None, **each.settings} for each in periods],
            "changes": changes,
        }
    return [f"The settings changed at GPS {each['gps']}: {each['what']}." for each in changes], settings


@dataclass(frozen=True)
class Provenance(Labelled):
    version: str
    settings: dict[str, Any]
    baselines: list[str]
    start: float | None
    end: float | None
    live_seconds: float
    """Added over the baselines."""
    hubble_constant: float
    """In km/s/Mpc."""
    reference_frequency: float
    suspect: bool
    doubts: list[str]
    notes: list[str]
    checks: dict[str, list[Check]]
    """For each baseline."""
    segments: dict[str, list[tuple[int, int]]]
    """For each baseline, the GPS start and end of each stretch of its live time."""
    less_magnetic: bool = False
    """Whether the measured magnetic part is subtracted."""

    @classmethod
    def of(cls, snapshot: Snapshot, shares: Mapping[str, Share], given: Mapping[str, Any]) -> "Provenance":
        """`given` has the settings that chose the strain, which the run itself does not know."""

        def named(sentences: Mapping[str, Sequence[str]]) -> list[str]:
            return [f"{name}: {sentence}" for name, own in sentences.items() for sentence in own]

        start = min((each.start for each in shares.values() if each.start is not None), default=None)
        end = max((each.end for each in shares.values() if each.end is not None), default=None)
        changes, made_with = _settings_over(snapshot.log, start or 0, end or 0)
        settings = {
            **given,
            **made_with,
            "time_shift": snapshot.analysis.time_shift,
            "band": list(BAND),
            "notches": [
                {key: value for key, value in vars(notch).items() if value is not None}
                for notch in snapshot.notches.in_force
            ],
            "exclusions": [vars(span) for span in snapshot.exclusions if any(map(span.applies_to, shares))],
        }
        return cls(
            **snapshot.labels,
            version=__version__,
            settings=settings,
            baselines=list(shares),
            start=start,
            end=end,
            live_seconds=sum(each.live_seconds for each in shares.values()),
            hubble_constant=HUBBLE,
            reference_frequency=REFERENCE_FREQUENCY,
            suspect=any(each.suspect for each in shares.values()),
            doubts=named({name: each.doubts for name, each in shares.items()}),
            notes=named({name: each.notes for name, each in shares.items()}) + changes,
            checks={name: each.checks for name, each in shares.items()},
            segments={name: each.segments for name, each in shares.items()},
            less_magnetic=any(each.less_magnetic for each in shares.values()),
        )
