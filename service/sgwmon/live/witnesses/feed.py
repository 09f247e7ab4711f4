"""Feeds the live witnesses from the source that gives the strain, in a thread and an event loop of their own."""

import asyncio
import logging
import threading
from collections.abc import Awaitable, Callable

from sgwmon.live.witnesses.worker import LiveWitnesses
from sgwmon.settings.table import Settings
from sgwmon.sources.mqtt.broker import Connector
from sgwmon.sources.mqtt.subscriber import Session
from sgwmon.sources.mqtt.witness_mqtt import subscribe_witnesses
from sgwmon.sources.observatory import open_streams
from sgwmon.sources.threads import merged

_HEAD_START = 1.0  # seconds, at most, and only at start-up

logger = logging.getLogger(__name__)


async def _feed(witnesses: LiveWitnesses, settings: Settings, session: Session) -> None:
    channels, vitals = witnesses.roster.channels, witnesses.vitals
    if settings.mqtt:
        await subscribe_witnesses(Connector.of(settings), session, channels, witnesses.take, vitals)
    else:
        async for block in merged(
            open_streams(settings, vitals, witnesses.resume_tick, channels, witnesses.roster.unscaled)
        ):
            witnesses.take(block)


async def beside(
    strain: Callable[[], Awaitable[None]], witnesses: LiveWitnesses, settings: Settings, session: Session
) -> None:
    """Runs the source of strain, and meanwhile that of the witnesses. A failure of theirs leaves the strain's alone."""
    if not witnesses.roster.channels:
        return await strain()
    loop = asyncio.new_event_loop()
    task = loop.create_task(_feed(witnesses, settings, session))

    def run() -> None:
        try:
            loop.run_until_complete(task)
        except asyncio.CancelledError:
            pass
        except Exception as error:
            logger.exception("the witnesses' source failed")
            witnesses.vitals.waiting(f"a restart, since their source failed ({error})")

    thread = threading.Thread(target=run, name="witness source", daemon=True)
    thread.start()
    try:
        if settings.mqtt:  # whoever publishes once the monitor is ready should find both subscriptions there
            await asyncio.to_thread(witnesses.vitals.tried.wait, _HEAD_START)
        await strain()
    finally:
        loop.call_soon_threadsafe(task.cancel)
        thread.join(1)  # so that no block is acknowledged after the store has closed
