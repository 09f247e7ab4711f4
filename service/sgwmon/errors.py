"""Errors whose message is written for the user."""

import importlib
from types import ModuleType


class SgwmonError(Exception):
    """Something could not be done. The message names the cause."""


class UsageError(SgwmonError):
    """A flag or a setting is wrong."""


class BlockError(SgwmonError):
    """A block of strain was refused. `reason` is its label in the metrics."""

    def __init__(self, reason: str, message: str) -> None:
        super().__init__(reason, message)
        self.reason = reason
        self.message = message

    def __str__(self) -> str:
        return self.message


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise SgwmonError(
            f'{purpose} needs the extra sgwmon[{extra}]: run pip install ".[{extra}]" in a clone ({error})'
        ) from error
