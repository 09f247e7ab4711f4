"""What a run remembers of its witnesses. Times are GPS seconds, shifted as the engine's are."""

import json
import math
from collections.abc import Mapping
from dataclasses import replace

from sgwmon.conditioning.grid import round_down
from sgwmon.correlation.additive import total
from sgwmon.ledger.chunks import HOUR
from sgwmon.store.witnesses import layouts as records
from sgwmon.store.witnesses.file import Series, WitnessFile
from sgwmon.witnesses.causes import is_unsafe
from sgwmon.witnesses.coherence import Coherence, CoherenceTest
from sgwmon.witnesses.field import Field
from sgwmon.witnesses.matrix import Layout, SpectralMatrix
from sgwmon.witnesses.roster import Pair, Roster
from sgwmon.witnesses.transforms import ChannelProgress

_EARLIER = -1  # stands for the time of a channel's sum over all hours but its latest two
_KINDS = ("roster", "tally", "minute", "hour", "field", "matrix", "sighting", "format 1")


class WitnessSums:
    """Any method may raise SgwmonError. Those that write are called inside `file.transaction()`."""

    def __init__(self, file: WitnessFile, run: int) -> None:
        self.file, self.run = file, run

    @property
    def version(self) -> int:
        return self.file.version

    def series(self, kind: str, *names: str) -> Series:
        return self.run, kind, "\n".join(names)  # no channel's name holds a line break

    def clear(self) -> None:
        for kind in _KINDS:
            self.file.delete_kind(self.run, kind)

    def roster(self) -> Roster:
        data = self.file.get(self.series("roster"))
        return records.roster(data) if data else Roster()

    def set_roster(self, roster: Roster) -> None:
        self.file.put(self.series("roster"), 0, records.dump(roster))

    def tally(self, channel: str) -> ChannelProgress | None:
        data = self.file.get(self.series("tally", channel))
        return records.tally(data) if data else None

    def add(self, channel: str, tally: ChannelProgress, sums: Coherence | None = None) -> None:
        """Count some minutes of one hour."""
        if sums is not None:
            self._add_to_hour(channel, round_down(tally.minute, HOUR), sums)
        unsafe = any(is_unsafe(CoherenceTest(span)) for span in self.spans(channel))
        self.file.put(
            self.series("tally", channel), 0, records.dump(replace(tally.plus(self.tally(channel)), unsafe=unsafe))
        )

    def spans(self, channel: str) -> list[Coherence]:
        """The sums over the channel's latest two hours, then over the run if that is longer."""
        hours = {gps: records.coherence(data) for gps, data in self.file.between(self.series("hour", channel)).items()}
        earlier = hours.pop(_EARLIER, None)
        if (latest := total(hours.values())) is None:
            return [earlier] if earlier else []
        return [latest, latest + earlier] if earlier else [latest]

    def minutes(self, channel: str, start: int, end: int) -> dict[int, Coherence]:
        stored = self.file.between(self.series("minute", channel), start, end)
        return {gps: records.coherence(data) for gps, data in stored.items()}

    def put_minutes(self, channel: str, minutes: Mapping[int, Coherence]) -> None:
        for gps, sums in minutes.items():
            self.file.put(self.series("minute", channel), gps, records.dump(sums))

    def forget_minutes(self, channel: str, before: int) -> None:
        self.file.delete(self.series("minute", channel), end=before)

    @property
    def began_in_format_1(self) -> bool:
        return self.file.format == 1 or bool(self.file.times(self.series("format 1")))

    def open_from(self, site: str) -> float:
        """The oldest minute that a trailing witness may still add to."""
        return min(self.file.times(self.series("used", site)), default=math.inf)

    def layouts(self) -> list[Layout]:
        """Each set of magnetometers that the run has had."""
        return [tuple(name.split("\n")) for name in self.file.names(self.run, "matrix")]

    def matrix(self, layout: Layout, start: int, end: int) -> SpectralMatrix | None:
        """The sum over the hours that start in a span."""
        hours = self.file.between(self.series("matrix", *layout), start, end)
        return total(records.matrix(data, len(layout)) for data in hours.values())

    def add_matrix(self, layout: Layout, gps: int, matrix: SpectralMatrix) -> None:
        hour = round_down(gps, HOUR)
        before = self.matrix(layout, hour, hour + 1)
        self.file.put(self.series("matrix", *layout), hour, records.dump_matrix(matrix + before if before else matrix))

    def field(self, pair: Pair, hour: int) -> Field | None:
        data = self.file.get(self.series("field", *pair), hour)
        return records.field(data) if data else None

    def add_field(self, pair: Pair, gps: int, field: Field) -> None:
        hour = round_down(gps, HOUR)
        before = self.field(pair, hour)
        self.file.put(self.series("field", *pair), hour, records.dump(field + before if before else field))

    def sightings(self, alert_id: str, channel: str) -> dict[int, float | None]:
        stored = self.file.between(self.series("sighting", alert_id, channel))
        return {gps: json.loads(data) for gps, data in stored.items()}

    def put_sighting(self, alert_id: str, channel: str, gps: int, coherence: float | None) -> None:
        self.file.put(self.series("sighting", alert_id, channel), gps, json.dumps(coherence).encode())

    def _add_to_hour(self, channel: str, hour: int, sums: Coherence) -> None:
        series = self.series("hour", channel)
        self._add_to(series, hour, sums)
        oldest_kept = self.file.times(series)[-1] - HOUR
        for gps, data in self.file.between(series, 0, oldest_kept).items():
            self._add_to(series, _EARLIER, records.coherence(data))
            self.file.delete(series, gps, gps + 1)

    def _add_to(self, series: Series, gps: int, sums: Coherence) -> None:
        before = self.file.get(series, gps)
        self.file.put(series, gps, records.dump(sums + records.coherence(before) if before else sums))
