"""`sgwmon backup`"""

from argparse import Namespace

from sgwmon.errors import UsageError
from sgwmon.settings.table import Settings
from sgwmon.store.backup import back_up


def run(arguments: Namespace, settings: Settings) -> None:
    if settings.state_dir is None:
        raise UsageError("give the --state-dir to back up")
    size = back_up(settings.state_dir, arguments.out)
    print(f"{arguments.out} holds the backup, {size / 1e6:.0f} MB. To restore it, use it as the state folder.")
