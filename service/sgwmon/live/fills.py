"""The monitor's part in fills: it puts patches in place, and keeps a process watching the archive."""

import logging
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

from sgwmon.errors import SgwmonError, UsageError
from sgwmon.ledger.patch import Outcome, Patch
from sgwmon.live.recorder import Recorder, UnavailableError
from sgwmon.results.filling import put_in_place
from sgwmon.settings.table import Settings, flag
from sgwmon.store.inbox import Inbox

_POLL_SECONDS = 0.25  # which is also the strain's turn between two patches
_RESTART_SECONDS = 60

logger = logging.getLogger(__name__)


def _put(recorder: Recorder, patch: Patch) -> Outcome:
    try:
        with recorder.changing(patch.run) as (ledger, _):
            return put_in_place(ledger, patch)
    except UnavailableError:
        raise
    except Exception as error:  # whatever it is, nothing has changed, and the strain must go on
        if not isinstance(error, SgwmonError):
            logger.exception("a fill failed")
        return Outcome(error=str(error) or type(error).__name__)


class _ArchiveProcess:
    """A process, so that it shares no lock with the strain. It ends when its input does, however the monitor ends."""

    def __init__(self, settings: Settings) -> None:
        self._command = [sys.executable, "-m", "sgwmon", "fill", "--follow", f"--state-dir={settings.state_dir}"]
        for name in ("channel", "state_channel", "observing_mask", "injection_mask"):
            self._command += [f"{flag(name)}={detector}:{value}" for detector, value in getattr(settings, name)]
        self._command += [str(path.absolute()) for path in settings.archive]
        self._start()

    def _start(self) -> None:
        self._process = subprocess.Popen(self._command, stdin=subprocess.PIPE, start_new_session=True)
        self._started = time.monotonic()

    def keep_alive(self) -> None:
        if self._process.poll() is not None and time.monotonic() > self._started + _RESTART_SECONDS:
            logger.error(
                "the process that reads the archive ended with status %d; restarting", self._process.returncode
            )
            self.stop()
            self._start()

    def stop(self) -> None:
        self._process.kill()
        self._process.communicate()


@contextmanager
def taking_fills(recorder: Recorder, settings: Settings) -> Iterator[None]:
    """While the body runs."""
    if settings.state_dir is None:
        if settings.archive:
            raise UsageError("--archive needs a --state-dir")
        yield
        return
    inbox, stopping = Inbox(settings.state_dir), threading.Event()
    archive = _ArchiveProcess(settings) if settings.archive else None

    def work() -> None:
        while not stopping.wait(_POLL_SECONDS):
            try:
                inbox.take_next(partial(_put, recorder))
                if archive:
                    archive.keep_alive()
            except UnavailableError:
                continue  # the patch waits
            except OSError as error:
                logger.error("a fill cannot be answered: %s", error)
                stopping.wait(_RESTART_SECONDS)

    thread = threading.Thread(target=work, name="fills", daemon=True)
    thread.start()
    try:
        yield
    finally:
        stopping.set()
        thread.join()
        if archive:
            archive.stop()
