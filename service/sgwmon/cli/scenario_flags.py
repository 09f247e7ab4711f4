"""The flags that describe simulated strain, for `simulate` and `publish --simulate`."""

import argparse
from collections.abc import Callable
from typing import Any

from sgwmon.core.names import ALPHAS, DETECTORS
from sgwmon.errors import UsageError
from sgwmon.settings import values
from sgwmon.simulation.scenario import (
    BandPassed,
    ClockError,
    Copied,
    Fault,
    Forest,
    InjectedComb,
    InjectedLine,
    Locks,
    Padded,
    Repeated,
    Scaled,
    Scenario,
    SharedNoise,
    Whitened,
)
from sgwmon.simulation.site import VIOLINS, like_site

Checks = dict[str, Callable[[Any], Any]]

_SECONDS = values.number(-1e9, 1e9)
_FREQUENCY = values.number(10, 511)
_SHARE = values.number(0, 0.9999)
_SPAN: Checks = {"start": _SECONDS, "end": _SECONDS}
_PLACE: Checks = {"at": values.detectors} | _SPAN
_MOST_TEETH = 5000
_FAULTS: dict[str, tuple[type[Fault], Checks]] = {
    "scaled": (Scaled, {"factor": values.number(-1e100, 1e100)}),
    "padded": (Padded, {}),
    "band-passed": (BandPassed, {"low": _FREQUENCY, "high": _FREQUENCY}),
    "whitened": (Whitened, {}),
    "repeated": (Repeated, {"period": values.number(0.001, 600)}),
    "copied": (Copied, {}),
}


def checked(check: Callable[[Any], Any]) -> Callable[[str], Any]:
    def convert(text: str) -> Any:
        try:
            return check(text)
        except ValueError as error:
            raise argparse.ArgumentTypeError(str(error)) from None

    return convert


def _fields(text: str, leading: int, checks: Checks) -> dict[str, Any]:
    """Parts between colons: the first `leading` checks by position, the others as key=value."""
    parts, keys = text.split(":"), list(checks)
    given = dict(zip(keys[:leading], parts, strict=False)) | dict(part.partition("=")[::2] for part in parts[leading:])
    if len(parts) < leading or not given.keys() <= checks.keys():
        optional = f", then any of :{'=, :'.join(keys[leading:])}=" if keys[leading:] else ""
        raise ValueError(f"expected {':'.join(keys[:leading]).upper()}{optional}")
    return {key: checks[key](value) for key, value in given.items()}


def _growing(text: str, leading: int, checks: Checks, size: str) -> dict[str, Any]:
    """As `_fields`, for what has a start and an end, and whose `size` may change steadily from its start on."""
    given = _fields(text, leading, checks | _SPAN | {"grow-to": checks[size], "over": values.number(1, 1e9)})
    since = given.get("start", 0)
    final, growth = given.pop("grow-to", None), (since, since + given.pop("over", 3600))
    return given | {f"final_{size}": final, "growth": growth}


def _field(text: str) -> dict[str, Any]:
    """The fields of `Surroundings`."""
    sizes = {"local": "local_field", "hidden": "hidden_field", "idle": "idle_field", "sensor": "sensor_noise"}
    named = sizes | {"lightning": "lightning_per_hour", "drift": "coupling_drift"}
    checks: Checks = {"kind": str, "components": values.number(1, 4), "drift": values.number(0.01, 100)}
    checks |= dict.fromkeys([*sizes, "lightning"], values.number(0, 1e5)) | dict.fromkeys(
        DETECTORS, values.number(-360, 360)
    )
    given = _fields(text, 1, checks)
    if given["kind"].lower() not in ("o3", "resonances"):
        raise ValueError("expected o3 or resonances")
    return {named[key]: value for key, value in given.items() if key in named} | {
        "o3": given["kind"].lower() == "o3",
        "components": int(given.get("components", 1)),
        "coupling_phases": {site: given[site] for site in DETECTORS if site in given},
    }


def _line(text: str) -> InjectedLine:
    checks: Checks = {"frequency": _FREQUENCY, "share": _SHARE, "wander": values.number(0, 1)}
    given = _growing(text, 2, checks | _PLACE, "share")
    return InjectedLine(detectors=given.pop("at", None), **given)


def _comb(text: str) -> InjectedComb:
    checks: Checks = {"spacing": values.number(0.01, 500), "offset": values.number(0, 511), "share": _SHARE}
    checks |= {"low": _FREQUENCY, "high": _FREQUENCY, "phase": values.number(-7, 7)}
    given = _growing(text, 3, checks | _PLACE, "share")
    low, high = values.notch([given.pop("low", InjectedComb.f_low), given.pop("high", InjectedComb.f_high)])
    comb = InjectedComb(f_low=low, f_high=high, detectors=given.pop("at", None), **given)
    if not 0 < len(comb.teeth) <= _MOST_TEETH:
        raise ValueError(f"expected 1 to {_MOST_TEETH} teeth from {low:g} to {high:g} Hz, not {len(comb.teeth)}")
    return comb


def _shared_noise(text: str) -> SharedNoise:
    checks: Checks = {"correlation": values.number(-0.9999, 0.9999), "low": _FREQUENCY, "high": _FREQUENCY}
    given = _growing(text, 3, checks, "correlation")
    low, high = values.notch([given.pop("low"), given.pop("high")])
    return SharedNoise(f_low=low, f_high=high, **given)


def _alpha(text: str) -> float:
    """One that is within rounding of an index of the estimates stands for it."""
    index = 2 / 3 if text == "2/3" else values.number(-8, 8)(text)
    return next((known for known in ALPHAS if abs(index - known) < 0.01), index)


def _locks(text: str) -> Locks:
    return Locks(**_fields(text, 2, {"length": values.whole(1, 10**9), "gap": values.whole(1, 10**9)}))


def _clock_error(text: str) -> Fault:
    given = _fields(text, 2, {"detector": values.detector, "seconds": values.number(-1, 1)} | _SPAN)
    return ClockError(detectors=(given.pop("detector"),), **given)


def _fault(text: str) -> Fault:
    name = text.partition(":")[0]
    if name not in _FAULTS:
        raise ValueError(f"expected one of {', '.join(_FAULTS)}, not {name!r}")
    kind, own = _FAULTS[name]
    given = _fields(text, 1 + len(own), {name: str} | own | _PLACE)
    del given[name]
    sizes = [given.pop(key) for key in own]
    if kind is BandPassed:
        values.notch(sizes)
    return kind(*sizes, detectors=given.pop("at", None), **given)


def _option(check: Callable[[Any], Any], metavar: str, text: str, many: bool = False) -> dict[str, Any]:
    """The arguments of `add_argument`, for a flag that takes a value."""
    action, text = ("append", f"{text} (repeatable)") if many else ("store", text)
    return {"type": checked(check), "action": action, "metavar": metavar, "help": text}


def _switch(text: str) -> dict[str, Any]:
    return {"action": "store_const", "const": True, "help": text}


_FLAGS = {
    "duration": _option(values.whole(1, 10**9), "SECONDS", "(default: 600 for files; without end for publish)"),
    "gps": _option(values.whole(0, 4 * 10**9), "GPS", "the start (default: 1400000040 for files; now for publish)"),
    "rate": _option(values.whole(1024, 16384), "HZ", "the sample rate (default: 4096)"),
    "seed": _option(values.whole(0, 2**53), "N", "(default: 0 for files; the start time for publish)"),
    "omega": _option(values.number(0, 1e3), "OMEGA", "a background's Ω at 25 Hz (default: none)"),
    "alpha": _option(_alpha, "ALPHA", "its spectral index, from -8 to 8, or 2/3 (default: 0)"),
    "like_site": _switch("add calibration lines, violins, mains, a forest, scattered light, glitches and lost locks"),
    "glitches": _option(values.number(0, 600), "N", "glitches a minute in each detector (default: none)"),
    "arches": _option(values.number(0, 60), "N", "bursts of scattered light a minute (default: none)"),
    "drift": _option(values.number(1, 100), "FACTOR", "the range over which the noise amplitude drifts (default: 1)"),
    "drift_period": _option(values.number(1, 1e9), "SECONDS", "the period of that drift (default: 400)"),
    "forest": _option(values.whole(1, 1000), "N", "resonances, of which each site has its own (default: none)"),
    "violins": _switch("add 16 loud modes from 497 to 511 Hz, of which each site has its own"),
    "locks": _option(_locks, "LENGTH:GAP", "seconds in lock and out of it, in turn (default: always in lock)"),
    "shared_noise": _option(
        _shared_noise,
        "SPEC",
        "CORRELATION:LOW:HIGH, then any of :start=S :end=S :grow-to=CORRELATION :over=S; "
        "if negative, join it to the flag by =",
    ),
    "field": _option(
        _field,
        "SPEC",
        "the magnetic field: o3 or resonances, then any of :lightning=PER_HOUR :local=PT :hidden=PT :idle=PT "
        ":sensor=PT :components=N :drift=FACTOR :H1=DEGREES",
    ),
    "line": _option(
        _line, "SPEC", "HZ:SHARE, then any of :at=H1 :wander=HZ :start=S :end=S :grow-to=SHARE :over=S", True
    ),
    "comb": _option(
        _comb,
        "SPEC",
        "SPACING:OFFSET:SHARE, then any of :low=20 :high=100 :phase=RADIANS :at=H1 :start=S :end=S "
        ":grow-to=SHARE :over=S",
        True,
    ),
    "clock_error": _option(_clock_error, "SPEC", "DETECTOR:SECONDS stamped late, then any of :start=S :end=S", True),
    "fault": _option(
        _fault,
        "SPEC",
        "scaled:FACTOR, padded, band-passed:LOW:HIGH, whitened, repeated:PERIOD or copied, "
        "then any of :at=H1 :start=S :end=S",
        True,
    ),
}


def add_scenario_flags(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("simulated strain", "Times S are seconds from the start.")
    for name, options in _FLAGS.items():
        group.add_argument(f"--{name.replace('_', '-')}", **options)


def given_scenario_flags(arguments: argparse.Namespace) -> dict[str, Any]:
    return {name: getattr(arguments, name) for name in _FLAGS if getattr(arguments, name) is not None}


def scenario(arguments: argparse.Namespace, detectors: tuple[str, ...], **defaults: Any) -> Scenario:
    given: dict[str, Any] = {"rate": 4096} | defaults | given_scenario_flags(arguments)
    given.pop("duration", None)
    given.pop("field", None)
    if given["rate"].bit_count() != 1:
        raise UsageError(f"--rate: {given['rate']} Hz is not a power of two")
    forests = [Forest(given.pop("forest"))] if "forest" in given else []
    forests += [VIOLINS] if given.pop("violins", False) else []
    site = given.pop("like_site", False)
    parts = {
        "glitches_per_minute": given.pop("glitches", 0),
        "arches_per_minute": given.pop("arches", 0),
        "lines": tuple(given.pop("line", ())),
        "combs": tuple(given.pop("comb", ())),
        "forests": tuple(forests),
        "faults": (*given.pop("clock_error", ()), *given.pop("fault", ())),
    }
    for fault in parts["faults"]:
        if absent := sorted(set(fault.detectors or ()) - set(detectors)):
            raise UsageError(f"a fault is asked for at {absent[0]}, which is not among the --detectors")
    plain = Scenario(detectors=detectors, **parts, **given)
    return like_site(plain) if site else plain
