"""Answers are shared between clients, yet never outdated, and nobody waits for another's work."""

import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pytest
from fastapi.testclient import TestClient

from benchmarks.programs import wait_for
from sgwmon.results import diagnostics, history
from sgwmon.results.judging import Checker
from sgwmon.web import cache
from tests.support import GPS, blocks, client, ingest, recording
from tests.web.runs import AUTHORIZED, get

POLLED = (
    *("status", "estimate", "history", "alerts", "exclusions", "notches", "actions", "runs"),
    *(f"diagnostics/{name}" for name in ("spectra", "layers", "lines", "omega-spectrum", "coherence")),
)
STREAM = blocks(136, 4)


@pytest.fixture
def live():
    with recording() as recorder, client(recorder) as http:
        ingest(recorder, STREAM[:-4])
        yield recorder, http


@contextmanager
def held_up(monkeypatch, owner, method, request):
    """Sends a request, and keeps it inside a method meanwhile. Later calls of the method go through."""
    entered, release, original = threading.Event(), threading.Event(), getattr(owner, method)

    def slow(*arguments):
        if not entered.is_set():
            entered.set()
            assert release.wait(20), "another request waited for this one"
        return original(*arguments)

    monkeypatch.setattr(owner, method, slow)
    with ThreadPoolExecutor(1) as pool:
        answer = pool.submit(request)
        assert entered.wait(20)
        try:
            yield answer
        finally:
            release.set()
    answer.result()


def everything(http):
    found = {route: get(http, route) for route in POLLED}
    for detector in found["status"]["detectors"]:
        del detector["data_age_seconds"], detector["lag_seconds"]
    return found


def test_after_any_change_a_repeated_question_gets_what_a_new_service_would_say(live):
    recorder, http = live
    span = {"start": GPS, "end": GPS + 60, "reason": "a test"}
    notch = {"notches": [{"f_low": 30, "f_high": 40}], "reason": "a test"}
    for change in (
        lambda: ingest(recorder, STREAM[-4:-3]),  # of one detector
        lambda: ingest(recorder, STREAM[-3:]),
        lambda: http.post("/api/v1/exclusions", json=span, headers=AUTHORIZED),
        lambda: http.delete("/api/v1/exclusions/1", headers=AUTHORIZED),
        lambda: http.post("/api/v1/notches", json=notch, headers=AUTHORIZED),
        lambda: setattr(recorder.vitals, "storage_problem", "the disk is full"),
        lambda: setattr(recorder.vitals, "storage_problem", None),
        lambda: http.post("/api/v1/runs", headers=AUTHORIZED),
    ):
        before = everything(http)
        assert everything(http) == before
        change()
        assert everything(http) == everything(client(recorder)) != before


def test_a_document_is_made_once_for_all_who_ask(live, monkeypatch):
    (_, http), made, layers = live, [], diagnostics.layers
    get(http, "status")
    monkeypatch.setattr(diagnostics, "layers", lambda *arguments: made.append(1) or layers(*arguments))
    answers = [get(http, "diagnostics/layers", **query) for query in ({}, {}, {}, {"alpha": 3})]
    assert (len(made), [answer == answers[0] for answer in answers]) == (2, [True, True, True, False])


def test_a_long_query_holds_up_nobody(live, monkeypatch):
    _, http = live
    with held_up(monkeypatch, history, "estimate", lambda: get(http, "estimate", notch="30:40")) as slow:
        assert everything(http)["estimate"]["live_seconds"] > 0
        assert not slow.done()


def test_while_an_action_is_worked_out_others_get_the_numbers_from_before(live, monkeypatch):
    _, http = live
    monkeypatch.setattr(cache, "_STILL_RECENT", 60)
    before = everything(http)
    notch = {"notches": [{"f_low": 30, "f_high": 40}], "reason": "a test"}
    with held_up(
        monkeypatch, Checker, "judgement", lambda: http.post("/api/v1/notches", json=notch, headers=AUTHORIZED)
    ):
        assert everything(http) == before
        assert http.get("/metrics").status_code == 200
    sigmas = [each["combined"]["estimates"][0]["sigma"] for each in (before["status"], get(http, "status"))]
    assert sigmas[1] > 1.1 * sigmas[0]


def test_in_a_crowd_not_even_the_first_to_ask_waits_for_new_numbers(live, monkeypatch):
    recorder, http = live
    monkeypatch.setattr(cache, "_STILL_RECENT", 60)
    crowd = [TestClient(http.app, client=("127.0.0.1", port)) for port in range(1, 11)]
    (before,) = {get(each, "status")["baselines"][0]["gps"] for each in crowd}
    for block in STREAM[-4:]:
        recorder.ingest(block)
    with held_up(monkeypatch, Checker, "judgement", lambda: get(crowd[0], "status")) as first:
        assert first.result(10)["baselines"][0]["gps"] == before
    wait_for(lambda: get(crowd[0], "status")["baselines"][0]["gps"] == before + 8)


def test_numbers_that_nobody_has_asked_for_lately_do_not_stand_in(live, monkeypatch):
    recorder, http = live
    monkeypatch.setattr(cache, "_STILL_RECENT", 0)
    get(http, "status")
    for block in STREAM[-4:]:
        recorder.ingest(block)
    with held_up(monkeypatch, Checker, "judgement", lambda: get(http, "status")):
        assert http.app.state.context.ready.at_once() is None
