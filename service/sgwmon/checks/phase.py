"""`phase`: an isotropic background has a real cross-spectrum. A clock error τ turns it by 2πfτ."""

import numpy as np

from sgwmon.checks import bands, chance
from sgwmon.checks.check import Finding, SpanSums
from sgwmon.core.names import ALPHAS, pair
from sgwmon.correlation.fine import CELL_FREQUENCY, MIRROR_FREQUENCY, RANK, Notched
from sgwmon.physics.background import REFERENCE_FREQUENCY

PASSED = "The cross-spectrum has no imaginary part."

_CLEAR_BACKGROUND = 5.0  # σ; under this, the real part is too poor a yardstick for a delay
_DELAYS = np.linspace(-8e-3, 8e-3, 65)  # seconds; at 10 ms a delay passes for a change of sign
_DELAY_ALPHAS = np.arange(-3, 6.1, 1 / 3)
_WORTH_A_DELAY = 3.0  # σ, under every level that clears the check


def _heard(spectrum: Notched, alphas: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Power laws as each cell hears them, at its own frequency and at its mirror image. Indexed [α, cell]."""
    share = np.clip(spectrum.mirror_share, -2, 3)  # it is wilder only where γ changes sign, and the weight is nothing
    own, image = ((each / REFERENCE_FREQUENCY) ** alphas[:, np.newaxis] for each in (CELL_FREQUENCY, MIRROR_FREQUENCY))
    return own * (1 - share), image * share


def delay_of(spectrum: Notched) -> tuple[float, float] | None:
    """The seconds by which the second site's strain is later, and their error, if a delayed power law is plain."""
    cells, (own, image) = spectrum.cells, _heard(spectrum, _DELAY_ALPHAS)
    measured, response = cells.signal[RANK] + 1j * cells.imaginary, np.maximum(cells.response[RANK, 0], 0)

    def snr(delay: float) -> float:
        turn, image_turn = (np.exp(-2j * np.pi * delay * each) for each in (CELL_FREQUENCY, MIRROR_FREQUENCY))
        model = own * turn + image * image_turn.conj()
        return float(np.max((model.conj() @ measured).real / np.sqrt((model.real**2 + model.imag**2) @ response)))

    best, step = int(np.argmax([snr(delay) for delay in _DELAYS])), _DELAYS[1] - _DELAYS[0]
    delay = _DELAYS[best]
    for _ in range(3):  # to the top of a parabola, on ever finer steps
        before, top, after = (snr(delay + side * step) ** 2 / 2 for side in (-1, 0, 1))
        if (curvature := (2 * top - before - after) / step**2) <= 0:
            return None
        delay, step = delay + (after - before) / (2 * step * curvature), step / 2
    if not 0 < best < len(_DELAYS) - 1 or snr(delay) < _CLEAR_BACKGROUND:
        return None
    return float(delay), float(np.sqrt(cells.variance[RANK].sum() / response.sum() / curvature))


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

    # A small delay's imaginary part is f times the real one, which gives a matched sum for each α.
    cells, (own, image) = span.spectrum.cells, _heard(span.spectrum, np.array(ALPHAS))
    turned = own * CELL_FREQUENCY - image * MIRROR_FREQUENCY
    imaginary = turned @ cells.imaginary / np.sqrt(turned**2 @ cells.variance[RANK])
    log_chances = [*(test[0] for test in tests), *(chance.log_normal_tail(abs(z)) + np.log(2) for z in imaginary)]
    significance = chance.significance(min(log_chances), len(log_chances))

    (first, second), as_if = pair(span.baseline), ""
    found = delay_of(span.spectrum) if significance > _WORTH_A_DELAY else None
    if found and abs(found[0]) > 3 * found[1]:
        way = "later" if found[0] > 0 else "earlier"
        as_if = (
            f", as if {second} were {abs(found[0]) * 1e3:.2g} ms {way} than {first} (±{found[1] / abs(found[0]):.0%})"
        )
    fault = (
        f"The sites are correlated out of phase, most from {low:g} to {high:g} Hz{as_if}. "
        "Check the timing and the calibration's phase at both, then look for a delayed coupling."
    )
    return Finding(significance, fault, ((low, high),))
