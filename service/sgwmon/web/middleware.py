"""Middleware that keeps one client from holding up the rest, and that lets a proxy stand in front."""

import asyncio
from collections.abc import Collection

from fastapi.responses import JSONResponse, RedirectResponse
from starlette.types import ASGIApp, Receive, Scope, Send

LARGEST_BODY = 16 * 1024
LARGEST_NOTCH_LIST = 1024 * 1024
LONGEST_WAIT = 10
"""Seconds that a request waits for its turn."""


class BodyLimit:
    """Refuses a large body from its headers, before any of it is read."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        headers = dict(scope.get("headers", ()))
        answer, largest = self._app, LARGEST_NOTCH_LIST if scope.get("path") == "/api/v1/notches" else LARGEST_BODY
        if b"transfer-encoding" in headers or int(headers.get(b"content-length", 0)) > largest:
            detail = f"a request body needs a Content-Length of at most {largest} bytes"
            answer = JSONResponse({"detail": detail}, 413, {"Connection": "close"})
        await answer(scope, receive, send)


class ConcurrencyLimit:
    """Slow routes wait here, where waiting takes none of the threads that the status and the metrics need."""

    def __init__(self, app: ASGIApp, paths: Collection[str], at_once: int, what: str) -> None:
        """One of `paths` that ends in a slash stands for all below it."""
        self._app, self._paths, self._what = app, paths, what
        self._folders = tuple(path for path in paths if path.endswith("/"))
        self._turns = asyncio.Semaphore(at_once)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if (path := scope.get("path", "")) not in self._paths and not path.startswith(self._folders):
            await self._app(scope, receive, send)
            return
        try:
            async with asyncio.timeout(LONGEST_WAIT):
                await self._turns.acquire()
        except TimeoutError:
            detail = f"too many {self._what} are running; try again shortly"
            await JSONResponse({"detail": detail}, 503, {"Retry-After": str(LONGEST_WAIT)})(scope, receive, send)
            return
        try:
            await self._app(scope, receive, send)
        finally:
            self._turns.release()


class Prefix:
    """A proxy may pass its path prefix on, or not. It is taken off at the door, and put on again for the routes."""

    def __init__(self, app: ASGIApp, prefix: str, put_on: bool) -> None:
        self._app, self._prefix, self._put_on = app, prefix, put_on

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        path, prefix, answer = scope.get("path", ""), self._prefix, self._app
        if self._put_on:
            scope = {**scope, "path": prefix + path, "root_path": prefix}
        elif path == prefix:  # the page's links are relative
            answer = RedirectResponse(f"{prefix}/")
        elif path.startswith(f"{prefix}/"):
            scope = {**scope, "path": path.removeprefix(prefix)}
        await answer(scope, receive, send)
