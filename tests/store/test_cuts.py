"""What an exclusion, or an end of a span, costs of the spectrum."""

import sqlite3
from contextlib import closing
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from benchmarks.statistics import drawn
from sgwmon.alerts.alert import Thresholds
from sgwmon.engine.engine import Analysis
from sgwmon.ledger.chunks import DAY, HOUR, SHORT, WEEK
from sgwmon.store.database import RunSettings
from sgwmon.store.folder import DATABASE, open_store
from tests.support import assert_same_estimates, browsing, client

START, HOURS = drawn.GPS, 6
TOKEN = {"Authorization": "Bearer t"}


def go_on(folder, start, hours, slot):
    with open_store(folder) as store:
        database = store.database
        (run,) = database.runs() or [database.start_run(RunSettings(Analysis(("H1", "L1")), "drawn"), "")]
        ledger = database.ledger(run, Thresholds())
        drawn.extend(ledger, np.random.default_rng(start), start, hours * HOUR, slot=slot)
        database.save(ledger)


@pytest.fixture
def state(tmp_path):
    go_on(tmp_path, START, HOURS, SHORT)
    return tmp_path


def get(http, route, **query):
    return http.get(f"/api/v1/{route}", params=query).raise_for_status().json()


def part_sizes(folder):
    with closing(sqlite3.connect(folder / DATABASE)) as database:
        query = (
            "SELECT length(r.record) FROM pieces JOIN piece_records r ON r.id = pieces.record WHERE length IN (?, ?)"
        )
        return [size for (size,) in database.execute(query, (SHORT, 1800))]


def test_an_exclusion_costs_under_ten_minutes_as_foretold_and_no_more_when_its_day_has_aged(state):
    """The worst case: ten seconds across the joint of two chunks."""
    span, first_hours = {"start": START + HOUR + 595, "end": START + HOUR + 605}, {"end": START + HOURS * HOUR}
    assert max(part_sizes(state)) * (WEEK + DAY) / SHORT < 1e9
    with browsing(state) as recorder, client(recorder) as http:
        (cost,) = get(http, "cost", **span)["baselines"]
        made = http.post("/api/v1/exclusions", json=span | {"reason": "a lorry"}, headers=TOKEN).json()
        assert (cost["live_seconds"], cost["spectrum_seconds"], made["warning"]) == (120, 600, None)
        assert cost["estimates"] == get(http, "estimate")["estimates"]
        assert cost["sigma_ratio"] == pytest.approx((1 - 120 / (HOURS * HOUR)) ** -0.5)
        young = get(http, "estimate", notch="41:42", **first_hours)
    go_on(state, START + 8 * DAY, 3, HOUR)
    assert len(part_sizes(state)) == 4  # before the exclusion, its two chunks, and after it
    with browsing(state) as recorder, client(recorder) as http:
        old = get(http, "estimate", notch="41:42", **first_hours)
        spectrum = get(http, "diagnostics/omega-spectrum", **first_hours)
        http.delete(f"/api/v1/exclusions/{made['id']}", headers=TOKEN).raise_for_status()
        assert get(http, "diagnostics/omega-spectrum", **first_hours)["live_seconds"] == HOURS * HOUR
    assert young["live_seconds"] == old["live_seconds"] == spectrum["live_seconds"] == HOURS * HOUR - 600
    assert_same_estimates(old["estimates"], young["estimates"], 0.005)


def test_whole_utc_hours_have_their_whole_spectrum_and_short_chunks_add_up_to_their_minutes(state):
    midnight = datetime(1980, 1, 6, tzinfo=UTC) + timedelta(seconds=START)  # 18 s after the GPS day began
    with browsing(state) as recorder, client(recorder) as http:
        for first, last in ((1, 2), (0, 3), (3, 5)):
            start, end = (f"{midnight + timedelta(hours=hour):%Y-%m-%dT%H:%M:%S}Z" for hour in (first, last))
            spectrum = get(http, "diagnostics/omega-spectrum", start=start, end=end)
            assert (spectrum["live_seconds"], spectrum["note"]) == ((last - first) * HOUR, None)
            assert get(http, "estimate", start=start, end=end, notch="41:42")["unnotched_seconds"] == 0
        part = {"start": START + 300, "end": START + 3000}
        by_frequency = get(http, "estimate", notch="5:6", **part)["estimates"]
        assert_same_estimates(by_frequency, get(http, "estimate", **part)["estimates"], 0.01)


def test_a_notch_is_costed_and_an_exclusion_far_ahead_is_questioned_but_taken(state):
    far = {"start": START, "end": START + HOURS * HOUR + 3 * DAY}
    with browsing(state) as recorder, client(recorder) as http:
        always, dated = (get(http, "cost", notch="20:30", **dates) for dates in ({}, {"end": START + HOUR}))
        assert 1 < dated["baselines"][0]["sigma_ratio"] < 1.1 < always["baselines"][0]["sigma_ratio"]
        assert http.get("/api/v1/cost", params={"start": START}).status_code == 422
        foretold = get(http, "cost", **far)
        assert "No estimate would be left" in foretold["summary"]
        made = http.post("/api/v1/exclusions", json=far | {"reason": "a slip"}, headers=TOKEN)
        assert (made.status_code, made.json()["warning"]) == (201, foretold["warning"])
        assert "3.0 days ahead" in foretold["warning"]
