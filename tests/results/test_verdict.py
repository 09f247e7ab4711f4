"""ALL WELL only when it is, and the same word on a run wherever it is shown."""

import io
import json
import sqlite3
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest

from sgwmon.cli.tables import render_table
from sgwmon.core.block import TICKS, Flags
from sgwmon.core.timescale import gps_now
from sgwmon.errors import BlockError
from sgwmon.live import vitals
from sgwmon.simulation.scenario import Scenario, SharedNoise
from tests.support import GPS, blocks, client, ingest, recording
from tests.web.runs import AUTHORIZED, get

QUIET = blocks(200, 4)


def verdict(http):
    status, scrape = get(http, "status"), http.get("/metrics").text
    assert f"sgwmon_verdict_level {status['verdict']['level']:.1f}" in scrape
    assert f'sgwmon_verdict{{name="{status["verdict"]["name"]}"}} 1.0' in scrape
    return status["verdict"]


def suspect_everywhere(recorder, http):
    record = json.loads(str(np.load(io.BytesIO(http.get("/api/v1/spectrum.npz").content))["provenance"]))
    return {
        get(http, "status")["combined"]["suspect"],
        get(http, "estimate")["suspect"],
        record["suspect"],
        "SUSPECT" in render_table(recorder.snapshot.status()),
        'sgwmon_suspect{baseline="H1L1"} 1.0' in http.get("/metrics").text,
    }


def real(stream, seconds=0):
    return [replace(block, flags=Flags.NONE, start=block.start + seconds * TICKS) for block in stream]


@pytest.fixture
def live():
    with recording() as recorder, client(recorder) as http:
        recorder.vitals.connected("a test")
        yield recorder, http


def test_a_quiet_run_goes_from_waiting_to_all_well_and_notices_a_lost_lock(live):
    recorder, http = live
    names = [verdict(http)["name"]]
    for stream in (QUIET[:2], QUIET[2:40], [replace(QUIET[40], flags=Flags.SIMULATED | Flags.NOT_OBSERVING)]):
        ingest(recorder, stream)
        names.append(verdict(http)["name"])
    assert names == ["waiting", "warming_up", "all_well", "not_observing"]


def test_a_check_that_fails_as_lock_is_lost_reaches_the_cached_estimate(live):
    recorder, http = live
    stream = blocks(80, 2, Scenario(shared_noise=SharedNoise(-0.6, 36, 44)))
    ingest(recorder, stream[:58])
    before = get(http, "status")["baselines"][0]
    assert [before["suspect"], get(http, "estimate")["suspect"]] == [False, False]
    ingest(recorder, (replace(block, flags=Flags.SIMULATED | Flags.NOT_OBSERVING) for block in stream[58:]))
    after = get(http, "status")["baselines"][0]
    assert after["gps"] == before["gps"]
    assert suspect_everywhere(recorder, http) == {True}


def test_damage_that_stops_the_checks_is_a_fault_and_keeps_the_run_suspect(tmp_path, caplog):
    with recording(tmp_path) as recorder:
        ingest(recorder, QUIET)
    with closing(sqlite3.connect(tmp_path / "sgwmon.sqlite")) as database, database:
        database.execute("UPDATE intervals SET checksum = 1 WHERE gps = ?", (GPS + 60,))
    with recording(tmp_path) as recorder, client(recorder) as http:
        assert http.get("/healthz").status_code == 503
        status = get(http, "status")
        assert ("damaged" in status["problem"], status["combined"]["suspect"]) == (True, True)
        assert get(http, "estimate")["suspect"]
        assert (verdict(http)["name"], verdict(http)["also"][0]) == ("monitor_fault", "suspect")
    assert caplog.text.count("cannot be checked") == 1


@pytest.fixture(scope="module")
def noisy():
    """Shared noise from 900 to 1140 s, whose alert has fired and resolved by the end."""
    with recording() as recorder, client(recorder) as http:
        recorder.vitals.connected("a test")
        ingest(recorder, blocks(2000, 60, Scenario(shared_noise=SharedNoise(0.2, 20, 60, 900, 1140))))
        yield recorder, http


def test_broadband_noise_casts_doubt_until_it_is_excluded(noisy):
    recorder, http = noisy
    assert [alert["kind"] for alert in get(http, "alerts")["alerts"]] == ["broadband"]
    assert suspect_everywhere(recorder, http) == {True}
    span = {"start": GPS + 900 - 600, "end": GPS + 1140, "reason": "noise"}
    number = http.post("/api/v1/exclusions", json=span, headers=AUTHORIZED).json()["id"]
    assert suspect_everywhere(recorder, http) == {False}
    http.delete(f"/api/v1/exclusions/{number}", headers=AUTHORIZED)
    assert suspect_everywhere(recorder, http) == {True}


def test_a_span_whose_spectrum_lacks_much_of_its_time_passes_no_check_by_frequency(live):
    recorder, http = live
    ingest(recorder, blocks(960, 60))
    span = recorder.snapshot.span("H1L1", 0, GPS + 840)
    assert (span.reading.spectrum_seconds, span.running.live_seconds) == (656, 836)
    own = {check.name: check.passed for check in span.checks if check.span == "span"}
    assert own == {"lines": None, "shape": None, "phase": None, "sign": True, "scatter": True}
    record = json.loads(
        str(np.load(io.BytesIO(http.get(f"/api/v1/spectrum.npz?end={GPS + 840}").content))["provenance"])
    )
    assert "H1L1: These checks could not be made: lines, shape, phase." in record["notes"]


def test_an_exclusion_of_the_present_is_not_all_well(live):
    recorder, http = live
    ingest(recorder, QUIET[:60])
    span = {"start": GPS + 130, "end": GPS + 10_000_130, "reason": "a wrong digit"}
    http.post("/api/v1/exclusions", json=span, headers=AUTHORIZED).raise_for_status()
    assert verdict(http)["name"] == "all_well"
    ingest(recorder, QUIET[60:])
    found = verdict(http)
    assert (found["name"], found["level"], "until 2024-09-10" in found["summary"]) == ("excluded", 1, True)


@pytest.mark.parametrize(
    ("age", "words"), [(8e7, "days behind"), (900, "minutes behind"), (-900, "ahead of"), (50, None)]
)
def test_unsimulated_strain_must_be_current(live, age, words):
    recorder, http = live
    ingest(recorder, real(QUIET[:16], int(gps_now() - age - GPS - 32)))
    found = verdict(http)
    assert get(http, "status")["detectors"][0]["lag_seconds"] == pytest.approx(age, abs=120)
    assert found["name"] == ("behind" if words else "all_well")
    assert (words or "Every detector") in found["summary"]


@pytest.mark.parametrize(("first", "second", "name"), [(0, 60, "behind"), (300, 0, "behind"), (60, 60, "all_well")])
def test_a_clock_that_is_ahead_from_the_start_shows_if_the_other_site_is_on_time(
    live, monkeypatch, first, second, name
):
    recorder, http = live
    stream = real(blocks(400, 20), 0)
    monkeypatch.setattr(vitals, "gps_now", lambda: GPS + 102)
    for detector, lead in (("H1", first), ("L1", second)):
        ingest(recorder, [each for each in stream if each.detector == detector][: (100 + lead) // 20])
    found = verdict(http)
    assert found["name"] == name
    assert name == "all_well" or f"stamped {max(first, second) - 2} s in the future" in found["summary"]


def test_a_detector_whose_blocks_are_all_refused_is_named_with_the_cause(live, monkeypatch):
    recorder, http = live
    ingest(recorder, QUIET[:20])
    later = vitals.time.monotonic() + 60
    monkeypatch.setattr(vitals, "time", type("Clock", (), {"monotonic": lambda: later}))
    for block in blocks(1000, 60, detectors=("H1", "L1"))[::2]:
        recorder.ingest(block)
        recorder.vitals.refused(BlockError("checksum", "a block fails its checksum"), "L1")
    found, (first, second) = verdict(http), get(http, "status")["detectors"]
    assert (found["name"], found["level"], found["also"]) == ("refusing", 3, [])
    assert found["summary"] == "Every block of L1 is refused: a block fails its checksum (checksum)."
    assert (first["state"], first["refusing"], second["state"]) == ("observing", None, "stale")


@pytest.mark.parametrize(("path", "body"), [("notches", {"notches": [{"f_low": 30, "f_high": 31}]}), ("runs", {})])
def test_an_action_with_an_unknown_parameter_is_refused(live, path, body):
    recorder, http = live
    answer = http.post(f"/api/v1/{path}?baselin=H1L1", json=body | {"reason": "a test"}, headers=AUTHORIZED)
    assert (answer.status_code, recorder.snapshot.run, recorder.snapshot.notches.bands) == (422, 1, ())


def test_an_action_on_an_earlier_run_leaves_the_present_one_alone(live):
    recorder, http = live
    http.post("/api/v1/runs", headers=AUTHORIZED)
    body = {"notches": [{"f_low": 30, "f_high": 31}], "reason": "a test"}
    http.post("/api/v1/notches?run=1", json=body, headers=AUTHORIZED)
    assert (recorder.snapshot.run, get(http, "notches")["notches"]) == (2, [])


@pytest.mark.parametrize(
    ("simulated", "limit", "shift", "expected"),
    [
        (False, 1e-8, 0, True),
        (True, 1e-8, 0, False),
        (False, np.inf, 0, False),
        (False, 1e-3, 0, False),
        (False, 1e-3, 4, True),
    ],
)
def test_a_loud_steady_background_is_an_excess_and_not_suspect(loud, simulated, limit, shift, expected):
    analysis = replace(loud.analysis, time_shift=shift)
    status = replace(loud, simulated=simulated, largest_background=limit, analysis=analysis).status()
    excess, estimate = status.baselines[0].excess, status.estimate("rank")
    assert (status.suspect, bool(excess), status.verdict.name) == (
        False,
        expected,
        "excess" if expected else "all_well",
    )
    assert ("EXCESS" in render_table(status)) == expected
    if expected and not shift:
        assert excess.significance == pytest.approx((estimate.omega - limit) / estimate.sigma, abs=0.06)
        assert excess.times_limit == pytest.approx(estimate.omega / limit, rel=0.01)


@pytest.fixture(scope="module")
def loud():
    with recording() as recorder:
        ingest(recorder, blocks(130, 60, omega=2e-5))
        yield recorder.snapshot
