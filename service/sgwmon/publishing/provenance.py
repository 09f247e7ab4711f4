"""The record of how a result was made, which travels with it in every file."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from sgwmon import __version__
from sgwmon.checks.check import Check
from sgwmon.conditioning.grid import BAND
from sgwmon.fitting.spectrum import HUBBLE
from sgwmon.physics.background import REFERENCE_FREQUENCY
from sgwmon.results.excerpt import Share
from sgwmon.results.snapshot import Snapshot
from sgwmon.results.status import Labelled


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

    @classmethod
    def of(cls, snapshot: Snapshot, shares: Mapping[str, Share], given: Mapping[str, Any]) -> "Provenance":
        """`given` has the settings that chose the strain, which the run itself does not know."""

        def named(sentences: Mapping[str, Sequence[str]]) -> list[str]:
            return [f"{name}: {sentence}" for name, own in sentences.items() for sentence in own]

        settings = {
            **given,
            "detectors": list(snapshot.analysis.detectors),
            "time_shift": snapshot.analysis.time_shift,
            "band": list(BAND),
            "notches": [vars(notch) for notch in snapshot.notches.in_force],
            "exclusions": [vars(span) for span in snapshot.exclusions if any(map(span.applies_to, shares))],
        }
        return cls(
            **snapshot.labels,
            version=__version__,
            settings=settings,
            baselines=list(shares),
            start=min((each.start for each in shares.values() if each.start is not None), default=None),
            end=max((each.end for each in shares.values() if each.end is not None), default=None),
            live_seconds=sum(each.live_seconds for each in shares.values()),
            hubble_constant=HUBBLE,
            reference_frequency=REFERENCE_FREQUENCY,
            suspect=any(each.suspect for each in shares.values()),
            doubts=named({name: each.doubts for name, each in shares.items()}),
            notes=named({name: each.notes for name, each in shares.items()}),
            checks={name: each.checks for name, each in shares.items()},
        )
