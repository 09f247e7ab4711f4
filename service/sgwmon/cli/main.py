"""The entry point. It imports a command only to run it, so that `--help` is quick."""

import logging
import os
import sys
from collections.abc import Sequence
from importlib import import_module

from sgwmon.cli.parser import RIVALS, build_parser
from sgwmon.errors import SgwmonError, UsageError
from sgwmon.settings.loading import load
from sgwmon.settings.table import SPECS
from sgwmon.tuning import keep_freed_memory


def _set_up_process(command: str) -> None:
    # The matrices are small: more threads only spin.
    for variable in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    keep_freed_memory()
    timed = command in ("serve", "demo", "publish")
    logging.basicConfig(format="%(asctime)s %(levelname)s %(message)s" if timed else "sgwmon: %(message)s")
    logging.getLogger("sgwmon").setLevel(logging.INFO)
    # uvicorn warns of each connection over the limit, and of each malformed request.
    logging.getLogger("uvicorn").setLevel(logging.ERROR)
    for stream in (sys.stdout, sys.stderr):
        if reconfigure := getattr(stream, "reconfigure", None):
            reconfigure(errors="backslashreplace")


def main(argv: Sequence[str] | None = None) -> int:
    _set_up_process(next(iter(sys.argv[1:] if argv is None else argv), ""))
    try:
        arguments = build_parser().parse_args(argv)
        flags = {name: value for name, value in vars(arguments).items() if name in SPECS and value is not None}
        settings = load(flags, arguments.config, os.environ, RIVALS.get(arguments.command, ()))
        import_module(f"sgwmon.cli.{arguments.command}").run(arguments, settings)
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
