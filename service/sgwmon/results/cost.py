"""What a cut would cost, before it is made."""

from collections.abc import Sequence
from dataclasses import dataclass

from sgwmon.core.timescale import gps_now
from sgwmon.correlation.estimates import Estimate
from sgwmon.correlation.notches import Notch
from sgwmon.ledger.chunks import DAY
from sgwmon.ledger.cuts import Cut
from sgwmon.results.snapshot import Snapshot
from sgwmon.results.span import Span
from sgwmon.results.status import Labelled


@dataclass(frozen=True)
class BaselineCost:
    name: str
    live_seconds: float
    """What Ω would lose."""
    spectrum_seconds: float
    """What Ω(f) would lose. So would Ω, once the notches change."""
    sigma_ratio: float | None
    """The rank σ for α = 0 after the cut, over that before it. None if there is none."""
    estimates: list[Estimate]
    """After the cut."""


@dataclass(frozen=True)
class Cost(Labelled):
    summary: str
    warning: str | None
    baselines: list[BaselineCost]


def warning(snapshot: Snapshot, end: float) -> str | None:
    """For an exclusion that ends then. A slip of the finger in a date would discard months of strain in silence."""
    newest = [each.gps for each in snapshot.tail.detectors.values() if each.gps]
    newest += [view.past.end for view in snapshot.baselines.values() if view.past.end]
    ahead = end - (max(newest) if newest else gps_now())
    if ahead <= DAY:
        return None
    return f"It reaches {ahead / DAY:.1f} days ahead, and all strain until then will be left out. Check its end."


def _sigma(span: Span) -> float | None:
    return next((each.sigma for each in span.estimates if (each.statistic, each.alpha) == ("rank", 0)), None)


def _of_baseline(span: Span, tried: Span) -> BaselineCost:
    before, after = _sigma(span), _sigma(tried)
    return BaselineCost(
        span.name,
        float(span.running.live_seconds - tried.running.live_seconds),
        float(span.reading.spectrum_seconds - tried.reading.spectrum_seconds),
        after / before if before and after else None,
        tried.estimates,
    )


def _in_words(cost: BaselineCost) -> str:
    words = f"{cost.name} would lose {cost.live_seconds:.0f} s of live time"
    if cost.spectrum_seconds > cost.live_seconds:
        words += f", and {cost.spectrum_seconds:.0f} s of its spectrum"
    if cost.sigma_ratio is None:
        return f"{words}. No estimate would be left."
    return f"{words}. Its σ would {'grow' if cost.sigma_ratio >= 1 else 'fall'} by {abs(cost.sigma_ratio - 1):.1%}."


def cost(spans: Sequence[Span], notches: Sequence[Notch], timed: Sequence[Cut]) -> Cost:
    """To the runs of those spans so far."""
    snapshot = spans[0].snapshot
    costs = [_of_baseline(span, span.trying(notches, timed)) for span in spans]
    ahead = next((warning(snapshot, cut.end) for cut in timed if cut.band is None), None)
    return Cost(**snapshot.labels, summary=" ".join(map(_in_words, costs)), warning=ahead, baselines=costs)
