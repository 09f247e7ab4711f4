"""`sgwmon demo`"""

import asyncio
import logging
import secrets
from argparse import Namespace
from dataclasses import replace

from sgwmon.alerts.alert import Thresholds
from sgwmon.core.block import Block
from sgwmon.engine.engine import Analysis
from sgwmon.live import service
from sgwmon.live.recorder import Recorder
from sgwmon.live.vitals import Vitals
from sgwmon.live.witnesses.worker import live_witnesses
from sgwmon.settings.table import Settings
from sgwmon.simulation import story
from sgwmon.simulation.surroundings import WitnessedSimulator
from sgwmon.sources.mqtt.publisher import paced
from sgwmon.store.database import RunSettings
from sgwmon.store.folder import open_store
from sgwmon.web.app import create_app, is_loopback

logger = logging.getLogger(__name__)


def run(arguments: Namespace, settings: Settings) -> None:
    simulator, detectors = WitnessedSimulator(story.STORY, story.WITNESSES), story.STORY.detectors
    # Nothing here is real or kept, so a visitor on this machine may act. A token that was given stays secret.
    open_to_visitors = settings.token is None and is_loopback(settings.host)
    if open_to_visitors:
        settings = replace(settings, token=secrets.token_urlsafe())
    with (
        service.listen(settings.host, settings.port) as listener,
        open_store(None) as store,
        live_witnesses(None, story.WITNESSES, settings.stale_seconds) as witnesses,
    ):
        logger.info(
            "the strain is SIMULATED, with Ω = %g, and plays at %d times real time", story.STORY.omega, story.SPEED
        )
        vitals = Vitals(detectors, settings.stale_seconds)
        recorder = Recorder(store, RunSettings(Analysis(detectors), "demo"), Thresholds(), vitals, witnesses)

        def take(block: Block) -> None:
            (witnesses.take if block.channel else recorder.ingest)(block)

        for item in simulator.all_blocks(story.HISTORY, seconds=60):
            take(item)

        async def play() -> None:
            vitals.connected("the simulator")
            async for item in paced(simulator.all_blocks(seconds=4, start=story.HISTORY), story.SPEED):
                await asyncio.to_thread(take, item)

        app = create_app(recorder, settings, token_on_page=open_to_visitors, chapters=story.CHAPTERS)
        asyncio.run(service.run(app, settings, listener, recorder, play))
