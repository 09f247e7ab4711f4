"""The status as read-only EPICS channels, for the sites' alarms and screens."""

import asyncio
import logging
import math
import os
import socket
from collections.abc import Awaitable, Callable, Iterator, Mapping
from typing import Any

from sgwmon.conditioning.grid import LAYERS
from sgwmon.core.timescale import gps_now
from sgwmon.errors import SgwmonError, import_extra
from sgwmon.results.status import BaselineStatus, Status, headline

NO_ALARM, MINOR, MAJOR, INVALID = range(4)
"""EPICS's severities. They are also the verdict's levels."""

_STATE_ALARM, _UNDEFINED_ALARM = 7, 17
_LONGEST_MESSAGE = 1024
_IN_ASCII = str.maketrans({"Ω": "Omega", "σ": "sigma", "α": "alpha", "−": "-", "–": "-", "±": "+-"})

Readings = Iterator[tuple[str, Any, int]]
"""Each channel's name without the prefix, its value and its severity."""

logger = logging.getLogger(__name__)


def _of_baseline(status: Status, baseline: BaselineStatus, time_scale: int) -> Readings:
    states = {status.verdict.name, *status.verdict.also}
    current = baseline.state == "observing" and states.isdisjoint({"monitor_fault", "stored_run", "behind"})
    firing = [alert for alert in status.alerts if (alert.baseline, alert.state) == (baseline.name, "firing")]

    def severity(low: float = 0, high: float = math.inf) -> int:
        own = (alert for alert in firing if alert.f_low < high and low < alert.f_high)
        return max((MAJOR if alert.severity == "page" else MINOR for alert in own), default=NO_ALARM)

    estimate = next((each for each in baseline.estimates if (each.statistic, each.alpha) == ("sign", 0)), None)
    worst = MAJOR if baseline.suspect or baseline.excess else severity()
    counting = current and estimate and "excluded" not in states
    for name in ("omega", "sigma", "snr"):
        yield name.upper(), getattr(estimate, name, math.nan), worst if counting else INVALID
    wanted = "recent", "raw", "product", time_scale
    ratios = {
        each.f_low: each.value
        for each in baseline.variance_ratios
        if (each.span, each.view, each.estimator, each.time_scale) == wanted
    }
    for layer in LAYERS:
        alarm = severity(layer.f_low, layer.f_high) if current and layer.f_low in ratios else INVALID
        yield f"VARIANCE_RATIO_{layer.f_low}_{layer.f_high}", ratios.get(layer.f_low, math.nan), alarm


def readings(status: Status, time_scale: int) -> Readings:
    verdict, message = status.verdict, headline(status).translate(_IN_ASCII)
    yield "VERDICT", verdict.level, verdict.level
    yield "ALARM_MESSAGE", message.encode("ascii", "replace").decode()[: _LONGEST_MESSAGE - 1], verdict.level
    yield "GPS", int(gps_now()), NO_ALARM
    for baseline in status.baselines:
        for name, value, severity in _of_baseline(status, baseline, time_scale):
            yield f"{baseline.name}_{name}", value, severity


def addresses(host: str, environment: Mapping[str, str]) -> dict[str, str]:
    """EPICS's variables that keep it to `host`, less those that the user has set. By itself it broadcasts."""
    try:
        address = socket.gethostbyname(host)
    except OSError:
        raise SgwmonError(f"--epics needs an IPv4 --host, or EPICS_CAS_INTF_ADDR_LIST, and not {host}") from None
    found = {"EPICS_CAS_INTF_ADDR_LIST": address}
    if address != "0.0.0.0":
        found |= {"EPICS_CAS_BEACON_ADDR_LIST": address, "EPICS_CAS_AUTO_BEACON_ADDR_LIST": "NO"}
    return {name: value for name, value in found.items() if not environment.get(name)}


def _channel(caproto: Any, value: Any) -> Any:
    kind, options = {
        int: (caproto.ChannelInteger, {}),
        str: (caproto.ChannelChar, {"max_length": _LONGEST_MESSAGE}),
    }.get(type(value), (caproto.ChannelDouble, {"precision": 4}))
    read_only = type(kind.__name__, (kind,), {"check_access": lambda *_: caproto.AccessRights.READ})
    return read_only(value=value, alarm=caproto.ChannelAlarm(status=_UNDEFINED_ALARM, severity=INVALID), **options)


def server(prefix: str, host: str, time_scale: int, status: Callable[[], Status]) -> Callable[[], Awaitable[None]]:
    """Gives what serves the channels until it is cancelled. `status` may block."""
    caproto, library = (import_extra(name, "epics", "--epics") for name in ("caproto", "caproto.asyncio.server"))
    os.environ.update(addresses(os.environ.get("EPICS_CAS_INTF_ADDR_LIST", "").partition(" ")[0] or host, os.environ))
    logging.getLogger("caproto").setLevel(logging.CRITICAL)  # it logs a traceback for each beacon that nobody hears
    channels: dict[str, Any] = {}

    async def keep_current() -> None:
        while True:
            found = {prefix + name: rest for name, *rest in readings(await asyncio.to_thread(status), time_scale)}
            for name in channels.keys() - found.keys():  # of a baseline that the run no longer has
                found[name] = [channels[name].value, INVALID]
            for name, (value, severity) in found.items():
                channel = channels.get(name) or channels.setdefault(name, _channel(caproto, value))
                if (repr(channel.value), channel.alarm.severity) != (repr(value), severity):
                    cause = (0, _STATE_ALARM, _STATE_ALARM, _UNDEFINED_ALARM)[severity]
                    await channel.write(value, verify_value=False, status=cause, severity=severity)
            await asyncio.sleep(1)

    async def serve() -> None:
        context = library.Context(channels, caproto.get_server_address_list())
        logger.info("EPICS channels %s* are served on %s", prefix, ", ".join(context.interfaces))
        try:
            async with asyncio.TaskGroup() as tasks:
                tasks.create_task(context.run())
                tasks.create_task(keep_current())
        except* Exception as errors:  # clients then see their channels disconnect, and the monitor goes on
            logger.error("EPICS has stopped: %s", errors.exceptions[0])

    return serve
