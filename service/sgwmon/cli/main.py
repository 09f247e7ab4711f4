"""The entry point. It imports late, so that `--help` is quick, and the settings of the process come first."""

import gc
import logging
import os
import sys
from collections.abc import Callable, Sequence
from importlib import import_module

from sgwmon.core.process import defer_dataclass_methods, defer_unused_numpy, keep_freed_memory
from sgwmon.errors import SgwmonError, UsageError


def main(argv: Sequence[str], imported: Callable[[], None] = lambda: None) -> int:
    from sgwmon.cli.parser import RIVALS, build_parser
    from sgwmon.settings.loading import load
    from sgwmon.settings.table import SPECS

    try:
        arguments = build_parser().parse_args(argv)
        flags = {name: value for name, value in vars(arguments).items() if name in SPECS and value is not None}
        settings = load(flags, arguments.config, os.environ, RIVALS.get(arguments.command, ()))
        command = import_module(f"sgwmon.cli.{arguments.command}")
        imported()
        command.run(arguments, settings)
        sys.stdout.flush()
    except SgwmonError as error:
        print(f"sgwmon: {error}", file=sys.stderr)
        return 2 if isinstance(error, UsageError) else 1
    except BrokenPipeError:  # as with `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except KeyboardInterrupt:
        print("sgwmon: interrupted", file=sys.stderr)
        return 1
    return 0


def _log_to_stderr(timed: bool) -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(logging.Formatter("%(asctime)s %(levelname)s %(message)s" if timed else "sgwmon: %(message)s"))
    # uvicorn would warn of each connection over the limit, and of each malformed request.
    for name, level in (("sgwmon", logging.INFO), ("uvicorn", logging.ERROR)):
        logger = logging.getLogger(name)
        logger.addHandler(handler)
        logger.setLevel(level)
        logger.propagate = False


def _collect_only_what_follows() -> None:
    gc.freeze()
    gc.enable()


def run_process() -> int:
    """`main`, with the settings that only a process of our own may have."""
    # The matrices are small: more threads only spin.
    for variable in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    keep_freed_memory()
    gc.disable()  # imports make many objects and no garbage
    if sys.argv[1:] and {"-h", "--help", "--version"}.isdisjoint(sys.argv):
        defer_unused_numpy()
    if sys.argv[1:2] == ["analyze"]:
        defer_dataclass_methods()
    _log_to_stderr(timed=sys.argv[1:2] in (["serve"], ["demo"], ["publish"]))
    if reconfigure := getattr(sys.stdout, "reconfigure", None):
        reconfigure(errors="backslashreplace")
    status = main(sys.argv[1:], _collect_only_what_follows)
    # Arrakis' threads wait for strain, and Python would wait for them. A finished analysis has nothing to tidy.
    if "arrakis" in sys.modules or (sys.argv[1:2] == ["analyze"] and status == 0 and "distributed" not in sys.modules):
        os._exit(status)
    return status
