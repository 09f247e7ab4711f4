"""Settings from flags, then SGWMON_* variables, then the config file, then the defaults."""

import difflib
import logging
import os
import tomllib
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from sgwmon.core.text import read_text
from sgwmon.errors import UsageError
from sgwmon.settings.table import SPECS, Settings, flag
from sgwmon.settings.values import ListFile

_PREFIX = "SGWMON_"
_ONE_A_DETECTOR = ("channel", "state_channel", "observing_mask", "injection_mask")

logger = logging.getLogger(__name__)


def _variable(name: str) -> str:
    return _PREFIX + name.upper()


def _checked(given: Mapping[str, Any], spell: Callable[[str], str], place: str = "") -> dict[str, Any]:
    checked = {}
    for name, value in given.items():
        if name not in SPECS:
            close = difflib.get_close_matches(name.lower(), SPECS, n=1)
            hint = f"; did you mean {spell(close[0])}?" if close else ""
            raise UsageError(f"{place}unknown setting {spell(name)}{hint}")
        spec = SPECS[name]
        try:
            if spec.many:
                checked[name] = tuple(map(spec.check, value if isinstance(value, list) else [value]))
            else:
                checked[name] = spec.check(value)
        except ValueError as error:
            raise UsageError(f"{place}{spell(name)}: {error}") from None
    return checked


def _from_variables(environment: Mapping[str, str]) -> dict[str, Any]:
    given: dict[str, Any] = {}
    for key, value in environment.items():
        name = key.removeprefix(_PREFIX).lower()
        if key.startswith(_PREFIX) and value and name != "config":
            is_list = name in SPECS and SPECS[name].many and not os.path.exists(value)
            given[name] = value.split(",") if is_list else value
    return _checked(given, _variable)


def _beside(folder: Path, value: Any) -> Any:
    if isinstance(value, Path):
        return folder / value
    if isinstance(value, ListFile):
        whole = folder / str(value)
        return ListFile(None, whole) if os.path.exists(whole) else replace(value, path=folder / value.path)
    return tuple(_beside(folder, item) for item in value) if isinstance(value, tuple) else value


def _from_file(path: Path) -> dict[str, Any]:
    try:
        given = tomllib.loads(read_text(path))
    except (ValueError, RecursionError) as error:  # TOMLDecodeError leaves out absurd numbers and nesting
        raise UsageError(f"{path} is not valid TOML: {error}") from None
    checked = _checked({key.replace("-", "_"): value for key, value in given.items()}, str, f"{path}: ")
    return {name: _beside(path.parent, value) for name, value in checked.items()}


def _keep_first(layers: list[dict[str, Any]], rivals: tuple[str, ...]) -> None:
    """Of settings that rule each other out, only the one with the highest precedence stays."""
    decided = False
    for layer in layers:
        given = [name for name in rivals if name in layer]
        if decided:
            for name in given:
                del layer[name]
        elif len(given) > 1:
            raise UsageError(f"give only one of the settings {' and '.join(given)}")
        decided = decided or bool(given)


def load(
    flags: Mapping[str, Any], config: str | None, environment: Mapping[str, str], rivals: tuple[str, ...] = ()
) -> Settings:
    config = config or environment.get(_variable("config"))
    layers = [_checked(flags, flag), _from_variables(environment), _from_file(Path(config)) if config else {}]
    secrets = [(name, f"{name}_file") for name in ("token", "mqtt_password")]
    for group in (rivals, *secrets):
        _keep_first(layers, group)
    merged = layers[2] | layers[1] | layers[0]
    for name, file in secrets:
        if file in merged:
            merged[name] = read_text(merged[file]).strip()
            if not merged[name]:
                raise UsageError(f"{merged[file]} is empty, so it holds no {name.replace('_', ' ')}")
    if merged.get("start", 0) >= merged.get("end", float("inf")):
        raise UsageError("start must be before end")
    for name in _ONE_A_DETECTOR:
        given = merged.get(name, ())
        for detector in dict.fromkeys(detector for detector, value in given if value != dict(given)[detector]):
            logger.warning("%s is given twice for %s; only the last is used", flag(name), detector)
    return Settings(**merged)
