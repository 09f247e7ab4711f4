"""The strain and the notches that a command line names."""

from argparse import Namespace

from sgwmon.errors import UsageError
from sgwmon.io.strain.catalog import Catalog
from sgwmon.io.strain.selection import notch_rows, select
from sgwmon.ledger.cuts import CONFIGURED, ListedNotch, NotchList, check_leaves_a_band, in_order
from sgwmon.settings.table import Settings


def listed_notches(settings: Settings) -> NotchList:
    """In order. The lists are read once, since they may be pipes."""
    rows = {(row.low, row.high, row.start, row.end): row for row in notch_rows(settings)}.values()
    check_leaves_a_band(in_order(row[:2] for row in rows))
    return NotchList(tuple(ListedNotch(*row._replace(reason=row.reason or CONFIGURED)) for row in rows))


def chosen_catalog(arguments: Namespace, settings: Settings) -> Catalog:
    if bool(arguments.files) == arguments.gwosc:
        raise UsageError("give either files of strain, or --gwosc with --start and --end")
    if arguments.files:
        return select(arguments.files, settings)
    from sgwmon.io.gwosc.catalog import gwosc_catalog

    return gwosc_catalog(settings)
