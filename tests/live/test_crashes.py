"""Kills, cuts and full disks, with real processes."""

import resource
import select
import signal
import socket
import sys
import threading
import time
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.programs import Service, wait_for
from sgwmon.simulation.scenario import SharedNoise
from tests.support import (
    GPS,
    GROWING,
    analyze,
    assert_same,
    blocks,
    ingest,
    message,
    recording,
    send,
    sgwmon,
    write_strain,
)

SECONDS = 1200
NOISY = replace(GROWING, shared_noise=SharedNoise(0.2, start=840))


@pytest.fixture(scope="module")
def stream():
    return [message(block) for block in blocks(SECONDS, 6, NOISY)]


@pytest.fixture(scope="module")
def unbroken():
    with recording() as recorder:
        status = ingest(recorder, blocks(SECONDS, 60, NOISY))
    found = sorted((alert.kind, alert.state, alert.onset_gps - GPS) for alert in status.alerts)
    assert found == [
        ("broadband", "firing", pytest.approx(840, abs=60)),
        ("line", "firing", pytest.approx(780, abs=60)),
    ]
    return status


def test_files_and_a_cluster_raise_the_alerts_of_the_live_run(tmp_path, unbroken):
    write_strain(tmp_path, SECONDS, NOISY)
    for flags in ((), ("--workers", 2)):
        assert_same(analyze(tmp_path, *flags), unbroken)


def test_twenty_kills_lose_nothing_and_count_nothing_twice(tmp_path, broker, serve, stream, unbroken):
    service = serve("--mqtt", broker.url, "--state-dir", tmp_path / "state").ready()
    random, size = np.random.default_rng(0), len(stream) // 40
    for start in range(0, len(stream), 2 * size):
        sender = threading.Thread(target=send, args=(broker, stream[start : start + size]))
        sender.start()
        time.sleep(random.uniform(0, 0.2))
        assert service.stop(signal.SIGKILL) == -signal.SIGKILL
        sender.join()
        send(broker, stream[start + size : start + 2 * size])
        service.start()
        service.ready()
    assert_same(service.reach(GPS + SECONDS), unbroken)
    assert "in use by another" in sgwmon("serve", "--state-dir", tmp_path / "state", "--port", 0, status=1).stderr

    assert service.stop() == 0
    service.start()
    assert_same(service.ready().get("status"), unbroken)
    assert service.metrics()['sgwmon_alert_firing{band="32-64",baseline="H1L1",frequency="41.25",kind="line"}'] == 1
    assert service.stop() == 0
    assert_same(serve("--state-dir", tmp_path / "state").ready().get("status"), unbroken)
    assert "Traceback" not in service.log


def test_a_restart_of_the_broker_under_the_publisher_and_the_monitor(tmp_path, broker, serve, unbroken):
    service = serve("--mqtt", broker.url, "--state-dir", tmp_path / "state").ready()
    flags = f"--gps {GPS} --seed 0 --rate 1024 --omega 2e-6 --line 60:0.1:wander=0.01 --line 41.25:0.1:start=780"
    flags += " --shared-noise 0.2:20:40:start=840"
    arguments = ("publish", "--simulate", "--mqtt", broker.url, "--speed", 300, "--duration", SECONDS, *flags.split())
    publisher = threading.Thread(target=sgwmon, args=arguments)
    publisher.start()
    for seconds in (200, 700):
        service.reach(GPS + seconds)
        broker.stop()
        broker.start()
    publisher.join()
    assert_same(service.reach(GPS + SECONDS), unbroken)


def relay(listener, port, cuts):
    """Passes one connection at a time on to the broker, and cuts it inside a message every 3 MB."""
    with suppress(OSError):
        while True:
            near, _ = listener.accept()
            with near, socket.create_connection(("127.0.0.1", port)) as far, suppress(ConnectionError):
                left = 3_000_001
                while left:
                    source = select.select([near, far], [], [])[0][0]
                    data = source.recv(min(left, 65536))
                    (far if source is near else near).sendall(data)
                    left = left - len(data) if data else 0
                cuts.append(port)


@pytest.mark.parametrize("durable", [True, False])
def test_connections_cut_in_mid_stream(tmp_path, broker, serve, stack, stream, unbroken, durable):
    listener, cuts = stack.enter_context(socket.create_server(("127.0.0.1", 0))), []
    threading.Thread(target=relay, args=(listener, broker.port, cuts), daemon=True).start()
    state = ("--state-dir", tmp_path / "state") if durable else ()
    service = serve("--mqtt", f"mqtt://127.0.0.1:{listener.getsockname()[1]}", *state).ready()
    send(broker, stream)
    assert_same(service.reach(GPS + SECONDS), unbroken)
    assert len(cuts) >= 6


@pytest.mark.parametrize("room", [100_000, 3_000_000], ids=["in the journal", "in the database"])
def test_a_full_disk_shows_stops_acknowledgements_and_heals(tmp_path, broker, serve, stream, unbroken, room):
    service = serve("--mqtt", broker.url, "--state-dir", tmp_path / "state").ready()

    def limit(size):
        resource.prlimit(service.process.pid, resource.RLIMIT_FSIZE, (size, resource.RLIM_INFINITY))

    limit(room)
    send(broker, stream)
    for heal in (lambda: limit(resource.RLIM_INFINITY), lambda: (service.stop(signal.SIGKILL), service.start())):
        wait_for(lambda: service.http.get("/healthz").status_code == 503)
        assert "cannot be written" in service.get("status")["problem"]
        assert service.metrics()["sgwmon_storage_failing"] == 1
        heal()
        wait_for(lambda: service.http.get("/healthz").status_code == 200)
        limit(room)
    limit(resource.RLIM_INFINITY)
    assert_same(service.reach(GPS + SECONDS), unbroken)
    assert service.metrics()["sgwmon_storage_failing"] == 0


BROKEN_ENGINE = """
import asyncio, runpy
from sgwmon.live.recorder import UnavailableError
from sgwmon.engine.engine import Engine

def feed(*arguments):
    raise {}("on purpose")

Engine.feed = feed
runpy.run_module("sgwmon", run_name="__main__")
"""


@pytest.mark.parametrize("error", ["TypeError", "UnavailableError", "asyncio.CancelledError"])
def test_a_dead_ingest_task_ends_the_service(tmp_path, broker, stream, error):
    broken = BROKEN_ENGINE.format(error)
    with Service(tmp_path, "serve", "--mqtt", broker.url, sgwmon=[sys.executable, "-c", broken]).ready() as service:
        send(broker, stream[:1])
        assert service.process.wait(30) == 1
    assert "ingestion has stopped" in service.log
