"""One client cannot hold up the rest, or a stop."""

import asyncio
import socket
import threading
from itertools import islice

import httpx
import pytest

from benchmarks.programs import wait_for
from sgwmon.errors import UsageError
from sgwmon.live.service import listen
from sgwmon.results import history, span
from sgwmon.settings.table import Settings
from sgwmon.web import middleware
from sgwmon.web.app import create_app
from tests.support import GPS, blocks, ingest, recording


def test_too_long_a_span_is_refused(monkeypatch):
    monkeypatch.setattr(span, "MOST_INTERVALS", 2)
    with recording() as recorder:
        ingest(recorder, blocks(300))
        recorder.snapshot.span("H1L1", GPS, GPS + 120).check_size()
        with pytest.raises(UsageError, match="more than 2 intervals"):
            recorder.snapshot.span("H1L1").check_size()


def test_large_bodies_and_too_many_connections_are_refused_and_a_stop_does_not_wait(browse, stack):
    service = browse("--max-connections", 20, SGWMON_TOKEN="s3cret")
    assert (
        service.http.post(
            "/api/v1/runs", json={"reason": "x" * 17000}, headers={"Authorization": "Bearer s3cret"}
        ).status_code
        == 413
    )
    idle = [stack.enter_context(socket.create_connection(("127.0.0.1", service.port))) for _ in range(20)]
    wait_for(lambda: httpx.get(f"{service.url}/api/v1/status", trust_env=False).status_code == 503)
    for connection in idle:
        connection.close()
    assert service.ready().get("status")["run"] == 1

    with socket.create_connection(("127.0.0.1", service.port)) as stalled:
        stalled.sendall(b"POST /api/v1/runs HTTP/1.1\r\nHost: x\r\nContent-Length: 9\r\nExpect: 100-continue\r\n\r\n")
        assert stalled.recv(99).startswith(b"HTTP/1.1 100")
        assert service.stop() == 0
    assert "Traceback" not in service.log


@pytest.mark.parametrize("route", ["estimate", "history", "intervals", "intervals.csv"])
def test_a_crowd_of_slow_queries_is_thinned_and_the_status_is_still_served(monkeypatch, route):
    done = threading.Event()
    for owner, name in ((history, "estimate"), (history, "thinned"), (span.Span, "minutes")):
        read = getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda *arguments, read=read: done.wait() and read(*arguments))
    monkeypatch.setattr(middleware, "LONGEST_WAIT", 0.2)

    async def ask(app):
        async with httpx.AsyncClient(transport=httpx.ASGITransport(app), base_url="http://127.0.0.1") as client:
            slow = [asyncio.create_task(client.get(f"/api/v1/{route}?start={n}")) for n in range(60)]
            try:
                async with asyncio.timeout(30):
                    for refused in islice(asyncio.as_completed(slow), 56):
                        await refused
                    for path in ("/metrics", "/api/v1/status", "/api/v1/diagnostics/spectra", "/"):
                        assert (await client.get(path)).status_code == 200
            finally:
                done.set()
            return [*await asyncio.gather(*slow), await client.get(f"/api/v1/{route}")]

    with recording() as recorder:
        ingest(recorder, blocks(70))
        answers = asyncio.run(ask(create_app(recorder, Settings())))
    assert [answer.status_code for answer in answers] == [200] * 4 + [503] * 56 + [200]
    assert "too many" in answers[4].json()["detail"]


def test_the_system_probes_connections_for_a_client_that_has_vanished():
    with (
        listen("127.0.0.1", 0) as listener,
        socket.create_connection(listener.getsockname()),
        listener.accept()[0] as accepted,
    ):
        assert accepted.getsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE)
