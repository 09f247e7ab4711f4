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
from sgwmon.publishing.export import export, spectra
from sgwmon.publishing.provenance import Provenance
from sgwmon.results import diagnostics, frequency
from sgwmon.results.excerpt import Excerpt
from sgwmon.results.history import History
from sgwmon.results.witnesses.documents import magnetic
from sgwmon.store.database import Database

_TIME_SCALE, _POINTS = 8, 500
_STYLES = ("style.css", "report.css")
_SCRIPTS = ("format.js", "plots.js", "report-plots.js", "report-tables.js", "report.js")


@dataclass(frozen=True)
class ReportChoices:
    statistic: str = "rank"
    calibration: float = 0.0
    given: Mapping[str, Any] = field(default_factory=dict)
    """The settings that chose the strain."""


def _result(history: History, excerpts: Sequence[Excerpt], choices: ReportChoices) -> dict[str, Any]:
    """What one baseline and the combination of several both have."""
    names = [each.name for each in excerpts]
    contents = {
        "estimates": estimates(np.sum([each.reading.running.sums for each in excerpts], axis=0)),
        "history": history.thinned(names, choices.statistic, 0.0, _TIME_SCALE, _POINTS),
    }
    if not any(each.notched for each in excerpts):
        return contents
    measured = spectra(excerpts, choices.statistic, {})
    fit = fit_spectra(measured, Choices(calibration=(choices.calibration,)))
    return contents | {"fit": vars(fit) | {"inputs": None}, "sensitivity": review.sensitivity_curve(measured)}


def _by_frequency(excerpt: Excerpt, statistic: str) -> dict[str, Any]:
    if excerpt.notched is None:
        return {}
    own, rank = (export([excerpt], name, {}) for name in (statistic, "rank"))
    return {
        "real": review.snr_spectrum(own.bins),
        "imaginary": review.snr_spectrum(rank.bins, imaginary=True),
        "cumulative": review.cumulative(own.spectrum),
        "lags": review.lag_curve(rank.bins),
        "coherence_counts": review.coherence_counts(excerpt.notched.bare, own.bins),
    }


def _baseline(history: History, excerpt: Excerpt, choices: ReportChoices) -> dict[str, Any]:
    snapshot, name, span = excerpt.snapshot, excerpt.name, (excerpt.start, excerpt.end)
    has_magnetometers = snapshot.witnesses and snapshot.witnesses.roster.magnetometers
    return {
        "status": excerpt.status,
        "share": excerpt.share,
        "spectrum_share": excerpt.spectrum_share,
        **_result(history, [excerpt], choices),
        **_by_frequency(excerpt, choices.statistic),
        "omega": frequency.omega_spectrum(snapshot, name, choices.statistic, *span),
        "coherence": frequency.coherence(snapshot, name, *span),
        "magnetic": magnetic(snapshot, name, choices.statistic, *span) if has_magnetometers else None,
        "deviates": review.minute_deviates(excerpt, choices.statistic),
        "layers": diagnostics.layers(snapshot, name, "sign", 0.0).layers,
        "lines": diagnostics.lines(snapshot, name),
    }


def _contents(database: Database, excerpts: Sequence[Excerpt], choices: ReportChoices) -> dict[str, Any]:
    snapshot, start, end = excerpts[0].snapshot, excerpts[0].start, excerpts[0].end
    history, shares = History(database, snapshot, start, end), {each.name: each.share for each in excerpts}
    return {
        "provenance": Provenance.of(snapshot, shares, choices.given),
        "statistic": choices.statistic,
        "spectra": diagnostics.spectra(snapshot).detectors,
        "combined": _result(history, excerpts, choices) if len(excerpts) > 1 else None,
        "baselines": [_baseline(history, each, choices) for each in excerpts],
        "witnesses": snapshot.witnesses.states() if snapshot.witnesses else [],
        "alerts": [
            alert
            for alert in snapshot.shown_alerts
            if alert.baseline in shares and alert.since_gps < end and (alert.until_gps or start) >= start
        ],
    }


def render_report(database: Database, excerpts: Sequence[Excerpt], choices: ReportChoices) -> str:
    """The excerpts are of one span of one run."""

    def joined(names: Sequence[str]) -> str:
        return "\n".join((STATIC / name).read_text(encoding="utf-8") for name in names)

    contents = json.dumps(_contents(database, excerpts, choices), default=vars, allow_nan=False, separators=(",", ":"))
    return Template(joined(["report.html"])).substitute(
        style=joined(_STYLES),
        plotly=plotly_script().read_text(encoding="utf-8"),
        scripts=joined(_SCRIPTS),
        contents=contents.replace("<", "\\u003c"),
    )
