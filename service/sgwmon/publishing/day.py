"""A page for one UTC day, made of the report's parts."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta
from string import Template
from typing import Any, Self

from sgwmon.conditioning.grid import INTERVAL, round_down
from sgwmon.core.names import STATISTICS
from sgwmon.core.timescale import gps_from_utc
from sgwmon.correlation.estimates import RESPONSE
from sgwmon.ledger.segments import DetectorSegment
from sgwmon.pages import STATIC
from sgwmon.publishing.provenance import Provenance, Share
from sgwmon.publishing.report import embedded, excesses, shared_noise
from sgwmon.results.history import verdict_on
from sgwmon.results.snapshot import Snapshot
from sgwmon.results.span import Span


@dataclass(frozen=True)
class Day:
    utc: date
    start: int
    end: int
    """Its two midnights, in GPS seconds."""

    @classmethod
    def of(cls, day: date) -> Self:
        midnight = datetime.combine(day, time(), UTC)
        return cls(day, int(gps_from_utc(midnight)), int(gps_from_utc(midnight + timedelta(days=1))))

    @property
    def minutes(self) -> tuple[int, int]:
        """The minute that holds a midnight goes to the later day, which has most of it. Stored hours then fit whole."""
        return round_down(self.start, INTERVAL), round_down(self.end, INTERVAL)


def _segments(snapshot: Snapshot, detector: str, day: Day) -> list[DetectorSegment]:
    """They fill the day. There is no record before its first strain, after its newest, or from an older sgwmon."""
    own = snapshot.segments_of(detector).between(day.start, day.end)
    holes = zip([day.start, *(each.end for each in own)], [*(each.start for each in own), day.end], strict=True)
    own += [DetectorSegment(detector, start, end, "unrecorded") for start, end in holes if start < end]
    return sorted(own, key=lambda each: each.start)


def _duty(detector: str, segments: Sequence[DetectorSegment], day: Day) -> dict[str, Any]:
    seconds: dict[str, float] = {}
    for each in segments:
        seconds[each.state] = seconds.get(each.state, 0) + each.end - each.start
    duty = seconds.get("observing", 0) / (day.end - day.start) if set(seconds) != {"unrecorded"} else None
    return {"name": detector, "seconds": seconds, "duty_cycle": duty}


def _baseline(span: Span, statistic: str) -> dict[str, Any]:
    own, whole = (each.running.sums[RESPONSE, STATISTICS.index(statistic), 0] for each in (span, span.run))
    return {
        "name": span.name,
        "live_seconds": span.running.live_seconds,
        "estimate": next((each for each in span.estimates if (each.statistic, each.alpha) == (statistic, 0)), None),
        "checks": [each for each in span.checks if each.span in ("total", "span")],
        "weight_share": float(own / whole) if whole > 0 else 0.0,
        "spectrogram": shared_noise(span),
    }


def _of_run(snapshot: Snapshot, day: Day, statistic: str) -> dict[str, Any]:
    spans = snapshot.spans(None, *day.minutes)
    record = Provenance.of(snapshot, {span.name: Share.of(span) for span in spans}, {})
    segments = {name: _segments(snapshot, name, day) for name in snapshot.closed_segments}
    return {
        **snapshot.labels,
        "verdict": verdict_on(spans),
        "doubts": record.doubts,
        "excess": excesses(spans),
        "notes": record.notes,
        "baselines": [_baseline(span, statistic) for span in spans],
        "detectors": [_duty(name, own, day) for name, own in segments.items()],
        "segments": [each for own in segments.values() for each in own],
        "alerts": [alert for span in spans for alert in span.alerts()],
        "exclusions": record.settings["exclusions"],
        "actions": snapshot.log.between(day.start, day.end),
    }


def render_day(day: Day, snapshots: Sequence[Snapshot], more_runs: Sequence[int], statistic: str, root: str) -> str:
    """A section for each snapshot's run, and a link for each of `more_runs`. `root` leads up to the dashboard."""
    runs = [_of_run(snapshot, day, statistic) for snapshot in snapshots]
    contents = {"start": day.start, "end": day.end, "statistic": statistic, "runs": runs, "more_runs": more_runs}
    page = Template((STATIC / "day.html").read_text(encoding="utf-8"))
    return page.substitute(date=day.utc.isoformat(), root=root, contents=embedded(contents))
