"""The numbers on a day's page. tests/web/test_browser.py looks at it."""

import pytest

from benchmarks.statistics import drawn
from sgwmon.core.timescale import parse_time
from sgwmon.ledger.chunks import DAY, HOUR
from sgwmon.simulation.scenario import Scenario
from tests.publishing.test_report import embedded
from tests.support import blocks, browsing, client, ingest, recording
from tests.web.runs import AUTHORIZED, REASONS, get
from tests.web.week import drawn_run


def day(http, name, **query):
    return embedded(http.get(f"/day/{name}", params=query).raise_for_status().text)["runs"]


def test_the_days_add_up_to_the_run_through_any_cuts_and_outlast_it(tmp_path):
    assert parse_time("2024-05-17") == drawn.GPS + 18
    with drawn_run(tmp_path) as add:
        for start, hours in ((22, 5), (47, 1), (72, 2)):  # across a midnight, up to one, and from one
            add(drawn.GPS + start * HOUR, hours * HOUR)
    with browsing(tmp_path) as recorder, client(recorder) as http:
        cuts = {
            "exclusions": {"start": drawn.GPS + DAY + HOUR, "end": drawn.GPS + DAY + 2 * HOUR},
            "notches": {"notches": [{"f_low": 20, "f_high": 30, "start": drawn.GPS + 3 * DAY}]},
            "runs": {},
        }
        for route, body in cuts.items():
            http.post(f"/api/v1/{route}", json=body | {"reason": REASONS[0]}, headers=AUTHORIZED).raise_for_status()
        days = [day(http, f"202405{number}", statistic="rank")[0] for number in range(17, 21)]
        whole = get(http, "estimate", run=1)["estimates"][3]
        own = [each["baselines"][0] for each in days]
        assert [(each["run"], each["verdict"] is None) for each in days] == [
            (1, False),
            (1, False),
            (1, True),
            (1, False),
        ]
        assert [each["live_seconds"] / HOUR for each in own] == [2, 3, 0, 2]
        assert sum(each["weight_share"] for each in own) == pytest.approx(1, abs=1e-6)
        assert own[3]["weight_share"] < 0.7 * own[0]["weight_share"]
        weights = [each["estimate"]["sigma"] ** -2 if each["estimate"] else 0 for each in own]
        assert [each["weight_share"] for each in own] == pytest.approx(
            [w * whole["sigma"] ** 2 for w in weights], rel=0.01
        )
        assert [each["reason"] for each in days[3]["actions"]].count(REASONS[0]) >= 2
        assert REASONS[0] not in http.get("/day/20240520").text
        assert days[0]["detectors"][0]["duty_cycle"] is None  # drawn sums have no segments, like an older release's
        assert day(http, "20240517", run=2)[0]["verdict"] is None
        for name in ("20240230", "2024517", "2024W201", "19700101", "99991231", "20240517?run=9", "20240517?start=1"):
            assert http.get(f"/day/{name}").status_code == 422


def test_the_segments_add_up_to_a_day_with_a_leap_second():
    midnight = int(parse_time("2017-01-01"))
    stream = blocks(120, 20, Scenario(gps=midnight - 58))
    with recording() as recorder, client(recorder) as http:
        ingest(recorder, [each for each in stream if (each.detector, each.time_ns) != ("L1", (midnight - 38) * 10**9)])
        days = day(http, "20161231")[0], day(http, "20170101/")[0]
        recorded = get(http, "segments", end=midnight)["segments"]
    for found, length in zip(days, (DAY + 1, DAY), strict=True):
        for detector in found["detectors"]:
            own = [each for each in found["segments"] if each["detector"] == detector["name"]]
            assert [each["start"] for each in own[1:]] == [each["end"] for each in own[:-1]]
            assert sum(detector["seconds"].values()) == own[-1]["end"] - own[0]["start"] == length
    first, second = days[0]["detectors"]
    assert (first["duty_cycle"], second["seconds"]["missing"]) == (58 / (DAY + 1), 20)
    assert [each for each in days[0]["segments"] if each["state"] != "unrecorded"] == recorded
