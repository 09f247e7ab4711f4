"""The witnesses of one stretch of a job. It is a function of the files alone, so any worker may do it."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import groupby

from sgwmon.alerts.alert import Alert
from sgwmon.conditioning.grid import INTERVAL
from sgwmon.core.block import TICKS, Block
from sgwmon.core.witnesses import site_of
from sgwmon.correlation.additive import total
from sgwmon.engine.engine import Analysis
from sgwmon.io.strain.catalog import Catalog
from sgwmon.io.strain.witnesses import WitnessPath, scan_files
from sgwmon.witnesses.causes import RECENT, looks, sighting
from sgwmon.witnesses.coherence import Coherence, cohere
from sgwmon.witnesses.field import Field, cross_field
from sgwmon.witnesses.matrix import Layout, SpectralMatrix, spectral_matrix
from sgwmon.witnesses.roster import Pair, Roster
from sgwmon.witnesses.transforms import ChannelProgress, Transforms, by_minute, segments_of

Minutes = dict[int, Transforms]
"""By the GPS time of their start."""


@dataclass
class ChannelSums:
    """What a witness, or a site's strain, has in a stretch."""

    channel: str
    tally: ChannelProgress | None = None
    coherence: Coherence | None = None
    recent: Coherence | None = None
    """The part of `coherence` that lies in the job's last ten minutes."""
    sightings: dict[tuple[str, int], float | None] = field(default_factory=dict)
    """By the alert's id and the time of the look."""


@dataclass(frozen=True)
class FieldSums:
    """What the magnetometers of two sites have in a stretch."""

    fields: dict[Pair, Field | None]
    matrices: dict[Layout, SpectralMatrix | None]


@dataclass(frozen=True)
class WitnessTask:
    """Its GPS times are shifted ones, as the engine's are, and lie on whole minutes."""

    start: int
    end: int
    first_read: int
    """Before `start` if an alert's causes need earlier minutes."""
    recent_from: int
    strain: Catalog
    files: tuple[WitnessPath, ...]
    roster: Roster
    analysis: Analysis
    alerts: tuple[Alert, ...]

    def sums(self) -> Iterator[ChannelSums | FieldSums]:
        """One channel at a time, so that memory does not grow with their number."""
        stored, strain = scan_files((each.path for each in self.files), self.roster.channels), dict[str, Minutes]()
        for site in self.strain.parts:
            strain[site], tally = dict(self._minutes(site, self.strain.blocks(site))), None
            for minute, segments in strain[site].items():
                tally = ChannelProgress.of(minute, segments, segments).plus(tally) if minute >= self.start else None
            yield ChannelSums(site, tally)
        magnetometers: dict[str, Minutes] = {}
        for channel in self.roster.channels:
            site = site_of(channel)
            span = ((gps - self.analysis.shift(site)) * TICKS for gps in (self.first_read, self.end))
            minutes = self._minutes(site, stored.blocks(channel, *span, in_picotesla=channel in self.roster.unscaled))
            if channel in self.roster.magnetometers:
                magnetometers[channel] = dict(minutes)
                minutes = iter(magnetometers[channel].items())
            yield self._witness(channel, minutes, strain[site])
        yield self._field_sums(strain | magnetometers)

    def _field_sums(self, held: dict[str, Minutes]) -> FieldSums:
        def together(*names: str) -> Iterator[list[Transforms]]:
            minutes = (gps for gps in range(self.start, self.end, INTERVAL) if all(gps in held[name] for name in names))
            return ([held[name][gps] for name in names] for gps in minutes)

        sums = FieldSums({}, {})
        for pair in self.roster.all_pairs:
            minutes = together(*pair, *map(site_of, pair))
            sums.fields[pair] = total(
                cross_field(one, two, here.good & there.good) for one, two, here, there in minutes
            )
        for first, second in self.roster.layouts:
            minutes, split = together(*first, *second), len(first)
            sums.matrices[*first, *second] = total(spectral_matrix(each[:split], each[split:]) for each in minutes)
        return sums

    def _minutes(self, site: str, blocks: Iterable[Block]) -> Iterator[tuple[int, Transforms]]:
        pieces = (piece for block in blocks for piece in by_minute(block.shifted(self.analysis.shift(site))))
        for minute, own in groupby(pieces, key=lambda piece: piece[0]):
            yield minute, segments_of([block for _, block in own], minute)

    def _witness(self, channel: str, minutes: Iterable[tuple[int, Transforms]], strain: Minutes) -> ChannelSums:
        sums, latest, due = ChannelSums(channel), dict[int, Coherence](), looks(self.alerts, site_of(channel))
        for minute, own in minutes:
            if minute not in strain:
                continue
            latest = {gps: each for gps, each in latest.items() if gps > minute - RECENT}
            if coherence := cohere(strain[minute], own):
                latest[minute] = coherence
            if minute >= self.start:
                sums.tally = ChannelProgress.of(minute, own, strain[minute]).plus(sums.tally)
                sums.coherence = total([sums.coherence, coherence])
                sums.recent = total([sums.recent, coherence]) if minute >= self.recent_from else None
                for alert, until in due:
                    if until == minute + INTERVAL:
                        sums.sightings[alert.id, until] = sighting(alert, latest, until)
        return sums
