"""Every setting. Its name gives its flag, its SGWMON_* variable and its key in the config file."""

from collections.abc import Callable
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

from sgwmon.settings import values
from sgwmon.settings.values import Broker

_SERVE, _ANALYZE, _PUBLISH, _DEMO = ("serve",), ("analyze",), ("publish",), ("demo",)
_LIVE = _SERVE + _PUBLISH
_ENGINE = _SERVE + _ANALYZE
_STRAIN = _ENGINE + _PUBLISH
_FILES = _ANALYZE + _PUBLISH


@dataclass(frozen=True)
class Spec:
    check: Callable[[Any], Any]
    commands: tuple[str, ...]
    """Those that take it as a flag. A secret has none, because flags show in the process list."""
    metavar: str
    help: str
    many: bool


def _setting(default: Any, check: Callable[[Any], Any], commands: tuple[str, ...], metavar: str, text: str) -> Any:
    spec = Spec(check, commands, metavar, text, many=default == ())
    return field(default=default, repr=bool(commands), metadata={"spec": spec})


@dataclass(frozen=True)
class Settings:
    mqtt: Broker | None = _setting(
        None, values.broker, _LIVE, "URL", "the broker, mqtt://HOST:PORT or mqtts://HOST:PORT"
    )
    frames: tuple[Path, ...] = _setting((), values.path, _LIVE, "DIR", "folders of low-latency frames to follow")
    arrakis: str | None = _setting(None, values.address, _LIVE, "URL", "the Arrakis server, grpc://HOST:PORT")
    detectors: tuple[str, ...] | None = _setting(
        None,
        values.detectors,
        (*_STRAIN, "simulate"),
        "H1,L1",
        "any of H1, L1, V1, K1 (default: H1,L1 live; all in the files)",
    )
    state_dir: Path | None = _setting(None, values.path, _ENGINE, "DIR", "where results are kept across restarts")
    host: str = _setting("127.0.0.1", values.host, _SERVE + _DEMO, "HOST", "the address to listen on")
    port: int = _setting(8000, values.whole(0, 65535), _SERVE + _DEMO, "PORT", "the port to listen on")

    time_shift: int = _setting(
        0, values.whole(-(10**9), 10**9), _ENGINE, "SECONDS", "move L1 later by this, V1 by twice, K1 by three times"
    )
    notch: tuple[tuple[float, float], ...] = _setting((), values.notch, _ENGINE, "LOW:HIGH", "leave this band out of Ω")
    notch_list: Path | None = _setting(None, values.path, _ENGINE, "FILE", "bands to leave out, in pygwb's format")
    start: float | None = _setting(None, values.time, _FILES, "TIME", "leave out what is earlier (GPS or UTC)")
    end: float | None = _setting(None, values.time, _FILES, "TIME", "leave out what is later (GPS or UTC)")
    veto: Path | None = _setting(None, values.path, _FILES, "FILE", "GPS segments to leave out")

    channel: tuple[tuple[str, str], ...] = _setting(
        (), values.per_detector(values.text), _STRAIN, "H1:NAME", "a detector's strain channel"
    )
    assign: tuple[tuple[str, Path], ...] = _setting(
        (), values.per_detector(values.path), _FILES, "H1:FILE", "the detector of a file that does not name it"
    )
    state_channel: tuple[tuple[str, str], ...] = _setting(
        (), values.per_detector(values.text), _STRAIN, "H1:NAME", "a detector's state vector, or H1:none"
    )
    observing_mask: tuple[tuple[str, int], ...] = _setting(
        (), values.per_detector(values.bits), _STRAIN, "H1:BITS", "state bits that mean observing (default: 0x3)"
    )
    injection_mask: tuple[tuple[str, int], ...] = _setting(
        (), values.per_detector(values.bits), _STRAIN, "H1:BITS", "state bits that mean no injection (default: 0x1e0)"
    )

    false_alarms_per_day: float = _setting(
        1 / 30, values.number(1e-9, 100), _ENGINE, "RATE", "from Gaussian noise, for each kind of alert and baseline"
    )
    line_growth: float = _setting(
        2.0, values.number(1.2, 1e6), _ENGINE, "FACTOR", "the rise in a line's power that alerts"
    )
    smallest_line: float = _setting(
        0.01, values.number(0, 0.99), _ENGINE, "SHARE", "the least part of its layer that an alerting line holds"
    )
    stale_seconds: float = _setting(
        30.0, values.number(1, 86400), _SERVE, "SECONDS", "silence that makes a detector stale"
    )
    metric_time_scale: int = _setting(8, values.time_scale, _SERVE, "SECONDS", "T_s of the variance ratio in /metrics")
    max_connections: int = _setting(512, values.whole(2, 100_000), _SERVE, "N", "open HTTP connections; more get a 503")
    token: str | None = _setting(None, values.text, (), "TOKEN", "the bearer token of operator actions")
    token_file: Path | None = _setting(None, values.path, _SERVE + _DEMO, "FILE", "holds the token of operator actions")

    topic_prefix: str = _setting("sgwmon/strain", values.topic, _LIVE, "PREFIX", "MQTT topics are PREFIX/H1 and so on")
    mqtt_username: str | None = _setting(None, values.text, _LIVE, "NAME", "the user name at the broker")
    mqtt_password: str | None = _setting(None, values.text, (), "PASSWORD", "the password at the broker")
    mqtt_password_file: Path | None = _setting(None, values.path, _LIVE, "FILE", "holds the password at the broker")
    mqtt_ca_file: Path | None = _setting(None, values.path, _LIVE, "FILE", "the CA that signed an mqtts:// broker")
    speed: float = _setting(1.0, values.number(0, 1e6), _PUBLISH, "FACTOR", "times real time; 0 is as fast as possible")

    workers: int | None = _setting(None, values.whole(1, 1024), _ANALYZE, "N", "Dask worker processes on this machine")
    scheduler: str | None = _setting(None, values.address, _ANALYZE, "ADDRESS", "the scheduler of a Dask cluster")

    @property
    def watched(self) -> tuple[str, ...]:
        """The detectors of a live source."""
        return self.detectors or ("H1", "L1")


SPECS: dict[str, Spec] = {each.name: each.metadata["spec"] for each in fields(Settings)}


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")
