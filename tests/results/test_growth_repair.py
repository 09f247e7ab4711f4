"""The proposed exclusion on simulated strain: over HTTP, through a veto list, and beside notches."""

import json

import pytest

from sgwmon.cli.main import main
from sgwmon.ledger.cuts import Cut, ListedNotch
from sgwmon.simulation.scenario import InjectedComb, Scenario, SharedNoise
from tests.support import GPS, assert_same_estimates, blocks, client, ingest, recording, write_strain
from tests.web.runs import AUTHORIZED, get

NOISY = Scenario(omega=2e-6, shared_noise=SharedNoise(-0.3, 20, 60, start=790))
SECONDS = 1000


def test_a_proposal_is_posted_as_it_is_and_leaves_what_it_said():
    with recording() as recorder, client(recorder) as http:
        ingest(recorder, blocks(SECONDS, 60, NOISY))
        assert 'sgwmon_alert_paging{band="' in http.get("/metrics").text
        notches = recorder.add_notches((ListedNotch(100, 101, "a line"),), "a line")
        (proposal,) = recorder.snapshot.status().baselines[0].proposed_exclusions
        tried = recorder.snapshot.span("H1L1").trying(timed=[Cut.of(proposal.start, proposal.end)])
        assert_same_estimates(map(vars, proposal.estimates), map(vars, tried.estimates), 1e-3)
        recorder.undo_notches(notches.number)

        (proposal,) = get(http, "status")["baselines"][0]["proposed_exclusions"]
        assert (GPS + 660 <= proposal["start"] <= GPS + 790, proposal["end"]) == (True, GPS + 1020)
        http.post("/api/v1/exclusions", json=proposal, headers=AUTHORIZED).raise_for_status()
        after = get(http, "status")["baselines"][0]
    assert (after["suspect"], after["proposed_exclusions"]) == (False, [])
    assert_same_estimates(proposal["estimates"], after["estimates"], 1e-6)
    assert after["estimates"][3]["omega"] == pytest.approx(NOISY.omega, abs=3 * after["estimates"][3]["sigma"])


def test_the_written_vetoes_repeat_the_repair_and_keep_those_that_were_given(tmp_path, capsys):
    write_strain(tmp_path / "strain", SECONDS, NOISY)
    vetoes = tmp_path / "vetoes.txt"
    vetoes.write_text(f"L1 {GPS} {GPS + 8}\n")
    command = ["analyze", str(tmp_path / "strain"), "--veto", str(vetoes)]
    assert main([*command, "--write-vetoes", str(vetoes)]) == 0
    table = " ".join(capsys.readouterr().out.split())
    given, proposed = (line.split() for line in vetoes.read_text().splitlines())
    assert (given[0], f"Proposed: exclude GPS {proposed[0]} to {proposed[1]}" in table) == ("L1", True)
    assert main([*command, "--json"]) == 0
    status = json.loads(capsys.readouterr().out)
    rank, promised = status["baselines"][0]["estimates"][3], float(table.split("That leaves Ω = ")[1].split()[0])
    assert (status["verdict"]["name"], status["alerts"]) == ("all_well", [])
    assert rank["omega"] == pytest.approx(promised, abs=0.3 * rank["sigma"])


def test_a_comb_is_repaired_by_its_notches_and_costs_no_time():
    with recording() as recorder:
        status = ingest(recorder, blocks(1080, 60, Scenario(combs=(InjectedComb(1, 0.5, 0.0015, start=660),))))
        (baseline,), (alert,) = status.baselines, status.alerts
        assert (alert.kind, baseline.suspect, baseline.proposed_exclusions) == ("broadband", True, [])
        recorder.add_notches((ListedNotch(300, 301, "elsewhere"),), "elsewhere")
        assert any(alert.summary in doubt for doubt in recorder.snapshot.span("H1L1").doubts)
        recorder.add_notches(tuple(ListedNotch(e.f_low, e.f_high, "") for e in baseline.proposed_notches), "a comb")
        assert recorder.snapshot.span("H1L1").doubts == []
