"""`sgwmon serve`"""

import asyncio
import logging
import re
from argparse import Namespace
from functools import partial
from typing import Any

from sgwmon import epics
from sgwmon.cli.inputs import listed_notches
from sgwmon.errors import SgwmonError, UsageError
from sgwmon.io.roster import analysed_roster
from sgwmon.live import service
from sgwmon.live.fills import taking_fills
from sgwmon.live.recorder import Recorder
from sgwmon.live.vitals import Vitals
from sgwmon.live.witnesses.feed import beside
from sgwmon.live.witnesses.worker import live_witnesses
from sgwmon.settings import derived
from sgwmon.settings.table import Settings
from sgwmon.sources.mqtt.broker import Connector
from sgwmon.sources.mqtt.subscriber import Session, subscribe
from sgwmon.sources.observatory import open_streams
from sgwmon.sources.threads import merged
from sgwmon.store.database import RunSettings
from sgwmon.store.folder import DATABASE, open_store
from sgwmon.web.app import create_app

LONGEST_LIVE_SHIFT = 300
"""Seconds between two detectors. A shift uses up part of the time that one waits for another."""

_CHANNELS = ("channel", "state_channel", "observing_mask", "injection_mask")

logger = logging.getLogger(__name__)


def _details(settings: Settings) -> dict[str, Any]:
    """The other settings that shape a run, of which each change is logged. None of them is a secret."""
    place = settings.mqtt or settings.arrakis or " ".join(map(str, settings.frames))
    details: dict[str, Any] = {"from": re.sub(r"//.*@", "//", str(place)), "topic_prefix": settings.topic_prefix}
    details |= {name: dict(getattr(settings, name)) for name in _CHANNELS}
    details |= {name: repr(value) for name, value in vars(derived.thresholds(settings)).items()}  # JSON has no inf
    return details | {"witnesses": list(settings.witness_channels)}


def _run_settings(settings: Settings) -> RunSettings | None:
    """None to browse."""
    if not (settings.mqtt or settings.frames or settings.arrakis):
        if settings.state_dir is None:
            raise UsageError("give a source (--mqtt, --frames or --arrakis), or a --state-dir to browse")
        if not (settings.state_dir / DATABASE).exists():
            raise SgwmonError(f"{settings.state_dir} holds no results to browse; give a source of strain")
        return None
    notches = listed_notches(settings)
    analysis = derived.analysis(settings, settings.watched, notches.bands)
    if abs(analysis.shift(analysis.detectors[-1]) - analysis.shift(analysis.detectors[0])) > LONGEST_LIVE_SHIFT:
        raise UsageError(f"--time-shift: live, two detectors can be at most {LONGEST_LIVE_SHIFT} s apart")
    if analysis.time_shift:
        logger.warning("the strain is TIME-SHIFTED by %d s: a null test, not a measurement", analysis.time_shift)
    channels = derived.channels(settings)
    source = "mqtt" if settings.mqtt else " ".join(str(channels.strain(name)) for name in analysis.detectors)
    return RunSettings(analysis, source, listed=notches.configured, details=_details(settings))


def run(arguments: Namespace, settings: Settings) -> None:
    wanted = _run_settings(settings)
    vitals = Vitals(settings.watched, settings.stale_seconds) if wanted else Vitals((), None)
    connector = Connector.of(settings) if settings.mqtt else None
    streams = None
    if settings.frames or settings.arrakis:
        streams = open_streams(settings, vitals, lambda detector: recorder.resume_tick(detector))
    roster = analysed_roster(settings, settings.watched)
    with (
        service.listen(settings.host, settings.port) as listener,
        open_store(settings.state_dir) as store,
        live_witnesses(settings.state_dir, roster, settings.stale_seconds, browsing=wanted is None) as witnesses,
    ):
        recorder = Recorder(store, wanted, derived.thresholds(settings), vitals, witnesses)
        is_old = any(run.simulated is not None for run in store.database.runs())
        session = Session(settings.mqtt_client_id or store.database.client_id, settings.state_dir is not None, is_old)
        strain: service.Source | None = None
        if connector:
            strain = partial(subscribe, connector, settings.watched, session, recorder.ingest, vitals)
        elif streams:
            strain = partial(service.ingest_all, merged(streams), recorder)
        source = partial(beside, strain, witnesses, settings, session) if strain else None
        app, others = create_app(recorder, settings), list[service.Source]()
        if settings.epics:
            others.append(
                epics.server(settings.epics, settings.host, settings.metric_time_scale, app.state.context.status)
            )
        with taking_fills(recorder, settings):
            asyncio.run(service.run(app, settings, listener, recorder, source, *others))
