"""What the engine and the readers take from the settings."""

from collections.abc import Sequence

from sgwmon.alerts.alert import Thresholds
from sgwmon.conditioning.bounds import Bounds
from sgwmon.core.channels import Channels
from sgwmon.correlation.notches import Notch
from sgwmon.engine.engine import Analysis
from sgwmon.errors import UsageError
from sgwmon.ledger.cuts import check_leaves_a_band
from sgwmon.settings.table import Settings


def analysis(settings: Settings, detectors: Sequence[str], notches: tuple[Notch, ...]) -> Analysis:
    if len(detectors) < 2:
        raise UsageError("--detectors: a correlation needs at least two detectors")
    check_leaves_a_band(notches)
    bounds = Bounds(settings.quietest_strain, settings.loudest_strain)
    return Analysis(tuple(detectors), settings.time_shift, notches, bounds)


def thresholds(settings: Settings) -> Thresholds:
    return Thresholds(
        settings.false_alarms_per_day, settings.line_growth, settings.smallest_line, settings.largest_background
    )


def channels(settings: Settings) -> Channels:
    return Channels(
        dict(settings.channel),
        dict(settings.state_channel),
        dict(settings.observing_mask),
        dict(settings.injection_mask),
    )
