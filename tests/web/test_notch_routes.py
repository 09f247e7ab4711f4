"""Notches, and spans of Ω(f) and the coherence, as a client of the API meets them."""

import json
import math

import numpy as np
import pytest

from sgwmon.cli.inputs import listed_notches
from sgwmon.ledger.cuts import MOST_NOTCHES
from sgwmon.settings.loading import load
from tests.support import GPS, assert_same_estimates
from tests.web.runs import AUTHORIZED, COMBED, COMBED_SECONDS, REASONS, get

RANK = 3  # its place among the estimates, for α = 0


def add(http, bands, reason="a test"):
    body = {"notches": [{"f_low": low, "f_high": high} for low, high in bands], "reason": reason}
    # Python's own JSON, since that of httpx refuses NaN.
    headers = AUTHORIZED | {"Content-Type": "application/json"}
    return http.post("/api/v1/notches", content=json.dumps(body), headers=headers)


def attempt(http, bands):
    return http.get("/api/v1/estimate?" + "&".join(f"notch={low}:{high}" for low, high in bands))


def suspicion(http):
    """What every route says of it."""
    status, scrape = get(http, "status"), http.get("/metrics").text
    series = ('sgwmon_suspect{baseline="H1L1"}', 'sgwmon_check_failing{baseline="H1L1",check="lines"}')
    return {
        status["baselines"][0]["suspect"],
        status["combined"]["suspect"],
        get(http, "estimate")["suspect"],
        *({"1.0": True, "0.0": False}[scrape.partition(f"{name} ")[2][:3]] for name in series),
    }


def test_a_proposal_is_tried_accepted_and_taken_back(combed):
    (before,) = get(combed, "status")["baselines"]
    proposal, spoilt = before["proposed_notches"], before["estimates"][RANK]
    assert (suspicion(combed), len(proposal) > 400) == ({True}, True)
    assert abs(spoilt["omega"] - COMBED.omega) > 4 * spoilt["sigma"]

    tried = attempt(combed, [(each["f_low"], each["f_high"]) for each in proposal]).json()
    assert_same_estimates(tried["estimates"], before["proposed_estimates"])
    assert (tried["suspect"], suspicion(combed), get(combed, "notches")["notches"]) == (False, {True}, [])
    assert get(combed, "history")["note"] is None

    done = combed.post("/api/v1/notches", json={"notches": proposal, "reason": "the comb"}, headers=AUTHORIZED)
    (after,) = get(combed, "status")["baselines"]
    assert (done.status_code, suspicion(combed), after["proposed_notches"]) == (201, {False}, [])
    assert_same_estimates(after["estimates"], before["proposed_estimates"])
    assert after["estimates"][RANK]["omega"] == pytest.approx(COMBED.omega, abs=3 * spoilt["sigma"])
    listed = get(combed, "notches")
    assert [(each["reason"], each["count"]) for each in listed["actions"]] == [("the comb", len(proposal))]
    assert {(each["reason"], each["number"]) for each in listed["notches"]} == {(proposal[0]["reason"], 1)}
    assert "notches have changed" in get(combed, "intervals")["note"]
    assert get(combed, "history")["running_omega"][-1] == pytest.approx(
        get(combed, "estimate")["estimates"][0]["omega"], rel=1e-6, abs=0
    )

    for _ in range(2):  # a repeat changes nothing
        assert combed.delete(f"/api/v1/notches/{done.json()['number']}", headers=AUTHORIZED).status_code == 200
    assert_same_estimates(get(combed, "status")["baselines"][0]["estimates"], before["estimates"], 1e-9)
    assert (suspicion(combed), get(combed, "notches")["notches"], get(combed, "status")["run"]) == ({True}, [], 1)
    assert combed.delete("/api/v1/notches/2", headers=AUTHORIZED).status_code == 404


def test_bad_notches_get_a_422_that_names_the_cause(combed):
    for bands, cause in (
        ([(50, 51), (40, 30)], "the low edge, 40 Hz, is above the high one, 30 Hz"),
        ([(math.nan, 30)], "finite number|not 'nan'"),
        ([(30, math.inf)], "finite number|not 'inf'"),
        ([(-math.inf, 30)], "finite number|not '-inf'"),
        ([(-1, 30)], "equal to 0|from 0 to 16384"),
        ([(0, 1000)], "leave no band"),
        ([(20, 200), (200, 448)], "leave no band"),
        ([(3, 4)] * (MOST_NOTCHES + 1), f"too many notches: at most {MOST_NOTCHES}"),
    ):
        for response, name in ((add(combed, bands), "notches"), (attempt(combed, bands), "notch")):
            (problem,) = response.json()["detail"]
            assert (response.status_code, problem["loc"][1]) == (422, name)
            assert any(words in problem["msg"] for words in cause.split("|")), problem
    for text in ("50", "50:51:52", "a:b", ""):
        assert combed.get("/api/v1/estimate", params={"notch": text}).status_code == 422
    assert [add(combed, *each).status_code for each in (([],), ([(50, 51)], " "), ([(50, 51)], "x" * 501))] == [422] * 3
    assert get(combed, "notches")["actions"] == []


def test_the_limits_count_what_is_listed_already(combed):
    assert add(combed, [(3, 4)] * (MOST_NOTCHES - 2) + [(20, 200)]).status_code == 201
    for response in (add(combed, [(200, 448)]), attempt(combed, [(200, 448)])):
        assert (response.status_code, "leave no band" in response.text) == (422, True)
    response = add(combed, [(300, 301), (302, 303)])
    assert (response.status_code, "too many notches" in response.text) == (422, True)
    assert len(get(combed, "notches")["actions"]) == 1


def test_writes_need_the_token(combed):
    add(combed, [(50, 51)])
    body = {"notches": [{"f_low": 60, "f_high": 61}], "reason": "a test"}
    for headers in ({}, {"Authorization": "Bearer wrong"}):
        assert combed.post("/api/v1/notches", json=body, headers=headers).status_code == 401
        assert combed.delete("/api/v1/notches/1", headers=headers).status_code == 401
    assert [each["f_low"] for each in get(combed, "notches")["notches"]] == [50]


@pytest.mark.filterwarnings("ignore:Input line 1")  # NumPy, of the header
def test_reasons_stay_text_in_the_downloaded_list(tmp_path, combed):
    bands = [(50.1 + number, 50.3 + number) for number in range(len(REASONS))]
    notches = [{"f_low": low, "f_high": high, "reason": why} for (low, high), why in zip(bands, REASONS, strict=True)]
    combed.post("/api/v1/notches", json={"notches": notches, "reason": "a test"}, headers=AUTHORIZED)
    assert [each["reason"] for each in get(combed, "notches")["notches"]] == list(REASONS)
    response, path = combed.get("/api/v1/notches.txt"), tmp_path / "notches.txt"
    assert response.headers["content-type"].startswith("text/plain")
    assert response.headers["content-disposition"].startswith("attachment")
    path.write_bytes(response.content)

    assert list(listed_notches(load({"notch_list": [str(path)]}, None, {})).bands) == bands
    # The two calls of pygwb's StochNotchList.load_from_file.
    assert np.loadtxt(path, delimiter=",", usecols=(0, 1)).tolist() == [list(band) for band in bands]
    reasons = [each.strip() for each in np.loadtxt(path, delimiter=",", usecols=2, dtype=str, encoding="utf-8")]
    assert reasons == [REASONS[0], "'=1+1", "a b c 20 400 d", "'12 Hz", "Ω at 41 Hz", "no reason given"]


def test_omega_by_frequency_and_the_coherence_take_a_span_and_a_run(combed):
    cut = (GPS // 600 + 1) * 600  # where two stored pieces meet
    spans = ({}, {"end": cut}, {"start": cut})

    def summed(**query):
        """Ω(f) added up as pygwb does, with the rms of its bins about that, in their own σ."""
        found = get(combed, "diagnostics/omega-spectrum", statistic="rank", **query)
        omega, weights = np.array(found["omega"]), np.array(found["sigma"]) ** -2
        mean = weights @ omega / weights.sum()
        scatter = np.sqrt(np.average((omega - mean) ** 2 * weights, weights=weights))
        return found["live_seconds"], mean, weights.sum() ** -0.5, scatter, found["note"]

    for span in spans:
        estimate, coherence = get(combed, "estimate", **span), get(combed, "diagnostics/coherence", **span)
        (seconds, omega, sigma, scatter, note), own = summed(**span), estimate["estimates"][RANK]
        assert (seconds, coherence["live_seconds"], note) == (estimate["live_seconds"], seconds, None)
        assert sigma == pytest.approx(own["sigma"], rel=0.02)
        # The estimate's own weights are not quite these, and the two differ by the variance that this costs it.
        assert omega == pytest.approx(own["omega"], abs=3 * scatter * math.sqrt(own["sigma"] ** 2 - sigma**2))
    whole, early, late = (get(combed, "diagnostics/coherence", **span) for span in spans)
    assert whole["live_seconds"] == early["live_seconds"] + late["live_seconds"] > COMBED_SECONDS - 15
    assert whole["noise_level"] < min(early["noise_level"], late["noise_level"])
    loudest = np.array(whole["frequency"])[np.argsort(whole["coherence"])[-20:]]
    assert np.all(np.abs(loudest % 1 - 0.5) < 0.05)

    seconds, *_, note = summed(start=GPS + 120)
    assert (seconds, "left out" in note) == (late["live_seconds"], True)
    as_it_ended = summed()
    combed.post("/api/v1/runs", headers=AUTHORIZED)
    assert summed(run=1) == pytest.approx(as_it_ended)
    assert get(combed, "diagnostics/coherence", run=1, start=cut) == late
    for route in ("diagnostics/omega-spectrum", "diagnostics/coherence"):
        assert (get(combed, route)["frequency"], get(combed, route, run=1, end=GPS)["frequency"]) == ([], [])
        for query, name in (("run=3", "run"), ("start=9&end=8", "end"), ("start=soon", "start")):
            response = combed.get(f"/api/v1/{route}?{query}")
            assert (response.status_code, response.json()["detail"][0]["loc"][-1]) == (422, name)
