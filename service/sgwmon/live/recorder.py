"""Feeds the engine, keeps its run on disk, and publishes snapshots. It blocks, so it stays off the event loop."""

import logging
import sqlite3
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import TypeVar

import numpy as np

from sgwmon.alerts.alert import Thresholds
from sgwmon.core.block import TICKS, Block
from sgwmon.core.process import release_freed_memory
from sgwmon.engine.engine import HORIZON
from sgwmon.engine.tail import LazyTail, TailReader
from sgwmon.errors import BlockError, SgwmonError, UsageError
from sgwmon.ledger.ledger import Ledger
from sgwmon.ledger.log import MONITOR
from sgwmon.live import runs
from sgwmon.live.operating import OPERATOR, Operating
from sgwmon.live.vitals import Vitals
from sgwmon.live.witnesses.worker import LiveWitnesses
from sgwmon.results.snapshot import Snapshot
from sgwmon.results.verdict import Conditions
from sgwmon.results.witnesses.findings import Witnesses
from sgwmon.store.database import Run, RunSettings
from sgwmon.store.folder import Store
from sgwmon.store.journal import Journal

_STORAGE_ERRORS = (OSError, sqlite3.OperationalError)
_RETRY_SECONDS = 1
_ACTION_WAIT_SECONDS = 10

Written = TypeVar("Written")
logger = logging.getLogger(__name__)


class UnavailableError(SgwmonError):
    """The store cannot be written just now."""


class NoSuchRunError(UsageError):
    pass


class Recorder(Operating):
    def __init__(
        self,
        store: Store,
        wanted: RunSettings | None,
        thresholds: Thresholds,
        vitals: Vitals,
        witnesses: LiveWitnesses | None = None,
    ) -> None:
        """Open the newest run. Without `wanted` settings it is only browsed. Call `recover` next."""
        self.database = store.database
        self.vitals = vitals
        self._witnesses = witnesses or LiveWitnesses()
        self.stopping = threading.Event()
        self._store, self._wanted, self._thresholds = store, wanted, thresholds
        self._lock = threading.Lock()
        self._recovered = False
        self._stored_tail: LazyTail | None = None
        self._published: tuple[Snapshot, Witnesses | None] | None = None
        self.repairs = 0
        """How often a closed run has been changed. It is the revision of their snapshots."""
        if not self.database.runs():
            if wanted is None:
                raise SgwmonError("the state folder holds no run to browse; give a source of strain")
            first = runs.next_ledger(self.database, wanted, thresholds, None)
            self._write_once(lambda: self.database.save(first, starting=(wanted, "first start")))
        self._open(self.database.runs()[-1])

    @property
    def snapshot(self) -> Snapshot:
        assert self._published is not None
        snapshot, witnesses = self._published
        return snapshot.with_witnesses(witnesses)

    def conditions(self) -> Conditions:
        return self.vitals.conditions(self._ledger.log.away)

    def recover(self) -> None:
        """Take the settings that are wanted, replay the journal, and change run if this one cannot go on."""
        with self._lock:
            wanted = self._wanted
            ending = wanted and runs.reason_to_end(self._run.settings, wanted)
            if wanted and not ending:
                runs.take_settings(self._ledger, wanted)
                self._start_engine()
            if self._journal is not None and not self._journal.is_empty:
                self._replay(self._journal)
            if ending:
                self._change_run(ending, MONITOR, True, self._write)
            elif wanted:
                runs.take_notches(self._ledger, self.snapshot, wanted)
            self._recovered = True
            if self._wanted is None:  # browsing leaves the folder as it is
                self._publish()
            else:
                self._settle()

    def ingest(self, block: Block) -> None:
        """Returns once the block is on disk or refused. While the disk is full, it waits."""
        with self._lock:
            try:
                self._check_open()
                self._check_watched(block)
                self._choose_run(block)
                self._engine.feed(block)
            except BlockError as error:
                self.vitals.refused(error, block.detector)
                return
            if self._ledger.simulated is None:
                self._ledger.simulated = block.simulated
                self._write(self._save)
            if journal := self._journal:
                self._write(lambda: journal.append(block))
            self._stored_tail = None
            self.vitals.accepted(block)
            self._note_return(block)
            self._settle()
            self._witnesses.take_strain(block)

    def resume_tick(self, detector: str) -> int:
        """The true time before which this detector's strain is no longer wanted."""
        cursor = self._engine.tracks[detector].ordering.cursor
        return 0 if cursor is None else cursor - self._engine.analysis.shift(detector) * TICKS

    def close(self) -> None:
        self.stopping.set()
        with self._lock:
            if self._journal is not None:
                self._journal.close()

    def stored_snapshot(self, run: Run) -> Snapshot:
        revision = self.repairs  # before the reading, so that a repair meanwhile outdates it
        return replace(self._witnesses.stored(Snapshot.take(*self._stored(run))), revision=revision)

    @contextmanager
    def changing(self, run: int | None = None) -> Iterator[tuple[Ledger, Snapshot]]:
        """The ledger of the present run or of a closed one, with its snapshot. No strain is taken meanwhile.

        What the body changes is stored and shown. If it fails, or cannot be stored, nothing has changed.
        """
        with self._acting():
            if run in (None, self._run.id):
                with self._ledger.tentatively():
                    yield self._ledger, self.snapshot
                    if self._ledger.unsaved.progress:
                        self._write_once(lambda: self.database.save(self._ledger, self._replay_from))
                return
            if (closed := next((each for each in self.database.runs() if each.id == run), None)) is None:
                raise NoSuchRunError(f"there is no run {run}; the newest is {self._run.id}")
            ledger, tail = self._stored(closed)
            yield ledger, Snapshot.take(ledger, tail)
            if ledger.unsaved.progress:
                self._write_once(lambda: self.database.save(ledger, tail=tail.worked_out()))
                self.repairs += 1
                assert self._published is not None
                snapshot, witnesses = self._published
                self._published = replace(snapshot, revision=snapshot.revision + 1), witnesses

    def new_run(self, reason: str, who: str = OPERATOR, inherit: bool = False) -> Run:
        with self._acting():
            self._change_run(reason, who, inherit, self._write_once)
            return self._run

    def _stored(self, run: Run) -> tuple[Ledger, LazyTail]:
        ledger = self.database.ledger(run, self._thresholds)
        return ledger, self._tail_of(ledger) or TailReader(ledger.engine()).take()

    def _tail_of(self, ledger: Ledger) -> LazyTail | None:
        tail = self.database.tail(ledger.run)
        return LazyTail.of(tail) if tail and tail.baselines.keys() == ledger.baselines.keys() else None

    def _open(self, run: Run) -> None:
        self._run = run
        self._ledger = self.database.ledger(run, self._thresholds)
        folder = self._store.journal_folder
        self._journal = None if folder is None else Journal(folder, run.id)
        self._replay_from = self.database.replay_from(run.id)
        self._start_engine()

    def _start_engine(self) -> None:
        self._engine = self._ledger.engine(self._dropped)
        self._tails = TailReader(self._engine)
        self._stored_tail = self._tail_of(self._ledger)
        self._take_snapshot()

    def _tail(self) -> LazyTail:
        return self._stored_tail or self._tails.take()

    def _dropped(self, error: BlockError) -> None:
        if self._recovered:
            self.vitals.refused(error)

    def _check_open(self) -> None:
        if self.stopping.is_set():
            raise UnavailableError("the service is stopping")

    def _replay(self, journal: Journal) -> None:
        for detector, tick in self._replay_from.items():
            self._engine.skip_to(detector, tick)
        for block in journal.replay():
            self._check_open()
            with suppress(BlockError):  # from before the horizon
                self._engine.feed(block)
                self._witnesses.take_strain(block)
        self._stored_tail = None

    def _check_watched(self, block: Block) -> None:
        if block.detector not in self._ledger.log.periods[-1].detectors:
            raise BlockError("detector", f"{block.detector} is not among the detectors watched")

    def _note_return(self, block: Block) -> None:
        name = block.detector
        if name in self._ledger.log.marked_away and block.usable and np.isfinite(block.samples).any():
            self._ledger.set_away(name, False)
            self._ledger.log_action(MONITOR, f"marked {name} as back", "its strain has come")
            logger.info("%s is back", name)

    def _choose_run(self, block: Block) -> None:
        if self._ledger.simulated in (None, block.simulated):
            return
        if block.simulated:
            raise BlockError("simulated", f"a simulated block from {block.detector} came in a run of real strain")
        self._change_run("real strain ended a simulated run", MONITOR, True, self._write, block)

    def _change_run(
        self,
        reason: str,
        who: str,
        inherit: bool,
        write: Callable[[Callable[[], str]], str],
        first: Block | None = None,
    ) -> None:
        """`first` is the new run's first block, if that is known."""
        old, period = self._ledger, self._ledger.log.periods[-1]
        analysis = replace(old.analysis, detectors=period.detectors, notches=self._run.settings.analysis.notches)
        settings = self._wanted or RunSettings(analysis, period.source, details=period.details)

        def finish_and_start() -> str:
            old.keep_up_with(self._engine)
            self.database.save(old, self._replay_from, self._tail().worked_out())
            new = runs.next_ledger(self.database, settings, self._thresholds, old)
            new.simulated, what = first.simulated if first else None, f"started run {new.run}"
            if inherit:
                since = first.start / TICKS if first else max(old.closed_until.values())
                what += f" with {runs.inherit(new, old, self.database, since)}"
            new.log_action(who, what, reason)
            self.database.save(new, starting=(settings, reason))
            return what

        what = write(finish_and_start)
        if self._journal is not None:
            self._journal.close()
        self._open(self.database.runs()[-1])
        self._ledger.unsaved.progress = True  # so that the old run's journal is trimmed
        logger.warning("%s %s: %s", who, what, " ".join(reason.split()))

    @contextmanager
    def _acting(self) -> Iterator[None]:
        if not self._recovered or self.vitals.problem or not self._lock.acquire(timeout=_ACTION_WAIT_SECONDS):
            raise UnavailableError(self.vitals.problem or "the service is busy recovering; try again shortly")
        try:
            yield
            self._publish()
        finally:
            self._lock.release()

    def _settle(self) -> None:
        self._ledger.keep_up_with(self._engine)
        if self._ledger.unsaved.progress:
            self._write(self._save)
        self._publish()

    def _publish(self) -> None:
        self._engine.set_notches(self._ledger.notches.bands)
        self._take_snapshot()

    def _take_snapshot(self) -> None:
        snapshot = Snapshot.take(self._ledger, self._tail(), self._published[0] if self._published else None)
        self._published = snapshot, self._witnesses.follow(snapshot)

    def _save(self) -> None:
        """Store the ledger, and only then drop the strain that it no longer needs."""
        engine = self._engine
        for name, track in engine.tracks.items():
            closed = min(self._ledger.closed_until[baseline.name] for baseline in engine.baselines_of(name))
            if track.ordering.cursor is not None and (closed - HORIZON) * TICKS > track.ordering.first:
                self._replay_from[name] = (closed - HORIZON) * TICKS
        self.database.save(self._ledger, self._replay_from)

        def needed(detector: str, end: int) -> bool:
            end += engine.analysis.shift(detector) * TICKS
            return end > self._replay_from.get(detector, 0) and engine.tracks[detector].ordering.holds(end)

        if self._journal is not None:
            self._journal.trim(needed)
        release_freed_memory()

    def _write_once(self, write: Callable[[], Written]) -> Written:
        try:
            return write()
        except _STORAGE_ERRORS as error:
            raise UnavailableError(f"the state cannot be written: {error}") from error

    def _write(self, write: Callable[[], Written]) -> Written:
        """Try until it works. Nothing is acknowledged meanwhile, so the broker keeps the stream."""
        while True:
            try:
                written = self._write_once(write)
            except UnavailableError as error:
                if self.vitals.storage_problem is None:
                    logger.error("%s; taking no strain until it can be", error)
                self.vitals.storage_problem = str(error)
                if self.stopping.wait(_RETRY_SECONDS):
                    raise
            else:
                if self.vitals.storage_problem is not None:
                    logger.info("the state can be written again")
                self.vitals.storage_problem = None
                return written
