"""Prometheus metrics, read from the snapshot at each scrape."""

import shutil
from collections.abc import Iterable, Iterator, Sequence
from typing import get_args

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from sgwmon.core.names import alpha_label, pair
from sgwmon.engine.conditioner import State
from sgwmon.engine.omissions import REASONS
from sgwmon.results.status import Status
from sgwmon.results.verdict import LEVELS
from sgwmon.web.context import COMBINED, Context

Samples = Iterable[tuple[Sequence[str], float | None]]

_ESTIMATES = (
    ("omega", "omega", "Energy density of the background at 25 Hz, over all live time."),
    ("omega_sigma", "sigma", "One standard deviation of the estimate."),
    ("snr", "snr", "The estimate over its standard deviation."),
    ("omega_upper_limit", "upper_limit_95", "Feldman-Cousins 95% upper limit."),
)


def _family(name: str, text: str, labels: Sequence[str], samples: Samples) -> Metric:
    """A counter if its name says so, or else a gauge. Values that are None, and labels that are empty, are left out."""
    kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
    family = kind(f"sgwmon_{name}", text, labels=labels)
    for values, value in samples:
        if value is not None:
            own = {label: word for label, word in zip(labels, values, strict=True) if word}
            family.add_sample(f"sgwmon_{name}", own, value)
    return family


def _estimates(status: Status) -> Iterator[Metric]:
    sources = [(each.name, each.estimates, each.day_sensitivity) for each in status.baselines]
    if len(sources) > 1:
        sources.append((COMBINED, status.combined.estimates, status.combined.day_sensitivity))
    labels = ("baseline", "statistic", "alpha")
    found = [((name, each.statistic, alpha_label(each.alpha)), each) for name, own, _ in sources for each in own]
    for name, attribute, text in _ESTIMATES:
        yield _family(name, text, labels, ((values, getattr(each, attribute)) for values, each in found))
    yield _family(
        "omega_sigma_per_day",
        "The standard deviation that one day of the recent noise would give.",
        labels,
        (((name, each.statistic, alpha_label(each.alpha)), each.sigma) for name, _, own in sources for each in own),
    )


def _baselines(status: Status, time_scale: int) -> Iterator[Metric]:
    yield _family(
        "variance_ratio",
        f"Variance ratio over the last ten minutes, at a time scale of {time_scale} s. 1 means no correlated noise.",
        ("baseline", "band", "view", "estimator"),
        (
            ((baseline.name, f"{ratio.f_low}-{ratio.f_high}", ratio.view, ratio.estimator), ratio.value)
            for baseline in status.baselines
            for ratio in baseline.variance_ratios
            if (ratio.span, ratio.time_scale) == ("recent", time_scale)
        ),
    )
    yield _family(
        "live_seconds_total",
        "Strain analysed in this run, excluded spans included.",
        ["baseline"],
        (
            ([each.name], each.live_seconds + each.excluded_seconds + each.unnotched_seconds)
            for each in status.baselines
        ),
    )
    yield _family(
        "suspect",
        "1 while a check fails or cannot be made, or broadband noise is in the estimate.",
        ["baseline"],
        (([each.name], each.suspect) for each in status.baselines),
    )


def _verdict(status: Status) -> Iterator[Metric]:
    verdict = status.verdict
    yield _family("verdict_level", "0 is well, 1 a warning, 2 critical and 3 unknown.", [], [([], verdict.level)])
    true = (([name], name in (verdict.name, *verdict.also)) for name in LEVELS)
    yield _family("verdict", "1 for the verdict, and for every lesser one that is true too.", ["name"], true)
    text = "1 while the estimate is far above what published limits allow."
    absent = {each.name for each in status.detectors if each.away}
    idle = (([each.name], not absent.isdisjoint(pair(each.name))) for each in status.baselines)
    yield _family("baseline_away", "1 while one of the baseline's detectors is away.", ["baseline"], idle)
    yield _family("excess", text, ["baseline"], (([each.name], bool(each.excess)) for each in status.baselines))
    lags = (([each.name], each.lag_seconds) for each in status.detectors if not each.away)
    yield _family("lag_seconds", "The wall clock less the end of the detector's strain.", ["detector"], lags)
    away = (([each.name], each.away) for each in status.detectors)
    yield _family("detector_away", "1 while the detector is away.", ["detector"], away)
    missing = (([each.name], each.missing_seconds) for each in status.detectors)
    yield _family("missing_seconds", "Time in this run for which no strain was taken.", ["detector"], missing)
    refusing = (([each.name], bool(each.refusing)) for each in status.detectors)
    yield _family("refusing", "1 while every block of the detector is refused.", ["detector"], refusing)


def _checks(status: Status) -> Iterator[Metric]:
    failing: dict[tuple[str, str], bool] = {}
    causes: dict[tuple[str, ...], float] = {}
    for baseline in status.baselines:
        for check in baseline.checks:
            key = baseline.name, check.name
            failing[key] = failing.get(key, False) or check.passed is False
            for cause in check.causes:
                causes.setdefault((*key, cause.channel), cause.coherence)  # the longest span's
    yield _family("check_failing", "1 if the check fails over any span.", ("baseline", "check"), failing.items())
    text = "The coherence of each witness that sees why a check fails."
    yield _family("check_cause", text, ("baseline", "check", "channel"), causes.items())


def _alerts(status: Status) -> Iterator[Metric]:
    """Causes are a series of their own: they may come later, and a change of labels would fire the alert anew."""
    firing: dict[tuple[str, ...], float] = {}
    paging: dict[tuple[str, ...], float] = {}
    causes: dict[tuple[str, ...], float] = {}
    for alert in status.alerts:
        if alert.state == "firing":
            frequency = "" if alert.frequency is None else f"{alert.frequency:g}"
            key = alert.baseline, alert.kind, f"{alert.f_low}-{alert.f_high}", frequency
            firing[key] = 1
            paging |= {key: 1} if alert.severity == "page" else {}
            causes |= {(*key, cause.channel): cause.coherence for cause in alert.causes}
    labels = ("baseline", "kind", "band", "frequency")
    yield _family("alert_firing", "1 for each growth alert that fires.", labels, firing.items())
    yield _family("alert_paging", "1 for each firing alert that cannot wait until morning.", labels, paging.items())
    text = "The coherence of each witness that sees a firing alert's noise."
    yield _family("alert_cause", text, (*labels, "channel"), causes.items())


def _witnesses(status: Status) -> Iterator[Metric]:
    labels = ("baseline", "statistic", "alpha")
    for name, text, field in (
        ("omega_magnetic", "What the shared magnetic field adds to Ω, by the given couplings", "magnetic"),
        ("omega_magnetic_measured", "What the shared magnetic field adds to Ω, as measured", "magnetic_measured"),
    ):
        parts = {
            (own.name, each.statistic, alpha_label(each.alpha)): each
            for own in status.baselines
            for each in getattr(own, field)
        }
        yield _family(name, f"{text}.", labels, ((key, each.omega) for key, each in parts.items()))
        yield _family(
            f"{name}_sigma", f"{text}: its error.", labels, ((key, each.sigma) for key, each in parts.items())
        )
    yield _family(
        "magnetic_coverage_ratio",
        "The share of the live time that the magnetometers cover.",
        ["baseline"],
        (([each.name], each.magnetic_coverage) for each in status.baselines),
    )
    yield _family(
        "witness_data_age_seconds",
        "Time since the witness's last accepted block, or since start-up.",
        ["channel"],
        (([each.channel], each.data_age_seconds) for each in status.witnesses),
    )
    yield _family(
        "witness_state",
        "1 for the state that the witness is in.",
        ("channel", "state"),
        (((each.channel, each.state), 1) for each in status.witnesses),
    )


def _detectors(status: Status) -> Iterator[Metric]:
    yield _family(
        "detector_state",
        "1 for the state that the detector is in, and 0 for the others.",
        ("detector", "state"),
        (((each.name, state), each.state == state) for each in status.detectors for state in get_args(State)),
    )
    yield _family(
        "screened_seconds_total",
        "Time in this run that was left out because it cannot have been strain.",
        ("detector", "reason"),
        (((each.name, why), each.screened_seconds.get(why, 0)) for each in status.detectors for why in REASONS),
    )
    failed = {each.name: each.failed_intervals for each in status.detectors}
    failed |= {each.name: each.failed_intervals for each in status.baselines}
    yield _family(
        "failed_intervals_total",
        "Minutes of this run in which the arithmetic of a detector or a baseline failed.",
        ["source"],
        (([name], count) for name, count in failed.items()),
    )


class MonitorCollector(Collector):
    def __init__(self, context: Context) -> None:
        self._context = context

    def _free_bytes(self) -> int | None:
        folder = self._context.settings.state_dir
        return shutil.disk_usage(folder).free if folder and folder.is_dir() else None

    def collect(self) -> Iterator[Metric]:
        status, vitals = self._context.status(), self._context.recorder.vitals
        yield from _estimates(status)
        yield from _baselines(status, self._context.settings.metric_time_scale)
        for part in (_verdict, _checks, _alerts, _detectors, _witnesses):
            yield from part(status)
        for name, text, label, by_label in (
            (
                "data_age_seconds",
                "Time since the detector's last accepted block, or since start-up.",
                "detector",
                {each.name: each.data_age_seconds for each in status.detectors if not each.away},
            ),
            ("blocks_total", "Blocks accepted since start-up.", "detector", dict(vitals.blocks)),
            ("blocks_rejected_total", "Blocks and files refused since start-up.", "reason", dict(vitals.refusals)),
        ):
            yield _family(name, text, [label], (([key], value) for key, value in by_label.items()))
        for name, text, value in (
            ("run", "The number of the present run.", status.run),
            ("simulated", "1 if the strain is simulated.", status.simulated),
            ("time_shift_seconds", "The time shift. Unless it is 0, the estimates are a null test.", status.time_shift),
            ("source_connected", "1 while the source of strain is connected.", vitals.waiting_for is None),
            ("state_free_bytes", "Free space on the disk of the state folder.", self._free_bytes()),
            ("storage_failing", "1 while the state cannot be written.", vitals.storage_problem is not None),
        ):
            yield _family(name, text, [], [([], value)])
