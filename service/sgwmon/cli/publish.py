"""`sgwmon publish`"""

import asyncio
import heapq
import logging
import signal
from argparse import Namespace
from collections.abc import AsyncIterator, Iterator
from contextlib import suppress
from dataclasses import dataclass

from sgwmon.cli.inputs import chosen_catalog
from sgwmon.cli.scenario_flags import given_scenario_flags, scenario
from sgwmon.core.block import TICKS, Block
from sgwmon.core.names import DETECTORS
from sgwmon.core.timescale import LATEST_GPS, gps_now
from sgwmon.errors import SgwmonError, UsageError
from sgwmon.io.roster import roster
from sgwmon.io.strain.catalog import Catalog
from sgwmon.io.strain.witnesses import find_witnesses, scan_files
from sgwmon.settings.table import Settings, flag
from sgwmon.simulation.surroundings import Surroundings, WitnessedSimulator
from sgwmon.sources.listener import Listener
from sgwmon.sources.mqtt.broker import Connector
from sgwmon.sources.mqtt.publisher import cut, paced, publish
from sgwmon.sources.observatory import open_streams
from sgwmon.sources.threads import merged, pulled
from sgwmon.sources.witness_listener import WitnessListener

# A broker's queue is counted in messages, so a replay at full speed sends long ones.
_REPLAY_BLOCK_SECONDS = 8

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class _Source:
    blocks: AsyncIterator[Block]
    endless: bool
    witnesses: AsyncIterator[Block] | None = None
    """Those of a live source, which get a connection of their own. A replay sends them in step with its strain."""


def _replay(arguments: Namespace, settings: Settings, seconds: int) -> Iterator[Block]:
    """All that the files hold, in order of time."""
    channels = roster(settings, settings.detectors or DETECTORS).channels
    try:
        catalog = chosen_catalog(arguments, settings)
    except SgwmonError as error:
        if "hold no strain" not in str(error) or not find_witnesses(arguments.files, channels, simulated=True):
            raise
        logger.warning("%s; only witnesses are published", error)
        catalog = Catalog({}, simulated=True)  # their own files say whether they are
    stored = scan_files((each.path for each in find_witnesses(arguments.files, channels, catalog.simulated)), channels)
    for channel, stated in stored.units.items():
        if stated != 1:
            logger.warning("a block carries no unit: give the monitor --magnetometer %s:%g", channel, stated)
    span = round((settings.start or 0) * TICKS), round((settings.end or LATEST_GPS) * TICKS)
    streams = [*(stored.blocks(name, *span) for name in channels), *map(catalog.blocks, catalog.parts)]
    return heapq.merge(*(cut(each, seconds) for each in streams), key=lambda block: block.start)


def _source(arguments: Namespace, settings: Settings) -> _Source:
    explicit = [
        bool(source)
        for source in (arguments.files, arguments.gwosc, arguments.simulate, arguments.frames, arguments.arrakis)
    ]
    if sum(explicit) > 1 or not any([*explicit, settings.frames, settings.arrakis]):
        raise UsageError("give one source: files, --gwosc, --simulate, --frames or --arrakis")
    given = [*given_scenario_flags(arguments), *["coupling"] * bool(arguments.coupling)]
    if given and not arguments.simulate:
        raise UsageError(f"{flag(given[0])} goes with --simulate")
    seconds = 1 if settings.speed else _REPLAY_BLOCK_SECONDS
    if arguments.files or arguments.gwosc:
        return _Source(paced(pulled(_replay(arguments, settings, seconds)), settings.speed), endless=False)
    witnesses = roster(settings, settings.watched)
    if arguments.simulate:
        now = int(gps_now())
        # A fixed seed would repeat the same noise after each restart, and the sums would count it as new.
        simulated = scenario(arguments, settings.watched, gps=now, seed=now)
        simulator = WitnessedSimulator(simulated, witnesses, Surroundings(**arguments.field or {}))
        return _Source(
            paced(simulator.all_blocks(arguments.duration, seconds), settings.speed), arguments.duration is None
        )
    strain = merged(open_streams(settings, Listener()))
    if not witnesses.channels:
        return _Source(strain, endless=True)
    return _Source(strain, True, merged(open_streams(settings, WitnessListener(), witnesses=witnesses.channels)))


def _report_end(task: asyncio.Future[int]) -> None:
    if not task.cancelled():
        logger.error("no more witnesses are published: %s", task.exception())


async def _send(connector: Connector, source: _Source) -> None:
    task = asyncio.ensure_future(publish(connector, source.blocks, Listener(), source.endless))
    if source.witnesses:
        beside = asyncio.ensure_future(publish(connector, source.witnesses, WitnessListener(), endless=True))
        beside.add_done_callback(_report_end)
    for number in (signal.SIGINT, signal.SIGTERM):
        asyncio.get_running_loop().add_signal_handler(number, task.cancel)
    with suppress(asyncio.CancelledError):
        logger.info("published %d blocks", await task)
    if task.cancelled() and not source.endless:
        raise SgwmonError("stopped before the last block")


def run(arguments: Namespace, settings: Settings) -> None:
    asyncio.run(_send(Connector.of(settings), _source(arguments, settings)))
