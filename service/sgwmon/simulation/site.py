"""What the strain of a real site holds, beside the noise curve and its seismic wall."""

from dataclasses import replace

from sgwmon.simulation.scenario import Forest, InjectedLine, Locks, Scenario

_HUNDRED_LAYERS = 100 / 101
CALIBRATION_LINES = (
    *(InjectedLine(frequency, _HUNDRED_LAYERS, ("H1",)) for frequency in (15.6, 16.4, 17.1, 17.6)),
    *(InjectedLine(frequency, _HUNDRED_LAYERS, ("L1",)) for frequency in (15.1, 15.7, 16.3, 16.9)),
    InjectedLine(410.3, _HUNDRED_LAYERS, ("H1",)),
    InjectedLine(434.9, _HUNDRED_LAYERS, ("L1",)),
)
"""At their frequencies in LIGO's third observing run."""

VIOLINS = Forest(16, band=(497.0, 511.0), shares=(0.3, 0.9), widths=(0.002, 0.002))

MAINS = tuple(
    InjectedLine(grid * harmonic, share, sites, wander=0.01 * harmonic, sidebands=0.02)
    for grid, sites in ((60, ("H1", "L1", "K1")), (50, ("V1",)))
    for harmonic, share in ((1, 0.1), (2, 0.02), (3, 0.02))
)

LOCKS = Locks(length=4 * 3600, gap=1200)


def like_site(scenario: Scenario) -> Scenario:
    """Adds all of these. Rates and locks that the scenario has set are kept."""
    return replace(
        scenario,
        lines=(*scenario.lines, *CALIBRATION_LINES, *MAINS),
        forests=(*scenario.forests, Forest(), VIOLINS),
        glitches_per_minute=scenario.glitches_per_minute or 1.0,
        arches_per_minute=scenario.arches_per_minute or 0.5,
        locks=scenario.locks or LOCKS,
    )
