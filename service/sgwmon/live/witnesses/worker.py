"""The live witnesses, beside the recorder: they have their own thread, store and lock, and nothing waits for them."""

import logging
import threading
from collections import deque
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

from sgwmon.core.block import Block
from sgwmon.core.witnesses import site_of
from sgwmon.errors import BlockError, SgwmonError
from sgwmon.live.witnesses.pairing import Pairing
from sgwmon.results.snapshot import Snapshot
from sgwmon.results.witnesses.findings import Witnesses
from sgwmon.sources.witness_listener import WitnessListener
from sgwmon.store.witnesses.file import FILE, WitnessFile, open_or_stand_in
from sgwmon.store.witnesses.sums import WitnessSums
from sgwmon.witnesses.roster import Roster

_INBOX_BYTES = 96 << 20  # of strain that the thread has not yet taken: six minutes of two detectors at 16384 Hz
_RETRY_SECONDS = 1

logger = logging.getLogger(__name__)


class LiveWitnesses:
    """With no witness in the roster it only shows what is stored; with no file either, it does nothing."""

    def __init__(
        self, file: WitnessFile | None = None, roster: Roster | None = None, stale_seconds: float = 30
    ) -> None:
        self.roster = roster or Roster()
        self.vitals = WitnessListener(stale_seconds)
        self._file, self._sites = file, set(map(site_of, self.roster.channels))
        self._snapshot: Snapshot | None = None
        self._view: Witnesses | None = None
        self._pairing: Pairing | None = None
        self._alerts_looked_at = -1
        self._inbox: deque[tuple[int, Block]] = deque()
        self._bytes_in = self._bytes_out = 0  # each is written by one thread only
        self._lock, self._wake, self._stopping = threading.Lock(), threading.Event(), threading.Event()

    # The recorder calls these three. They never block, and never fail.

    def follow(self, snapshot: Snapshot) -> Witnesses | None:
        """Note the newest snapshot of the present run, and give its witnesses."""
        if self._file is None:
            return None
        if self._snapshot is None or self._snapshot.run != snapshot.run:
            sums = WitnessSums(self._file, snapshot.run)
            live = Witnesses(sums, self.roster, self.vitals.arrival)
            self._view = live if self._sites else self.stored(snapshot).witnesses
        self._snapshot = snapshot
        self._wake.set()
        return self._view

    def stored(self, snapshot: Snapshot) -> Snapshot:
        """Give a run the witnesses that it was made with."""
        if self._file is not None:
            sums = WitnessSums(self._file, snapshot.run)
            with suppress(SgwmonError):
                if (roster := sums.roster()).channels:
                    return snapshot.with_witnesses(Witnesses(sums, roster))
        return snapshot

    def take_strain(self, block: Block) -> None:
        """If the thread has fallen far behind, the block is passed over, and its minute goes without witnesses."""
        if block.detector in self._sites and self._snapshot and self._bytes_in - self._bytes_out < _INBOX_BYTES:
            self._bytes_in += block.samples.nbytes
            self._inbox.append((self._snapshot.run, block))
            self._wake.set()

    # The witnesses' sources call these two.

    def take(self, block: Block) -> None:
        """Returns once the block is on disk or refused."""
        try:
            with self._working() as (pairing, snapshot):
                if (
                    block.simulated
                    and not snapshot.simulated
                    and any(each.gps for each in snapshot.tail.detectors.values())
                ):
                    raise BlockError("simulated", "a simulated block came in a run of real strain")
                pairing.add(block)
                self.vitals.accepted(block)
                if pairing.has_decided(block.name):
                    self._wake.set()
        except BlockError as error:
            self.vitals.refused(error, block.name)
        except SgwmonError as error:
            if not self._stopping.is_set():
                self.vitals.failed(str(error))

    def resume_tick(self, channel: str) -> int:
        """The true time up to which a witness has come, or 0."""
        with suppress(SgwmonError), self._working() as (pairing, _):
            return pairing.resume_tick(channel)
        return 0

    def catch_up(self) -> None:
        """Count all that is ready. The lock is let go after each step, so that blocks keep coming in."""
        while self._sites and self._snapshot and not self._stopping.is_set():
            self._empty_inbox()
            with self._working() as (pairing, snapshot):
                ready = list(pairing.ready())
            for channel, minute in ready:
                with self._working() as (present, snapshot):
                    if present is pairing:
                        until = min(view.past.end for view in snapshot.baselines.values())
                        pairing.count(channel, minute, snapshot.alerts, until)
                self._empty_inbox()
            self._look_at_new_alerts()
            if not ready:
                self.vitals.problem = self._file.damage if self._file else None
                return

    @contextmanager
    def running(self) -> Iterator[None]:
        """Keep catching up, in a thread, while the body runs."""
        thread = threading.Thread(target=self._work, name="witnesses", daemon=True)
        thread.start()
        try:
            yield
        finally:
            self._stopping.set()
            self._wake.set()
            thread.join()

    def _work(self) -> None:
        while self._sites and self._wake.wait() and not self._stopping.is_set():
            self._wake.clear()
            try:
                self.catch_up()
            except Exception as error:  # whatever it is, the strain must go on
                if not isinstance(error, SgwmonError) and self.vitals.problem is None:
                    logger.exception("the witnesses' processing failed")
                if self._stopping.is_set():
                    return
                self.vitals.failed(str(error) or type(error).__name__)
                self._stopping.wait(_RETRY_SECONDS)
                self._wake.set()

    @contextmanager
    def _working(self) -> Iterator[tuple[Pairing, Snapshot]]:
        """The present run's spools. After a step that failed they are read from disk again."""
        with self._lock:
            snapshot = self._snapshot
            if self._file is None or snapshot is None or self._stopping.is_set():
                raise SgwmonError("the service is not running")
            if self._pairing is None or self._pairing.sums.run != snapshot.run:
                self._pairing = Pairing(WitnessSums(self._file, snapshot.run), self.roster, snapshot.analysis)
                self._alerts_looked_at = -1
            try:
                yield self._pairing, snapshot
            except BlockError:
                raise
            except Exception:
                self._pairing = None
                raise

    def _empty_inbox(self) -> None:
        while self._inbox:
            run, block = self._inbox[0]
            with suppress(BlockError), self._working() as (pairing, snapshot):  # a replay brings back what is counted
                if run == snapshot.run:
                    pairing.add(block)
            self._bytes_out += self._inbox.popleft()[1].samples.nbytes

    def _look_at_new_alerts(self) -> None:
        if self._snapshot and len(alerts := self._snapshot.alerts) != self._alerts_looked_at:
            for channel in self.roster.channels:
                with self._working() as (pairing, snapshot):
                    pairing.look(channel, snapshot.alerts)
            self._alerts_looked_at = len(alerts)


@contextmanager
def live_witnesses(
    folder: Path | None, roster: Roster, stale_seconds: float, browsing: bool = False
) -> Iterator[LiveWitnesses]:
    """Running until the body ends."""
    counting = bool(roster.channels) and not browsing
    if not counting and not (browsing and folder and (folder / FILE).exists()):
        yield LiveWitnesses()
        return
    file = open_or_stand_in(folder, writable=counting)
    witnesses = LiveWitnesses(file, roster if counting else None, stale_seconds)
    with closing(file), witnesses.running():
        yield witnesses
