"""Hears how a source is doing, and logs it without flooding the log."""

import logging
import threading
import time
from collections import Counter

from sgwmon.errors import BlockError

_QUIET_SECONDS = 60  # between two lines of the log for one reason

logger = logging.getLogger(__name__)


class Listener:
    def __init__(self, prefix: str = "") -> None:
        """Each line of its log starts with `prefix`."""
        self._prefix = prefix
        self.tried = threading.Event()
        """Set once the source has first connected, or failed to."""
        self.waiting_for: str | None = "the source to start"
        """None while the source is connected."""
        self.silence: str | None = None
        """Why a source that is connected may have brought nothing."""
        self._logged_at: dict[str, float] = {}
        self._unlogged: Counter[str] = Counter()

    def connected(self, source: str) -> None:
        if self.waiting_for is not None:
            logger.info("%sconnected to %s", self._prefix, source)
        self.waiting_for = None
        self.tried.set()

    def waiting(self, what: str) -> None:
        if what != self.waiting_for:
            logger.warning("%swaiting for %s", self._prefix, what)
        self.waiting_for = what
        self.tried.set()

    def refused(self, error: BlockError, *detectors: str) -> None:
        """Of those detectors, if that is known. At most one line a minute for each reason."""
        now, reason = time.monotonic(), error.reason
        if now - self._logged_at.get(reason, -_QUIET_SECONDS) < _QUIET_SECONDS:
            self._unlogged[reason] += 1
            return
        count = self._unlogged.pop(reason, 0)
        more = f"; {count} more since the last such line" if count else ""
        logger.warning("%sskipped (%s): %s%s", self._prefix, reason, error, more)
        self._logged_at[reason] = now

    def may_lose(self, cause: str, *sources: str) -> None:
        """What would explain a gap in the strain of those detectors."""

    def warn(self, message: str) -> None:
        logger.warning("%s%s", self._prefix, message)
