"""Holds the present run, lets one thing at a time change it, and publishes snapshots. It blocks."""

import logging
import sqlite3
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import TypeVar

import numpy as np

from sgwmon.alerts.alert import Thresholds
from sgwmon.core.block import TICKS, Block
from sgwmon.engine.tail import LazyTail, TailReader
from sgwmon.errors import BlockError, SgwmonError, UsageError
from sgwmon.ledger.ledger import Ledger
from sgwmon.ledger.log import MONITOR
from sgwmon.live import runs
from sgwmon.live.intake import Intake, stored_tail
from sgwmon.live.operating import OPERATOR, Operating
from sgwmon.live.vitals import Vitals
from sgwmon.live.witnesses.worker import LiveWitnesses
from sgwmon.results.snapshot import Snapshot
from sgwmon.results.verdict import Conditions
from sgwmon.results.witnesses.findings import Witnesses
from sgwmon.store.database import Run, RunSettings
from sgwmon.store.folder import Store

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
                before = self._ledger.analysis
                runs.take_settings(self._ledger, wanted)
                if self._ledger.analysis != before:  # the engine may hold strain that no journal has
                    self._start_intake()
            self._intake.replay(self._check_open)
            if ending:
                self._change_run(ending, MONITOR, True, self._write)
            elif wanted:
                runs.take_notches(self._ledger, self.snapshot, wanted)
            self._recovered = True
            if wanted:  # browsing leaves the folder as it is
                self._intake.settle()
            self._publish()

    def ingest(self, block: Block) -> None:
        """Returns once the block is on disk or refused. While the disk is full, it waits."""
        with self._lock:
            self._check_open()
            try:
                self._check_watched(block)
                self._choose_run(block)
                self._intake.take(block)
            except BlockError as error:
                self.vitals.refused(error, block.detector)
            else:
                self.vitals.accepted(block)
                self._note_return(block)
            self._intake.settle()
            self._publish()

    def resume_tick(self, detector: str) -> int:
        return self._intake.resume_tick(detector)

    def close(self) -> None:
        self.stopping.set()
        with self._lock:
            self._intake.close()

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
                        self._write_once(self._intake.save)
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
        return ledger, stored_tail(self._store, ledger) or TailReader(ledger.engine()).take()

    def _open(self, run: Run) -> None:
        self._run, self._ledger = run, self.database.ledger(run, self._thresholds)
        self._start_intake()

    def _start_intake(self) -> None:
        self._intake = Intake(self._store, self._ledger, self.vitals, self._write, self._witnesses.take_strain)
        self._publish()

    def _check_open(self) -> None:
        if self.stopping.is_set():
            raise UnavailableError("the service is stopping")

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
            self._intake.save(self._intake.tail().worked_out())
            new = runs.next_ledger(self.database, settings, self._thresholds, old)
            new.simulated, what = first.simulated if first else None, f"started run {new.run}"
            if inherit:
                since = first.start / TICKS if first else max(old.closed_until.values())
                what += f" with {runs.inherit(new, old, self.database, since)}"
            new.log_action(who, what, reason)
            self.database.save(new, starting=(settings, reason))
            return what

        what = write(finish_and_start)
        self._intake.close()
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

    def _publish(self) -> None:
        snapshot = Snapshot.take(self._ledger, self._intake.tail(), self._published[0] if self._published else None)
        self._published = snapshot, self._witnesses.follow(snapshot)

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
