"""`publish` and `serve` as processes, with a real Mosquitto."""

import socket
import subprocess

import numpy as np
import pytest
import trustme

from benchmarks.harness import ROOT
from benchmarks.programs import SGWMON, Mosquitto, Program, free_port, wait_for
from sgwmon.core.block import TICKS, Block, Flags
from sgwmon.core.timescale import gps_now
from sgwmon.live.vitals import Vitals
from sgwmon.simulation.scenario import Scenario
from tests.support import (
    GPS,
    analyze,
    assert_same,
    blocks,
    ingest,
    message,
    need,
    payload,
    recording,
    send,
    sgwmon,
    write_strain,
)


def rejected(service):
    prefix = 'sgwmon_blocks_rejected_total{reason="'
    return {
        name[len(prefix) : -2]: count for name, count in service.metrics().items() if name.startswith(prefix) and count
    }


@pytest.mark.parametrize(("event", "start"), [("GW150914", 1126259446), ("LVT151012", 1128678884)])
def test_real_strain_goes_through_to_rest_and_metrics(data, broker, serve, event, start):
    service, files = serve("--mqtt", broker.url).ready(), sorted((data / "events" / event).iterdir())
    sgwmon("publish", *files, "--mqtt", broker.url, "--speed", 30)
    status = service.reach(start + 32)
    assert_same(status, analyze(*files))
    sign = status["baselines"][0]["estimates"][0]
    assert sign["sigma"] == pytest.approx(3.3e-5, rel=0.15)
    assert abs(sign["snr"]) < 3.5
    assert (status["simulated"], status["baselines"][0]["state"]) == (False, "observing")
    metrics, labels = service.metrics(), '{alpha="0",baseline="H1L1",statistic="sign"}'
    for name, key in (
        ("omega", "omega"),
        ("omega_sigma", "sigma"),
        ("snr", "snr"),
        ("omega_upper_limit", "upper_limit_95"),
    ):
        assert metrics[f"sgwmon_{name}{labels}"] == sign[key]
    assert metrics['sgwmon_variance_ratio{band="32-64",baseline="H1L1",estimator="product",view="raw"}'] > 2
    assert metrics['sgwmon_blocks_total{detector="L1"}'] == 32


def test_the_noise_pairs_go_through_across_their_months(data, broker, serve):
    service = serve("--mqtt", broker.url).ready()
    sgwmon("publish", data / "noise", "--mqtt", broker.url, "--speed", 0)
    assert_same(service.reach(1266238101 + 95), analyze(data / "noise"))
    for start in (int(path.name.split("-")[2]) for path in (data / "noise").glob("H-*")):
        found = service.get("estimate", start=start - 60, end=start + 95)
        assert found["live_seconds"] == 88
        sign, _, linear = (each["sigma"] for each in found["estimates"][::3])
        assert linear == pytest.approx(3.1e-6, rel=0.2)
        # Also in the pair with glitches cut out, whose holes must not pass for low noise.
        assert linear / sign == pytest.approx(2 / np.pi, rel=0.1)
        assert abs(found["estimates"][0]["snr"]) < 3.5


def test_a_replay_at_full_speed_loses_nothing_and_requests_are_answered(tmp_path, broker, serve):
    files = write_strain(tmp_path / "strain", 3000, Scenario(rate=2048), file_seconds=1000)
    service, seen = serve("--mqtt", broker.url, "--state-dir", tmp_path / "state").ready(), set()
    with Program([*SGWMON, "publish", *reversed(files), "--mqtt", broker.url, "--speed", 0], tmp_path / "log"):
        wait_for(lambda: seen.add(service.baseline()["live_seconds"]) or 2992 in seen)
    assert len(seen) > 5
    assert_same(service.reach(GPS + 3000), analyze(*files))


def test_it_starts_before_the_broker_and_says_what_it_waits_for(tmp_path, serve, stack):
    need("mosquitto")
    port = free_port()
    service = serve("--mqtt", f"mqtt://127.0.0.1:{port}", "--stale-seconds", 1)
    wait_for(lambda: "the broker at" in service.http.get("/readyz").text)
    assert [service.http.get(path).status_code for path in ("/healthz", "/readyz")] == [200, 503]
    assert (service.baseline()["estimates"], service.baseline()["gps"]) == ([], None)
    assert not any(name.startswith(("sgwmon_omega", "sgwmon_variance")) for name in service.metrics())
    assert (
        "cannot be reached"
        in sgwmon("publish", "--simulate", "--duration", 1, "--mqtt", f"mqtt://127.0.0.1:{port}", status=1).stderr
    )
    broker = stack.enter_context(Mosquitto(tmp_path, port=port))
    assert service.ready().get("status")["waiting_for"] == "strain from H1 and L1"
    sgwmon("publish", "--simulate", "--duration", 30, "--speed", 0, "--mqtt", broker.url)
    assert wait_for(lambda: service.baseline()["gps"]) == pytest.approx(gps_now(), abs=120)
    assert service.get("status")["simulated"]
    wait_for(lambda: service.baseline()["state"] == "stale")


def test_strain_that_is_all_nan_is_no_data_unless_it_is_flagged():
    ages = {}
    for flags in (Flags.NONE, Flags.NOT_OBSERVING):
        vitals = Vitals(("H1", "L1"), 30)
        vitals.accepted(Block("H1", GPS * TICKS, 1024, np.full(1024, np.nan), flags))
        ages[flags] = vitals.conditions().ages
    assert ages[Flags.NONE]["H1"] == ages[Flags.NONE]["L1"]  # as old as that of a detector never heard
    assert ages[Flags.NOT_OBSERVING]["H1"] < ages[Flags.NOT_OBSERVING]["L1"]


def test_a_busy_port_gets_one_line():
    with socket.create_server(("127.0.0.1", 0)) as busy:
        (line,) = sgwmon("demo", "--port", busy.getsockname()[1], status=1).stderr.splitlines()
    assert "address already in use" in line


def test_a_damaged_stream_gives_the_clean_result_and_a_quiet_log(broker, serve):
    stream, service = blocks(120, 1), serve("--mqtt", broker.url).ready()
    messages = [message(block) for block in stream]
    good = messages[50][1]
    messages[20], messages[30] = messages[30], messages[20]
    messages[60:60] = [
        *messages[10:14],
        ("H1", b""),
        ("H1", good[:500]),
        ("L1", good),
        ("H1", b"<html>" * 10),
        message(stream[0].shifted(365 * 86400)),
        message(stream[0].shifted(-10)),
        *[("H1", good[:99] + bytes([good[99] ^ 4]) + good[100:])] * 500,
    ]
    send(broker, messages)
    with recording() as recorder:
        assert_same(service.reach(GPS + 120), ingest(recorder, stream))
    assert rejected(service) == {
        "duplicate": 4,
        "length": 2,
        "topic": 1,
        "magic": 1,
        "far_ahead": 1,
        "late": 1,
        "checksum": 500,
    }
    assert service.log.count("skipped (") == 7


def test_a_session_forgets_the_topics_of_earlier_settings(tmp_path, broker, serve):
    state = ("--mqtt", broker.url, "--state-dir", tmp_path / "state")
    serve(*state).ready().stop()
    service = serve(*state, "--topic-prefix", "other").ready()
    (action,) = service.get("actions")["actions"]
    assert (action["run"], action["what"]) == (1, "changed topic_prefix from sgwmon/strain to other")
    send(broker, map(message, blocks(60, gps=GPS + 1000)))
    sgwmon("publish", "--simulate", "--gps", GPS, "--duration", 40, "--speed", 0, *state[:2], "--topic-prefix", "other")
    assert service.reach(GPS + 40)["baselines"][0]["gps"] == GPS + 36


def test_the_largest_block_passes_the_shipped_broker(broker, serve):
    service = serve("--mqtt", broker.url).ready()
    send(broker, [message(block) for block in blocks(64, 64, rate=16384)])
    assert service.reach(GPS + 64)["baselines"][0]["live_seconds"] == 56
    send(broker, [("H1", payload(np.ones(65 * 1024)))])
    assert wait_for(lambda: rejected(service)) == {"too_long": 1}


def test_passwords_tls_and_a_topic_for_each_site(tmp_path, serve, stack):
    need("mosquitto")
    authority = trustme.CA()
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    trustme.CA().cert_pem.write_to_path(tmp_path / "other.pem")
    certificate = authority.issue_cert("127.0.0.1")
    certificate.cert_chain_pems[0].write_to_path(tmp_path / "server.pem")
    certificate.private_key_pem.write_to_path(tmp_path / "server.key")
    (tmp_path / "acl").write_text((ROOT / "deploy" / "mosquitto" / "acl").read_text())
    (tmp_path / "passwords").write_text("monitor:hunter2-m\nH1:hunter2-h\n")
    subprocess.run([need("mosquitto_passwd"), "-U", tmp_path / "passwords"], check=True)
    (tmp_path / "secret").write_text("hunter2-m\n")
    port = stack.enter_context(Mosquitto(tmp_path, "secure.conf")).port
    trusting = ("--mqtt", f"mqtts://127.0.0.1:{port}", "--mqtt-ca-file", tmp_path / "ca.pem")

    witnesses = ("--witness", "H1:PEM-A/B", "--witness", "L1:PEM-A/B")
    service = serve(
        *trusting, "--mqtt-username", "monitor", "--mqtt-password-file", tmp_path / "secret", *witnesses
    ).ready()
    site = ("publish", "--simulate", "--duration", 8, "--gps", GPS, "--speed", 0, *trusting, "--mqtt-username", "H1")
    sent = sgwmon(*site, "--detectors", "H1", *witnesses[:2], SGWMON_MQTT_PASSWORD="hunter2-h")
    denied = sgwmon(*site, "--detectors", "L1", *witnesses[2:], status=1, SGWMON_MQTT_PASSWORD="hunter2-h")
    assert "refused a block on sgwmon/strain/L1: Not authorized" in denied.stderr
    wait_for(lambda: [each["gps"] for each in service.get("status")["detectors"]] == [GPS + 8, None])
    assert "refused a block on sgwmon/witness/L1/PEM-A%2FB: Not authorized" in denied.stderr
    wait_for(lambda: [each["state"] for each in service.get("status")["witnesses"]] == ["waiting", "missing"])

    wrong = serve(*trusting[2:], SGWMON_MQTT=f"mqtts://monitor:hunter2-wrong@127.0.0.1:{port}")
    wait_for(lambda: "Not authorized" in wrong.http.get("/readyz").text)
    distrusting = serve(*trusting[:3], tmp_path / "other.pem")
    wait_for(lambda: "certificate verify failed" in distrusting.http.get("/readyz").text)
    paths = ("/readyz", "/metrics", "/api/v1/status", "/api/v1/runs")
    shown = [sent.stderr, denied.stderr, service.log, wrong.log]
    assert "hunter2" not in "".join(shown + [each.http.get(path).text for each in (service, wrong) for path in paths])
