"""`phase`: an isotropic background has a real cross-spectrum. A clock error τ turns it by 2πfτ."""

import numpy as np

from sgwmon.checks import bands, chance
from sgwmon.checks.check import Finding, SpanSums
from sgwmon.core.names import pair
from sgwmon.correlation.fine import CELL_FREQUENCY, RANK, TILT

PASSED = "The cross-spectrum has no imaginary part."

_CLEAR_BACKGROUND = 5.0  # σ; under this, the real part is too poor a yardstick for a delay
_SMALL_TURN = 1.0  # the tangent up to which one phase stands for the whole band


def measure(span: SpanSums) -> Finding | None:
    if span.spectrum is None or span.spectrum_seconds < bands.SHORTEST:
        return None
    narrow = bands.Bands.of(span.spectrum)
    if not narrow.usable.any():
        return None
    tests = []
    for width in bands.WIDTHS:
        variance = bands.widened(narrow.variance, width)
        used = np.flatnonzero(variance)
        deviates = bands.widened(narrow.imaginary, width)[used] / np.sqrt(variance[used])
        edges = bands.edges_of(int(used[np.argmax(np.abs(deviates))]), width)
        tests.append((chance.log_chi_squared_tail(float(deviates @ deviates), len(used)), edges))
    low, high = min(tests)[1]

    # A delay's imaginary part is f times the real one, which gives a matched sum for each α.
    cells, tilt = span.spectrum.cells, TILT[:, : len(CELL_FREQUENCY)]
    turned = tilt * CELL_FREQUENCY
    imaginary = turned @ cells.imaginary / np.sqrt(turned**2 @ cells.variance[RANK])
    log_chances = [*(test[0] for test in tests), *(chance.log_normal_tail(abs(z)) + np.log(2) for z in imaginary)]

    first, second = pair(span.baseline)
    real = turned @ cells.signal[RANK] / np.sqrt(turned**2 @ cells.variance[RANK])
    best, delay = int(np.argmax(real)), ""
    if real[best] > _CLEAR_BACKGROUND and 3 < abs(imaginary[best]) < _SMALL_TURN * real[best]:
        weight = turned[best] * cells.response[RANK, best]
        frequency = weight @ CELL_FREQUENCY / weight.sum()
        seconds = -np.arctan(imaginary[best] / real[best]) / (2 * np.pi * frequency)
        delay = (
            f", as if {second} were {abs(seconds) * 1e3:.2g} ms {'later' if seconds > 0 else 'earlier'} than {first}"
        )
    fault = (
        f"The sites are correlated out of phase, most from {low:g} to {high:g} Hz{delay}. "
        "Check the timing and the calibration's phase at both, then look for a delayed coupling."
    )
    return Finding(chance.significance(min(log_chances), len(log_chances)), fault, ((low, high),))
