"""Whatever happens to a service, its cached answers are fresh ones, and all its outputs say the same."""

import io
import json
import re
from contextlib import ExitStack
from dataclasses import replace
from itertools import islice

import numpy as np
import pytest

from sgwmon.cli.tables import render_table
from sgwmon.core.block import Flags
from sgwmon.live.witnesses.worker import LiveWitnesses
from sgwmon.results.judging import Checker
from sgwmon.results.witnesses.findings import Witnesses
from sgwmon.simulation.scenario import InjectedComb, Scenario, SharedNoise
from sgwmon.simulation.surroundings import WitnessedSimulator
from sgwmon.witnesses.roster import PowerLaw, Roster
from tests.released.test_upgrade import differences
from tests.support import GPS, client, recording
from tests.web.runs import AUTHORIZED, get

MAGNETOMETERS = ("H1:MAG", "L1:MAG")
ROSTER = Roster(MAGNETOMETERS, dict.fromkeys(MAGNETOMETERS, 1.0), dict.fromkeys(("H1", "L1"), PowerLaw(1.0, 2.0)))
CACHED = ("status", "estimate", "history", "alerts", "exclusions", "notches", "magnetic", "diagnostics/omega-spectrum")
STEPS = ("strain",) * 9 + (
    "gap",
    "flagged",
    "exclude",
    "exclude",
    "notch",
    "dated",
    "undo",
    "undo",
    "restart",
    "restart",
)


def answers(http):
    found = {route: get(http, route) for route in CACHED}
    for each in (*found["status"]["detectors"], *found["status"]["witnesses"]):
        each.update(data_age_seconds=None, lag_seconds=None)
    return found


def assert_outputs_agree(recorder, http):
    status, estimate, scrape = get(http, "status"), get(http, "estimate"), http.get("/metrics").text
    (baseline,), table = status["baselines"], render_table(recorder.snapshot.status())
    suspect = baseline["suspect"]
    assert (estimate["estimates"], estimate["suspect"], "SUSPECT" in table) == (baseline["estimates"], suspect, suspect)
    assert f'sgwmon_suspect{{baseline="H1L1"}} {suspect:.1f}' in scrape
    for rank in (each for each in baseline["estimates"] if (each["statistic"], each["alpha"]) == ("rank", 0)):
        omega, close = rank["omega"], {"abs": 1e-3 * rank["sigma"]}
        assert float(re.search(r'sgwmon_omega{alpha="0",baseline="H1L1",statistic="rank"} (.*)', scrape)[1]) == omega
        assert f"{omega:.2e}" in table
        assert get(http, "history", statistic="rank")["running_omega"][-1] == pytest.approx(omega, **close)
        if (answer := http.get("/api/v1/spectrum.npz")).is_success:
            export = np.load(io.BytesIO(answer.content))
            record = json.loads(str(export["provenance"]))
            assert record["suspect"] == suspect
            if record["live_seconds"] == baseline["live_seconds"]:
                # In a short span with lines, the export's weights take a step at 64 Hz, of some per cent.
                assert abs(export["point_estimate"] - omega) < 0.05 * rank["sigma"] + 0.03 * abs(omega)
    return suspect


def test_random_blocks_gaps_actions_restarts_and_witnesses(tmp_path, monkeypatch):
    monkeypatch.setattr(LiveWitnesses, "_work", lambda self: None)
    random, scenario = (
        np.random.default_rng(0),
        Scenario(combs=(InjectedComb(1, 0.5, 0.004),), shared_noise=SharedNoise(0.1, 20, 60)),
    )
    stream, undoable, seen, newest = WitnessedSimulator(scenario, ROSTER).all_blocks(seconds=10), [], set(), GPS

    def act(path, key, **body):
        answer = http.post(f"/api/v1/{path}", json=body | {"reason": "a test"}, headers=AUTHORIZED).raise_for_status()
        undoable.append(f"/api/v1/{path}/{answer.json()[key]}")

    with ExitStack() as stack:
        for step in ("restart", "strain", *random.permutation(STEPS)):
            if step == "restart":
                stack.close()
                recorder = stack.enter_context(recording(tmp_path, roster=ROSTER))
                http, witnesses = stack.enter_context(client(recorder)), recorder._witnesses
            elif step in ("strain", "gap", "flagged"):
                for item in islice(stream, 4 * int(random.integers(4, 12) if step == "strain" else 1)):
                    if item.channel:
                        witnesses.take(item)
                    elif step != "gap":
                        recorder.ingest(replace(item, flags=item.flags | Flags.NOT_OBSERVING * (step == "flagged")))
                        newest = item.time_ns // 10**9
            elif step == "exclude":
                start = int(random.integers(GPS, newest + 60))
                act("exclusions", "id", start=start, end=start + 30)
            elif step in ("notch", "dated"):
                teeth = [{"f_low": tooth - 0.03, "f_high": tooth + 0.03} for tooth in np.arange(20.5, 100)]
                act(
                    "notches", "number", notches=[each | {"start": GPS} for each in teeth] if step == "dated" else teeth
                )
            elif undoable:
                http.delete(undoable.pop(random.integers(len(undoable))), headers=AUTHORIZED).raise_for_status()
            witnesses.catch_up()  # here, since it has no thread
            cached = answers(http)
            with pytest.MonkeyPatch.context() as patch:  # nothing that was worked out before
                snapshot = recorder.snapshot
                views = {name: replace(view, checker=Checker(), kept={}) for name, view in snapshot.baselines.items()}
                findings = Witnesses(snapshot.witnesses.records, ROSTER, witnesses.vitals.arrival)
                patch.setattr(recorder, "_published", (replace(snapshot, baselines=views), findings))
                fresh = answers(client(recorder))
            assert [*differences(fresh, cached), *differences(cached, fresh)] == [], step
            seen.add(assert_outputs_agree(recorder, http))
    assert seen == {False, True}
