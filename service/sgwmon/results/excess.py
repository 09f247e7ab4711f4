"""An Ω far above what published limits allow. Steady noise with a background's shape shows in nothing else."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from sgwmon.core.names import alpha_label
from sgwmon.correlation.estimates import Estimate

if TYPE_CHECKING:
    from sgwmon.results.snapshot import Snapshot

EXCESS_AT = 4.5
"""In σ above the limit: the level at which a check of the whole run fails."""


@dataclass(frozen=True)
class Excess:
    significance: float
    times_limit: float | None
    """Ω over `--largest-background`; None if that is 0."""
    summary: str


def excess(estimates: Sequence[Estimate], snapshot: "Snapshot") -> Excess | None:
    limit, shifted = snapshot.largest_background, bool(snapshot.analysis.time_shift)
    if snapshot.simulated or snapshot.analysis.injection or math.isinf(limit):
        return None
    bound = 0.0 if shifted else limit
    above = {(each.omega - bound) / each.sigma: each for each in estimates if each.statistic == "rank"}
    if (significance := max(above, default=0.0)) < EXCESS_AT:
        return None
    found = above[significance]
    times = float(f"{found.omega / limit:.3g}") if limit else None
    allowed = (
        "zero, though a time shift leaves no background"
        if shifted
        else f"{limit:g}, the most that published limits allow"
    )
    summary = (
        f"Ω is {found.omega:.2g} (rank, α = {alpha_label(found.alpha)}), which is {significance:.1f}σ above {allowed}. "
        "That is shared noise or an injection: look for it at both sites before Ω is quoted."
    )
    return Excess(round(significance, 1), times, summary)
