"""The report: its numbers, and the page in Chromium."""

import json
import re
import tarfile
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from benchmarks.harness import simulate
from benchmarks.statistics import drawn
from benchmarks.statistics.witnesses import magnetic_roster, monitor
from sgwmon.publishing import review
from sgwmon.publishing.export import export
from sgwmon.simulation.scenario import ClockError, Scenario
from sgwmon.simulation.surroundings import Surroundings, WitnessedSimulator
from tests.publishing.conftest import START, get
from tests.publishing.test_export import amended
from tests.released.freeze import HERE as RELEASED
from tests.support import assert_same_estimates, browsing, client
from tests.web.week import drawn_run

ASKED_FOR = (
    "Shared noise",
    "Running Ω",
    "Running σ",
    "Ω(f)",
    "Real SNR",
    "Imaginary SNR",
    "Cumulative sensitivity",
    "Ω against time lag",
    "The minutes' deviates",
    "Coherence",
    "Distribution of the coherence",
    "Posterior",
    "Power-law integrated sensitivity",
)


def embedded(page):
    return json.loads(re.search(r'<script id="contents" type="application/json">(.*?)</script>', page)[1])


@pytest.fixture(scope="module")
def shown(tmp_path_factory, browser):
    """Opens a report as a saved file, with no network. An error in the console fails."""
    path, problems = tmp_path_factory.mktemp("report") / "report.html", []
    page = browser.new_context(offline=True).new_page()
    page.on("console", lambda line: line.type == "error" and problems.append(line.text))
    page.on("pageerror", lambda error: problems.append(str(error)))

    def show(text):
        path.write_text(text, encoding="utf-8")
        page.goto(path.as_uri())
        assert problems == []
        assert not re.search("NaN|undefined|null(?! test)|Infinity", page.inner_text("body"))
        return page

    yield show
    page.context.close()


def test_the_plots_of_a_clean_span_show_what_they_should(clean):
    span = {"start": START + 600, "end": START + 1800}
    contents = embedded(get(clean, "report", calibration=0.148, **span))
    (baseline,), estimates = contents["baselines"], get(clean, "estimate", **span)["estimates"]
    rank = estimates[3]
    assert_same_estimates(baseline["estimates"], estimates, sigmas=1e-6)
    assert baseline["fit"]["estimates"] == get(clean, "fit", calibration=0.148, **span)["estimates"]
    assert baseline["history"]["running_sigma"][-1] / rank["sigma"] == pytest.approx(1)
    assert (baseline["real"]["scatter"], baseline["imaginary"]["scatter"]) == pytest.approx((1, 1), abs=0.03)

    minutes = [each["estimates"][3] for each in get(clean, "intervals", **span)["intervals"]]
    deviates = np.array([(each["omega"] - rank["omega"]) / each["sigma"] for each in minutes]) * np.sqrt(20 / 19)
    assert baseline["deviates"]["scatter"] == pytest.approx(np.sqrt(np.mean(deviates**2)), rel=0.01)
    assert baseline["deviates"]["p_value"] == pytest.approx(stats.kstest(deviates, "norm").pvalue, abs=0.03)

    counts, expected = (np.array(baseline["coherence_counts"]["histogram"][key]) for key in ("counts", "expected"))
    assert np.all(stats.poisson.sf(counts - 1, expected) > 1e-4)
    assert np.all(stats.poisson.cdf(counts, expected) > 1e-4)

    curve, lags = baseline["sensitivity"], baseline["lags"]
    assert min(curve["omega"]) / rank["sigma"] == pytest.approx(2, rel=0.01)
    assert lags["omega"][lags["lag"].index(0)] / rank["sigma"] == pytest.approx(rank["snr"], abs=0.05)
    assert 45 < baseline["cumulative"][0]["frequency_99"] < 60


def test_a_late_clock_moves_the_peak_to_its_lag():
    scenario = Scenario(seed=5, omega=5e-5, faults=(ClockError(0.02, detectors=("L1",)),))
    lags = review.lag_curve(export(simulate(scenario, 3).snapshot.spans(["H1L1"]), "rank", {}).bins)
    assert lags.lag[np.argmax(lags.omega)] == pytest.approx(0.02, abs=0.0015)


def test_a_suspect_run_says_so_and_marks_its_notches(combed, shown):
    with amended(combed, "notches", "number", notches=[{"f_low": 59, "f_high": 61}], reason="</script><b>x</b>"):
        page = shown(get(combed, "report"))
    assert "SUSPECT" in page.inner_text("header")
    assert "comb of 1 Hz" in page.inner_text(".doubts")
    assert "FAILED" in page.inner_text(".failed")
    assert "</script><b>x</b>" in page.inner_text("body")
    cards = page.locator(".plots .card")
    titles = cards.locator("h3").all_inner_texts()
    assert [title for title in ASKED_FOR if not any(each.startswith(title) for each in titles)] == []
    assert cards.locator(".caption").count() == cards.locator(".cartesianlayer").count() == len(titles)
    for title in ("Ω(f)", "Coherence"):
        card = cards.nth(next(at for at, each in enumerate(titles) if each.startswith(title)))
        assert {"notched", "proposed"} <= set(card.locator(".legendtext").all_text_contents())


def test_an_excess_heads_the_report(shown, tmp_path):
    with drawn_run(tmp_path, simulated=False) as add:
        add(drawn.GPS, 3600, drawn.background(20 * drawn.sigma(60)))
    with browsing(tmp_path) as recorder:
        page = shown(get(client(recorder), "report"))
    assert "EXCESS" in page.inner_text("header")
    assert page.inner_text("body").count("published limits allow") == 1


def test_a_network_has_its_combination_first(network, shown):
    page = shown(get(network, "report", statistic="sign"))
    headings = [text.split(":")[0] for text in page.locator("h2").all_inner_texts()]
    assert list(dict.fromkeys(headings))[:4] == ["All baselines combined", "H1L1", "H1V1", "L1V1"]
    assert "No data yet" not in page.inner_text("body")
    assert "SUSPECT" not in page.inner_text("body")


@pytest.mark.parametrize(
    ("span", "words"), [({"end": 5}, "no live time"), ({"start": START + 60, "end": START + 120}, "There is no fit")]
)
def test_a_span_without_a_spectrum_still_has_a_report(clean, shown, span, words):
    assert words in shown(get(clean, "report", **span)).inner_text("body")


@pytest.mark.parametrize("coupled", [True, False])
def test_the_magnetic_budget_stands_beside_the_spectrum(shown, coupled):
    roster = magnetic_roster(60, 2.67)
    with monitor(roster if coupled else replace(roster, couplings={})) as run:
        status = run.feed(WitnessedSimulator(Scenario(gps=START), roster, Surroundings()).all_blocks(250, 60))
        http = client(run.recorder)
        page, fit = shown(get(http, "report")), get(http, "fit")
    titles = page.locator(".plots h3").all_inner_texts()
    assert titles[titles.index("Ω(f) (rank)") + 1].startswith("Magnetic budget" if coupled else "The magnetic field")
    # The field's part is measured, so it fails the check with no coupling given too.
    assert "check of magnetic" in str(fit["warnings"])
    assert "check of magnetic" in page.inner_text(".doubts")
    assert "×10" in page.inner_text(".card:has(h3:text('Magnetic part, measured'))")
    if coupled:
        budget = status.baselines[0].magnetic[3]
        in_sigma = budget.omega / status.estimate("rank").sigma
        assert f"{in_sigma:.2f}".replace("-", "−") in page.inner_text(".card:has(h3:text('Magnetic budget (rank)'))")
    else:
        assert "--coupling H1:KAPPA:BETA" in page.inner_text("body")


def test_a_run_of_the_last_release_has_a_report_and_says_why_it_has_no_export(shown, tmp_path):
    with tarfile.open(RELEASED / "a11eeb3.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    with browsing(tmp_path / "analysis") as recorder:
        http = client(recorder)
        text, refusal = shown(get(http, "report")).inner_text("body"), http.get("/api/v1/spectrum.npz")
    assert "There is no fit" in text
    assert "No data yet" not in text
    assert (refusal.status_code, "An older sgwmon stored none" in refusal.text) == (422, True)
