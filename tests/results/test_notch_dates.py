"""The dates of lines and combs, and notches that have dates."""

import json

import numpy as np
import pytest

from benchmarks.statistics import drawn
from benchmarks.statistics.notch_dates import TEETH, drawn_run, proposed_dates
from sgwmon.alerts.alert import Thresholds
from sgwmon.cli.inputs import listed_notches
from sgwmon.cli.main import main
from sgwmon.engine.engine import Analysis
from sgwmon.ledger.chunks import DAY, HOUR
from sgwmon.ledger.cuts import Cut, ListedNotch, as_pygwb_text
from sgwmon.live.recorder import Recorder
from sgwmon.live.vitals import Vitals
from sgwmon.results.notch_dates import as_listed
from sgwmon.settings.loading import load
from sgwmon.simulation.scenario import InjectedComb, Scenario
from sgwmon.store.database import RunSettings
from sgwmon.store.folder import open_store
from tests.support import GPS, assert_same_estimates, blocks, client, ingest, recording

TOKEN = {"Authorization": "Bearer t"}


def between(start, end, height=0.6j, teeth=TEETH):
    """The Ω(f) of a comb in each hour."""
    return lambda hours: drawn.comb(teeth, height) * np.clip(min(hours + 1, end) - max(hours, start), 0, 1)


@pytest.mark.parametrize(
    ("course", "dates"),
    [
        (between(0, 12), (None, None)),
        (between(5.5, 12), (5, None)),
        (between(0, 3.5), (None, 4)),
        (lambda hours: between(2.5, 4)(hours) + between(8, 8.5)(hours) * 1j, (2, 9)),
        (lambda hours: drawn.comb(TEETH, 0.18j if hours < 6 else 0.6j), (None, None)),
        (lambda hours: between(4.5, 7.5, 2, TEETH[7:8])(hours) + drawn.background(3e-5), (4, 8)),
    ],
    ids=["always", "came", "went", "twice", "louder", "a line on a background"],
)
def test_the_dates_cover_all_of_it_and_at_most_an_hour_more(course, dates):
    with drawn_run(course, 12) as run:
        found = proposed_dates(run)
    for hours, expected, outward in zip(found, dates, (-1, 1), strict=True):
        assert hours == expected or (expected and hours == expected + outward)


def test_a_comb_costs_only_its_own_hours_of_a_longer_run():
    with drawn_run(between(21.5, 26.5, 3), 52) as run:
        start, end = proposed_dates(run)
        assert (start in (20, 21), end in (27, 28)) == (True, True)
        notches = as_listed(run.judgement.proposed_notches)
        repaired = run.trying(timed=[each.cut for each in notches])
        always = run.trying((each.f_low, each.f_high) for each in notches)
        assert_same_estimates(*([vars(each) for each in own] for own in (repaired.estimates, run.proposed_estimates)))
        before, after, undated = (each.estimates[3] for each in (run, repaired, always))
        assert (run.suspect, repaired.suspect, abs(before.snr) > 5, abs(after.snr) < 3) == (True, False, True, True)
        cost = (before.sigma**-2 - after.sigma**-2) / (before.sigma**-2 - undated.sigma**-2)
        assert cost == pytest.approx((end - start) / 52, rel=0.02)
        # Dates that are too narrow leave the rest to be found.
        narrow = run.trying(timed=[Cut.of(0, drawn.GPS + DAY, each.cut.band) for each in notches])
        assert proposed_dates(narrow)[1] in (27, 28)


TURN = GPS + 360
"""A GPS hour begins here."""
CAME = Scenario(seed=3, combs=(InjectedComb(1, 0.5, 0.001, start=700),))


def test_a_comb_that_came_is_notched_from_then_on_and_through_a_restart(tmp_path):
    stream = blocks(1260, 60, CAME)
    with recording(tmp_path) as recorder, client(recorder) as http:
        ingest(recorder, stream[:34])
        (before,) = http.get("/api/v1/status").json()["baselines"]
        assert {(each["start"], each["end"]) for each in before["proposed_notches"]} == {(TURN, None)}
        early = http.get(f"/api/v1/estimate?end={TURN}").json()["estimates"]
        body = {"notches": before["proposed_notches"], "reason": "a comb"}
        assert http.post("/api/v1/notches", json=body, headers=TOKEN).status_code == 201
        assert_same_estimates(
            http.get("/api/v1/status").json()["baselines"][0]["estimates"], before["proposed_estimates"]
        )
        assert_same_estimates(http.get(f"/api/v1/estimate?end={TURN}").json()["estimates"], early, 1e-3)
        (tmp_path / "notches.txt").write_bytes(http.get("/api/v1/notches.txt").content)
        ingest(recorder, stream[34:38])
    with recording(tmp_path) as recorder:
        (accepted,) = ingest(recorder, stream[38:]).baselines
    assert {check.passed for check in accepted.checks} == {True}
    assert (accepted.suspect, accepted.proposed_notches, accepted.unnotched_seconds) == (False, [], 0)

    listed = listed_notches(load({"notch_list": [str(tmp_path / "notches.txt")]}, None, {}))
    assert ({(each.start, each.end) for each in listed.configured}, listed.bands) == ({(TURN, None)}, ())
    with open_store(None) as store:
        settings = RunSettings(Analysis(("H1", "L1")), "mqtt", listed=listed.configured)
        recorder = Recorder(store, settings, Thresholds(), Vitals(("H1", "L1"), 30))
        recorder.recover()
        status = ingest(recorder, stream)
        recorder.close()
    assert status.alerts == []
    assert_same_estimates(*([vars(each) for each in own.estimates] for own in (status.baselines[0], accepted)), 0.02)


def test_analyze_writes_the_dates_and_reads_them_back(tmp_path, capsys):
    strain, notches = tmp_path / "strain", tmp_path / "notches.txt"
    flags = f"--gps={TURN - 600}", "--duration=780", "--rate=1024", "--comb=1:0.5:0.002:end=280"
    assert main(["simulate", f"--out={strain}", *flags]) == 0

    def analyze(*flags):
        capsys.readouterr()
        assert main(["analyze", str(strain), "--json", *map(str, flags)]) == 0
        return json.loads(capsys.readouterr().out)["baselines"][0]

    before = analyze("--state-dir", tmp_path / "state", "--write-notches", notches)
    assert notches.read_text().count(f" [until GPS {TURN}]\n") == len(before["proposed_notches"]) > 400
    for after in (
        analyze("--state-dir", tmp_path / "state", "--notch-list", notches),
        analyze("--notch-list", notches),
    ):
        assert (before["suspect"], after["suspect"]) == (True, False)
        assert_same_estimates(after["estimates"], before["proposed_estimates"])


def test_a_notch_for_hours_to_come_holds_in_those_alone():
    band, stream = (20.0, 40.0), blocks(500, 60, Scenario(seed=3))
    with recording() as recorder, recording() as plain:
        ingest(recorder, stream[:4])
        recorder.add_notches((ListedNotch(*band, "works", TURN + 5, TURN + HOUR),), "planned")
        ingest(recorder, stream[4:]), ingest(plain, stream)
        own, other = (each.snapshot.span("H1L1") for each in (recorder, plain))
        expected = other.within(0, TURN).running.sums + other.within(TURN, 2e9).trying([band]).running.sums
        assert own.running.sums[1:] == pytest.approx(expected[1:], rel=1e-4)
        assert np.abs((own.running.sums[0] - expected[0]) / np.sqrt(expected[2])).max() < 0.01
        assert (own.running.live_seconds, own.suspect) == (other.running.live_seconds, False)


@pytest.mark.filterwarnings("ignore:Input line 1")  # NumPy, of the header
def test_the_list_keeps_three_columns_and_a_reason_cannot_pass_for_dates(tmp_path):
    notches = (
        ListedNotch(20.0, 21.0, "a fan", 1400000400.5, 1400604000),
        ListedNotch(30.0, 31.0, "seen [from GPS 1400000400]"),
        ListedNotch(40.0, 41.0, "=1", None, 1400604000),
    )
    (path := tmp_path / "notches.txt").write_text(as_pygwb_text(notches))
    back = listed_notches(load({"notch_list": [str(path)]}, None, {})).configured
    assert [(each.start, each.end) for each in back] == [(each.start, each.end) for each in notches]
    assert (back[0].reason, np.loadtxt(path, delimiter=",", dtype=str).shape) == ("a fan", (3, 3))
