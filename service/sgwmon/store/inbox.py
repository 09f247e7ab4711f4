"""Patches wait in the state folder for whoever holds it, and so do its answers. Whoever may write there may fill."""

import json
import os
import secrets
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from sgwmon.ledger.patch import Outcome, Patch
from sgwmon.store import records

INBOX = "fills"
_FORGOTTEN_SECONDS = 3600


class Inbox:
    def __init__(self, folder: Path) -> None:
        self._folder = folder / INBOX

    def post(self, patch: Patch) -> Path:
        """Returns where its answer will be."""
        with suppress(FileExistsError):
            self._folder.mkdir()
            owner = self._folder.parent.stat()
            self._folder.chmod(owner.st_mode)
            with suppress(OSError):  # after `sudo sgwmon fill`, the monitor must still be able to answer
                os.chown(self._folder, owner.st_uid, owner.st_gid)
        path = self._folder / f"{time.time_ns()}-{secrets.token_hex(4)}.patch"
        _write(path, records.dump(patch))
        return path.with_suffix(".answer")

    @staticmethod
    def answer(path: Path) -> Outcome | None:
        if not path.exists():
            return None
        outcome = Outcome(**json.loads(path.read_bytes()))
        path.unlink()
        return outcome

    @staticmethod
    def withdraw(path: Path) -> None:
        for each in (path.with_suffix(".patch"), path):
            each.unlink(missing_ok=True)

    def take_next(self, put_in_place: Callable[[Patch], Outcome]) -> bool:
        """False if none waits. One that a crash interrupts is taken again, which changes nothing more."""
        if (path := min(self._folder.glob("*.patch"), default=None)) is None:
            return False
        try:
            patch = records.load(path.read_bytes())
        except (OSError, ValueError) as error:
            outcome = Outcome(error=f"the monitor cannot read {path} ({error}); is it another version, or user?")
        else:
            outcome = put_in_place(patch)
        _write(path.with_suffix(".answer"), json.dumps(vars(outcome)).encode())
        path.unlink(missing_ok=True)
        return True

    def tidy(self) -> None:
        """Remove what a fill that was killed has left."""
        for path in self._folder.glob("*"):
            with suppress(OSError):
                if path.suffix != ".patch" and path.stat().st_mtime < time.time() - _FORGOTTEN_SECONDS:
                    path.unlink()


def _write(path: Path, data: bytes) -> None:
    draft = path.with_name(f"{path.name}.draft")
    try:
        draft.write_bytes(data)
        draft.chmod(0o644)
        draft.rename(path)
    finally:
        draft.unlink(missing_ok=True)
