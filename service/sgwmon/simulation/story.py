"""What the demo shows: a background, then a shared line, a faint comb, and shared noise that grows slowly."""

from sgwmon.simulation.scenario import InjectedComb, InjectedLine, Scenario, SharedNoise
from sgwmon.witnesses.roster import PowerLaw, Roster

HISTORY = 13 * 60
"""Seconds that are there at the start: enough for the alerts to know what is normal."""

SPEED = 15
"""Times real time."""


def _after(seconds: int) -> int:
    """The story's time when a visitor has watched that long."""
    return HISTORY + seconds * SPEED


NEW_LINE = InjectedLine(41.25, 0.08, wander=0.005, start=_after(45))

COMB = InjectedComb(1.0, 0.5, 0.0005, start=_after(40), end=_after(120))
"""Each tooth is too faint for an alert. The checks need about ten minutes of it, so they fail after the line's."""

GROWTH = SharedNoise(0, 20, 45, _after(140), _after(260), final_correlation=-0.1, growth=(_after(140), _after(240)))
"""Its sign is the one that raises Ω."""

STORY = Scenario(
    omega=1.4e-6,
    glitches_per_minute=0.5,
    lines=(InjectedLine(60, 0.12, wander=0.01), InjectedLine(35.9, 0.05, detectors=("H1",)), NEW_LINE),
    combs=(COMB,),
    shared_noise=GROWTH,
)

CHAPTERS = tuple(
    (STORY.gps + start, sentence)
    for start, sentence in (
        (0, f"A background of Ω = {STORY.omega:g} rises out of the noise, among glitches and the mains."),
        (COMB.start, "Both sites get a faint comb of 1 Hz. When notches are proposed for it, accept them."),
        (
            NEW_LINE.start,
            "A line at 41.25 Hz joins the comb and raises an alert. Accept the comb's notches when shown.",
        ),
        (COMB.end, "The comb has stopped. It spoils Ω until its notches are accepted."),
        (GROWTH.start, "Shared noise from 20 to 45 Hz grows slowly from nothing. An alert will date it."),
        (GROWTH.end, "The shared noise has stopped. Accept the proposed exclusion, and Ω is the background's again."),
    )
)
"""The GPS time at which each begins, and what to tell a visitor."""

_MAGNETOMETERS = dict.fromkeys(("H1:PEM-VAULT_MAG_X", "L1:PEM-VAULT_MAG_X"), 0.305)  # pT a count, as at the sites

WITNESSES = Roster(
    ("H1:PEM-EY_MAINSMON", *_MAGNETOMETERS), _MAGNETOMETERS, dict.fromkeys(STORY.detectors, PowerLaw(2, 2.67))
)
"""The mains monitor sees the line and the comb. The coupling is that of older studies, far above today's."""
