"""Tells the user of files that were not used, in one line for each cause, however many files there are."""

import logging
from pathlib import Path

_MOST_NAMED = 3

logger = logging.getLogger(__name__)


class Notes:
    def __init__(self) -> None:
        self._paths: dict[str, dict[Path | str, None]] = {}

    def add(self, sentence: str, path: Path | str) -> None:
        """The paths will follow the sentence and a colon."""
        self._paths.setdefault(sentence, {})[path] = None

    def log(self) -> None:
        for sentence, paths in self._paths.items():
            more = f" and {len(paths) - _MOST_NAMED} more" if len(paths) > _MOST_NAMED else ""
            logger.warning("%s: %s%s", sentence, ", ".join(map(str, list(paths)[:_MOST_NAMED])), more)
        self._paths.clear()
