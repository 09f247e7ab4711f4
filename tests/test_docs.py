"""The docs' examples run, and their reference tables are complete."""

import doctest
import pkgutil
import re
import subprocess
import sys

import pytest

from benchmarks.harness import ROOT
from benchmarks.programs import Service
from sgwmon.cli.main import main
from sgwmon.live.vitals import REASONS
from sgwmon.settings.loading import load
from sgwmon.settings.table import SPECS
from tests.support import GPS

DOCS = ROOT / "docs"


def example(page, language):
    return re.search(rf"```{language}\n(.*?)```", (DOCS / page).read_text(), re.DOTALL)[1]


def first_cells(page):
    return set(re.findall(r"^\| `([^`]+)` \|", (DOCS / page).read_text(), re.MULTILINE))


def test_the_python_examples():
    failed, tried = doctest.testfile(str(DOCS / "python.md"), module_relative=False, encoding="utf-8")
    assert (failed, tried > 8) == (0, True)


def test_the_tutorial(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    sessions = re.findall(r"```console\n(.*?)```", (DOCS / "tutorial.md").read_text().replace("\\\n", ""), re.DOTALL)
    steps = [step.partition("\n") for session in sessions for step in session.split("$ sgwmon ")[1:]]
    assert len(steps) == 6
    for command, _, shown in steps:
        assert main(command.split()) == 0
        printed = capsys.readouterr().out
        assert doctest.OutputChecker().check_output(shown or "...", printed, doctest.ELLIPSIS), printed


def test_the_ten_line_publisher(broker, serve):
    code, service = example("mqtt.md", "python"), serve("--mqtt", broker.url).ready()
    assert len(code.splitlines()) <= 10
    subprocess.run([sys.executable, "-c", code.replace("1883", str(broker.port))], check=True)
    assert service.reach(GPS + 40)["baselines"][0]["live_seconds"] == 32


def test_every_setting_is_documented_and_the_example_loads(tmp_path):
    assert first_cells("settings.md") == set(SPECS)
    (tmp_path / "c.toml").write_text(example("settings.md", "toml"))
    assert len(load({}, str(tmp_path / "c.toml"), {}).notch) == 2


def test_every_route_metric_and_reason_is_documented(tmp_path):
    with Service(tmp_path, "demo") as demo:
        paths, scrape = demo.http.get("/openapi.json").json()["paths"], demo.http.get("/metrics").text
    routes = {f"{method.upper()} {path}" for path, methods in paths.items() for method in methods}
    assert routes == {cell for cell in first_cells("api.md") if " /" in cell}
    assert set(re.findall(r"# TYPE (sgwmon_\w+)", scrape)) == first_cells("metrics.md")
    assert set(REASONS) <= set(re.findall(r"`(\w+)`", (DOCS / "runbook.md").read_text()))


def test_the_code_that_the_architecture_names_exists():
    named = re.findall(r"`([\w./]+)`", (DOCS / "architecture.md").read_text())
    functions = [name for name in named if re.fullmatch(r"\w+(\.\w+){2,3}", name)]
    assert len(functions) > 15
    for name in functions:
        pkgutil.resolve_name(f"sgwmon.{name}")
    for path in (name for name in named if name.endswith(".py") and "/" in name):
        assert (ROOT / path).exists() or (ROOT / "service" / "sgwmon" / path).exists(), path


@pytest.mark.parametrize("page", [ROOT / "README.md", *sorted(DOCS.glob("*.md"))], ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, _, anchor in (link.partition("#") for link in re.findall(r"\]\(([^)]+)\)", page.read_text())):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            assert f"# {anchor.replace('-', ' ')}\n" in target.read_text().lower(), anchor
