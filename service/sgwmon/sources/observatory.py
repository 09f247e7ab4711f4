"""The observatory source that the settings name, for `serve` and for `publish`."""

import logging
from collections.abc import Callable, Iterable, Sequence

from sgwmon.core.block import Block
from sgwmon.errors import UsageError
from sgwmon.settings import derived
from sgwmon.settings.table import Settings
from sgwmon.sources.arrakis import Arrakis
from sgwmon.sources.folders import FrameFolders, WitnessFolders
from sgwmon.sources.listener import Listener

logger = logging.getLogger(__name__)


def open_streams(
    settings: Settings,
    listener: Listener,
    resume_tick: Callable[[str], int] = lambda name: 0,
    witnesses: Sequence[str] = (),
    unscaled: Sequence[str] = (),
) -> list[Iterable[Block]]:
    """Of the strain, or else of these witnesses, for which the strain must never wait."""
    channels, sites = derived.channels(settings), settings.watched
    for name in () if witnesses else sites:
        if channels.strain(name) is None:
            raise UsageError(f"{name} has no default strain channel; give --channel {name}:NAME")
        logger.info("%s: %s", name, channels.state_text(name))
    if settings.arrakis:
        return list(Arrakis(settings.arrakis, witnesses or sites, channels, listener, resume_tick).streams())
    if witnesses:
        return [WitnessFolders(settings.frames, witnesses, listener, unscaled)]
    return [FrameFolders(settings.frames, sites, channels, listener, resume_tick, bool(settings.witness_channels))]
