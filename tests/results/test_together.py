"""Runs that are read together give the weighted mean of what each gives alone."""

import io
import json

import numpy as np
import pytest

from tests.support import GPS, blocks, client, ingest, recording
from tests.web.runs import AUTHORIZED, get

STREAM = blocks(330, 10, omega=1e-5)


@pytest.fixture(scope="module")
def http():
    """Run 2 begins within a minute of run 1, and has other cuts. Run 3 holds run 1's time again."""
    with recording() as recorder, client(recorder) as http:
        for stream, path, cut in (
            (STREAM[:26], "notches", {"notches": [{"f_low": 20, "f_high": 30}]}),
            (STREAM[26:], "exclusions", {"start": GPS + 300, "end": GPS + 301}),
        ):
            http.post(f"/api/v1/{path}", json=cut | {"reason": "a test"}, headers=AUTHORIZED).raise_for_status()
            ingest(recorder, stream)
            http.post("/api/v1/runs", headers=AUTHORIZED)
        ingest(recorder, STREAM[:6])
        yield http


@pytest.mark.parametrize("query", [{}, {"notch": "35:40"}, {"start": GPS + 60, "end": GPS + 240}])
def test_the_estimate(http, query):
    both, *alone = (get(http, "estimate", run=run, **query) for run in ("1,2", 1, 2))
    omega, sigma = np.array([[each["estimates"][6][key] for each in alone] for key in ("omega", "sigma")])
    found = both["estimates"][6]
    assert both["live_seconds"] == sum(each["live_seconds"] for each in alone) > 100
    assert found["sigma"] == pytest.approx(np.sum(sigma**-2) ** -0.5, rel=0.02, abs=0)
    assert found["omega"] == pytest.approx(np.average(omega, weights=sigma**-2), abs=0.1 * found["sigma"])


def test_the_history_the_export_the_minutes_and_the_report_follow(http):
    rank = get(http, "estimate", run="2,1")["estimates"][3]
    assert get(http, "history", run="1,2", statistic="rank")["running_omega"][-1] == pytest.approx(
        rank["omega"], abs=1e-12
    )
    export = np.load(io.BytesIO(http.get("/api/v1/spectrum.npz?run=1,2").content))
    assert export["point_estimate"] == pytest.approx(rank["omega"], abs=0.1 * rank["sigma"])
    assert "runs 1 and 2 together" in " ".join(json.loads(str(export["provenance"]))["notes"])
    minutes, link = [], "/api/v1/intervals?run=1,2&limit=1"
    while link:
        page = http.get(link).json()
        minutes, link = minutes + [each["gps"] - GPS for each in page["intervals"]], page["next"]
    assert minutes == [0, 60, 120, 120, 180, 240, 300]
    for route in ("report", "fit", "alerts", "segments", "magnetic", "intervals.csv", "diagnostics/coherence"):
        assert http.get(f"/api/v1/{route}?run=1,2").status_code == 200, route


@pytest.mark.parametrize(("runs", "cause"), [("1,3", "same time"), ("1,9", "no run 9"), ("1,", "integer")])
def test_what_cannot_be_added_is_refused(http, runs, cause):
    answer = http.get("/api/v1/estimate", params={"run": runs})
    assert (answer.status_code, cause in answer.text) == (422, True)
