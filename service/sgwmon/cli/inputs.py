"""The strain and the notches that a command line names."""

from argparse import Namespace

from sgwmon.correlation.notches import Notch
from sgwmon.errors import UsageError
from sgwmon.io.strain.catalog import Catalog
from sgwmon.io.strain.selection import notch_rows, select
from sgwmon.settings.table import Settings


def notch_reasons(settings: Settings) -> dict[Notch, str]:
    """In order. The lists are read once, since they may be pipes."""
    return {(low, high): reason for low, high, reason, *_ in notch_rows(settings)}


def chosen_catalog(arguments: Namespace, settings: Settings) -> Catalog:
    if bool(arguments.files) == arguments.gwosc:
        raise UsageError("give either files of strain, or --gwosc with --start and --end")
    if arguments.files:
        return select(arguments.files, settings)
    from sgwmon.io.gwosc.catalog import gwosc_catalog

    return gwosc_catalog(settings)
