"""What the importable sgwmon offers to other programs, as plain data. Run as a script, it prints that."""

import dataclasses
import inspect
import json
import typing

import sgwmon
from sgwmon.cli.parser import build_parser
from sgwmon.settings.table import SPECS, Settings


def flags():
    commands = next(action for action in build_parser()._actions if action.dest == "command").choices
    return {
        name: sorted(flag for each in parser._actions for flag in each.option_strings)
        for name, parser in commands.items()
    }


def signature(function):
    return [[each.name, each.kind.name, repr(each.default)] for each in inspect.signature(function).parameters.values()]


def classes(*kinds):
    """Those and all the records that they hold, which a program reaches as attributes."""
    for kind in kinds:
        if dataclasses.is_dataclass(kind):
            yield kind
            yield from classes(*typing.get_type_hints(kind).values())
        else:
            yield from classes(*typing.get_args(kind))


def attributes(kind, path):
    """By the way to them, since only the outermost classes have public names."""
    yield path, [each.name for each in dataclasses.fields(kind)]
    for name, hint in typing.get_type_hints(kind).items():
        if inner := next(classes(hint), None):
            yield from attributes(inner, f"{path}.{name}")


def surface():
    public = {name: getattr(sgwmon, name) for name in sgwmon.__all__}
    functions = {name: each for name, each in public.items() if inspect.isfunction(each)}
    return {
        "flags": flags(),
        # A setting with no value may have become a list with none.
        "settings": {name: None if getattr(Settings(), name) == () else getattr(Settings(), name) for name in SPECS},
        "names": sgwmon.__all__,
        "signatures": {
            name: signature(each) for name, each in (functions | {"Status.estimate": sgwmon.Status.estimate}).items()
        },
        "fields": {
            path: fields
            for name, kind in public.items()
            if dataclasses.is_dataclass(kind)
            for path, fields in attributes(kind, name)
        },
    }


if __name__ == "__main__":
    print(json.dumps(surface()))
