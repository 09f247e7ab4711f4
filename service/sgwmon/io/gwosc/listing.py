"""What GWOSC has for a span: its files, and the times at which each detector observed."""

import json
import logging
import os
import re
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar
from urllib.parse import urlsplit

from sgwmon.core.text import read_text
from sgwmon.errors import SgwmonError, import_extra
from sgwmon.io.gwosc.download import retry_waits

SAMPLE_RATE = 4096
"""Of the smaller of GWOSC's two releases. The band ends far below its Nyquist frequency."""

_PATIENCE = 60  # seconds, for one question
_LARGEST_LISTING = 64 << 20  # characters; a year of three detectors has 3 million
_FILE_SECONDS = 4096  # files start at multiples of this
FILE_NAME = re.compile(r"[A-Z]-([A-Z]\d)_[\w.]+-(\d{9,10})-(\d{1,6})\.hdf5", re.ASCII)

Answer = TypeVar("Answer")

# The library would log what we say in one line.
logging.getLogger("gwosc").addHandler(logging.NullHandler())


@dataclass(frozen=True)
class RemoteFile:
    url: str
    name: str
    detector: str
    start: int
    end: int
    """In GPS seconds."""

    @classmethod
    def at(cls, url: str) -> "RemoteFile":
        match = FILE_NAME.fullmatch(urlsplit(url).path.rpartition("/")[2])
        if match is None:
            raise ValueError(f"{url!r} is not named like a strain file")
        return cls(url, match[0], match[1], int(match[2]), int(match[2]) + int(match[3]))


@dataclass(frozen=True)
class Listing:
    """All that GWOSC said about a span. It is kept, so that a job that has its strain needs no network."""

    urls: list[str]
    observing: dict[str, list[tuple[int, int]]]
    simulated: bool | None = None
    """As a stand-in for GWOSC may serve; None until a file has shown it."""

    @classmethod
    def stored(cls, path: Path) -> "Listing | None":
        """None if there is none, or it is damaged."""
        try:
            found = json.loads(read_text(path, _LARGEST_LISTING))
            urls = [RemoteFile.at(url) for url in found["urls"]]
            observing = {file.detector: found["observing"][file.detector] for file in urls}
            observing = {name: [(int(a), int(b)) for a, b in own] for name, own in observing.items()}
            return cls([file.url for file in urls], observing, bool(found["simulated"]))
        except (SgwmonError, ValueError, TypeError, LookupError, AttributeError, OverflowError, RecursionError):
            return None

    def store(self, path: Path) -> None:
        draft = path.with_suffix(f".{os.getpid()}")
        with suppress(OSError):  # it only saves asking again
            draft.write_text(json.dumps(vars(self)))
            draft.replace(path)


class Gwosc:
    """Questions to GWOSC's API, through the gwosc library. That retries when the server is busy or failing."""

    def __init__(self) -> None:
        self._api, self._locate, self._timeline = (
            import_extra(f"gwosc.{module}", "gwosc", "--gwosc") for module in ("api.v2", "locate", "timeline")
        )
        self.host: str = (os.environ.get("GWOSC_SERVER_URL") or self._api.DEFAULT_URL).rstrip("/")
        self._answered = False

    def listing(self, wanted: Sequence[str], start: int, end: int) -> Listing:
        """Where two releases have a file for the same time, that of the one listed first."""
        files: dict[tuple[str, int], str] = {}
        for run, detectors in self._runs(start, end).items():
            for detector in (name for name in wanted if name in detectors):
                for file in self._files(run, detector, start, end):
                    if file.start < end and start < file.end:
                        files.setdefault((detector, file.start), file.url)
        present = dict.fromkeys(detector for detector, _ in files)
        return Listing(list(files.values()), {name: self._observing(name, start, end) for name in present})

    def _runs(self, start: int, end: int) -> dict[str, Sequence[str]]:
        """The detectors of each observing run that the span touches."""
        return self._ask(
            lambda: {
                run["name"]: list(run["detectors"])
                for run in self._api.fetch_runs(host=self.host)
                if run["gps_start"] < end and start < run["gps_end"]
            }
        )

    def _observing(self, detector: str, start: int, end: int) -> list[tuple[int, int]]:
        """Spans of GPS seconds. A file is listed even if it is nearly all hole, so the files do not tell."""
        flag = f"{detector}_DATA"
        return self._ask(
            lambda: [(int(a), int(b)) for a, b in self._timeline.get_segments(flag, start, end, host=self.host)]
        )

    def _files(self, run: str, detector: str, start: int, end: int) -> list[RemoteFile]:
        def listed() -> Iterator[RemoteFile]:
            first = start - start % _FILE_SECONDS
            urls = self._locate.get_run_urls(run, detector, first, end, sample_rate=SAMPLE_RATE, host=self.host)
            return (RemoteFile.at(url) for url in urls if url)

        return [file for file in self._ask(lambda: list(listed())) if file.detector == detector]

    def _ask(self, question: Callable[[], Answer]) -> Answer:
        import requests
        import tenacity

        waits, until = retry_waits(), time.monotonic() + _PATIENCE
        while True:
            try:
                with warnings.catch_warnings(action="ignore"):  # of a long list of pages
                    answer = question()
            except (requests.ConnectionError, requests.exceptions.ChunkedEncodingError) as error:
                # With no network at all, the user should hear so at once.
                was_reached = self._answered or not isinstance(error, requests.ConnectionError)
                if not (was_reached and next(waits, False)):
                    raise SgwmonError(f"GWOSC cannot be reached at {self.host}; check the network") from error
            except tenacity.RetryError as error:
                if not (time.monotonic() < until and next(waits, False)):  # the library gives up after 10 s
                    cause = _failure(error.last_attempt)
                    raise SgwmonError(f"GWOSC at {self.host} {cause}; try again later") from error
            except (OSError, KeyError, TypeError, ValueError) as error:
                raise SgwmonError(f"{self.host} does not answer as GWOSC does: {error!r}") from error
            else:
                self._answered = True
                return answer


def _failure(attempt: Any) -> str:
    """What the library's last attempt came to."""
    if attempt.failed:
        return "cannot be reached: the network times out"
    return f"keeps answering with status {attempt.result().status_code}"
