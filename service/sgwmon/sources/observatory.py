"""The observatory source that the settings name, for `serve` and for `publish`."""

import logging
from collections.abc import Callable, Iterable

from sgwmon.core.block import Block
from sgwmon.errors import UsageError
from sgwmon.settings import derived
from sgwmon.settings.table import Settings
from sgwmon.sources.arrakis import Arrakis
from sgwmon.sources.folders import FrameFolders
from sgwmon.sources.listener import Listener

logger = logging.getLogger(__name__)


def open_streams(
    settings: Settings, listener: Listener, resume_tick: Callable[[str], int] = lambda detector: 0
) -> list[Iterable[Block]]:
    channels = derived.channels(settings)
    for name in settings.watched:
        if channels.strain(name) is None:
            raise UsageError(f"{name} has no default strain channel; give --channel {name}:NAME")
        logger.info("%s: %s", name, channels.state_text(name))
    if settings.arrakis:
        return list(Arrakis(settings.arrakis, settings.watched, channels, listener, resume_tick).streams())
    return [
        FrameFolders(
            settings.frames, settings.watched, channels, listener, resume_tick, bool(settings.witness_channels)
        )
    ]
