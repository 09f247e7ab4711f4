"""`sgwmon simulate`"""

from argparse import Namespace
from itertools import chain

from sgwmon.cli.scenario_flags import scenario
from sgwmon.errors import SgwmonError
from sgwmon.io.roster import roster
from sgwmon.settings.table import Settings
from sgwmon.simulation.surroundings import Surroundings, WitnessedSimulator
from sgwmon.simulation.writing import write_files, write_witness_files


def run(arguments: Namespace, settings: Settings) -> None:
    witnesses, surroundings = roster(settings, settings.watched), Surroundings(**arguments.field or {})
    simulator = WitnessedSimulator(scenario(arguments, settings.watched), witnesses, surroundings)
    file_seconds = arguments.file_seconds or (64 if arguments.format == "gwf" else 4096)
    layout = simulator, arguments.out, arguments.duration or 600, file_seconds, arguments.format
    try:
        for path in chain(write_files(*layout), write_witness_files(*layout)):
            print(path)
    except BrokenPipeError:
        raise
    except (OSError, RuntimeError) as error:
        raise SgwmonError(f"cannot write into {arguments.out}: {str(error).splitlines()[0]}") from error
