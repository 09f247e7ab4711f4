import io

import numpy as np
import pytest

from sgwmon.simulation.scenario import InjectedComb, Scenario
from tests.support import blocks, client, ingest, recording

START = 1_400_004_000
"""On a whole GPS hour."""

MINUTES, OMEGA = 40, 2e-6
COMB = InjectedComb(1, 0.5, 0.002)
TEETH = tuple((hertz + 0.48, hertz + 0.52) for hertz in range(20, 100))


def monitor(scenario, seconds):
    with recording(detectors=scenario.detectors) as recorder:
        ingest(recorder, blocks(seconds, scenario=scenario))
        yield client(recorder)


@pytest.fixture(scope="session")
def clean():
    """A live run with a background. No test changes it."""
    yield from monitor(Scenario(gps=START, seed=1, omega=OMEGA), MINUTES * 60 - 20)


@pytest.fixture(scope="session")
def combed():
    """The first half of that run, with a comb. A test takes back what it changes."""
    yield from monitor(Scenario(gps=START, seed=1, omega=OMEGA, combs=(COMB,)), MINUTES * 30)


@pytest.fixture(scope="session")
def network():
    yield from monitor(Scenario(gps=START, seed=2, detectors=("H1", "L1", "V1")), 200)


def get(http, route, **query):
    answer = http.get(f"/api/v1/{route}", params=query)
    assert answer.status_code == 200, answer.text
    if route.endswith(".npz"):
        return dict(np.load(io.BytesIO(answer.content), allow_pickle=False))
    return answer.text if route == "report" else answer.json()
