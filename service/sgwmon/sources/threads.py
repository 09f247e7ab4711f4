"""Brings blocking sources onto the event loop."""

import asyncio
import threading
from collections.abc import AsyncIterator, Iterable, Sequence
from contextlib import suppress

from sgwmon.core.block import Block

_BACKLOG = 16  # blocks that the sources may run ahead by


class _EndedError(EOFError):
    pass


async def merged(sources: Sequence[Iterable[Block]]) -> AsyncIterator[Block]:
    """The blocks of endless sources as they come. An error in one, or its end, is raised here."""
    loop = asyncio.get_running_loop()
    queue: asyncio.Queue[Block | BaseException] = asyncio.Queue()
    room = threading.Semaphore(_BACKLOG)

    def pump(source: Iterable[Block]) -> None:
        with suppress(RuntimeError):  # the loop has closed
            try:
                for block in source:
                    room.acquire()
                    loop.call_soon_threadsafe(queue.put_nowait, block)
                raise _EndedError("a source has ended")
            except Exception as error:
                loop.call_soon_threadsafe(queue.put_nowait, error)

    for source in sources:
        # A daemon, because a library that waits for data cannot be interrupted.
        threading.Thread(target=pump, args=(source,), daemon=True).start()
    while True:
        item = await queue.get()
        if isinstance(item, BaseException):
            raise item
        room.release()
        yield item


async def pulled(source: Iterable[Block]) -> AsyncIterator[Block]:
    """The blocks of one source that may block for long, as on a download, and that may end."""
    with suppress(_EndedError):
        async for item in merged([source]):
            yield item
