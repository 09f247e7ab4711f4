"""The catalog that the settings select from some files. Whatever was given and is not used gets a line in the log."""

import logging
import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from sgwmon.conditioning.grid import LAYERS
from sgwmon.core import ranges
from sgwmon.core.block import TICKS
from sgwmon.core.names import DETECTORS, in_order
from sgwmon.core.timescale import EARLIEST_GPS, LATEST_GPS, gps_now
from sgwmon.errors import SgwmonError
from sgwmon.io.notch_lists import NotchRow, read_notch_rows
from sgwmon.io.segments import vetoes
from sgwmon.io.strain import finding
from sgwmon.io.strain.catalog import Catalog
from sgwmon.io.strain.choice import Chooser
from sgwmon.io.strain.notes import Notes
from sgwmon.io.strain.scanning import scan_found
from sgwmon.io.strain.series import Series
from sgwmon.io.strain.stored import StoredSeries
from sgwmon.settings import derived
from sgwmon.settings.table import Settings, flag

_MOST_ACCOUNTS = 4  # lines for each detector

logger = logging.getLogger(__name__)


def notch_rows(settings: Settings) -> tuple[NotchRow, ...]:
    """Those of every --notch-list, and of --notch with no reason."""
    sources = {str(path): read_notch_rows(path) for path in settings.notch_list}
    sources["--notch"] = [NotchRow(low, high, "") for low, high in settings.notch]
    low, high = LAYERS[0].f_low, LAYERS[-1].f_high
    for name, rows in sources.items():
        if outside := sum(row.high < low or row.low > high for row in rows):
            logger.info(
                "%s: %d of %d notches lie outside %d to %d Hz, and change nothing", name, outside, len(rows), low, high
            )
    return tuple(sorted({row for rows in sources.values() for row in rows}, key=lambda row: (row[:3], str(row))))


def _assigned(settings: Settings, files: Sequence[Path]) -> dict[Path, str]:
    """--assign takes a file or a folder by its path, or else a file by the end of its path."""
    assigned: dict[Path, str] = {}
    for detector, path in settings.assign:
        whole = path.resolve()
        matches = [file for file in files if file.resolve().is_relative_to(whole)]
        matches = matches or [file for file in files if file.parts[-len(path.parts) :] == path.parts]
        if not matches:
            logger.warning("--assign %s:%s is not used: it is none of the files", detector, path)
        for file in matches:
            if (other := assigned.setdefault(file.resolve(), detector)) != detector:
                raise SgwmonError(f"--assign gives {file} to both {other} and {detector}; name each file by its path")
    return assigned


def _report_flags(settings: Settings, found: Sequence[Series]) -> None:
    """Those that are for one detector, and met nothing to act on."""
    stored = [series for series in found if isinstance(series, StoredSeries)]
    present = {series.detector for series in found}
    # GWOSC's masks go by the names of their bits.
    judged = {s.detector for s in stored if any(not mask.channel.upper().endswith("MASK") for mask in s.masks)}
    for name in ("channel", "state_channel", "observing_mask", "injection_mask"):
        for detector, value in dict(getattr(settings, name)).items():
            own = [series for series in stored if series.detector == detector]
            if detector not in present:
                cause = f"there is no strain from {detector}"
            elif name == "channel":
                cause = "" if any(value in s.channel or value in s.label for s in own) else "the files name no channel"
            else:
                cause = "" if detector in judged or str(value).lower() == "none" else "no such state vector is read"
            if cause:
                logger.warning("%s for %s is not used: %s", flag(name), detector, cause)


def _report_files(found: Sequence[Series], catalog: Catalog) -> None:
    notes = Notes()
    used = {(part.series.path, name) for name, parts in catalog.parts.items() for part in parts}
    for series in found:
        if (series.path, series.detector) not in used:
            notes.add(
                f"no strain of {series.detector} is used from files that are vetoed, outside the span, or overlapped",
                series.path,
            )
    notes.log()
    for name in catalog.parts:
        files = {(s.path, s.account()) for s in found if s.detector == name and (s.path, name) in used}
        accounts = Counter(account for _, account in sorted(files, key=str) if account)
        for account, count in accounts.most_common(_MOST_ACCOUNTS):
            share = f" ({count} of {len(files)} files)" if len(accounts) > 1 else ""
            logger.info("%s%s: %s", name, share, account)


def _report_future(catalog: Catalog) -> None:
    """A time in the future is most likely a Unix time."""
    latest = max(parts[-1].end for parts in catalog.parts.values() if parts) / TICKS
    if latest > gps_now() + 86400 and not catalog.simulated:
        logger.warning("the strain ends at GPS %.0f, in the future; are its times Unix times?", latest)


def catalog_of(found: Sequence[Series], settings: Settings) -> Catalog:
    """What --start, --end, --segments and --veto leave of some series."""
    lists = [vetoes.SegmentList.read(each, keeps=True) for each in settings.segments]
    lists += [vetoes.SegmentList.read(each, keeps=False) for each in settings.veto]
    present = in_order(series.detector for series in found)
    missing = [name for name in settings.detectors or () if name not in present]
    if missing or not found:
        raise SgwmonError(f"the files hold no strain from {' or '.join(missing or DETECTORS)}")
    asked = [(math.ceil((settings.start or 0) * TICKS), math.floor((settings.end or LATEST_GPS) * TICKS))]
    strain = {
        name: ranges.common(
            asked, ranges.joined(span for each in found if each.detector == name for span in each.spans())
        )
        for name in present
    }
    if 0 < (settings.start or 0) < EARLIEST_GPS < min(series.extent.start for series in found) / TICKS:
        logger.warning("--start %g is a GPS time before 1984, and cuts nothing; a date is 2024-05-18", settings.start)
    pair = present if len(present) == 2 and not settings.time_shift else ()
    if any(strain.values()):
        vetoes.report(lists, strain, pair)
    scaled = found if settings.scale == 1 else [replace(series, scale=settings.scale) for series in found]
    catalog = Catalog.of(scaled, {name: ranges.common(asked, vetoes.kept(lists, name, pair)) for name in present})
    if not any(catalog.parts.values()):
        raise SgwmonError("--start, --end, --segments and --veto leave none of the files' strain")
    _report_files(found, catalog)
    _report_flags(settings, found)
    _report_future(catalog)
    return catalog


def select(paths: Sequence[Path], settings: Settings) -> Catalog:
    notes = Notes()
    try:
        files = finding.find(paths, notes, (settings.start or 0, settings.end or math.inf))
        assigned = _assigned(settings, [each.path for each in files])
        wanted, witnesses = settings.detectors or DETECTORS, frozenset(settings.witness_channels)
        namesakes = frozenset(name for name, count in Counter(each.path.name for each in files).items() if count > 1)
        found = scan_found(files, Chooser(derived.channels(settings), assigned, wanted, witnesses, notes, namesakes))
    finally:
        notes.log()
    return catalog_of(found, settings)
