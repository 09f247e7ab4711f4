"""Runs, their intervals, alerts and exclusions, in SQLite."""

import json
import math
import sqlite3
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from sgwmon.alerts.alert import Thresholds
from sgwmon.conditioning.bounds import Bounds
from sgwmon.conditioning.injection import Injection
from sgwmon.core.timescale import gps_now
from sgwmon.correlation.interval import Interval
from sgwmon.correlation.notches import Notch
from sgwmon.engine.engine import Analysis
from sgwmon.engine.omissions import OmissionTotals
from sgwmon.engine.tail import Tail
from sgwmon.ledger.chunks import DAY, HOUR, SHORT, SpectrumChunk
from sgwmon.ledger.cuts import CONFIGURED, Exclusion, ListedNotch, NotchAction, NotchList
from sgwmon.ledger.ledger import Ledger, Unsaved
from sgwmon.ledger.saved import IntervalTable, SavedChunk
from sgwmon.store import chunks, records, schema
from sgwmon.store.chunks import ChunkWriter
from sgwmon.store.integrity import put, sealed
from sgwmon.store.intervals import interval_row, table_of

METHOD = 1
"""Raise it with any change that makes new sums incomparable with stored ones. That starts a new run."""

_SERIES = "run = ? AND kind = ? AND name = ?"
_PAGE = 500  # rows; many more at once would set off the garbage collector


@dataclass(frozen=True)
class RunSettings:
    analysis: Analysis
    source: str
    """Names the channels or the files, so that other strain is not added to the run."""
    method: int = METHOD
    notch_reasons: Mapping[Notch, str] = field(default_factory=dict, compare=False)
    details: Mapping[str, Any] = field(default_factory=dict, compare=False)
    """A live run's other settings, for its log."""

    def continues(self, other: "RunSettings") -> bool:
        """Whether strain with these settings may be added to a run with the others. Notches make no difference."""
        return replace(self, analysis=replace(self.analysis, notches=other.analysis.notches)) == other

    @property
    def configured_notches(self) -> tuple[ListedNotch, ...]:
        return tuple(ListedNotch(*band, self.notch_reasons.get(band) or CONFIGURED) for band in self.analysis.notches)


@dataclass(frozen=True)
class Run:
    id: int
    created_gps: float
    reason: str
    simulated: bool | None
    settings: RunSettings


def _run(row: tuple[Any, ...]) -> Run:
    number, created_gps, reason, simulated, text = row
    settings = json.loads(text)
    stored = settings.pop("analysis")
    notches, bounds = tuple(map(tuple, stored["notches"])), Bounds(*stored.get("bounds", ()))
    injections = Injection(*stored["injection"]) if "injection" in stored else None, "keep_injections" in stored
    analysis = Analysis(tuple(stored["detectors"]), stored["time_shift"], notches, bounds, *injections)
    return Run(
        number, created_gps, reason, None if simulated is None else bool(simulated), RunSettings(analysis, **settings)
    )


def _settings_text(settings: RunSettings) -> str:
    analysis = settings.analysis
    stored = {"detectors": analysis.detectors, "time_shift": analysis.time_shift, "notches": analysis.notches}
    stored["bounds"] = analysis.bounds.quietest, analysis.bounds.loudest
    if injection := analysis.injection:
        stored["injection"] = injection.omega, injection.alpha, injection.seed
    if analysis.keep_injections:
        stored["keep_injections"] = True
    return json.dumps({"analysis": stored, "source": settings.source, "method": settings.method})


class Database:
    """Safe to use from several threads. A write that fails raises sqlite3.OperationalError and changes nothing."""

    def __init__(self, path: Path | None) -> None:
        self._path = path
        self._connection = schema.connect(path)
        self._lock = threading.Lock()

    @property
    def is_temporary(self) -> bool:
        return self._path is None

    def close(self) -> None:
        with self._lock:
            self._connection.close()

    @property
    def client_id(self) -> str:
        return str(self._rows("SELECT client_id FROM service")[0][0])

    def runs(self) -> list[Run]:
        with self._reading():
            query = (
                "SELECT id, created_gps, reason, simulated, settings FROM runs JOIN progress ON run = id ORDER BY id"
            )
            return [_run(row) for row in self._rows(query)]

    def start_run(self, settings: RunSettings, reason: str, simulated: bool | None = None) -> Run:
        with self._transaction() as write:
            (number,) = write.execute("SELECT coalesce(max(id), 0) + 1 FROM runs").fetchone()
            put(write, "runs", number, gps_now(), reason, _settings_text(settings))
            put(write, "progress", number, simulated, "{}")
        return self.runs()[-1]

    def ledger(self, run: Run, thresholds: Thresholds) -> Ledger:
        ledger = Ledger(run.id, run.settings.analysis, thresholds, run.simulated)
        with self._reading():
            ledger.read_log(self, run.settings.source)
            progress = self._progress(run.id)
            ledger.closed_until.update(progress.get("closed_until", {}))
            # Format 1 screened nothing, so a replay of its minutes must not count them as screened.
            ledger.tallies = dict.fromkeys(ledger.tallies, OmissionTotals(until=min(ledger.closed_until.values())))
            ledger.tallies |= {
                name: records.from_json("Tally", text) for name, text in progress.get("tallies", {}).items()
            }
            ledger.read_segments(self)
            for baseline, record in self._rows("SELECT baseline, record FROM accounts WHERE run = ?", run.id):
                ledger.baselines[baseline] = records.load(record)
            for key, document in self._rows("SELECT id, document FROM alerts WHERE run = ?", run.id):
                ledger.alerts[key] = records.from_json("Alert", document)
        ledger.saved, ledger.notches = self, self.notches(run)
        for baseline in ledger.baselines:
            with self._lock:
                recent = chunks.listing(self._connection, run.id, baseline, [chunks.RECENT], 0, math.inf)
            ledger.recent_chunks[baseline] = tuple(filter(None, map(self.chunk, recent)))
        columns = "id, start_gps, end_gps, baseline, reason, created_gps, undone_gps"
        rows = self._rows(f"SELECT {columns} FROM exclusions WHERE run = ? ORDER BY id", run.id)
        ledger.exclusions = tuple(Exclusion(*row) for row in rows)
        return ledger

    def notches(self, run: Run) -> NotchList:
        rows = self._rows("SELECT record FROM notches WHERE run = ? ORDER BY number", run.id)
        with self._reading():
            actions = [records.load(record) for (record,) in rows]
        configured = actions.pop(0).notches if actions and not actions[0].number else run.settings.configured_notches
        return NotchList(configured, tuple(actions))

    def tail(self, run: int) -> Tail | None:
        """What the engine held when the run last stopped in good order, if nothing has been saved since."""
        rows = self._rows("SELECT record FROM tails WHERE run = ?", run)
        with self._reading():
            return records.load(rows[0][0]) if rows else None

    def replay_from(self, run: int) -> dict[str, int]:
        """For each detector, the tick before which the journal may have been trimmed."""
        return dict(self._progress(run).get("replay_from", {}))

    def next_exclusion_id(self) -> int:
        return int(self._rows("SELECT coalesce(max(id), 0) + 1 FROM exclusions")[0][0])

    def save(
        self,
        ledger: Ledger,
        replay_from: Mapping[str, int] | None = None,
        tail: Tail | None = None,
        starting: tuple[RunSettings, str] | None = None,
    ) -> None:
        """Store all that has changed, as one transaction. A new run is `starting` with its settings and reason."""
        run, unsaved = ledger.run, ledger.unsaved
        # A temporary database is asked for a ledger again only once its run has ended, which comes with a tail.
        resumable = self._path is not None or tail is not None or starting is not None
        if self._path is None and resumable:
            unsaved.baselines.update(ledger.baselines)
        tallies = {name: records.as_json(tally) for name, tally in ledger.tallies.items()}
        progress = json.dumps(
            {"closed_until": ledger.closed_until, "replay_from": replay_from or {}, "tallies": tallies}
        )
        with self._transaction() as write:
            if starting:
                put(write, "runs", run, gps_now(), starting[1], _settings_text(starting[0]))
            put(write, "progress", run, ledger.simulated, progress)
            write.executemany(
                "INSERT INTO intervals VALUES (?, ?, ?, ?, ?)",
                ((run, baseline, *interval_row(run, baseline, interval)) for baseline, interval in unsaved.intervals),
            )
            for name in unsaved.baselines if resumable else ():
                put(write, "accounts", run, name, records.dump(ledger.baselines[name]))
                ChunkWriter(write, run, name).set_recent(ledger.recent_chunks[name])
            for name, short in unsaved.shorts:
                ChunkWriter(write, run, name).insert(SHORT, short)
            for name, hour in unsaved.hours:
                ChunkWriter(write, run, name).add_hour(hour)
            for name in {name for name, _ in unsaved.hours}:
                ChunkWriter(write, run, name).age(ledger.cuts(name).edges)
            for action in (NotchAction(0, CONFIGURED, ledger.notches.configured, 0), *ledger.notches.actions):
                if action.number in unsaved.notch_actions:
                    put(write, "notches", run, action.number, records.dump(action))
            for key in unsaved.alerts:
                put(write, "alerts", run, key, records.as_json(ledger.alerts[key]))
            for span in ledger.exclusions:
                if span.id in unsaved.exclusions:
                    columns = span.id, span.start, span.end, span.baseline, span.reason, span.created_gps
                    put(write, "exclusions", run, *columns, span.undone_gps)
            for entry, data in unsaved.entries.items():
                if data is None:
                    write.execute(f"DELETE FROM entries WHERE {_SERIES} AND gps = ?", (run, *entry))
                else:
                    put(write, "entries", run, *entry, data)
            if tail is not None:
                put(write, "tails", run, records.dump(tail))
            elif unsaved.intervals:
                write.execute("DELETE FROM tails WHERE run = ?", (run,))
        ledger.unsaved = Unsaved()

    def extent(self, run: int, baseline: str, start: float, end: float) -> tuple[int, int] | None:
        """The first and the last interval in a span."""
        query = "SELECT {}(gps) FROM intervals WHERE run = ? AND baseline = ? AND gps >= ? AND gps < ?"
        first, last = (self._rows(query.format(edge), run, baseline, start, end)[0][0] for edge in ("min", "max"))
        return None if first is None else (first, last)

    def count(self, run: int, baseline: str, start: float, end: float) -> int:
        query = "SELECT count(*) FROM intervals WHERE run = ? AND baseline = ? AND gps >= ? AND gps < ?"
        return int(self._rows(query, run, baseline, start, end)[0][0])

    def intervals(self, run: int, baseline: str, start: float, end: float) -> Iterator[IntervalTable]:
        """Page by page, so that a long query neither fills the memory nor holds up the stream."""
        while rows := self._rows(
            "SELECT gps, record, checksum FROM intervals "
            "WHERE run = ? AND baseline = ? AND gps >= ? AND gps < ? ORDER BY gps LIMIT ?",
            *(run, baseline, start, end, _PAGE),
        ):
            with self._reading():
                table = table_of(run, baseline, rows)
            yield table
            start = rows[-1][0] + 1

    def each_minute(self, run: int, baseline: str, start: float, end: float) -> dict[int, Interval | None]:
        query = "SELECT gps, record, checksum FROM intervals WHERE run = ? AND baseline = ? AND gps >= ? AND gps < ?"
        minutes: dict[int, Interval | None] = {}
        for row in self._rows(query, run, baseline, start, end):
            minutes[row[0]] = None
            with suppress(TypeError, ValueError):
                (minutes[row[0]],) = table_of(run, baseline, [row])
        return minutes

    def entries(self, run: int, kind: str, name: str, start: float, end: float) -> Iterator[tuple[int, bytes]]:
        query = f"SELECT * FROM entries WHERE {_SERIES} AND gps >= ? AND gps < ? ORDER BY gps LIMIT {_PAGE}"
        while rows := self._rows(query, run, kind, name, start, end):
            for row in rows:
                if sealed(*row[:-1]) != row:
                    raise schema.damaged(self._path, f"an entry of {kind} at GPS {row[3]} fails its checksum")
                yield row[3], row[4]
            start = rows[-1][3] + 1

    def saved_chunks(self, run: int, baseline: str, start: float, end: float) -> list[SavedChunk]:
        with self._lock:
            return chunks.listing(self._connection, run, baseline, (SHORT, chunks.KEPT, HOUR, DAY), start, end)

    def chunk(self, saved: SavedChunk) -> SpectrumChunk | None:
        with self._reading():
            with self._lock:
                record = chunks.record_of(self._connection, saved)
            try:
                return chunks.decoded(saved, record)
            except ValueError:
                with self._lock:
                    if chunks.is_listed(self._connection, saved):
                        raise
        return None

    def _progress(self, run: int) -> dict[str, Any]:
        return dict(json.loads(self._rows("SELECT document FROM progress WHERE run = ?", run)[0][0]))

    def _rows(self, query: str, *parameters: object) -> list[tuple[Any, ...]]:
        with self._lock:
            return self._connection.execute(query, parameters).fetchall()

    @contextmanager
    def _transaction(self) -> Iterator[sqlite3.Connection]:
        with self._lock, self._connection:
            schema.begin_writing(self._connection)
            yield self._connection

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.OperationalError:
            raise
        except (KeyError, TypeError, ValueError, sqlite3.DatabaseError) as error:
            raise schema.damaged(self._path, error) from error
