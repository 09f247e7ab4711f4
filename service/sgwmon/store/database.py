"""Runs, their intervals, alerts and exclusions, in SQLite."""

import json
import math
import sqlite3
import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from sgwmon.alerts.alert import Thresholds
from sgwmon.conditioning.bounds import Bounds
from sgwmon.conditioning.injection import Injection
from sgwmon.core.timescale import gps_now
from sgwmon.engine.engine import Analysis
from sgwmon.engine.omissions import OmissionTotals
from sgwmon.engine.tail import Tail
from sgwmon.ledger.chunks import HOUR, SHORT
from sgwmon.ledger.cuts import CONFIGURED, Exclusion, ListedNotch, NotchAction, NotchList
from sgwmon.ledger.ledger import Ledger, Unsaved
from sgwmon.store import chunks, records, schema
from sgwmon.store.chunks import ChunkWriter
from sgwmon.store.integrity import put
from sgwmon.store.intervals import interval_row
from sgwmon.store.reading import SERIES, Generation, Reader

METHOD = 1
"""Raise it with any change that makes new sums incomparable with stored ones. That starts a new run."""

# Queries that began before a fill read the log, which cannot be emptied meanwhile.
_FROZEN_SECONDS, _MOST_FROZEN = 30, 24


@dataclass(frozen=True)
class RunSettings:
    analysis: Analysis
    source: str
    """Names the channels or the files, so that other strain is not added to the run."""
    method: int = METHOD
    listed: tuple[ListedNotch, ...] = field(default=(), compare=False)
    """The settings' notches with their reasons, and those with dates too."""
    details: Mapping[str, Any] = field(default_factory=dict, compare=False)
    """A live run's other settings, for its log."""

    def continues(self, other: "RunSettings") -> bool:
        """Whether strain with these settings may be added to a run with the others. Notches make no difference."""
        return replace(self, analysis=replace(self.analysis, notches=other.analysis.notches)) == other

    @property
    def configured_notches(self) -> tuple[ListedNotch, ...]:
        return self.listed or tuple(ListedNotch(*band, CONFIGURED) for band in self.analysis.notches)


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


class Database(Reader):
    """Safe to use from several threads. A write that fails raises sqlite3.OperationalError and changes nothing."""

    def __init__(self, path: Path | None, beside: bool = False) -> None:
        """With `beside`, only to read what another process may be writing, as it is now. Close it soon."""
        self._path = path
        self._connection = schema.connect_beside(path) if path and beside else schema.connect(path)
        if beside:
            schema.begin_reading(self._connection)
        self._lock = threading.Lock()
        self._has_written = self._has_log = False
        self._generations: dict[int, Generation] = {}
        self._frozen: list[Generation] = []

    @property
    def _source(self) -> sqlite3.Connection:
        return self._connection

    @property
    def is_temporary(self) -> bool:
        return self._path is None

    def close(self) -> None:
        with self._lock:
            self._thaw(0)
            if self._has_written:
                schema.end_log(self._connection)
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
        ledger.saved, ledger.notches = self._generations.setdefault(run.id, Generation(self)), self.notches(run)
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

    def closed_until(self, run: int) -> int:
        return int(max(self._progress(run).get("closed_until", {}).values(), default=0))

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
        with self._transaction(rewrites=run if unsaved.cleared else None) as write:
            if starting:
                put(write, "runs", run, gps_now(), starting[1], _settings_text(starting[0]))
            put(write, "progress", run, ledger.simulated, progress)
            for name, start in unsaved.cleared:
                query = "DELETE FROM intervals WHERE run = ? AND baseline = ? AND gps >= ? AND gps < ?"
                write.execute(query, (run, name, start, start + HOUR))
                ChunkWriter(write, run, name).clear_hour(start)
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
            for name, start in unsaved.cleared:
                ChunkWriter(write, run, name).add_day(start)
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
                    write.execute(f"DELETE FROM entries WHERE {SERIES} AND gps = ?", (run, *entry))
                else:
                    put(write, "entries", run, *entry, data)
            if tail is not None:
                put(write, "tails", run, records.dump(tail))
            elif unsaved.intervals and not unsaved.cleared:
                write.execute("DELETE FROM tails WHERE run = ?", (run,))
        ledger.unsaved = Unsaved()
        if unsaved.cleared:
            ledger.saved = self._generations[run] = Generation(self)

    def _progress(self, run: int) -> dict[str, Any]:
        return dict(json.loads(self._rows("SELECT document FROM progress WHERE run = ?", run)[0][0]))

    @contextmanager
    def _transaction(self, rewrites: int | None = None) -> Iterator[sqlite3.Connection]:
        """`rewrites` is the run whose past it changes."""
        with self._lock:
            if self._path and not self._has_written:
                self._connection, self._has_written = schema.for_writing(self._connection, self._path), True
            self._thaw(_FROZEN_SECONDS if len(self._frozen) < _MOST_FROZEN else 0)
            before = None if rewrites is None else self._generations[rewrites]
            try:
                if before and (self._has_log or schema.start_log(self._connection)):
                    before.freeze()
                with self._connection:
                    schema.begin_writing(self._connection)
                    yield self._connection
            except BaseException:
                if before:
                    before.thaw()
                raise
            self._frozen += [before] if before else []
            if self._path:
                self._has_log = self._has_log or schema.start_log(self._connection)
                schema.empty_log(self._connection)

    def _thaw(self, after_seconds: float) -> None:
        while self._frozen and self._frozen[0].frozen_at + after_seconds <= time.monotonic():
            self._frozen.pop(0).thaw()
