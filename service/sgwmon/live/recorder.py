"""Feeds the engine, keeps its run on disk, and publishes snapshots. It blocks, so it stays off the event loop."""

import logging
import sqlite3
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import TypeVar

from sgwmon.alerts.alert import Alert, Thresholds
from sgwmon.core.block import TICKS, Block
from sgwmon.core.process import release_freed_memory
from sgwmon.core.timescale import gps_now
from sgwmon.engine.engine import HORIZON
from sgwmon.engine.tail import LazyTail, TailReader
from sgwmon.errors import BlockError, SgwmonError
from sgwmon.ledger.cuts import Exclusion, ListedNotch, NotchAction
from sgwmon.live.vitals import Vitals
from sgwmon.live.witnesses.worker import LiveWitnesses
from sgwmon.results import amendments
from sgwmon.results.snapshot import Snapshot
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


class Recorder:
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
        runs = self.database.runs()
        if runs:
            self._open(runs[-1])
        elif wanted is None:
            raise SgwmonError("the state folder holds no run to browse; give a source of strain")
        else:
            self._open(self._write_once(lambda: self.database.start_run(wanted, "first start")))

    @property
    def snapshot(self) -> Snapshot:
        assert self._published is not None
        snapshot, witnesses = self._published
        return snapshot.with_witnesses(witnesses)

    def recover(self) -> None:
        """Replay the journal under the settings that it was taken with, then change run if they have changed."""
        with self._lock:
            if self._journal is not None and not self._journal.is_empty:
                self._replay(self._journal)
            if self._wanted is not None:
                if not self._wanted.continues(self._run.settings):
                    self._change_run("the settings changed", self._write)
                self._configure_notches(self._wanted)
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
        ledger, tail = self.database.ledger(run, self._thresholds), self.database.tail(run.id)
        empty = TailReader(ledger.engine())
        return self._witnesses.stored(Snapshot.take(ledger, empty.take() if tail is None else LazyTail.of(tail)))

    def exclude(self, start: float, end: float, baseline: str | None, reason: str) -> Exclusion:
        with self._amending():
            span = Exclusion(self.database.next_exclusion_id(), start, end, baseline, reason, gps_now())
            return amendments.exclude(self._ledger, self.snapshot, span)

    def undo_exclusion(self, number: int) -> Exclusion | None:
        with self._amending():
            span = next((each for each in self._ledger.exclusions if each.id == number), None)
            if span is None or span.undone_gps is not None:
                return span
            return amendments.exclude(self._ledger, self.snapshot, replace(span, undone_gps=gps_now()))

    def add_notches(self, notches: tuple[ListedNotch, ...], reason: str) -> NotchAction:
        """Raises UsageError if they are too many, or leave no band."""
        with self._amending():
            action = NotchAction(len(self._ledger.notches.actions) + 1, reason, notches, gps_now())
            return amendments.notch(self._ledger, self.snapshot, action)

    def undo_notches(self, number: int) -> NotchAction | None:
        with self._amending():
            action = next((each for each in self._ledger.notches.actions if each.number == number), None)
            if action is None or action.undone_gps is not None:
                return action
            return amendments.notch(self._ledger, self.snapshot, replace(action, undone_gps=gps_now()))

    def accept(self, alert_id: str) -> Alert | None:
        with self._amending():
            return self._ledger.accept(alert_id)

    def new_run(self, reason: str) -> Run:
        with self._acting():
            self._change_run(reason, self._write_once)
            return self._run

    def _open(self, run: Run) -> None:
        self._run = run
        self._ledger = self.database.ledger(run, self._thresholds)
        self._engine = self._ledger.engine(self._dropped)
        self._tails = TailReader(self._engine)
        folder = self._store.journal_folder
        self._journal = None if folder is None else Journal(folder, run.id)
        self._replay_from = self.database.replay_from(run.id)
        tail = self.database.tail(run.id)
        self._stored_tail = None if tail is None else LazyTail.of(tail)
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

    def _choose_run(self, block: Block) -> None:
        if self._ledger.simulated in (None, block.simulated) or block.detector not in self._engine.tracks:
            return
        if block.simulated:
            raise BlockError("simulated", f"a simulated block from {block.detector} came in a run of real strain")
        self._change_run("real strain ended a simulated run", self._write)

    def _change_run(self, reason: str, write: Callable[[Callable[[], Run]], Run]) -> None:
        def finish_and_start() -> Run:
            self._ledger.keep_up_with(self._engine)
            self.database.save(self._ledger, self._replay_from, self._tail().worked_out())
            return self.database.start_run(self._wanted or self._run.settings, reason)

        run = write(finish_and_start)
        if self._journal is not None:
            self._journal.close()
        self._open(run)
        if self._wanted is not None:
            self._configure_notches(self._wanted)  # for their reasons
        self._ledger.unsaved.progress = True  # so that the old run's journal is trimmed
        logger.warning("run %d has started: %s", run.id, " ".join(reason.split()))

    def _configure_notches(self, wanted: RunSettings) -> None:
        if amendments.configure_notches(self._ledger, self.snapshot, wanted.configured_notches):
            logger.warning("the listed notches have changed, and apply to the whole of run %d", self._run.id)

    @contextmanager
    def _acting(self) -> Iterator[None]:
        if not self._recovered or self.vitals.problem or not self._lock.acquire(timeout=_ACTION_WAIT_SECONDS):
            raise UnavailableError(self.vitals.problem or "the service is busy recovering; try again shortly")
        try:
            yield
            self._publish()
        finally:
            self._lock.release()

    @contextmanager
    def _amending(self) -> Iterator[None]:
        """An action on the ledger. One that cannot be stored is refused, so it must not ride on a later save."""
        with self._acting(), self._ledger.tentatively():
            yield
            if self._ledger.unsaved.progress:
                self._write_once(lambda: self.database.save(self._ledger, self._replay_from))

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
