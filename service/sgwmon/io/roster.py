"""The witnesses that the settings name, with the tables of their couplings read."""

import logging
import math
import re
from collections.abc import Sequence
from pathlib import Path

from sgwmon.conditioning.grid import BAND
from sgwmon.core.witnesses import picotesla_in, site_of
from sgwmon.errors import SgwmonError, UsageError
from sgwmon.io.tables import FREQUENCY, Columns, Row, Table
from sgwmon.settings.table import Settings
from sgwmon.witnesses.roster import MOST_MAGNETOMETERS, MOST_WITNESSES, Measured, PowerLaw, Roster, coupling_doubt

_COLUMNS = Columns(
    "frequency",
    frequency=FREQUENCY,
    flag="flag|flags|type|status",
    other="err|error|errors|sigma|uncertainty|counts|ambient|darm|phase",
    coupling="factor|coupling|cf",
)
_ARM_METRES = {"H1": 4000, "L1": 4000, "V1": 3000, "K1": 3000}
_STRAIN, _METRES = ("", "1", "h", "strain"), ("m", "meter", "meters", "metre", "metres")
_LARGEST_COUPLING = 1e-18  # strain per picotesla; metres per tesla give far more
_SCHUMANN_UP_TO = 40.0  # Hz

logger = logging.getLogger(__name__)


def _strain_per_picotesla(title: str, site: str) -> float:
    """The unit in a column's name. The observatories' own tables call theirs `factor`, in metres per tesla."""
    if not (stated := re.search(r"(?i)([a-z1]*)[ _]*(?:/|(?<![a-z])per(?![a-z]))[ _]*([a-zµμ]+)", title)):
        return 1e-12 / _ARM_METRES[site] if title.strip().lower() == "factor" else 1.0
    if (length := stated[1].lower()) not in _STRAIN + _METRES or not (picotesla := picotesla_in(stated[2])):
        raise ValueError(f"the unit of {title!r} is not known; give strain/pT or m/T")
    return 1 / picotesla / (_ARM_METRES[site] if length in _METRES else 1)


def read_coupling(path: Path, site: str = "H1") -> Measured:
    """Hz and the coupling's size, in any order. An upper limit counts as a value; rows with none are skipped."""
    rows, limits = dict[float, float](), list[float]()

    def add(row: Row) -> None:
        flag = row.cell("flag").lower()
        if re.search("no.?data|thresholds? not met", flag):
            return
        frequency, coupling = row.numbers("frequency", "coupling")
        if frequency == 0 or coupling == 0:
            return
        coupling = abs(coupling) * _strain_per_picotesla(row.title(row.columns("frequency", "coupling")[1]), site)
        if not (0 < frequency < math.inf and coupling < _LARGEST_COUPLING):
            raise ValueError(
                f"expected a positive frequency, and up to {_LARGEST_COUPLING:g} strain per picotesla. "
                "For another unit, name it in a header, as in coupling [m/T]"
            )
        if rows.setdefault(frequency, coupling) != coupling:
            raise ValueError("this frequency has had another value")
        limits.extend([frequency] * ("upper" in flag))

    list(Table(add, _COLUMNS).read(path))
    if limits:
        logger.warning("%s: %d rows are upper limits, so the magnetic budget may be too large", path, len(limits))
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
        {
            site: read_coupling(each, site) if isinstance(each, Path) else PowerLaw(*each)
            for site, each in settings.coupling
        },
    )
    for doubt in filter(None, (coupling_doubt(*each) for each in found.couplings.items())):
        logger.warning("%s", doubt)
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
