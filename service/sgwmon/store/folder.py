"""The state folder, which one process at a time may use."""

import os
import sqlite3
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from sgwmon.errors import SgwmonError
from sgwmon.store import journal, schema
from sgwmon.store.database import Database
from sgwmon.store.inbox import INBOX

DATABASE = "sgwmon.sqlite"
JOURNAL = "journal"


@dataclass(frozen=True)
class Store:
    database: Database
    journal_folder: Path | None
    """None where nothing outlives the process."""


class InUseError(SgwmonError):
    pass


def _wait_for_fills(folder: Path, stack: ExitStack) -> None:
    """A fill holds an idle folder for some seconds at a time, which must not stop a monitor from starting."""
    with suppress(ImportError, OSError):
        import fcntl

        descriptor = os.open(folder / INBOX, os.O_RDONLY)
        stack.callback(os.close, descriptor)
        fcntl.flock(descriptor, fcntl.LOCK_EX)


def _lock(folder: Path, stack: ExitStack) -> None:
    """Raises BlockingIOError if another process has the folder. The system frees the lock however a process ends."""
    try:
        import fcntl
    except ImportError:  # Windows, where a folder cannot be locked, but a database can
        lock = stack.enter_context(closing(sqlite3.connect(folder / "lock", timeout=0)))
        try:
            lock.execute("BEGIN EXCLUSIVE")
        except sqlite3.OperationalError as error:
            raise BlockingIOError if error.sqlite_errorcode == sqlite3.SQLITE_BUSY else error from None
    else:
        descriptor = os.open(folder, os.O_RDONLY)
        stack.callback(os.close, descriptor)
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)


@contextmanager
def open_store(folder: Path | None, briefly: bool = False) -> Iterator[Store]:
    """Others wait for one who has it `briefly`, and are refused otherwise."""
    with ExitStack() as stack:
        if folder is None:
            yield Store(stack.enter_context(closing(Database(None))), None)
            return
        try:
            folder.mkdir(parents=True, exist_ok=True)
            with ExitStack() as turn:
                _wait_for_fills(folder, stack if briefly else turn)
                _lock(folder, stack)
            journal.check_versions(folder / JOURNAL)
            if not (folder / DATABASE).exists() and any((folder / JOURNAL).glob("*.blocks")):
                raise schema.damaged(folder, f"it has a journal but no {DATABASE}")
            database = stack.enter_context(closing(Database(folder / DATABASE)))
        except BlockingIOError:
            raise InUseError(f"the state folder {folder} is in use by another sgwmon process") from None
        except (OSError, sqlite3.OperationalError) as error:
            raise SgwmonError(f"the state folder {folder} cannot be used: {error}") from error
        yield Store(database, folder / JOURNAL)
