"""`sign`: an energy density cannot be negative. Noise that is in phase at H1 and L1 makes it so, since γ is."""

import numpy as np

from sgwmon.checks import chance
from sgwmon.checks.check import Finding, SpanSums
from sgwmon.conditioning.grid import BAND
from sgwmon.core.names import ALPHAS, alpha_label
from sgwmon.correlation.fine import RANK

PASSED = "Ω is not below zero by more than chance."

_SENSITIVE_UP_TO = (52.0, 73.0, 395.0)  # Hz, by α: 99% of the sensitivity lies below


def measure(span: SpanSums) -> Finding | None:
    signal, response, variance = span.sums[:, RANK]
    if not np.all((response > 0) & (variance > 0)):
        return None
    snr = signal / np.sqrt(variance)
    lowest = int(np.argmin(snr))
    fault = (
        f"Ω is {-snr[lowest]:.1f}σ below zero (rank, α = {alpha_label(ALPHAS[lowest])}), which no background gives, so "
        "its upper limits are too low. Accept any proposed notches; otherwise look for noise that both sites share, "
        "or for a wrong sign in one site's calibration."
    )
    significance = chance.significance(chance.log_normal_tail(-snr[lowest]), len(ALPHAS))
    return Finding(significance, fault, ((BAND[0], _SENSITIVE_UP_TO[lowest]),))
