"""What the demo shows: a background rises out of the noise, a shared line appears, and a faint comb spoils Ω."""

from sgwmon.simulation.scenario import InjectedComb, InjectedLine, Scenario
from sgwmon.witnesses.roster import PowerLaw, Roster

HISTORY = 13 * 60
"""Seconds that are there at the start: enough for the alerts to know what is normal."""

SPEED = 15
"""Times real time."""

NEW_LINE = InjectedLine(41.25, 0.08, wander=0.005, start=HISTORY + 45 * SPEED)

COMB = InjectedComb(1.0, 0.5, 0.0005, start=HISTORY + 40 * SPEED)
"""Too faint for an alert. The checks need about ten minutes of it, so they fail after the line's alert has fired."""

STORY = Scenario(
    omega=1.4e-6,
    glitches_per_minute=0.5,
    lines=(InjectedLine(60, 0.12, wander=0.01), InjectedLine(35.9, 0.05, detectors=("H1",)), NEW_LINE),
    combs=(COMB,),
)

_MAGNETOMETERS = dict.fromkeys(("H1:PEM-VAULT_MAG_X", "L1:PEM-VAULT_MAG_X"), 0.305)  # pT a count, as at the sites

WITNESSES = Roster(
    ("H1:PEM-EY_MAINSMON", *_MAGNETOMETERS), _MAGNETOMETERS, dict.fromkeys(STORY.detectors, PowerLaw(2, 2.67))
)
"""The mains monitor sees the line and the comb. The coupling is that of older studies, far above today's."""
