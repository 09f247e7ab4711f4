"""Runs the web server and the ingest task together, and stops both when either must."""

import asyncio
import logging
import signal
import socket
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator
from contextlib import contextmanager

import uvicorn
from starlette.types import ASGIApp

from sgwmon.core.block import Block
from sgwmon.errors import SgwmonError
from sgwmon.live.recorder import Recorder, UnavailableError
from sgwmon.settings.table import Settings

Source = Callable[[], Awaitable[None]]

logger = logging.getLogger(__name__)


def listen(host: str, port: int) -> socket.socket:
    try:
        listener = socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except OSError as error:
        cause = (error.strerror or str(error)).partition(" (")[0].lower()
        raise SgwmonError(
            f"cannot listen on {host} port {port}: {cause}; choose another with --port or --host"
        ) from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    # A client that vanishes before its request is whole would otherwise hold one of the connections for ever.
    listener.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
    return listener


async def ingest_all(blocks: AsyncIterator[Block], recorder: Recorder) -> None:
    async for block in blocks:
        await asyncio.to_thread(recorder.ingest, block)


def _is_news(record: logging.LogRecord) -> bool:
    """A stop cancels the requests that outlast it. uvicorn says so in a line, then with a traceback for each."""
    return not (record.exc_info and isinstance(record.exc_info[1], asyncio.CancelledError))


class _Server(uvicorn.Server):
    @contextmanager
    def capture_signals(self) -> Iterator[None]:
        """uvicorn would raise the signal again after its own shutdown, before the store is closed."""
        loop = asyncio.get_running_loop()
        for number in (signal.SIGINT, signal.SIGTERM):
            loop.add_signal_handler(number, setattr, self, "should_exit", True)
        yield


async def run(
    app: ASGIApp,
    settings: Settings,
    listener: socket.socket,
    recorder: Recorder,
    source: Source | None,
    *beside: Source,
) -> None:
    """Serve until a signal comes. Without a source, the stored run is browsed. `beside` runs meanwhile."""
    logging.getLogger("uvicorn.error").addFilter(_is_news)
    server = _Server(
        uvicorn.Config(
            app,
            log_config=None,
            access_log=False,
            lifespan="off",
            ws="none",
            limit_concurrency=settings.max_connections,
            h11_max_incomplete_event_size=256 * 1024,  # room to try as many notches as a query may
            timeout_graceful_shutdown=2,
        )
    )

    async def ingest() -> None:
        try:
            await asyncio.to_thread(recorder.recover)
            if source is None:
                recorder.vitals.connected("the stored run")
                return
            await source()
            raise SgwmonError("the source of strain has ended")
        except (Exception, asyncio.CancelledError) as error:
            if recorder.stopping.is_set() and isinstance(error, UnavailableError | asyncio.CancelledError):
                return
            # The engine's state is unknown now. A restart rebuilds it from the journal, so stop and let that happen.
            if not isinstance(error, SgwmonError):
                logger.exception("ingestion failed")
            recorder.vitals.ingest_problem = f"ingestion has stopped: {str(error) or type(error).__name__}"
            server.should_exit = True

    host, port = listener.getsockname()[:2]
    logger.info("the dashboard is at http://%s:%d/", f"[{host}]" if ":" in host else host, port)
    task = asyncio.create_task(ingest())
    others = [asyncio.ensure_future(each()) for each in beside]
    try:
        await server.serve([listener])
    finally:
        recorder.stopping.set()
        for each in (task, *others):
            each.cancel()
        await asyncio.wait([task, *others], timeout=2)
        await asyncio.to_thread(recorder.close)
    if recorder.vitals.ingest_problem:
        raise SgwmonError(recorder.vitals.ingest_problem)
