"""`sgwmon simulate`"""

from argparse import Namespace

from sgwmon.cli.scenario_flags import scenario
from sgwmon.errors import SgwmonError
from sgwmon.settings.table import Settings
from sgwmon.simulation.simulator import Simulator
from sgwmon.simulation.writing import write_files


def run(arguments: Namespace, settings: Settings) -> None:
    simulator = Simulator(scenario(arguments, settings.watched))
    file_seconds = arguments.file_seconds or (64 if arguments.format == "gwf" else 4096)
    try:
        for path in write_files(simulator, arguments.out, arguments.duration or 600, file_seconds, arguments.format):
            print(path)
    except BrokenPipeError:
        raise
    except (OSError, RuntimeError) as error:
        raise SgwmonError(f"cannot write into {arguments.out}: {str(error).splitlines()[0]}") from error
