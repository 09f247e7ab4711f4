"""Every setting. Its name gives its flag, its SGWMON_* variable and its key in the config file."""

from collections.abc import Callable
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

from sgwmon.settings import values
from sgwmon.settings.values import Broker

SERVE, ANALYZE, PUBLISH, DEMO = ("serve",), ("analyze",), ("publish",), ("demo",)
LIVE = SERVE + PUBLISH
ENGINE = SERVE + ANALYZE
STRAIN = ENGINE + PUBLISH
FILES = ANALYZE + PUBLISH
ANY_STRAIN = (*STRAIN, "simulate")
FILL, BACKUP = ("fill",), ("backup",)


@dataclass(frozen=True)
class Spec:
    check: Callable[[Any], Any]
    commands: tuple[str, ...]
    """Those that take it as a flag. A secret has none, because flags show in the process list."""
    metavar: str
    help: str
    many: bool


def setting(default: Any, check: Callable[[Any], Any], commands: tuple[str, ...], metavar: str, text: str) -> Any:
    spec = Spec(check, commands, metavar, text, many=default == ())
    return field(default=default, repr=bool(commands), metadata={"spec": spec})


@dataclass(frozen=True)
class Settings:
    # The process
    detectors: tuple[str, ...] | None = setting(
        None, values.detectors, ANY_STRAIN, "H1,L1", "any of H1, L1, V1, K1 (default: H1,L1 live; all in the files)"
    )
    state_dir: Path | None = setting(
        None, values.path, ENGINE + FILL + BACKUP, "DIR", "where results are kept across restarts"
    )
    host: str = setting("127.0.0.1", values.host, SERVE + DEMO, "HOST", "the address to listen on")
    port: int = setting(8000, values.whole(0, 65535), SERVE + DEMO, "PORT", "the port to listen on")
    root_path: str = setting("", values.root_path, SERVE, "/PREFIX", "the path under which a proxy serves the monitor")
    epics: str | None = setting(None, values.epics_prefix, SERVE, "PREFIX", "serve EPICS channels, such as H1:SGW-")
    stale_seconds: float = setting(
        30.0, values.number(1, 86400), SERVE, "SECONDS", "silence that makes a detector stale"
    )
    metric_time_scale: int = setting(8, values.time_scale, SERVE, "SECONDS", "T_s of the variance ratio in /metrics")
    max_connections: int = setting(512, values.whole(2, 100_000), SERVE, "N", "open HTTP connections; more get a 503")
    token: str | None = setting(None, values.text, (), "TOKEN", "the bearer token of operator actions")
    token_file: Path | None = setting(None, values.path, SERVE + DEMO, "FILE", "holds the token of operator actions")
    operators: Path | None = setting(None, values.path, SERVE, "FILE", "a name and a token on each line")
    workers: int | None = setting(None, values.whole(1, 1024), ANALYZE, "N", "Dask worker processes on this machine")
    scheduler: str | None = setting(None, values.address, ANALYZE, "ADDRESS", "the scheduler of a Dask cluster")

    # Live sources
    mqtt: Broker | None = setting(None, values.broker, LIVE, "URL", "the broker, mqtt://HOST:PORT or mqtts://HOST:PORT")
    frames: tuple[Path, ...] = setting((), values.path, LIVE, "DIR", "folders of low-latency frames to follow")
    archive: tuple[Path, ...] = setting((), values.path, SERVE, "DIR_OR_LIST", "files that fill what the run lacks")
    arrakis: str | None = setting(None, values.address, LIVE, "URL", "the Arrakis server, grpc://HOST:PORT")
    topic_prefix: str = setting("sgwmon/strain", values.topic, LIVE, "PREFIX", "MQTT topics are PREFIX/H1 and so on")
    mqtt_username: str | None = setting(None, values.text, LIVE, "NAME", "the user name at the broker")
    mqtt_password: str | None = setting(None, values.text, (), "PASSWORD", "the password at the broker")
    mqtt_password_file: Path | None = setting(None, values.path, LIVE, "FILE", "holds the password at the broker")
    mqtt_ca_file: Path | None = setting(None, values.path, LIVE, "FILE", "the CA that signed an mqtts:// broker")
    mqtt_client_id: str | None = setting(
        None, values.text, SERVE, "NAME", "names the monitor's queue at the broker (default: kept in the state folder)"
    )
    speed: float = setting(1.0, values.number(0, 1e6), PUBLISH, "FACTOR", "times real time; 0 is as fast as possible")

    # Files, channels and notches
    notch: tuple[tuple[float, float], ...] = setting((), values.notch, ENGINE, "LOW:HIGH", "leave this band out of Ω")
    notch_list: tuple[Path, ...] = setting((), values.path, ENGINE, "FILE", "bands to leave out, in pygwb's format")
    start: float | None = setting(None, values.time, FILES + FILL, "TIME", "leave out what is earlier (GPS or UTC)")
    end: float | None = setting(None, values.time, FILES + FILL, "TIME", "leave out what is later (GPS or UTC)")
    veto: tuple[values.ListFile, ...] = setting((), values.list_file, FILES, "[H1:]FILE", "GPS segments to leave out")
    segments: tuple[values.ListFile, ...] = setting((), values.list_file, FILES, "[H1:]FILE", "GPS segments to keep")
    scale: float = setting(1.0, values.factor, FILES + FILL, "FACTOR", "by which the files' strain had been multiplied")
    channel: tuple[tuple[str, str], ...] = setting(
        (), values.per_detector(values.text), STRAIN + FILL, "H1:NAME", "a detector's strain channel"
    )
    assign: tuple[tuple[str, Path], ...] = setting(
        (),
        values.per_detector(values.path),
        FILES + FILL,
        "H1:FILE",
        "the detector of a file or folder that does not name it",
    )
    state_channel: tuple[tuple[str, str], ...] = setting(
        (), values.per_detector(values.text), STRAIN + FILL, "H1:NAME", "a detector's state vector, or H1:none"
    )
    observing_mask: tuple[tuple[str, int], ...] = setting(
        (),
        values.per_detector(values.bits),
        STRAIN + FILL,
        "H1:BITS",
        "state bits that mean observing, if not the site's",
    )
    injection_mask: tuple[tuple[str, int], ...] = setting(
        (),
        values.per_detector(values.bits),
        STRAIN + FILL,
        "H1:BITS",
        "state bits that mean no injection, if not the site's",
    )

    # GWOSC
    gwosc_cache: Path | None = setting(
        None, values.path, FILES, "DIR", "where --gwosc keeps its files (default: ~/.cache/sgwmon)"
    )
    gwosc_cache_gb: float = setting(
        2.0, values.number(0, 1e6), FILES, "GB", "the size at which the files used longest ago are deleted"
    )

    # The engine and its alerts
    time_shift: int = setting(
        0, values.whole(-(10**9), 10**9), ENGINE, "SECONDS", "move L1 later by this, V1 by twice, K1 by three times"
    )
    quietest_strain: float = setting(
        2e-25, values.number(0, 1e-18), ENGINE, "ASD", "screen strain under this at 100 Hz, or ten times it at 20 Hz"
    )
    loudest_strain: float = setting(
        1e-18, values.number(1e-26, 1), ENGINE, "ASD", "screen strain that is over this across the band, in 1/√Hz"
    )
    false_alarms_per_day: float = setting(
        1 / 30, values.number(1e-9, 100), ENGINE, "RATE", "from Gaussian noise, for each kind of alert and baseline"
    )
    line_growth: float = setting(
        2.0, values.number(1.2, 1e6), ENGINE, "FACTOR", "the rise in a line's power that alerts"
    )
    smallest_line: float = setting(
        0.01, values.number(0, 0.99), ENGINE, "SHARE", "the least part of its layer that an alerting line holds"
    )

    largest_background: float = setting(
        1e-8, values.bound, ENGINE, "OMEGA", "a rank Ω well above this is an excess; inf turns that off"
    )

    # Witnesses
    witness: tuple[str, ...] = setting(
        (), values.witness, ANY_STRAIN, "H1:CHANNEL", "an auxiliary channel that may be named as the cause of noise"
    )
    magnetometer: tuple[tuple[str, float], ...] = setting(
        (),
        values.magnetometer,
        ANY_STRAIN,
        "H1:CHANNEL[:PT]",
        "a witness of the magnetic field, and its picotesla per count",
    )
    coupling: tuple[tuple[str, tuple[float, float] | Path], ...] = setting(
        (),
        values.per_detector(values.coupling),
        ANY_STRAIN,
        "H1:KAPPA:BETA|H1:FILE",
        "strain per picotesla: KAPPA × 1e-23 × (f / 10 Hz)^-BETA, or a table over Hz",
    )

    @property
    def witness_channels(self) -> tuple[str, ...]:
        """The full name of every witness, magnetometers included."""
        return tuple(dict.fromkeys([*self.witness, *(channel for channel, _ in self.magnetometer)]))

    @property
    def watched(self) -> tuple[str, ...]:
        """The detectors of a live source."""
        return self.detectors or ("H1", "L1")


SPECS: dict[str, Spec] = {each.name: each.metadata["spec"] for each in fields(Settings)}


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")
