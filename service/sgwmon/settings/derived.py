"""What the engine and the readers take from the settings."""

from collections.abc import Sequence

from sgwmon.alerts.alert import Thresholds
from sgwmon.channels import Channels
from sgwmon.errors import UsageError
from sgwmon.files.lists import read_notch_list
from sgwmon.monitor.engine import Analysis
from sgwmon.settings.table import Settings


def analysis(settings: Settings, detectors: Sequence[str]) -> Analysis:
    if len(detectors) < 2:
        raise UsageError("--detectors: a correlation needs at least two detectors")
    listed = read_notch_list(settings.notch_list) if settings.notch_list else []
    return Analysis(tuple(detectors), settings.time_shift, tuple(sorted({*settings.notch, *listed})))


def thresholds(settings: Settings) -> Thresholds:
    return Thresholds(settings.false_alarms_per_day, settings.line_growth, settings.smallest_line)


def channels(settings: Settings) -> Channels:
    return Channels(
        dict(settings.channel),
        dict(settings.state_channel),
        dict(settings.observing_mask),
        dict(settings.injection_mask),
    )
