"""The command line."""

import argparse
import logging
from pathlib import Path
from typing import Any, NoReturn

from sgwmon import __version__
from sgwmon.cli.scenario_flags import add_scenario_flags, checked
from sgwmon.core import names
from sgwmon.errors import UsageError
from sgwmon.settings import fit_values, values
from sgwmon.settings.table import SPECS, Settings, flag


def add_fit_flags(parser: argparse.ArgumentParser) -> None:
    text = "an export, a result of pygwb, or text with Hz, Ω(f) and σ(f); several are combined"
    parser.add_argument("files", nargs="+", type=Path, metavar="SPECTRUM", help=text)
    parser.add_argument("--json", action="store_true", help="print a document, with the posterior, instead of a table")
    parser.add_argument("--model", type=Path, metavar="FILE", help="also fit this table of Hz and Ω(f)")
    for name, (check, metavar, text, many) in fit_values.OPTIONS.items():
        valued: dict[str, Any] = {"type": checked(check), "action": "append" if many else "store", "metavar": metavar}
        parser.add_argument(flag(name), help=text, **(valued if metavar else {"action": "store_true"}))


def add_export_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--export", type=Path, metavar="FILE.npz", help="also write Ω(f) and σ(f) in pygwb's form")
    parser.add_argument(
        "--statistic", choices=names.STATISTICS, default="rank", help="of the export and the report (default: rank)"
    )
    parser.add_argument(
        "--baseline",
        type=str.upper,
        choices=names.baselines(names.DETECTORS),
        metavar="H1L1",
        help="of the export (default: all of them combined)",
    )
    text = "the relative calibration error in the report's limits, such as 0.148 (default: none)"
    parser.add_argument("--calibration", type=checked(fit_values.calibration), default=0.0, metavar="ERROR", help=text)


def add_injection_flags(parser: argparse.ArgumentParser) -> None:
    """They are no settings, so that no variable or config file can turn a measurement into a test."""
    text = "as a test, add a background with this Ω at 25 Hz (default α: 0)"
    parser.add_argument("--inject", type=checked(values.injection), metavar="OMEGA[:ALPHA]", help=text)
    parser.add_argument("--seed", type=checked(values.whole(0, 2**53)), metavar="N", help="of --inject (default: 0)")
    parser.add_argument("--keep-injections", action="store_true", help="count time flagged for hardware injections")


def add_gwosc_flag(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--gwosc", action="store_true", help="fetch public strain from --start to --end from GWOSC")


RIVALS = {"serve": ("mqtt", "frames", "arrakis"), "publish": ("frames", "arrakis"), "analyze": ("workers", "scheduler")}
"""Settings of which a command takes one."""

_COMMANDS = {
    "demo": "run the whole service on simulated strain, with no broker",
    "serve": "monitor live strain; with only --state-dir, browse what is stored",
    "publish": "send files, frames, Arrakis or the simulator to MQTT",
    "analyze": "run the same engine over files",
    "fill": "work part of a stored run out again from files, while its monitor runs or not",
    "backup": "copy a state folder, while its monitor runs or not",
    "fit": "fit power laws or a model to spectra of Ω(f), and give limits",
    "simulate": "write simulated strain to files",
}


class _Last(argparse.Action):
    """Stores a flag's value, and says so if that replaces another."""

    def __call__(self, parser: Any, namespace: argparse.Namespace, value: Any, option: str | None = None) -> None:
        if option and getattr(namespace, self.dest) not in (self.default, value):
            logging.getLogger(__name__).warning("%s is given twice; only the last is used", option)
        setattr(namespace, self.dest, value)


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        for name in (None, "store"):
            self.register("action", name, _Last)

    def error(self, message: str) -> NoReturn:
        raise UsageError(f"{message}; see {self.prog} --help")

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        parsed, unknown = super().parse_known_args(args, namespace)
        if hasattr(parsed, "files"):  # files may stand on both sides of a flag
            parsed.files += [Path(word) for word in unknown if not word.startswith("-")]
            unknown = [word for word in unknown if word.startswith("-")]
        if unknown:
            # Only the flag, since its value may be a secret.
            self.error(f"unknown argument {unknown[0].partition('=')[0]}")
        return parsed, unknown


def _add_settings(parser: argparse.ArgumentParser, command: str) -> None:
    group = parser.add_argument_group("settings", "Each is also a SGWMON_* variable and a key of the config file.")
    group.add_argument("--config", metavar="FILE.toml", help="a file of settings")
    for name, spec in SPECS.items():
        if command in spec.commands:
            default = getattr(Settings, name)
            note = " (repeatable)" if spec.many else ""
            if default:
                note = f" (default: {default:.4g})" if isinstance(default, float) else f" (default: {default})"
            options: dict[str, Any] = {"action": "append"} if spec.many else {}
            if name == "frames":
                options, note = {"action": "extend", "nargs": "+"}, ""
            group.add_argument(flag(name), metavar=spec.metavar, help=spec.help + note, **options)


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="sgwmon", description="A live monitor for the stochastic gravitational-wave background.")
    parser.add_argument("--version", action="version", version=f"sgwmon {__version__}")
    chooser = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    # Abbreviations are off, because a later flag would change what one means.
    commands = {
        name: chooser.add_parser(name, help=text, description=f"{text[0].upper()}{text[1:]}.", allow_abbrev=False)
        for name, text in _COMMANDS.items()
    }
    analyze, publish, simulate = (commands[name] for name in ("analyze", "publish", "simulate"))
    analyze.add_argument("files", nargs="*", type=Path, metavar="FILE_OR_DIR", help="strain, or lists of frames")
    analyze.add_argument("--json", action="store_true", help="print the status document instead of a table")
    analyze.add_argument("--report", type=Path, metavar="FILE.html", help="also write a report with plots")
    analyze.add_argument(
        "--less-magnetic", action="store_true", help="subtract the measured magnetic part in the export and the report"
    )
    analyze.add_argument(
        "--write-notches", type=Path, metavar="FILE", help="save the listed and the proposed notches for --notch-list"
    )
    analyze.add_argument(
        "--write-vetoes", type=Path, metavar="FILE", help="save the given vetoes and the proposed exclusions for --veto"
    )
    add_injection_flags(analyze)
    publish.add_argument("files", nargs="*", type=Path, metavar="FILE_OR_DIR", help="strain, or lists of frames")
    publish.add_argument("--simulate", action="store_true", help="send simulated strain, from the present GPS time")
    simulate.add_argument("--out", type=Path, required=True, metavar="DIR", help="the folder to write into")
    simulate.add_argument("--format", choices=("hdf5", "gwf"), default="hdf5", help="(default: hdf5)")
    simulate.add_argument(
        "--file-seconds", type=checked(values.whole(1, 10**6)), metavar="N", help="(default: 4096 for hdf5, 64 for gwf)"
    )
    fill = commands["fill"]
    fill.add_argument("files", nargs="+", type=Path, metavar="FILE_OR_DIR", help="strain, or lists of frames")
    fill.add_argument("--replace", action="store_true", help="take files that disagree with the run, as recalibrated")
    fill.add_argument("--run", type=checked(values.whole(1, 10**9)), metavar="N", help="(default: the newest)")
    fill.add_argument("--follow", action="store_true", help=argparse.SUPPRESS)  # how `serve --archive` runs it
    commands["backup"].add_argument("--out", type=Path, required=True, metavar="DIR", help="a new or empty folder")
    add_export_flags(analyze)
    add_gwosc_flag(analyze)
    add_gwosc_flag(publish)
    fit = commands.pop("fit")
    add_fit_flags(fit)
    fit.set_defaults(config=None)  # it takes no settings
    for name, command in commands.items():
        if name in ("simulate", "publish"):
            add_scenario_flags(command)
        _add_settings(command, name)
    return parser
