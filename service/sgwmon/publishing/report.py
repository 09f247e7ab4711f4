"""One HTML file that holds a span of a run with its plots, and needs no network."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from string import Template
from typing import Any

import numpy as np

from sgwmon.correlation.estimates import estimates
from sgwmon.fitting.fit import Choices, fit_spectra
from sgwmon.pages import STATIC, plotly_script
from sgwmon.publishing import review
from sgwmon.publishing.export import export, has_spectrum, spectra
from sgwmon.publishing.provenance import Provenance, Share
from sgwmon.results import diagnostics, frequency
from sgwmon.results.history import thinned
from sgwmon.results.span import Span
from sgwmon.results.spectrogram import Grid, Spectrogram, spectrogram
from sgwmon.results.status import BaselineStatus
from sgwmon.results.witnesses.documents import magnetic

_TIME_SCALE, _POINTS = 8, 500
_ROWS = 80
_STYLES = ("style.css", "report.css")
_SCRIPTS = ("format.js", "captions.js", "plots.js", "time-plots.js", "report-plots.js", "report-parts.js", "report.js")


@dataclass(frozen=True)
class ReportChoices:
    statistic: str = "rank"
    calibration: float = 0.0
    given: Mapping[str, Any] = field(default_factory=dict)
    """The settings that chose the strain."""


def shared_noise(span: Span) -> Spectrogram:
    return spectrogram(span, Grid(), _ROWS)


def excesses(spans: Sequence[Span]) -> list[str]:
    return [f"{span.name}: {found.summary}" for span in spans if (found := span.excess)]


def embedded(contents: Mapping[str, Any]) -> str:
    """JSON that cannot end the script element which holds it."""
    return json.dumps(contents, default=vars, allow_nan=False, separators=(",", ":")).replace("<", "\\u003c")


def _result(spans: Sequence[Span], choices: ReportChoices) -> dict[str, Any]:
    """What one baseline and the combination of several both have."""
    contents = {
        "estimates": estimates(np.sum([span.running.sums for span in spans], axis=0)),
        "history": thinned(spans, choices.statistic, 0.0, _TIME_SCALE, _POINTS),
    }
    if not any(map(has_spectrum, spans)):
        return contents
    measured = spectra(spans, choices.statistic, {})
    fit = fit_spectra(measured, Choices(calibration=(choices.calibration,)))
    return contents | {"fit": vars(fit) | {"inputs": None}, "sensitivity": review.sensitivity_curve(measured)}


def _by_frequency(span: Span, statistic: str) -> dict[str, Any]:
    if span.spectrum is None or not has_spectrum(span):
        return {}
    own, rank = (export([span], name, {}) for name in (statistic, "rank"))
    return {
        "real": review.snr_spectrum(own.bins),
        "imaginary": review.snr_spectrum(rank.bins, imaginary=True),
        "cumulative": review.cumulative(own.spectrum),
        "lags": review.lag_curve(rank.bins),
        "coherence_counts": review.coherence_counts(span.spectrum.bare, own.bins),
    }


def _baseline(span: Span, status: BaselineStatus, choices: ReportChoices) -> dict[str, Any]:
    snapshot, name = span.snapshot, span.name
    has_magnetometers = snapshot.witnesses and snapshot.witnesses.roster.magnetometers
    return {
        "status": status,
        "share": Share.of(span),
        "spectrum_share": Share.of(span, spectrum=True),
        **_result([span], choices),
        **_by_frequency(span, choices.statistic),
        "omega": frequency.omega_spectrum(span, choices.statistic),
        "spectrogram": shared_noise(span),
        "coherence": frequency.coherence(span),
        "magnetic": magnetic(span, choices.statistic) if has_magnetometers else None,
        "deviates": review.minute_deviates(span, choices.statistic),
        "layers": diagnostics.layers(snapshot, name, "sign", 0.0).layers,
        "lines": diagnostics.lines(snapshot, name),
    }


def _contents(spans: Sequence[Span], choices: ReportChoices) -> dict[str, Any]:
    snapshot = spans[0].snapshot
    status = snapshot.status()
    of_run = {each.name: each for each in status.baselines}
    baselines = {span.name: _baseline(span, of_run[span.name], choices) for span in spans}
    return {
        "provenance": Provenance.of(snapshot, {name: own["share"] for name, own in baselines.items()}, choices.given),
        "statistic": choices.statistic,
        "excess": excesses(spans),
        "spectra": diagnostics.spectra(snapshot).detectors,
        "combined": _result(spans, choices) if len(spans) > 1 else None,
        "baselines": list(baselines.values()),
        "witnesses": status.witnesses,
        "alerts": [alert for span in spans for alert in span.alerts()],
    }


def render_report(spans: Sequence[Span], choices: ReportChoices) -> str:
    """The spans are of the same time in one run."""

    def joined(names: Sequence[str]) -> str:
        return "\n".join((STATIC / name).read_text(encoding="utf-8") for name in names)

    return Template(joined(["report.html"])).substitute(
        style=joined(_STYLES),
        plotly=plotly_script().read_text(encoding="utf-8"),
        scripts=joined(_SCRIPTS),
        contents=embedded(_contents(spans, choices)),
    )
