"""The CSV's fast path gives the bytes of the plain way."""

import csv
import io
from dataclasses import astuple

import numpy as np
from hypothesis import given, strategies

from sgwmon.core.names import ALPHAS, STATISTICS
from sgwmon.core.timescale import utc_text
from sgwmon.correlation.estimates import estimates
from sgwmon.publishing import minutes_csv
from sgwmon.publishing.minutes_csv import estimate_table
from tests.support import GPS, blocks, client, ingest, recording
from tests.web.runs import AUTHORIZED, get


def assert_spelt_as_python_does(rows):
    assert minutes_csv.number_cells(np.array(rows)) == [f"{a!r},{b!r},".encode() for a, b in rows]


@given(strategies.lists(strategies.tuples(strategies.floats(), strategies.floats()), max_size=5))
def test_any_number_is_spelt_as_python_does(rows):
    assert_spelt_as_python_does(rows)


def test_so_is_every_power_of_ten_and_its_neighbours():
    powers = np.array([float(f"1e{exponent}") for exponent in range(-323, 308)])
    numbers = np.concatenate([powers, np.nextafter(powers, 0), np.nextafter(powers, np.inf), powers * np.pi])
    assert_spelt_as_python_does(np.stack([numbers, -numbers], axis=-1).tolist())


def test_a_table_of_estimates_equals_those_made_one_by_one():
    random = np.random.default_rng(0)
    sums = random.lognormal(size=(300, 3, 3, 3))
    sums[:, 0] *= random.normal(size=(300, 3, 3)) * np.geomspace(0.01, 100, 300)[:, np.newaxis, np.newaxis]
    sums[random.random(sums.shape) < 0.05] = 0
    table = estimate_table(sums)
    rows = zip(table.minute, table.statistic, table.alpha, table.figures, strict=True)
    assert [(minute, STATISTICS[row], ALPHAS[column], *figures) for minute, row, column, figures in rows] == [
        (minute, *astuple(each)) for minute, own in enumerate(sums) for each in estimates(own)
    ]


def test_the_csv_is_what_the_csv_module_writes_of_the_intervals(monkeypatch):
    monkeypatch.setattr(minutes_csv, "_MINUTES_AT_ONCE", 2)
    detectors, odd = ("H1", "L1", "V1"), '=a, "b"\nΩ'
    reasons = {("H1L1", 60): "both", ("H1V1", 0): f"'{odd}", ("H1V1", 60): f"'{odd}; both", ("L1V1", 60): "both"}
    with recording(detectors=detectors) as recorder, client(recorder) as http:
        ingest(recorder, blocks(200, detectors=detectors))
        for span in ({"start": GPS, "baseline": "H1V1", "reason": odd}, {"start": GPS + 60, "reason": "both"}):
            http.post("/api/v1/exclusions", json=span | {"end": GPS + 120}, headers=AUTHORIZED).raise_for_status()
        found = http.get("/api/v1/intervals.csv?baseline=combined").text
        minutes = {name: get(http, "intervals", baseline=name)["intervals"] for name in recorder.snapshot.baselines}
    wanted = io.StringIO()
    wanted.write("run,simulated,time_shift,baseline,gps,utc,live_seconds,statistic,alpha,omega,sigma,snr,p_value,")
    wanted.write("upper_limit_95,bayesian_upper_limit_95,excluded,exclusion_reason\r\n")
    for name, own in minutes.items():
        for minute in own:
            head = [1, True, 0, name, minute["gps"], utc_text(minute["gps"]), int(minute["live_seconds"])]
            end = [minute["excluded"], reasons.get((name, minute["gps"] - GPS), "")]
            csv.writer(wanted).writerows([*head, *each.values(), *end] for each in minute["estimates"])
    assert (found, found.count("\r\n")) == (wanted.getvalue(), 1 + 3 * 4 * 9)
