"""docs/publishing.md runs, and `publish --gwosc` feeds a monitor."""

import doctest
import json
import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np

import sgwmon
from benchmarks.harness import ROOT
from sgwmon.cli.main import main
from tests.io.gwosc.conftest import START
from tests.support import assert_same_estimates
from tests.support import sgwmon as command

PAGE = ROOT / "docs" / "publishing.md"


def test_the_commands_lead_to_a_limit(gwosc, tmp_path):
    script = re.search(r"```sh\n(.*?)```", PAGE.read_text(), re.DOTALL)[1]
    path = f"{Path(sys.executable).parent}:{os.environ['PATH']}"
    done = subprocess.run(
        ["bash", "-ec", script], cwd=tmp_path, env=os.environ | {"PATH": path}, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert "(8 of 8)" in done.stderr
    with np.load(tmp_path / "H1L1.npz") as export:
        pulsars = np.searchsorted(export["frequencies"], [26.32, 31.42, 36.92, 37.7, 52.81, 108.85, 144.5, 265.56])
        assert not export["frequency_mask"][pulsars].any()
    assert len(gwosc.downloads) == 8
    fit = sgwmon.fit(tmp_path / "H1L1.npz", calibration=0.148)
    assert f"{fit.estimate().bayesian_upper_limit_95:.2e}" in done.stdout
    assert (fit.suspect, fit.inputs[0].provenance["settings"]["strain"]) == (False, "GWOSC")
    assert '"calibration":[0.148]' in (tmp_path / "report.html").read_text()


def test_the_python_example():
    failed, tried = doctest.testfile(str(PAGE), module_relative=False, encoding="utf-8")
    assert (failed, tried > 5) == (0, True)


def test_publish_replays_what_analyze_reads(broker, serve, capsys):
    span = ["--gwosc", "--start", str(START), "--end", str(START + 50)]
    service = serve("--mqtt", broker.url).ready()
    command("publish", *span, "--mqtt", broker.url, "--speed", 0)
    assert main(["analyze", *span, "--json"]) == 0
    (analysed,) = json.loads(capsys.readouterr().out)["baselines"]
    (live,) = service.reach(analysed["gps"])["baselines"]
    assert live["live_seconds"] == analysed["live_seconds"] > 20
    assert_same_estimates(live["estimates"], analysed["estimates"])
