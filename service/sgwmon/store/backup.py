"""A copy of a state folder as it was at one moment, made beside whoever is writing to it."""

import logging
import os
import shutil
import sqlite3
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from typing import BinaryIO

from sgwmon.errors import SgwmonError, UsageError
from sgwmon.store import schema
from sgwmon.store.folder import DATABASE, JOURNAL
from sgwmon.store.witnesses.file import FILE as WITNESSES

_DRAFT = f"{DATABASE}.unfinished"
_STEP = 1024  # pages, up to 16 MB
_ATTEMPTS = 4

logger = logging.getLogger(__name__)


class _WrittenError(Exception):
    """A database without a log has changed while it was being copied."""


def _flush(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def _copy_database(source: sqlite3.Connection, path: Path, after_step: Callable[[], None] = lambda: None) -> None:
    def stepped(*_: int) -> None:
        _flush(path)  # as it goes, or the monitor's own flush could wait behind gigabytes
        after_step()

    with closing(sqlite3.connect(path)) as target:
        target.executescript("PRAGMA journal_mode = OFF; PRAGMA synchronous = OFF;")
        source.backup(target, pages=_STEP, progress=stepped)
    with closing(sqlite3.connect(path)) as target:
        schema.end_log(target)
    _flush(path)


def _copy_witnesses(path: Path, copy: Path) -> None:
    if not path.exists():
        return
    # Each way leaves the folder as it is.
    mode = "ro" if Path(f"{path}-wal").exists() else "rw" if os.access(path.parent, os.W_OK) else "ro&immutable=1"
    try:
        with closing(sqlite3.connect(f"{path.resolve().as_uri()}?mode={mode}", uri=True)) as source:
            schema.begin_reading(source)
            _copy_database(source, copy)
    except sqlite3.OperationalError:
        raise
    except sqlite3.DatabaseError as error:  # Ω does not need it
        logger.warning("%s is damaged (%s), and is left out of the backup", path, error)
        copy.unlink(missing_ok=True)


def _open_journal(folder: Path, opened: dict[str, BinaryIO], stack: ExitStack) -> None:
    """An open file outlives its trimming."""
    for path in (folder / JOURNAL).glob("*.blocks"):
        with suppress(FileNotFoundError):
            opened[path.name] = opened.get(path.name) or stack.enter_context(path.open("rb"))


def _copy(folder: Path, out: Path, may_hold_up: bool) -> None:
    with ExitStack() as stack:
        source, journal = stack.enter_context(closing(schema.connect_beside(folder / DATABASE))), dict[str, BinaryIO]()
        # As after a crash, the journal must reach from before the database's moment to after it.
        _open_journal(folder, journal, stack)
        schema.begin_reading(source)
        _open_journal(folder, journal, stack)
        version = source.execute("PRAGMA data_version").fetchone()
        if not may_hold_up and source.execute("PRAGMA journal_mode").fetchone()[0] != "wal":
            source.rollback()  # nothing writes to it now, but a monitor may start
        _copy_witnesses(folder / WITNESSES, out / WITNESSES)
        for name, file in journal.items():
            (out / JOURNAL).mkdir(exist_ok=True)
            with (out / JOURNAL / name).open("wb") as copy:
                shutil.copyfileobj(file, copy)
            _flush(out / JOURNAL / name)
            _flush(out / JOURNAL)

        def check_unchanged() -> None:
            if source.execute("PRAGMA data_version").fetchone() != version:
                raise _WrittenError

        _copy_database(source, out / _DRAFT, check_unchanged)


def _clear(out: Path) -> None:
    shutil.rmtree(out / JOURNAL, ignore_errors=True)
    for path in (*out.glob(f"{WITNESSES}*"), *out.glob(f"{_DRAFT}*")):
        path.unlink()


def back_up(folder: Path, out: Path) -> int:
    """Returns its size in bytes. The database gets its name last, so half a backup cannot pass for a whole one."""
    if not (folder / DATABASE).is_file():
        raise SgwmonError(f"{folder} is not a state folder: it has no {DATABASE}")
    try:
        is_new = not out.exists()
        out.mkdir(parents=True, exist_ok=True)
        if any(out.iterdir()) and not (out / _DRAFT).exists():
            raise UsageError(f"--out: {out} is not empty; give each backup a folder of its own")
        try:
            for attempt in range(1, _ATTEMPTS + 1):
                _clear(out)
                (out / _DRAFT).touch()
                with suppress(_WrittenError):  # only an older sgwmon goes on writing without a log
                    _copy(folder, out, may_hold_up=attempt == _ATTEMPTS)
                    break
            (out / _DRAFT).rename(out / DATABASE)
            _flush(out)
        except BaseException:
            _clear(out)
            if is_new:
                out.rmdir()
            raise
        schema.connect(out / DATABASE).close()  # the checks of a start
        return sum(path.stat().st_size for path in out.rglob("*") if path.is_file())
    except (OSError, sqlite3.Error) as error:
        needs_recovery = isinstance(error, sqlite3.Error) and not os.access(folder, os.W_OK)
        advice = "; if its monitor was killed, start that again, or back up as a user who may write there"
        raise SgwmonError(f"{folder} cannot be backed up to {out}: {error}{advice * needs_recovery}") from error
