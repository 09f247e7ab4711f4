import pytest

from sgwmon.io.gwosc import download
from sgwmon.simulation.scenario import Scenario
from sgwmon.simulation.simulator import Simulator
from tests.io.gwosc.stand_in import RATE, StandIn, release

START = 1_264_312_320
SEGMENTS = {
    "H1": [(0, 50), (70, 100), (130, 140), (150, 192)],
    "L1": [(10, 96), (140, 150), (160, 192)],
    "V1": [(110, 120)],
}
"""In files of 32 s. From 96 to 160 s there are files of two detectors, which never observe together."""


@pytest.fixture(scope="session")
def public_release():
    scenario = Scenario(gps=START, rate=RATE, detectors=tuple(SEGMENTS))
    return release(Simulator(scenario), 192, 32, SEGMENTS)


@pytest.fixture(autouse=True)
def gwosc(public_release, monkeypatch, tmp_path):
    """Every test here is pointed at the stand-in, with a cache of its own and no waiting."""
    with StandIn(*public_release) as server:
        monkeypatch.setenv("GWOSC_SERVER_URL", server.url)
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
        monkeypatch.setattr(download, "WAITS", (0,) * len(download.WAITS))
        monkeypatch.setattr("gwosc.api.v2.JSON_CACHE", {})
        yield server
