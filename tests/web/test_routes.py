import csv
import io
import re
import subprocess
from contextlib import nullcontext

import pytest
from fastapi.testclient import TestClient

from sgwmon.cli import demo
from sgwmon.settings.table import Settings
from sgwmon.simulation import story
from sgwmon.simulation.scenario import Scaled
from sgwmon.web.app import create_app
from tests.support import GPS, assert_same_estimates, blocks, client, ingest, need, recording
from tests.web.runs import get

AUTHORIZED = {"Authorization": "Bearer s3cret"}


def test_history_routes_agree_with_each_other(stored):
    baseline, intervals, url = get(stored, "status")["baselines"][0], [], "/api/v1/intervals?baseline=H1L1&limit=5"
    while url:
        page = stored.get(url).json()
        intervals, url = intervals + page["intervals"], page["next"]
    assert [each["gps"] for each in intervals] == list(range(GPS, GPS + 990, 60))
    assert sum(each["live_seconds"] for each in intervals) == baseline["live_seconds"]
    assert_same_estimates(get(stored, "estimate")["estimates"], baseline["estimates"], 1e-9)

    one = get(stored, "estimate", baseline="H1L1", start="2024-05-17T16:54:42Z", end=GPS + 120)
    assert (one["live_seconds"], one["estimates"]) == (60, intervals[1]["estimates"])
    assert get(stored, "estimate", start=GPS + 960)["estimates"] == intervals[-1]["estimates"]  # the open one
    assert get(stored, "estimate", end=GPS)["estimates"] == []

    thinned = get(stored, "history", points=4, statistic="rank", alpha="0.667")
    assert (thinned["step_seconds"], len(thinned["gps"])) == (300, 4)
    assert thinned["running_omega"][-1] == pytest.approx(baseline["estimates"][4]["omega"])
    mains = next(each for each in thinned["variance_ratios"] if (each["f_low"], each["view"]) == (32, "raw"))
    assert min(mains["values"]) > 1.3

    (alert,) = get(stored, "alerts")["alerts"]
    assert get(stored, "alerts", start=GPS + 5000)["alerts"] == [alert]
    assert get(stored, "alerts", end=alert["since_gps"])["alerts"] == []

    rows = list(csv.DictReader(io.StringIO(stored.get("/api/v1/intervals.csv").text)))
    assert [float(row["omega"]) for row in rows] == [x["omega"] for each in intervals for x in each["estimates"]]
    assert {(row["time_shift"], row["simulated"]) for row in rows} == {("4", "True")}
    assert "\nsgwmon_time_shift_seconds 4.0\n" in stored.get("/metrics").text
    for path in stored.get("/openapi.json").json()["paths"]:
        others = ("{", ".", "runs", "actions", "report", "fit", "witness")
        if path.startswith("/api") and not any(word in path for word in others):
            query = {"cost": {"start": GPS, "end": GPS + 60}, "line-history": {"frequency": 60}}.get(
                path.rpartition("/")[2]
            )
            assert stored.get(path, params=query).json()["time_shift"] == 4, path


def test_a_bad_query_names_its_parameter(stored):
    for query in (
        *("intervals?start=yesterday", "intervals?start=nan", "estimate?end=1e400", "estimate?start=9&end=8"),
        *("estimate?strat=5", "estimate?baseline=H1V1", "status?run=7", f"status?run={10**30}", "intervals?limit=0"),
        *("history?alpha=1", "history?points=999999", "history?time_scale=3", "diagnostics/layers?statistic=mean"),
    ):
        response = stored.get(f"/api/v1/{query}")
        name = query.replace("&", "?").rpartition("?")[2].partition("=")[0]
        assert (response.status_code, response.json()["detail"][0]["loc"][-1]) == (422, name)


def test_actions_are_refused_when_no_token_is_configured():
    with recording() as recorder:
        http = TestClient(create_app(recorder, Settings()))
        assert http.post("/api/v1/runs", headers=AUTHORIZED).status_code == 403
        assert get(http, "status")["run"] == 1


def test_actions_need_the_token_and_outlast_a_kill(browse):
    service = browse(SGWMON_TOKEN="s3cret")
    before, (alert,) = service.baseline(), service.get("alerts")["alerts"]
    span = {"start": GPS + 60, "end": GPS + 150, "reason": "=1+1"}
    for method, path in (
        ("POST", "exclusions"),
        ("DELETE", "exclusions/1"),
        ("POST", "runs"),
        ("POST", f"alerts/{alert['id']}/accept"),
    ):
        for headers in ({}, {"Authorization": "Bearer wrong"}, {"Authorization": "Bearer ü".encode()}):
            assert service.http.request(method, f"/api/v1/{path}", json=span, headers=headers).status_code == 401

    def act(method, path, body=None):
        done = service.http.request(method, f"/api/v1/{path}", json=body, headers=AUTHORIZED).raise_for_status()
        service.stop(9)
        service.start()
        service.ready()
        return done.json()

    number = act("POST", "exclusions", span)["id"]
    assert service.baseline()["live_seconds"] == service.get("estimate")["live_seconds"] == before["live_seconds"] - 120
    assert [each["excluded"] for each in service.get("intervals", limit=4)["intervals"]] == [False, True, True, False]
    assert service.metrics()['sgwmon_live_seconds_total{baseline="H1L1"}'] == before["live_seconds"]
    rows = csv.DictReader(io.StringIO(service.http.get("/api/v1/intervals.csv").text))
    assert {row["exclusion_reason"] for row in rows} == {"", "'=1+1"}
    act("DELETE", f"exclusions/{number}")
    assert_same_estimates(service.baseline()["estimates"], before["estimates"], 1e-9)
    act("POST", f"alerts/{alert['id']}/accept")
    assert [(each["state"], each["accepted"]) for each in service.get("alerts")["alerts"]] == [("resolved", True)]
    assert act("POST", "runs", {"reason": "new calibration"})["run"] == 2
    assert service.baseline()["live_seconds"] == 0
    assert service.get("status", run=1)["baselines"][0]["live_seconds"] == before["live_seconds"]
    assert "s3cret" not in service.log


def test_schemathesis_finds_no_server_error(tmp_path, browse):
    service = browse(SGWMON_TOKEN="s3cret")
    command = [need("schemathesis"), "run", f"{service.url}/openapi.json", "--header", "Authorization: Bearer s3cret"]
    command += ["--checks", "not_a_server_error,response_schema_conformance", "--seed", "1", "--max-examples", "25"]
    # A new run has no data, so that route goes last.
    for selection in ("--exclude-path", "--include-path"):
        options = [selection, "/api/v1/runs", "--phases", "coverage,fuzzing"]
        done = subprocess.run([*command, *options], cwd=tmp_path, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout
    assert "Traceback" not in service.log
    assert len(service.get("runs")["runs"]) > 1, "the token did not reach the actions"


@pytest.mark.parametrize(
    ("settings", "shown"),
    [({}, True), ({"host": "::1"}, True), ({"host": "0.0.0.0"}, False), ({"token": "s3cret"}, False)],
)
def test_the_demo_shows_only_a_token_of_its_own_and_only_on_loopback(monkeypatch, settings, shown):
    apps = []

    async def note_the_app(app, *_):
        apps.append(app)

    monkeypatch.setattr(story, "HISTORY", 0)
    monkeypatch.setattr(demo.service, "listen", lambda *_: nullcontext())
    monkeypatch.setattr(demo.service, "run", note_the_app)
    demo.run(None, Settings(**settings))
    page = TestClient(apps[0], base_url="http://localhost").get("/").text
    assert ('value=""' not in page) == shown
    assert (apps[0].state.context.settings.token is None) == (settings == {"host": "0.0.0.0"})


def test_screened_time_is_exported_from_zero():
    with recording() as recorder, client(recorder) as http:
        ingest(recorder, blocks(130, faults=(Scaled(0, detectors=("L1",), start=64, end=96),)))
        scrape, (_, screened) = http.get("/metrics").text, get(http, "status")["detectors"]
    found = dict(re.findall(r'screened_seconds_total{detector="(\w+",reason="\w+)"} (.+)', scrape))
    assert screened["screened_seconds"]["too_quiet"] == pytest.approx(32, abs=4)
    assert float(found.pop('L1",reason="too_quiet')) == screened["screened_seconds"]["too_quiet"]
    assert list(found.values()) == ["0.0"] * 7
    assert 'sgwmon_failed_intervals_total{source="H1L1"} 0.0' in scrape
