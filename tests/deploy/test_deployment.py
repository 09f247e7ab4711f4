"""The shipped configuration. Docker and Grafana are checked; every other program is run."""

import json
import re
import shutil
import subprocess
import sys
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import httpx
import pytest
import trustme
import yaml

from benchmarks.harness import ROOT
from benchmarks.programs import SGWMON, Mosquitto, Program, Service, free_port, wait_for
from sgwmon.checks.registry import CHECKS
from sgwmon.cli.parser import build_parser
from tests.support import GPS, need, sgwmon

COMPOSE = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]
DEPLOY = ROOT / "deploy"


def run(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr


def test_the_rules_pass_their_unit_tests_and_link_to_the_runbook():
    run(need("promtool"), "test", "rules", "rules.test.yml", cwd=DEPLOY / "prometheus")
    run(need("amtool"), "check-config", DEPLOY / "alertmanager" / "alertmanager.yml")
    headings = re.findall(r"^## (.+)", (ROOT / "docs" / "runbook.md").read_text(), re.MULTILINE)
    (group,) = yaml.safe_load((DEPLOY / "prometheus" / "rules.yml").read_text())["groups"]
    names = [*CHECKS, "magnetic"]
    templates = [rule["annotations"]["runbook"] for rule in group["rules"]]
    links = {template.replace("{{ $labels.check }}", name) for template in templates for name in names}
    assert links == {f"docs/runbook.md#{heading.lower().replace(' ', '-')}" for heading in headings}


def test_the_compose_file():
    run(need("check-jsonschema"), "--builtin-schema", "vendor.compose-spec", ROOT / "docker-compose.yml")
    volumes = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["volumes"]
    for service in COMPOSE.values():
        assert "build" in service or re.search(r":v?\d+\.\d+\.\d+", service["image"])
        assert service["healthcheck"]["test"]
        assert all(port.startswith("127.0.0.1:") for port in service.get("ports", []))
        assert not any("PASSWORD" in name for name in service.get("environment", {}))
        for source in (volume.partition(":")[0] for volume in service.get("volumes", [])):
            assert (ROOT / source).exists() if source.startswith("./") else source in volumes
    dockerfile = (ROOT / COMPOSE["monitor"]["build"]["dockerfile"]).read_text()
    assert "\nUSER sgwmon\n" in dockerfile
    copied = [name for line in re.findall(r"^COPY (.+) \S+$", dockerfile, re.MULTILINE) for name in line.split()]
    assert sorted(copied) == ["README.md", "pyproject.toml", "service"]


def localised(text, places):
    return re.sub("|".join(map(re.escape, places)), lambda match: str(places[match[0]]), text)


def test_the_secure_compose_file_runs(tmp_path, stack):
    path = DEPLOY / "compose.secure.yml"
    run(need("check-jsonschema"), "--builtin-schema", "vendor.compose-spec", path)
    authority, port = trustme.CA(), free_port()
    places = {"${BROKER_NAME:?}": "localhost", "${SECRETS:?}": tmp_path, "/run/secrets": tmp_path, "8883": port}
    secure, issued = yaml.safe_load(localised(path.read_text(), places))["services"], authority.issue_cert("localhost")
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    issued.cert_chain_pems[0].write_to_path(tmp_path / "server.pem")
    issued.private_key_pem.write_to_path(tmp_path / "server.key")
    (tmp_path / "monitor-password").write_text("s3cret")
    run(need("mosquitto_passwd"), "-b", "-c", tmp_path / "passwords", "monitor", "s3cret")
    shutil.copy(DEPLOY / "mosquitto" / "acl", tmp_path)
    mounts = [volume.split(":")[:2] for service in secure.values() for volume in service.get("volumes", ())]
    assert all((ROOT / source).is_file() for source, _ in mounts)
    needed = re.findall(r"/mosquitto/config/\S+", (DEPLOY / "mosquitto" / "secure.conf").read_text())
    assert {*needed, "/mosquitto/config/mosquitto.conf"} <= {target for _, target in mounts}

    stack.enter_context(Mosquitto(tmp_path, "secure.conf", port))
    _, program, *words = secure["mosquitto"]["healthcheck"]["test"]
    run(need(program), *words)
    command = [
        localised(word, {"0.0.0.0": "127.0.0.1", "/var/lib": tmp_path}) for word in COMPOSE["monitor"]["command"]
    ]
    monitor = stack.enter_context(Service(tmp_path, *command, environment=secure["monitor"]["environment"])).ready()
    assert monitor.metrics()["sgwmon_state_free_bytes"] == pytest.approx(shutil.disk_usage(tmp_path).free, abs=2e9)


def test_the_systemd_unit(tmp_path):
    unit = (DEPLOY / "systemd" / "sgwmon.service").read_text().replace("/opt/sgwmon/bin/sgwmon", need("sgwmon"))
    (tmp_path / "sgwmon.service").write_text(unit)
    done = subprocess.run(
        [need("systemd-analyze"), "verify", tmp_path / "sgwmon.service"], capture_output=True, text=True
    )
    assert (done.returncode, "sgwmon" in done.stderr) == (0, False), done.stderr
    assert build_parser().parse_args(re.search(r"^ExecStart=\S+ (.*)", unit, re.MULTILINE)[1].split()).state_dir


def start_webhook(stack):
    received = []

    class Hook(BaseHTTPRequestHandler):
        def do_POST(self):
            received.extend(json.loads(self.rfile.read(int(self.headers["Content-Length"])))["alerts"])
            self.send_response(200)
            self.end_headers()

    server = stack.enter_context(HTTPServer(("127.0.0.1", 0), Hook))
    threading.Thread(target=server.serve_forever, daemon=True).start()
    stack.callback(server.shutdown)
    return f"http://127.0.0.1:{server.server_port}/", received


def test_growth_reaches_a_webhook_and_every_grafana_panel_has_data(tmp_path, stack, broker):
    hook, received = start_webhook(stack)
    monitor, prometheus, alertmanager = free_port(), free_port(), free_port()
    places = {
        "${SGWMON_TOKEN:-}": "",
        "mosquitto:1883": f"127.0.0.1:{broker.port}",
        "('mosquitto', 1883)": ("127.0.0.1", broker.port),
        "monitor:8000": f"127.0.0.1:{monitor}",
        "alertmanager:9093": f"127.0.0.1:{alertmanager}",
        "0.0.0.0": "127.0.0.1",
        "_interval: 5s": "_interval: 1s",
        "group_wait: 5s": "group_wait: 1s",
        "group_interval: 1m": "group_interval: 1s",
        "repeat_interval: 4h": "repeat_interval: 1s",
        "1883": broker.port,
        "8000": monitor,
        "9090": prometheus,
        "9093": alertmanager,
        "/var/lib/sgwmon": tmp_path / "state",
        "/etc/prometheus": tmp_path,
        "/etc/alertmanager": tmp_path,
        "path=/": f"path={tmp_path}/",
        "# webhook_configs": "webhook_configs",
        "#   - url: https://pager.example.org/hook": f"  - url: {hook}",
    }
    for path in (*(DEPLOY / "prometheus").iterdir(), DEPLOY / "alertmanager" / "alertmanager.yml"):
        (tmp_path / path.name).write_text(localised(path.read_text(), places))

    def start(name, program, *more):
        command = [localised(word, places) for word in COMPOSE[name]["command"]]
        environment = {key: localised(value, places) for key, value in COMPOSE[name].get("environment", {}).items()}
        return stack.enter_context(Program([*program, *command, *more], tmp_path / f"{name}.log", environment))

    def get(port, path, **query):
        return httpx.get(f"http://127.0.0.1:{port}{path}", params=query or None, trust_env=False)

    witnesses = ["--witness", "H1:PEM-EY_MAINSMON"]
    for site in ("H1", "L1"):
        witnesses += ["--magnetometer", f"{site}:PEM-VAULT_MAG_X", "--coupling", f"{site}:2:2.67"]
    start("monitor", SGWMON, *witnesses)
    start("alertmanager", [need("prometheus-alertmanager")], f"--web.listen-address=127.0.0.1:{alertmanager}")
    resend = "--rules.alert.resend-delay=1s"
    start("prometheus", [need("prometheus")], f"--web.listen-address=127.0.0.1:{prometheus}", resend)
    wait_for(lambda: get(monitor, "/readyz").status_code == 200)
    growth = f"--gps {GPS} --seed 0 --rate 1024 --speed 0 --duration 1080 --line 41.25:0.05:start=900"
    sgwmon("publish", "--simulate", "--mqtt", broker.url, "--line", "60:0.1:wander=0.01", *growth.split(), *witnesses)
    start("simulator", SGWMON)

    # The first page may leave in the moment before its causes are known. A repeat then has them.
    alert, *_ = wait_for(
        lambda: [each for each in received if "cause" in each["annotations"]["summary"]], "the webhook"
    )
    assert {each["labels"]["alertname"] for each in received} == {"CorrelatedNoiseGrowth"}
    wanted = {
        "alertname": "CorrelatedNoiseGrowth",
        "baseline": "H1L1",
        "kind": "line",
        "band": "32-64",
        "frequency": "41.25",
    }
    assert wanted.items() <= alert["labels"].items()
    assert alert["annotations"]["summary"] == (
        "H1L1: a shared line at 41.25 Hz has grown, in 32-64 Hz; likely cause: H1:PEM-EY_MAINSMON (simulated)"
    )
    run(need("promtool"), "check", "metrics", input=get(monitor, "/metrics").raise_for_status().text)
    for name in ("mosquitto", "monitor", "simulator", "prometheus", "alertmanager"):
        _, program, *words = (localised(word, places) for word in COMPOSE[name]["healthcheck"]["test"])
        if program == "wget":
            httpx.get(words[-1], trust_env=False).raise_for_status()
        else:
            run(sys.executable if program == "python" else need(program), *words)

    dashboard = json.loads((ROOT / "grafana" / "dashboards" / "sgwmon.json").read_text())
    (source,) = yaml.safe_load((ROOT / "grafana/provisioning/datasources/prometheus.yml").read_text())["datasources"]
    metric, label = re.fullmatch(r"label_values\((\w+), (\w+)\)", dashboard["templating"]["list"][0]["query"]).groups()
    assert get(prometheus, f"/api/v1/label/{label}/values", **{"match[]": metric}).json()["data"] == ["H1L1"]
    for panel in dashboard["panels"]:
        assert panel["datasource"]["uid"] == source["uid"]
        for target in panel["targets"]:
            query = localised(target["expr"], {"$baseline": "H1L1", "$statistic": "rank", "$alpha": "0.667"})
            wait_for(
                lambda query=query: get(prometheus, "/api/v1/query", query=query).json()["data"]["result"], query, 30
            )
