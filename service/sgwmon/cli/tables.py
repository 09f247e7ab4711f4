"""A status as a short table for the terminal."""

from collections.abc import Iterator, Sequence
from textwrap import wrap
from typing import Any

from sgwmon.checks.check import Check
from sgwmon.core.names import ALPHAS, VIEWS, alpha_label
from sgwmon.core.timescale import utc_text
from sgwmon.correlation.estimates import Estimate
from sgwmon.results.status import BaselineStatus, Status
from sgwmon.results.verdict import listed


def budget_lines(baseline: BaselineStatus) -> Iterator[str]:
    """Nothing, for a baseline without magnetometers."""
    if baseline.magnetic_coverage is None:
        return
    columns: dict[str, Sequence[Any]] = {
        "measured": baseline.magnetic_measured,
        "Ω less that": baseline.estimates_less_magnetic,
    }
    columns |= {"by the given couplings": baseline.magnetic} if baseline.magnetic else {}
    yield f"  {'Magnetic part (rank)':<20}" + "".join(f"{title:>24}" for title in columns)
    for alpha in ALPHAS:
        found = ([each for each in own if (each.statistic, each.alpha) == ("rank", alpha)] for own in columns.values())
        cells = (f"{own[0].omega:.2e} ± {own[0].sigma:.2e}" if own else "not known" for own in found)
        yield f"  {'α = ' + alpha_label(alpha):<20}" + "".join(f"{cell:>24}" for cell in cells)
    yield from wrap(baseline.magnetic_note or "", _WIDTH, initial_indent="  ", subsequent_indent="  ")
    yield ""


def witness_lines(status: Status) -> Iterator[str]:
    """How many are well, and a line for each that is not."""
    if status.witnesses:
        troubled = [each for each in status.witnesses if each.state != "ok" or each.coverage < 0.9]
        yield f"Witnesses: {len(status.witnesses) - len(troubled)} of {len(status.witnesses)} are well"
        for each in troubled:
            yield f"  {each.channel}: {each.state}, covering {each.coverage:.0%}. {each.note or ''}".rstrip()
        yield ""


_TIME_SCALE = 8
_MOST_ALERTS = 20
_WIDTH = 100


def warnings(status: Status) -> list[str]:
    """What a reader must know before any number."""
    notes = ["SIMULATED strain."] if status.simulated else []
    if status.injected:
        notes.append(status.injected)
    if status.time_shift:
        notes.append(f"TIME-SHIFTED by {status.time_shift} s: a null test, not a measurement.")
    notes.append(f"Verdict: {status.verdict.name.replace('_', ' ').upper()}. {status.verdict.summary}")
    for baseline in status.baselines:
        if failing := dict.fromkeys(check.name for check in baseline.checks if check.passed is False):
            notes.append(f"Ω of {baseline.name} is SUSPECT: it fails the check of {listed(failing)}.")
        elif baseline.suspect:
            notes.append(f"Ω of {baseline.name} is SUSPECT. {baseline.doubts[0]}")
        if baseline.excess:
            notes.append(f"{baseline.name} has an EXCESS. {baseline.excess.summary}")
        if baseline.note:
            notes.append(f"{baseline.name}: {baseline.note}")
    return notes


def _estimates(estimates: list[Estimate]) -> Iterator[str]:
    yield f"  {'statistic':<10}{'α':>6}{'Ω':>11}{'σ':>11}{'SNR':>8}{'p-value':>10}{'95% limit':>11}{'Bayesian':>11}"
    for each in estimates:
        yield (
            f"  {each.statistic:<10}{alpha_label(each.alpha):>6}{each.omega:>11.2e}{each.sigma:>11.2e}{each.snr:>8.2f}"
            f"{each.p_value:>10.2g}{each.upper_limit_95:>11.2e}{each.bayesian_upper_limit_95:>11.2e}"
        )


def _variance_ratios(baseline: BaselineStatus) -> Iterator[str]:
    ratios = [each for each in baseline.variance_ratios if (each.estimator, each.span) == ("product", "total")]
    scale = min(_TIME_SCALE, max(each.time_scale for each in ratios))
    yield f"  Variance ratio at {scale} s (1 means no correlated noise)"
    rows = {view: [each for each in ratios if (each.view, each.time_scale) == (view, scale)] for view in VIEWS}
    yield f"  {'Hz':<8}" + "".join(f"{f'{each.f_low}–{each.f_high}':>16}" for each in rows["raw"])
    for view, row in rows.items():
        yield f"  {view:<8}" + "".join(f"{f'{each.value:.2f} ±{each.error:.2f}':>16}" for each in row)


def _checks(baseline: BaselineStatus) -> Iterator[str]:
    """One line if none fails. Otherwise a row for each check, then the sentence of each that fails,"""
    if not any(check.passed is False for check in baseline.checks):
        whole = [check for check in baseline.checks if check.span == "total"]
        groups = {
            text: [each.name for each in whole if each.passed is passed]
            for text, passed in (("passed", True), ("not judged", None))
        }
        yield "  Checks " + "; ".join(f"{text}: {', '.join(names)}" for text, names in groups.items() if names)
        return
    spans = list(dict.fromkeys(check.span for check in baseline.checks))
    yield f"  {'Check':<10}" + "".join(f"{span:>14}" for span in spans)
    sentences = []
    for name in dict.fromkeys(check.name for check in baseline.checks):
        own = {check.span: check for check in baseline.checks if check.name == name}
        yield f"  {name:<10}" + "".join(f"{_outcome(own.get(span)):>14}" for span in spans)
        sentences += [f"{name}: {check.summary}" for check in own.values() if check.passed is False][:1]
    for after in baseline.proposed_estimates:
        if (after.statistic, after.alpha) == ("rank", 0):
            sentences.append(
                f"With the {len(baseline.proposed_notches)} proposed notches, Ω would be {after.omega:.2e} ± "
                f"{after.sigma:.2e} (rank, α = 0). Save them with --write-notches; apply them with --notch-list."
            )
    for sentence in sentences:
        yield from wrap(sentence, _WIDTH, initial_indent="  ", subsequent_indent="    ", break_on_hyphens=False)


def _exclusions(baseline: BaselineStatus) -> Iterator[str]:
    for each in baseline.proposed_exclusions:
        after = (f"Ω = {e.omega:.2e} ± {e.sigma:.2e} (rank, α = 0)" for e in each.estimates if e.statistic == "rank")
        sentence = (
            f"Proposed: exclude GPS {each.start} to {each.end}, for {each.reason}. That leaves "
            f"{next(after, 'no live time')}. Save it with --write-vetoes; apply it with --veto."
        )
        yield from wrap(sentence, _WIDTH, initial_indent="  ", subsequent_indent="    ", break_on_hyphens=False)


def _outcome(check: Check | None) -> str:
    if check is None or check.passed is None:
        return "–"
    return f"{'passes' if check.passed else 'FAILS'} {check.significance:.1f}σ"


def _lines(status: Status) -> Iterator[str]:
    yield from warnings(status)
    for baseline in status.baselines:
        if not baseline.estimates or baseline.gps is None:
            yield from (f"{baseline.name}: no live time", "")
            continue
        until = f"GPS {baseline.gps:.0f} ({utc_text(baseline.gps)})"
        yield f"{baseline.name}: {baseline.live_seconds:.0f} s live, to {until}"
        yield from (*_estimates(baseline.estimates), "", *_variance_ratios(baseline), "", *_checks(baseline))
        yield from (*_exclusions(baseline), "")
        yield from budget_lines(baseline)
    if len(status.baselines) > 1:
        yield from ("Combined" + " (SUSPECT)" * status.suspect, *_estimates(status.combined.estimates), "")
    yield from witness_lines(status)
    for alert in status.alerts[:_MOST_ALERTS]:
        until = "the end" if alert.until_gps is None else f"{alert.until_gps:.0f}"
        yield f"Alert from GPS {alert.since_gps:.0f} to {until}: {alert.summary}"
    if len(status.alerts) > _MOST_ALERTS:
        yield f"{len(status.alerts) - _MOST_ALERTS} more alerts are in --json."


def render_table(status: Status) -> str:
    return "\n".join(_lines(status)).rstrip()
