"""A run's way from blocks to its ledger, with the journals that bring it back after a crash."""

import logging
import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

from sgwmon.conditioning.grid import INTERVAL, round_down, round_up
from sgwmon.core.block import TICKS, Block
from sgwmon.core.process import release_freed_memory
from sgwmon.core.timescale import gps_now
from sgwmon.engine.clocks import Clocks
from sgwmon.engine.engine import HORIZON
from sgwmon.engine.ordering import FAR, WITNESSES
from sgwmon.engine.tail import LazyTail, Tail, TailReader
from sgwmon.errors import BlockError
from sgwmon.ledger.ledger import Ledger
from sgwmon.live.vitals import Vitals
from sgwmon.store.folder import Store
from sgwmon.store.journal import Journal

logger = logging.getLogger(__name__)


class Intake:
    def __init__(
        self,
        store: Store,
        ledger: Ledger,
        vitals: Vitals,
        write: Callable[[Callable[[], None]], None],
        on_strain: Callable[[Block], None],
    ) -> None:
        """`write` makes a change on disk, however long that takes. `on_strain` hears of each block that counts."""
        self._database, self._ledger, self._vitals = store.database, ledger, vitals
        self._write, self._on_strain = write, on_strain
        self._engine = ledger.engine(self._dropped)
        self._tails = TailReader(self._engine)
        self._stored_tail = stored_tail(store, ledger)
        self._replay_from = self._database.replay_from(ledger.run)
        self._journal = self._held = None
        if store.journal_folder is not None:
            self._journal, self._held = (Journal(store.journal_folder, ledger.run, part) for part in ("", "held"))
        stored = {name: self._database.entries(ledger.run, "clock", name, 0, 1) for name in self._engine.tracks}
        self._clocks = Clocks(self._engine.heads, {n: data for n in stored for _, data in stored[n]}, self._dropped)
        self._replaying, self._held_on_disk = False, 0
        self._returning: dict[str, list[Block]] = {}

    def replay(self, check_open: Callable[[], None]) -> None:
        if self._journal is None or self._held is None or self._journal.is_empty:
            return
        self._replaying = True
        for detector, tick in self._replay_from.items():
            self._engine.skip_to(detector, tick)
        for block in self._journal.replay():
            check_open()
            with suppress(BlockError):  # from before the horizon
                self._engine.feed(block)
                self._clocks.taken(block, replayed=True)
                self._on_strain(block)
        for block in self._held.replay():
            self._clocks.restore(block)
            self._held_on_disk += 1
        for track in self._engine.tracks.values():
            track.ordering.new_gaps.clear()
        self._ledger.keep_up_with(self._engine)
        self._replaying, self._stored_tail = False, None

    def take(self, block: Block) -> None:
        """Returns once the block is on disk. Raises BlockError if it is refused."""
        try:
            if self._clocks.passes(block, None if block.simulated else gps_now()):
                self._feed_or_go_back(block)
            elif held := self._held:
                self._write(lambda: held.append(block))
                self._held_on_disk += 1
            while believed := self._clocks.release():
                self._feed_all(believed)
                self._clocks.released(believed[0].detector)
        finally:
            self._store_clocks()
        for name, track in self._engine.tracks.items():
            while track.ordering.new_gaps:
                start, end = track.ordering.new_gaps.popleft()
                self._vitals.lost(name, start / TICKS, end / TICKS)

    def tail(self) -> LazyTail:
        """With the ledger's notches. A detector whose jump is in doubt waits."""
        self._engine.set_notches(self._ledger.notches.lasting)
        tail = self._stored_tail or self._tails.take()
        for name, (end, alone) in self._clocks.doubted().items():
            gps = end / TICKS + self._engine.analysis.shift(name) if alone else tail.detectors[name].gps
            tail = replace(
                tail, detectors=tail.detectors | {name: replace(tail.detectors[name], state="waiting", gps=gps)}
            )
        return tail

    def resume_tick(self, detector: str) -> int:
        """The true time before which this detector's strain is no longer wanted."""
        cursor = self._engine.tracks[detector].ordering.cursor
        return 0 if cursor is None else cursor - self._shift(detector)

    def settle(self) -> None:
        """Store the ledger if it has moved on, and only then drop the strain that it no longer needs."""
        self._ledger.keep_up_with(self._engine)
        if self._ledger.unsaved.progress:
            self._write(self._save_and_trim)

    def save(self, tail: Tail | None = None) -> None:
        """One attempt. A tail closes the run."""
        self._database.save(self._ledger, self._replay_from, tail)

    def close(self) -> None:
        for journal in filter(None, (self._journal, self._held)):
            journal.close()

    def _shift(self, detector: str) -> int:
        return self._engine.analysis.shift(detector) * TICKS

    def _dropped(self, error: BlockError, *detectors: str) -> None:
        if not self._replaying:
            self._vitals.refused(error, *detectors)

    def _feed(self, block: Block) -> None:
        self._engine.feed(block)
        if self._ledger.simulated is None:
            self._ledger.simulated = block.simulated
            self._write(self._save_and_trim)
        if journal := self._journal:
            self._write(lambda: journal.append(block))
        self._stored_tail = None
        self._clocks.taken(block)
        self._on_strain(block)

    def _feed_all(self, blocks: list[Block]) -> None:
        for block in blocks:
            try:
                self._feed(block)
            except BlockError as error:
                self._dropped(error)

    def _store_clocks(self) -> None:
        self._vitals.doubted = tuple(self._clocks.doubted())
        for name, record in self._clocks.records().items():
            self._ledger.enter("clock", name, 0, record)
        if (held := self._held) and self._held_on_disk != self._clocks.held_blocks:
            self._write(lambda: held.keep_only(self._clocks.holds))
            self._held_on_disk = self._clocks.held_blocks

    def _feed_or_go_back(self, block: Block) -> None:
        """A jump that no other detector has followed was believed only for want of any other clock."""
        name, returning = block.detector, self._returning.pop(block.detector, [])
        try:
            self._feed(block)
        except BlockError as error:
            if error.reason != "late" or (gap_start := self._lone_gap(block)) is None:
                raise
            returning = [*(each for each in returning if abs(each.start - block.start) < FAR), block]
            if len({each.start for each in returning}) < WITNESSES:
                self._returning[name] = returning
                raise
            self._go_back(name, gap_start, min(each.start for each in returning) + self._shift(name))
            self._feed_all(sorted(returning, key=lambda each: each.start))

    def _lone_gap(self, block: Block) -> int | None:
        """The start of the long gap that a block lies in, if no other detector has strain beyond that gap."""
        name, track = block.detector, self._engine.tracks[block.detector]
        on_time = not block.simulated and abs(gps_now() * TICKS - self.resume_tick(name)) < FAR
        if on_time or not track.ordering.settled:
            return None
        open_minutes, gps = self._engine.open_left_out(), (block.start + self._shift(name)) // TICKS
        segments = {each: own.extended(open_minutes) for each, own in self._ledger.segments.items()}
        start, end = segments.pop(name).gap_at(gps) or (gps, gps)
        is_lone = (end - (start or gps)) * TICKS >= FAR and all(each.end <= end for each in segments.values())
        return start if is_lone else None

    def _go_back(self, name: str, gap_start: int, tick: int) -> None:
        """Forget a detector's strain after a gap. After a crash on the way, its next blocks do the rest."""
        logger.warning(
            "%s is back at GPS %d: its clock was wrong, and its later strain is dropped", name, tick // TICKS
        )
        ledger, engine = self._ledger, self._engine
        if journal := self._journal:
            limit = tick - self._shift(name)
            self._write(lambda: journal.keep_only(lambda detector, end: detector != name or end <= limit))
        for minute in engine.tracks[name].logbook.open_minutes():
            if minute.gps < gap_start:
                ledger.record_left_out(minute)
        ledger.set_segments(name, gap_start, math.inf, [])
        ledger.tallies[name] = replace(ledger.tallies[name], until=round_up(gap_start, INTERVAL))
        for baseline in engine.baselines_of(name):
            counted = round_up(ledger.baselines[baseline.name].running.live_until or 0, INTERVAL)
            closed = min(ledger.closed_until[baseline.name], round_down(tick // TICKS, INTERVAL))
            ledger.closed_until[baseline.name] = max(counted, closed)
        engine.go_back(name, tick)
        self._clocks.forget(name)
        if name in self._replay_from:
            self._replay_from[name] = min(self._replay_from[name], tick)
        self._write(self.save)

    def _save_and_trim(self) -> None:
        engine = self._engine
        for name, track in engine.tracks.items():
            closed = min(self._ledger.closed_until[baseline.name] for baseline in engine.baselines_of(name))
            if track.ordering.cursor is not None and (closed - HORIZON) * TICKS > track.ordering.first:
                self._replay_from[name] = min((closed - HORIZON) * TICKS, track.ordering.cursor)
        self._database.save(self._ledger, self._replay_from)

        def needed(detector: str, end: int) -> bool:
            end += self._shift(detector)
            return self._replay_from.get(detector, 0) < end <= engine.tracks[detector].ordering.newest

        if self._journal is not None:
            self._journal.trim(needed)
        release_freed_memory()


def stored_tail(store: Store, ledger: Ledger) -> LazyTail | None:
    tail = store.database.tail(ledger.run)
    return LazyTail.of(tail) if tail and tail.baselines.keys() == ledger.baselines.keys() else None
