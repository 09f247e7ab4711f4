"""Changes of settings, new runs, closed runs, and who did what."""

import io
import json
import shutil
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from fastapi.testclient import TestClient

from sgwmon.conditioning.bounds import Bounds
from sgwmon.core.block import TICKS, Flags
from sgwmon.errors import UsageError
from sgwmon.ledger.cuts import ListedNotch
from sgwmon.live import vitals
from sgwmon.settings.table import Settings
from sgwmon.simulation.scenario import SharedNoise
from sgwmon.web.app import create_app
from sgwmon.web.operators import names_by_token
from tests import support
from tests.support import GPS, GROWING, assert_same_estimates, blocks, browsing, client, ingest, recording, refusals

THREE = ("H1", "L1", "V1")
TOKEN = {"Authorization": "Bearer t"}


def part(stream, start, end, detectors=THREE):
    return [each for each in stream if start <= each.start / TICKS - GPS < end and each.detector in detectors]


def get(http, route, **query):
    return http.get(f"/api/v1/{route}", params=query).raise_for_status().json()


def act(http, route, body=None, method="POST", status=None):
    answer = http.request(method, f"/api/v1/{route}", json=body, headers=TOKEN)
    assert answer.status_code == status if status else answer.is_success, answer.text
    return answer.json()


@pytest.fixture(scope="module")
def stream():
    return blocks(400, 20, detectors=THREE)


@pytest.fixture(scope="module")
def first(tmp_path_factory, stream):
    folder = tmp_path_factory.mktemp("first")
    with recording(folder) as recorder:
        ingest(recorder, part(stream, 0, 140, THREE[:2]))
        recorder.add_notches((ListedNotch(30, 31, "a line"), ListedNotch(40, 41, "gone", 0, GPS - 7200)), "lines")
        recorder.undo_notches(recorder.add_notches((ListedNotch(50, 51, "a slip"),), "a slip").number)
        recorder.exclude(GPS - 500, GPS - 400, None, "past")
        recorder.exclude(GPS + 310, GPS + 320, None, "planned")
    return folder


@pytest.fixture
def state(tmp_path, first):
    return shutil.copytree(first, tmp_path / "state")


def test_virgo_joins_a_bound_changes_and_virgo_is_forgotten_in_one_run(state, stream):
    with recording(shutil.copytree(state, state.with_name("unbroken"))) as recorder:
        (expected,) = ingest(recorder, part(stream, 140, 400, THREE[:2])).baselines
    with recording(state, THREE, bounds=Bounds(1e-25)) as recorder:
        before = ingest(recorder, part(stream, 140, 260))
    with recording(state, bounds=Bounds(1e-25)) as recorder, client(recorder) as http:
        status = ingest(recorder, part(stream, 260, 400))
        assert (status.run, refusals(recorder)) == (1, {"detector": 7})
        assert [each.live_seconds for each in status.baselines] == [expected.live_seconds, 112, 112]
        assert_same_estimates(*([vars(each) for each in own.estimates] for own in (status.baselines[0], expected)))
        assert status.baselines[1].estimates == before.baselines[1].estimates
        assert ([each.away for each in status.detectors], status.verdict.name) == ([False, False, True], "all_well")
        assert "--detectors" in act(http, "detectors/V1/away", method="DELETE", status=422)["detail"][0]["msg"]
        assert [each["what"] for each in get(http, "actions")["actions"] if each["who"] == "monitor"] == [
            "changed detectors from H1,L1 to H1,L1,V1; quietest_strain from 2e-25 to 1e-25",
            "changed detectors from H1,L1,V1 to H1,L1",
        ]

        def provenance(**span):
            with np.load(io.BytesIO(http.get("/api/v1/spectrum.npz", params=span).content)) as export:
                return json.loads(str(export["provenance"]))

        assert [each["gps"] - GPS for each in provenance()["settings"]["changes"]] == [120, 240]
        assert sum("The settings changed" in note for note in provenance()["notes"]) == 2
        early = provenance(end=GPS + 120)["settings"]
        assert (early["changes"], early["detectors"]) == ([], ["H1", "L1"])
    with browsing(state) as recorder:
        assert recorder.snapshot.status().combined.estimates == status.combined.estimates


def test_strain_that_is_taken_before_the_recovery_is_kept_as_in_the_demo(stream):
    with recording() as recorder:
        ingest(recorder, part(stream, 0, 40, THREE[:2]))
        recorder.recover()
        status = ingest(recorder, part(stream, 40, 80, THREE[:2]))
    assert status.baselines[0].live_seconds == 72


def kept(recorder):
    snapshot = recorder.snapshot
    return snapshot.run, [each.reason for each in (*snapshot.notches.in_force, *snapshot.exclusions)]


def test_a_run_that_starts_by_itself_inherits_and_one_that_is_asked_for_may(state, stream):
    with recording(state, time_shift=2) as recorder:
        assert kept(recorder) == (2, ["a line", "planned"])
        ingest(recorder, part(stream, 0, 20, THREE[:2]))
        ingest(recorder, [replace(stream[0], flags=Flags.NONE)])
        assert kept(recorder) == (3, ["a line", "planned"])
    with recording(state, time_shift=2) as recorder, client(recorder) as http:
        act(http, "runs", {"inherit": True})
        assert kept(recorder) == (4, ["a line", "planned"])
        act(http, "runs")
        assert kept(recorder) == (5, [])
        assert get(http, "runs")["runs"][1]["reason"] == "the time shift changed from 0 s to 2 s"
        assert [each["reason"] for each in get(http, "exclusions", run=1)["exclusions"]] == ["past", "planned"]


def test_noise_that_alerts_is_not_learned_by_the_next_run_and_an_acceptance_can_be_undone(tmp_path, monkeypatch):
    scenario = replace(GROWING, omega=0, shared_noise=SharedNoise(0.3, start=840))
    stream = blocks(1440, 60, scenario)

    def firing(recorder):
        return sorted(alert.kind for alert in recorder.snapshot.alerts if alert.state == "firing")

    with recording(tmp_path) as recorder, client(recorder) as http:
        alerts = ingest(recorder, part(stream, 0, 1080)).alerts
        assert firing(recorder) == ["broadband", "line"]
        for alert, body in zip(alerts, ({"reason": "a new pump"}, None), strict=True):
            act(http, f"alerts/{alert.id}/accept", method="DELETE", status=404)
            assert act(http, f"alerts/{alert.id}/accept", body)["accepted"]
        assert firing(recorder) == []
    with recording(tmp_path) as recorder, client(recorder) as http:
        for alert in alerts:
            act(http, f"alerts/{alert.id}/accept", {"reason": "it is not"}, "DELETE")
        assert firing(recorder) == ["broadband", "line"]
        assert [each["reason"] for each in get(http, "actions")["actions"]] == ["a new pump", None, *["it is not"] * 2]
    monkeypatch.setattr(support, "RunSettings", partial(support.RunSettings, method=0))
    with recording(tmp_path) as recorder:
        assert (recorder.snapshot.run, firing(recorder)) == (2, [])
        assert ingest(recorder, part(stream, 1080, 1440)).suspect
        assert firing(recorder) == ["broadband", "line"]


@pytest.mark.parametrize("stored", [True, False])
def test_a_closed_run_is_repaired_as_it_would_have_been_while_open(tmp_path, stream, stored):
    cuts = {
        "exclusions": {"start": GPS + 70, "end": GPS + 80, "reason": "magnets"},
        "notches": {"notches": [{"f_low": 20, "f_high": 25}], "reason": "a line"},
    }
    with recording(tmp_path if stored else None) as recorder, client(recorder) as http:
        ingest(recorder, part(stream, 0, 160, THREE[:2]))
        plain, repaired = get(http, "estimate"), {}
        for route, body in cuts.items():
            act(http, route, body)
            repaired[route] = get(http, "estimate")
            act(http, f"{route}/1", method="DELETE")
        act(http, "runs")
        for route, body in cuts.items():
            for _ in range(2):  # so that the answer is cached
                assert_same_estimates(get(http, "estimate", run=1)["estimates"], plain["estimates"])
            act(http, f"{route}?run=1", body)
            assert repaired[route]["estimates"][0]["sigma"] > 1.1 * plain["estimates"][0]["sigma"]
            assert_same_estimates(get(http, "estimate", run=1)["estimates"], repaired[route]["estimates"])
            assert kept(recorder) == (2, [])
            act(http, f"{route}/2", method="DELETE", status=404)
            act(http, f"{route}/2?run=1", method="DELETE")
            act(http, f"{route}?run=3", body, status=422)
        act(http, "runs?run=1", status=422)
        assert [each["run"] for each in get(http, "actions")["actions"]] == [1] * 4 + [2] + [1] * 4


def test_a_detector_that_is_away_neither_stales_nor_pages_and_is_back_with_its_strain(tmp_path, stream, monkeypatch):
    with recording(tmp_path, THREE) as recorder, client(recorder) as http:
        ingest(recorder, part(stream, 0, 40))
        act(http, "detectors/K1/away", status=404)
        assert act(http, "detectors/V1/away", {"reason": "a month of work"})["away"]
    with recording(tmp_path, THREE) as recorder, client(recorder) as http:
        recorder.vitals.connected("the test")
        later = vitals.time.monotonic() + 1000
        monkeypatch.setattr(vitals, "time", type("Clock", (), {"monotonic": lambda: later}))
        ingest(recorder, part(stream, 40, 100, THREE[:2]))
        status = get(http, "status")
        assert (status["verdict"]["name"], status["baselines"][0]["live_seconds"]) == ("all_well", 92)
        assert "V1 is away" in status["verdict"]["summary"]
        assert "stale" not in [each["state"] for each in status["baselines"] + status["detectors"]]
        metrics = http.get("/metrics").text
        assert 'sgwmon_detector_away{detector="V1"} 1' in metrics
        assert 'sgwmon_data_age_seconds{detector="V1"}' not in metrics
        act(http, "detectors/V1/away", method="DELETE")
        assert get(http, "status")["verdict"]["name"] == "stale"
        for name in ("V1", "L1"):
            act(http, f"detectors/{name}/away")
        assert get(http, "status")["verdict"]["name"] == "not_observing"
        assert not any(each.away for each in ingest(recorder, part(stream, 100, 120)).detectors)


def test_each_action_has_a_name_a_time_and_a_reason_and_no_token_is_shown(state, tmp_path, caplog):
    (tmp_path / "operators").write_text("# the night shift\nÉquipe <b>nuit  s3cret-z  # until May\nday:s3cret-b==\n")
    settings = Settings(token="t", operators=tmp_path / "operators")
    with recording(state) as recorder, TestClient(create_app(recorder, settings)) as http:
        for token, method, route, body, status in (
            ("s3cret-z", "POST", "exclusions", {"start": GPS, "end": GPS + 9, "reason": "=1+1"}, 201),
            ("s3cret-b==", "DELETE", "exclusions/3?reason=a slip", None, 200),
            ("s3cret", "POST", "runs", None, 401),
            ("t", "POST", "runs", {"reason": "afresh"}, 201),
        ):
            answer = http.request(method, f"/api/v1/{route}", json=body, headers={"Authorization": f"Bearer {token}"})
            assert answer.status_code == status
    with browsing(state) as recorder, client(recorder) as http:
        actions = get(http, "actions")["actions"][-3:]
        assert get(http, "actions", run=2)["actions"] == actions[-1:]
    found = [(each["who"], each["reason"]) for each in actions]
    assert found == [("Équipe <b>nuit", "=1+1"), ("day", "a slip"), ("operator", "afresh")]
    assert all(abs(each["gps"] - vitals.gps_now()) < 3600 for each in actions)
    assert "s3cret" not in caplog.text
    assert b"s3cret" not in (state / "sgwmon.sqlite").read_bytes()


@pytest.mark.parametrize("text", ["", "s3cret", "night s3cret\nday s3cret", "monitor s3cret", "night #s3cret"])
def test_a_bad_list_of_operators_is_refused_and_not_quoted(tmp_path, text):
    (tmp_path / "list").write_text(text)
    with pytest.raises(UsageError, match="list") as refusal:
        names_by_token(Settings(operators=tmp_path / "list"))
    assert "s3cret" not in str(refusal.value)
