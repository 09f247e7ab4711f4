"""The flags that describe simulated strain, for `simulate` and `publish --simulate`."""

import argparse
from collections.abc import Callable
from typing import Any

from sgwmon.errors import UsageError
from sgwmon.settings import values
from sgwmon.simulation.scenario import Line, Scenario, SharedNoise

_SECONDS = values.number(-1e9, 1e9)
_FREQUENCY = values.number(16, 511)
_SHARE = values.number(0, 0.9999)


def checked(check: Callable[[Any], Any]) -> Callable[[str], Any]:
    def convert(text: str) -> Any:
        try:
            return check(text)
        except ValueError as error:
            raise argparse.ArgumentTypeError(str(error)) from None

    return convert


def _fields(text: str, leading: int, checks: dict[str, Callable[[Any], Any]]) -> dict[str, Any]:
    """Parts between colons: the first `leading` checks by position, the others as key=value."""
    parts, keys = text.split(":"), list(checks)
    given = dict(zip(keys[:leading], parts, strict=False)) | dict(part.partition("=")[::2] for part in parts[leading:])
    if len(parts) < leading or not given.keys() <= checks.keys():
        raise ValueError(f"expected {':'.join(keys[:leading]).upper()}, then any of :{'=, :'.join(keys[leading:])}=")
    return {key: checks[key](value) for key, value in given.items()}


def _line(text: str) -> Line:
    checks: dict[str, Callable[[Any], Any]] = {"frequency": _FREQUENCY, "share": _SHARE}
    checks |= {"at": values.detectors, "wander": values.number(0, 1), "start": _SECONDS, "end": _SECONDS}
    given = _fields(text, 2, checks | {"grow-to": _SHARE, "over": values.number(1, 1e9)})
    since = given.get("start", 0)
    growth = (since, since + given.pop("over", 3600))
    return Line(detectors=given.pop("at", None), final_share=given.pop("grow-to", None), growth=growth, **given)


def _shared_noise(text: str) -> SharedNoise:
    checks = {"correlation": _SHARE, "low": _FREQUENCY, "high": _FREQUENCY, "start": _SECONDS, "end": _SECONDS}
    given = _fields(text, 3, dict(checks))
    low, high = values.notch([given.pop("low"), given.pop("high")])
    return SharedNoise(f_low=low, f_high=high, **given)


_FLAGS: tuple[tuple[str, Callable[[Any], Any], str, str], ...] = (
    ("duration", values.whole(1, 10**9), "SECONDS", "(default: 600 for files; without end for publish)"),
    ("gps", values.whole(0, 4 * 10**9), "GPS", "the start (default: 1400000040 for files; now for publish)"),
    ("rate", values.whole(1024, 16384), "HZ", "the sample rate (default: 4096)"),
    ("seed", values.whole(0, 2**53), "N", "(default: 0 for files; the start time for publish)"),
    ("omega", values.number(0, 1e3), "OMEGA", "a background's Ω at 25 Hz (default: none)"),
    ("alpha", values.alpha, "ALPHA", "its spectral index: 0, 2/3 or 3 (default: 0)"),
    ("glitches", values.number(0, 600), "N", "glitches a minute in each detector (default: none)"),
    ("drift", values.number(1, 100), "FACTOR", "the range over which the noise amplitude drifts (default: 1)"),
    ("shared_noise", _shared_noise, "SPEC", "CORRELATION:LOW:HIGH, then any of :start=S :end=S"),
    (
        "line",
        _line,
        "SPEC",
        "HZ:SHARE, then any of :at=H1 :wander=HZ :start=S :end=S :grow-to=SHARE :over=S (repeatable)",
    ),
)


def add_scenario_flags(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("simulated strain", "Times S are seconds from the start.")
    for name, check, metavar, text in _FLAGS:
        action = "append" if name == "line" else "store"
        group.add_argument(
            f"--{name.replace('_', '-')}", type=checked(check), action=action, metavar=metavar, help=text
        )


def given_scenario_flags(arguments: argparse.Namespace) -> dict[str, Any]:
    return {name: getattr(arguments, name) for name, *_ in _FLAGS if getattr(arguments, name) is not None}


def scenario(arguments: argparse.Namespace, detectors: tuple[str, ...], **defaults: Any) -> Scenario:
    given: dict[str, Any] = {"rate": 4096} | defaults | given_scenario_flags(arguments)
    given.pop("duration", None)
    if given["rate"].bit_count() != 1:
        raise UsageError(f"--rate: {given['rate']} Hz is not a power of two")
    glitches, lines = given.pop("glitches", 0), tuple(given.pop("line", ()))
    return Scenario(detectors=detectors, glitches_per_minute=glitches, lines=lines, **given)
