"""What the demo shows: a steady background rises out of the noise, then a shared line appears."""

from sgwmon.simulation.scenario import Line, Scenario

HISTORY = 13 * 60
"""Seconds that are there at the start: enough for the alerts to know what is normal."""

SPEED = 15
"""Times real time."""

NEW_LINE = Line(41.25, 0.08, wander=0.005, start=HISTORY + 45 * SPEED)

STORY = Scenario(
    omega=1.4e-6,
    glitches_per_minute=0.5,
    lines=(Line(60, 0.12, wander=0.01), Line(35.9, 0.05, detectors=("H1",)), NEW_LINE),
)
