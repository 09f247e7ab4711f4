"""Shared noise against time, on drawn sums. tests/results/test_diagnostics.py has it on strain."""

import numpy as np
import pytest
from scipy import stats

from benchmarks.statistics import drawn
from sgwmon.ledger.chunks import DAY, HOUR
from tests.support import browsing, client
from tests.web.runs import AUTHORIZED, get
from tests.web.week import drawn_run

GPS = drawn.GPS
LINE, HEIGHT = 301.37, 1.0  # Hz, and σ of a bin in a minute
TEETH, TOOTH = np.arange(20.25, 100, 2), 0.25
DAYS = (0, 1, 2, 30, 31, 60, 61, 62)
"""Each has its first three hours. The comb begins on day 30 and the line on day 60. One hour of day 1 is noisy."""


@pytest.fixture(scope="module")
def http(tmp_path_factory):
    folder = tmp_path_factory.mktemp("months")
    with drawn_run(folder) as add:
        for day in DAYS:
            shared = drawn.comb(TEETH, TOOTH) * (day >= 30) + drawn.comb([LINE], 1j * HEIGHT) * (day >= 60)
            for hour in range(3):
                noise = drawn.background(20 * drawn.sigma(60)) * ((day, hour) == (1, 1))
                add(GPS + day * DAY + hour * HOUR, HOUR, shared + noise)
    with browsing(folder) as recorder, client(recorder) as http:
        yield http


def spectrogram(http, **query):
    found = get(http, "diagnostics/spectrogram", **query)
    return found, np.array(found["significance"]), np.array(found["edges"])


def test_one_bin_shows_over_months_in_few_rows_and_gaps_have_no_column(http):
    found, sigmas, edges = spectrogram(http, rows=12)
    assert found["start"] == [GPS + day * DAY for day in DAYS]
    assert found["end"] == [start + 3 * HOUR for start in found["start"]]
    row = np.searchsorted(edges, LINE) - 1
    assert (sigmas[:, row] > 5).tolist() == [day >= 60 for day in DAYS]
    assert found["frequency"][-1][row] == pytest.approx(LINE, abs=1 / 64)
    assert spectrogram(http, columns=2)[0]["live_seconds"] == [5 * 3 * HOUR, 3 * 3 * HOUR]


def test_a_zoom_has_hours_in_which_noise_stays_dark_and_a_broadband_hour_stands_out(http):
    found, sigmas, edges = spectrogram(http, end=GPS + 3 * DAY, rows=300)
    assert found["live_seconds"] == [HOUR] * 9
    assert np.all(sigmas[4, (edges[:-1] > 25.5) & (edges[1:] < 38)] > 7)  # where most of its 20σ lies
    assert np.all(np.delete(sigmas, 4, axis=0) < 4.5)
    quiet = np.delete(sigmas, 4, axis=0) > 0
    assert 0 < quiet.mean() < 2 * stats.norm.sf(2.5)
    assert spectrogram(http, end=GPS + 3 * DAY, step=DAY)[0]["live_seconds"] == [3 * HOUR] * 3
    # Ten minutes of the past have only their hour, and a narrow band has only its bins.
    found, _, edges = spectrogram(http, start=GPS + 60 * DAY + 600, end=GPS + 60 * DAY + 1200, f_low=301, f_high=302)
    assert (found["start"], len(edges)) == ([GPS + 60 * DAY], 65)
    assert spectrogram(http, start=GPS + 5 * DAY, end=GPS + 6 * DAY)[0]["significance"] == []


def test_a_combs_strength_gives_the_day_it_began_whatever_the_step_and_the_cuts(http):
    comb = {"frequency": 0.25, "spacing": 2, "f_high": 60}
    days = get(http, "diagnostics/line-history", **comb)
    hours = get(http, "diagnostics/line-history", start=GPS + 60 * DAY, **comb)
    assert days["teeth"] == 20
    assert [each > 5 for each in days["significance"]] == [day >= 30 for day in DAYS]
    assert np.all(np.abs(days["strength"][:3]) < 4 * np.array(days["error"][:3]))
    # Half the square of a tooth's height in an hour, less what the window over lags loses of it.
    for strength in (days["strength"][3:], hours["strength"]):
        assert 0.5 < np.mean(strength) / (60 * TOOTH**2 / 2) < 1.3

    before = spectrogram(http)[0]
    cut = {"start": GPS + 30 * DAY, "end": GPS + 61 * DAY, "reason": "a test"}
    http.post("/api/v1/exclusions", json=cut, headers=AUTHORIZED).raise_for_status()
    assert (spectrogram(http)[0], get(http, "diagnostics/line-history", **comb)) == (before, days)


@pytest.mark.parametrize(
    ("route", "query", "words"),
    [
        ("spectrogram", "columns=1201", "1200"),
        ("spectrogram", "rows=301", "300"),
        ("spectrogram", "rows=0", "rows"),
        ("spectrogram", "f_low=50&f_high=40", "f_high"),
        ("spectrogram", "f_low=nan", "f_low"),
        ("spectrogram", "baseline=combined", "H1L1"),
        ("line-history", "frequency=1000", "448 Hz"),
        ("line-history", "frequency=30&spacing=0.001", "spacing"),
        ("line-history", "spacing=1", "frequency"),
    ],
)
def test_what_is_past_a_limit_is_refused(http, route, query, words):
    answer = http.get(f"/api/v1/diagnostics/{route}?{query}")
    assert (answer.status_code, words in answer.text) == (422, True)


def test_the_history_of_months_adds_up_to_any_span_that_is_cut_from_it(http):
    for span in ({}, {"start": GPS + DAY + 4000, "end": GPS + 62 * DAY + 5000}, {"start": GPS + 2 * HOUR, "points": 3}):
        found = get(http, "history", **span)
        whole = get(http, "estimate", **{name: span[name] for name in span.keys() - {"points"}})
        spectrum = get(http, "diagnostics/coherence", **{name: span[name] for name in span.keys() - {"points"}})
        assert (
            sum(found["live_seconds"]) == whole["live_seconds"] == pytest.approx(spectrum["live_seconds"], abs=2 * HOUR)
        )
        assert found["running_omega"][-1] == pytest.approx(whole["estimates"][0]["omega"], rel=1e-6, abs=0)
        assert len(found["gps"]) <= span.get("points", 500)
