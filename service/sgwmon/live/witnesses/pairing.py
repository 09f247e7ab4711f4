"""Brings each minute of a witness together with that of its site's strain, whichever comes first."""

from collections.abc import Iterator, Sequence

from sgwmon.alerts.alert import Alert
from sgwmon.conditioning.grid import INTERVAL
from sgwmon.core.block import TICKS, Block
from sgwmon.core.witnesses import site_of
from sgwmon.engine.engine import HORIZON, Analysis
from sgwmon.live.witnesses.spool import KEPT_MINUTES, Spool
from sgwmon.store.witnesses import layouts as records
from sgwmon.store.witnesses.sums import WitnessSums
from sgwmon.witnesses.causes import RECENT, looks, sighting
from sgwmon.witnesses.coherence import cohere
from sgwmon.witnesses.field import cross_field
from sgwmon.witnesses.matrix import spectral_matrix
from sgwmon.witnesses.roster import Pair, Roster
from sgwmon.witnesses.transforms import ChannelProgress, Transforms, segments_of

SPOOL_BYTES = 2 * 10**9
"""For the blocks of all witnesses that wait for strain."""

_PASSING = ("block", "used", "segments")  # the kinds of record that only a run in progress needs


class Pairing:
    """One run's spools. Every step is one transaction, so a minute is counted once however the process ends."""

    def __init__(self, sums: WitnessSums, roster: Roster, analysis: Analysis) -> None:
        self.sums, self._roster, self._analysis = sums, roster, analysis
        self._sites = sorted(set(map(site_of, roster.channels)))
        share = SPOOL_BYTES // len(roster.channels)
        with sums.file.transaction():
            sums.set_roster(roster)
            self._forget_others()
        self._spools = {site: Spool(sums, site, SPOOL_BYTES) for site in self._sites}
        self._spools |= {channel: Spool(sums, channel, share) for channel in roster.channels}
        self._earliest = {site: self._earliest_at(site) for site in self._sites}
        self._latest_strain: dict[str, tuple[int, Transforms]] = {}

    def add(self, block: Block) -> None:
        """Take a block with its true time, or raise BlockError."""
        if spool := self._spools.get(block.name):
            with self.sums.file.transaction():
                spool.add(block.shifted(self._analysis.shift(block.detector)), self._earliest[block.detector])

    def resume_tick(self, channel: str) -> int:
        """The true time up to which a witness has come, or 0."""
        end = self._spools[channel].end
        return end and end - self._analysis.shift(site_of(channel)) * TICKS

    def has_decided(self, channel: str) -> bool:
        """Whether a witness has a minute that is ready."""
        return not self._spools[site_of(channel)].used.isdisjoint(self._spools[channel].decided())

    def ready(self) -> Iterator[tuple[str, int]]:
        """Each channel that has a minute to be counted, with its oldest such; strain comes first."""
        for channel, spool in self._spools.items():
            strain = self._spools[site_of(channel)]
            for minute in spool.decided():
                if spool is strain or minute in strain.used:
                    yield channel, minute
                    break

    def count(self, channel: str, minute: int, alerts: Sequence[Alert], alerts_until: int) -> None:
        """Count a minute that is ready. `alerts` has all that fired up to the GPS time `alerts_until`."""
        if minute not in self._spools[channel].decided():  # it has been pushed out, or has grown, meanwhile
            return
        with self.sums.file.transaction():
            if not (blocks := self._spools[channel].use(minute)):  # their records were damaged
                return
            own = segments_of(blocks, minute)
            if channel in self._sites:
                self._count_strain(channel, minute, own)
            elif strain := self._strain(site_of(channel), minute):
                self._count_witness(channel, minute, own, strain)
                self._look(channel, alerts)
                # An alert may yet fire on minutes that the other detector trails by, but not beyond the horizon.
                newest = minute + INTERVAL
                self.sums.forget_minutes(channel, max(min(newest, alerts_until), newest - HORIZON) - RECENT)

    def look(self, channel: str, alerts: Sequence[Alert]) -> None:
        """Seek the causes of alerts that fired after their minute of this witness was counted."""
        with self.sums.file.transaction():
            self._look(channel, alerts)

    def _look(self, channel: str, alerts: Sequence[Alert]) -> None:
        for alert, until in looks(alerts, site_of(channel)):
            if until - INTERVAL in self._spools[channel].used and until not in self.sums.sightings(alert.id, channel):
                seen = sighting(alert, self.sums.minutes(channel, until - RECENT, until), until)
                self.sums.put_sighting(alert.id, channel, until, seen)

    def _count_strain(self, site: str, minute: int, strain: Transforms) -> None:
        self.sums.add(site, ChannelProgress.of(minute, strain, strain))
        self.sums.file.put(self.sums.series("segments", site), minute, records.dump(strain))
        self._earliest[site] = earliest = self._earliest_at(site)
        for channel in (site, *self._roster.at(site)):
            self._spools[channel].forget_before(earliest)
            self.sums.file.delete(self.sums.series("segments", channel), end=earliest)

    def _count_witness(self, channel: str, minute: int, own: Transforms, strain: Transforms) -> None:
        coherence = cohere(strain, own)
        self.sums.add(channel, ChannelProgress.of(minute, own, strain), coherence)
        if coherence is not None:
            self.sums.put_minutes(channel, {minute: coherence})
        if channel in self._roster.magnetometers:
            self.sums.file.put(self.sums.series("segments", channel), minute, records.dump(own))
            for pair in self._roster.all_pairs:
                if channel in pair:
                    self._count_field(pair, minute)
            for first, second in self._roster.layouts:
                if channel in first + second:
                    self._count_matrix(first, second, minute)

    def _count_matrix(self, first: list[str], second: list[str], minute: int) -> None:
        if all(minute in self._spools[name].used for name in first + second):
            found = [each for name in first + second if (each := self._segments(name, minute))]
            if len(found) == len(first + second) and (
                matrix := spectral_matrix(found[: len(first)], found[len(first) :])
            ):
                self.sums.add_matrix((*first, *second), minute, matrix)

    def _count_field(self, pair: Pair, minute: int) -> None:
        """Nothing comes of this until the later of the two magnetometers has had its turn."""
        first, second = (self._segments(channel, minute) for channel in pair)
        here, there = (self._strain(site_of(channel), minute) for channel in pair)
        if first and second and here and there and (field := cross_field(first, second, here.good & there.good)):
            self.sums.add_field(pair, minute, field)

    def _segments(self, channel: str, minute: int) -> Transforms | None:
        data = self.sums.file.get(self.sums.series("segments", channel), minute)
        return records.segments(data) if data else None

    def _strain(self, site: str, minute: int) -> Transforms | None:
        """All of a site's witnesses ask for the same minute in turn."""
        if site not in self._latest_strain or self._latest_strain[site][0] != minute:
            if (strain := self._segments(site, minute)) is None:
                return None
            self._latest_strain[site] = minute, strain
        return self._latest_strain[site][1]

    def _earliest_at(self, site: str) -> int:
        """The oldest minute of strain that is kept, once any has to go."""
        used = sorted(self._spools[site].used)
        return used[-KEPT_MINUTES] if len(used) >= KEPT_MINUTES else 0

    def _forget_others(self) -> None:
        """Drop what was waiting in earlier runs, and of witnesses that have been taken off the list."""
        file, run = self.sums.file, self.sums.run
        for kind in _PASSING:
            for other in set(file.runs()) - {run}:
                file.delete_kind(other, kind)
        for name in set(file.names(run, "block")) - {*self._sites, *self._roster.channels}:
            file.delete(self.sums.series("block", name))
