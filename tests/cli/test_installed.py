import json
import subprocess
import sys

from benchmarks.harness import ROOT
from benchmarks.programs import Service


def test_the_wheel_runs_outside_the_checkout_with_its_base_dependencies(tmp_path):
    def run(*command):
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done.stdout

    run(sys.executable, "-m", "build", "--wheel", "--outdir", tmp_path, ROOT)
    run(sys.executable, "-m", "venv", "venv")
    run("venv/bin/pip", "install", "--quiet", "--no-compile", *tmp_path.glob("*.whl"))
    command = tmp_path / "venv" / "bin" / "sgwmon"
    run(command, "simulate", "--out", "strain", "--duration", "40")
    assert (
        json.loads(run(command, "analyze", "strain", "--json", "--report", "r.html"))["baselines"][0]["live_seconds"]
        == 32
    )
    with Service(tmp_path, "demo", sgwmon=[command]) as demo:
        status = demo.get("status")
        assert status["simulated"]
        assert status["baselines"][0]["live_seconds"] > 600
        assert [demo.http.get(path).status_code for path in ("/", "/static/plots.js", "/plotly.min.js")] == [200] * 3
    assert "SIMULATED" in demo.log
