"""One simulated quarter of an hour that many tests share: a new line, which one witness sees, and a coupled field."""

from dataclasses import asdict, is_dataclass
from functools import cache

import pytest

from benchmarks.statistics.witnesses import MAGNETOMETERS, magnetic_roster, monitor
from sgwmon.simulation.scenario import InjectedLine, Scenario
from sgwmon.simulation.surroundings import Surroundings, WitnessedSimulator
from sgwmon.witnesses.roster import Roster

SECONDS = 848
# It starts 12 minutes before a GPS hour ends, so that hours and a batch's stretches are cut within it.
GPS = 389_000 * 3600 - 720
SCENARIO = Scenario(gps=GPS, lines=(InjectedLine(41.25, 0.15, start=720),))
CULPRIT, BYSTANDER = "H1:PEM-EY_MAINSMON", "L1:PEM-CS_ACC <b>&/+#%\"'"
ROSTER = Roster(
    (CULPRIT, "L1:PEM-CS_MIC", BYSTANDER, *MAGNETOMETERS), MAGNETOMETERS, magnetic_roster(30, 2.67).couplings
)
NAMES = [
    *(word for channel in ROSTER.channels[:3] for word in ("--witness", channel)),
    *(word for channel, scale in MAGNETOMETERS.items() for word in ("--magnetometer", f"{channel}:{scale}")),
]
FLAGS = [*NAMES, "--coupling", "H1:30:2.67", "--coupling", "L1:30:2.67"]


def simulator():
    return WitnessedSimulator(SCENARIO, ROSTER, Surroundings(culprits=(CULPRIT,)))


@cache
def items():
    return tuple(simulator().all_blocks(SECONDS, 8))


def strain_only(stream):
    return [item for item in stream if not item.channel]


def witnesses_only(stream):
    return [item for item in stream if item.channel]


@cache
def unbroken():
    """The status of a monitor that got every block in time."""
    with monitor(ROSTER) as watching:
        return watching.feed(items())


def assert_same_witnesses(status, expected=None):
    """Causes, budget and states are those of the unbroken run."""
    first, second = (asdict(each) if is_dataclass(each) else each for each in (status, expected or unbroken()))
    assert first["alerts"] == second["alerts"]
    assert first["alerts"][0]["causes"]
    (one,), (two,) = first["baselines"], second["baselines"]
    assert len(one["magnetic"]) == 9
    assert one["magnetic_measured"]
    parts = ([*each["magnetic"], *each["magnetic_measured"], *each["estimates_less_magnetic"]] for each in (one, two))
    for a, b in zip(*parts, strict=True):
        assert (a["omega"], a["sigma"]) == pytest.approx((b["omega"], b["sigma"]), rel=1e-4, abs=0)
    assert one["magnetic_coverage"] == two["magnetic_coverage"]
    assert one["checks"][-1] == two["checks"][-1]
    for a, b in zip(first["witnesses"], second["witnesses"], strict=True):
        assert a | {"data_age_seconds": None} == b | {"data_age_seconds": None}, (a, b)
