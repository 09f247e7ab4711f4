"""Works the present run's numbers out once, and answers a repeated question from memory. The revision decides both."""

import asyncio
import math
import threading
import time
from collections import deque
from collections.abc import Callable, Mapping
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import dataclass, field

from starlette.types import ASGIApp, Message, Receive, Scope, Send

from sgwmon.live.recorder import Recorder
from sgwmon.results.snapshot import Snapshot

_STILL_RECENT = 1.0
"""Seconds. A snapshot stands in for its successor only if it was the newest this shortly before that was asked for."""

_MOST_KEPT = 128  # questions; a room of dashboards with every choice of statistic and α asks about 30
_LARGEST_KEPT = 1 << 20  # bytes; the coherence has about 300 kB
_CROWD = 8  # connections that ask in turn; a browser has six


class ReadySnapshot:
    """The newest snapshot that costs little to read, so that a crowd does not queue while the next is worked out."""

    def __init__(self, recorder: Recorder) -> None:
        self._recorder = recorder
        self._ready: Snapshot | None = None
        self._newest_at = -math.inf
        self._standing_in = False
        self._working = threading.Lock()

    def at_once(self) -> Snapshot | None:
        """Never waits. While someone else has the next one worked out, this is the one before it."""
        return self._ready if self._standing_in else self._if_still_true()

    def lately(self) -> Snapshot | None:
        """As `at_once`, but starts on the next one in the background, so that not even its first asker waits."""
        snapshot = self.at_once()
        if snapshot is None and self._may_stand_in() and not self._working.locked():
            self._standing_in, snapshot = True, self._ready
            threading.Thread(target=self._in_background, name="snapshot", daemon=True).start()
        return snapshot

    def newest(self) -> Snapshot:
        """Waits until all that the recorder has published is worked out."""
        with self._working:
            try:
                if (snapshot := self._if_still_true()) is None:
                    snapshot, self._standing_in = self._recorder.snapshot, self._standing_in or self._may_stand_in()
                    snapshot.status()  # which leaves its numbers in the snapshot
                    self._ready = snapshot
                return snapshot
            finally:
                self._standing_in = False

    def _in_background(self) -> None:
        with suppress(Exception):  # the next request meets the same fault, and reports it
            self.newest()

    def _may_stand_in(self) -> bool:
        return time.monotonic() - self._newest_at < _STILL_RECENT

    def _if_still_true(self) -> Snapshot | None:
        snapshot = self._recorder.snapshot
        if self._ready is None or self._ready.revision != snapshot.revision:
            return None
        self._newest_at, self._ready = time.monotonic(), snapshot
        return snapshot


@dataclass(frozen=True)
class _Answer:
    stamp: object
    messages: Future[list[Message] | None] = field(default_factory=Future)
    """None if the answer is not one to keep."""


class ResponseCache:
    """Middleware, so that a repeated question takes no thread, no route and no parsing."""

    def __init__(
        self, app: ASGIApp, ready: ReadySnapshot, paths: Mapping[str, Callable[[Snapshot], object] | None]
    ) -> None:
        """`paths` read nothing of a request but its query. Each has what it shows beyond the revision, if any."""
        self._app, self._ready, self._paths = app, ready, paths
        self._answers: dict[tuple[str, bytes], _Answer] = {}
        self._askers: deque[object] = deque(maxlen=2 * _CROWD)

    def _snapshot(self, scope: Scope) -> Snapshot | None:
        """A few clients get the newest numbers. A crowd gets them a moment later, and never waits."""
        self._askers.append(tuple(scope.get("client") or ()))  # ASGI allows a list
        return self._ready.lately() if len(set(self._askers)) >= _CROWD else self._ready.at_once()

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        snapshot = self._snapshot(scope) if scope.get("method") == "GET" and scope["path"] in self._paths else None
        if snapshot is None:
            await self._app(scope, receive, send)
            return
        question, beyond = (scope["path"], scope["query_string"]), self._paths[scope["path"]]
        stamp, answer = (snapshot.revision, beyond and beyond(snapshot)), self._answers.get(question)
        if answer is None or answer.stamp != stamp:
            await self._answer_anew(question, _Answer(stamp), scope, receive, send)
            return
        waited = answer.messages
        messages = waited.result() if waited.done() else await asyncio.shield(asyncio.wrap_future(waited))
        for message in messages or ():
            await send(message)
        if messages is None:
            await self._app(scope, receive, send)

    async def _answer_anew(
        self, question: tuple[str, bytes], answer: _Answer, scope: Scope, receive: Receive, send: Send
    ) -> None:
        """The route sees the stamp's snapshot or a later one, so what is kept is never older than its stamp."""
        self._answers.pop(question, None)
        self._answers = dict([*self._answers.items(), (question, answer)][-_MOST_KEPT:])
        sent: list[Message] = []

        async def note(message: Message) -> None:
            sent.append(message)

        try:
            await self._app(scope, receive, note)
        finally:
            good = len(sent) == 2 and sent[0]["status"] == 200
            answer.messages.set_result(sent if good else None)
            if not good or len(sent[1]["body"]) > _LARGEST_KEPT:
                self._answers.pop(question, None)
        for message in sent:
            await send(message)
