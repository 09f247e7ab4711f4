"""The witnesses that the settings name, with the tables of their couplings read."""

import logging
import math
from collections.abc import Sequence
from pathlib import Path

from sgwmon.conditioning.grid import BAND
from sgwmon.core.witnesses import site_of
from sgwmon.errors import SgwmonError, UsageError
from sgwmon.io.tables import FREQUENCY, Columns, Row, Table
from sgwmon.settings.table import Settings
from sgwmon.witnesses.roster import MOST_MAGNETOMETERS, MOST_WITNESSES, Measured, PowerLaw, Roster

# The strongest coupling ever measured is near 1e-22 strain per picotesla. Metres, or tesla, give far more than this.
_LARGEST_COUPLING = 1e-18
_SCHUMANN_UP_TO = 40.0  # Hz

logger = logging.getLogger(__name__)


def read_coupling(path: Path) -> Measured:
    """Two columns: Hz, and strain per picotesla. The rows may be in any order, under a header."""
    rows = dict[float, float]()

    def add(row: Row) -> None:
        frequency, coupling = row.numbers("frequency", "coupling")
        if not (0 < frequency < math.inf and 0 < coupling < _LARGEST_COUPLING):
            raise ValueError(
                f"expected a positive frequency, and above 0 to {_LARGEST_COUPLING:g} strain per picotesla"
            )
        if rows.setdefault(frequency, coupling) != coupling:
            raise ValueError("this frequency has had another value")

    list(Table(add, Columns("frequency", frequency=FREQUENCY)).read(path))
    if len(rows) < 2 or min(rows) >= BAND[1] or max(rows) <= BAND[0]:
        raise SgwmonError(
            f"{path} needs two rows or more, of Hz and strain per picotesla, in {BAND[0]:g} to {BAND[1]:g} Hz"
        )
    if min(rows) > BAND[0] or max(rows) < _SCHUMANN_UP_TO:
        logger.warning(
            "%s covers only %g to %g Hz; the magnetic budget leaves out the rest", path, min(rows), max(rows)
        )
    return Measured(tuple(sorted(rows)), tuple(rows[frequency] for frequency in sorted(rows)))


def roster(settings: Settings, detectors: Sequence[str]) -> Roster:
    """Those of other sites than `detectors` are left out, with a warning."""
    for name, given in (("magnetometer", settings.magnetometer), ("coupling", settings.coupling)):
        keys = [key for key, _ in dict.fromkeys(given)]
        if twice := next((key for key in keys if keys.count(key) > 1), None):
            raise UsageError(f"--{name}: {twice} is given twice, with different values")
    channels = tuple(channel for channel in settings.witness_channels if site_of(channel) in detectors)
    if unused := [channel for channel in settings.witness_channels if channel not in channels]:
        logger.warning("not used, as their detectors are not: the witnesses %s", ", ".join(unused))
    found = Roster(
        channels,
        {channel: scale for channel, scale in settings.magnetometer if channel in channels},
        {site: read_coupling(each) if isinstance(each, Path) else PowerLaw(*each) for site, each in settings.coupling},
    )
    for site in detectors:
        own = found.at(site)
        magnetometers = [channel for channel in own if channel in found.magnetometers]
        for name, count, most in (
            ("witness", len(own), MOST_WITNESSES),
            ("magnetometer", len(magnetometers), MOST_MAGNETOMETERS),
        ):
            if count > most:
                raise UsageError(f"--{name}: {site} has {count}, and a site may have {most} at most")
    return found


def analysed_roster(settings: Settings, detectors: Sequence[str]) -> Roster:
    """As `roster`, for a command that makes a budget, and so should say what cannot enter one."""
    found = roster(settings, detectors)
    paired = {site_of(channel) for pair in found.all_pairs for channel in pair}
    for site in sorted(found.couplings.keys() - paired):
        logger.warning("the coupling of %s is not used: a budget needs a --magnetometer at both sites", site)
    return found
