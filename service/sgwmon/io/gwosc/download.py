"""One file over HTTP, retried, and taken up where a transfer was cut."""

import re
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from tqdm import tqdm

from sgwmon import __version__
from sgwmon.errors import SgwmonError

WAITS = (1, 2, 4, 8, 16, 32)
"""Seconds between attempts that gain nothing: a minute in all."""

_LONGEST_WAIT = 300  # seconds, whatever the server asks for
_TIMEOUT = 30  # seconds of silence
_CHUNK = 1 << 16
_LARGEST_FILE = 1 << 30  # bytes; 4096 s at 4096 Hz are 134 MB
_PASSING_FAULTS = (408, 429, 500, 502, 503, 504)


class _InterruptedError(Exception):
    """A fault that another attempt may get past."""

    def __init__(self, cause: str, retry_after: str = "") -> None:
        super().__init__(cause)
        self.least_wait = min(int(retry_after), _LONGEST_WAIT) if retry_after.isdecimal() else 0


def retry_waits() -> Iterator[bool]:
    """Sleeps before each True, and ends when patience does."""
    for seconds in WAITS:
        time.sleep(seconds)
        yield True


def _size(path: Path) -> int:
    return path.stat().st_size if path.exists() else 0


def _offset(response: Any, have: int) -> int:
    """Where in the file the response's body starts. A server may ignore the range, and send it all."""
    if response.status_code != 206:
        return 0
    match = re.match(r"bytes (\d+)-", response.headers.get("Content-Range", ""))
    if match is None or int(match[1]) > have:
        raise _InterruptedError("the server sent another part of the file than was asked for")
    return int(match[1])


def _save(response: Any, draft: Path, make_room: Callable[[int], None]) -> None:
    """Add the response's body to the draft."""
    offset, length = _offset(response, _size(draft)), response.headers.get("Content-Length", "")
    total = offset + int(length) if length.isdecimal() else None
    make_room(total or 0)
    bar = tqdm(total=total, initial=offset, unit="B", unit_scale=True, leave=False, disable=not sys.stderr.isatty())
    with bar, draft.open("ab") as file:
        file.truncate(offset)
        for chunk in response.iter_content(_CHUNK):
            bar.update(file.write(chunk))
            if file.tell() > _LARGEST_FILE:
                raise SgwmonError(f"{response.url} is far too large for a file of strain")
    if total and _size(draft) < total:
        raise _InterruptedError("the transfer was cut")


def _attempt(url: str, draft: Path, make_room: Callable[[int], None]) -> None:
    import requests

    headers = {"User-Agent": f"sgwmon/{__version__}", "Accept-Encoding": "identity"}
    if have := _size(draft):
        headers["Range"] = f"bytes={have}-"
    try:
        with requests.get(url, headers=headers, stream=True, timeout=_TIMEOUT) as response:
            status = f"the server answers with status {response.status_code}"
            if response.status_code in _PASSING_FAULTS:
                raise _InterruptedError(status, response.headers.get("Retry-After", ""))
            if response.status_code in (200, 206):
                _save(response, draft, make_room)
            elif not (have and response.status_code == 416):  # nothing is left to send
                raise SgwmonError(f"{url} cannot be fetched: {status}")
    except requests.RequestException as error:
        raise _InterruptedError("the connection is lost or cut; check the network") from error


def download(url: str, draft: Path, make_room: Callable[[int], None]) -> None:
    """Complete the file `draft`, which may hold the start. `make_room` hears the whole size before it is written."""
    waits, most = retry_waits(), _size(draft)
    while True:
        try:
            return _attempt(url, draft, make_room)
        except _InterruptedError as fault:
            if _size(draft) > most:
                waits, most = retry_waits(), _size(draft)
            if not next(waits, False):
                raise SgwmonError(
                    f"{url} cannot be fetched: {fault}. The same command will take it up again"
                ) from fault
            time.sleep(fault.least_wait)
