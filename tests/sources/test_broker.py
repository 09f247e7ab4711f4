"""A broker that hangs, dies, limits its packets or evicts us."""

import asyncio
import math
import os
import re
import signal
import socket
from contextlib import asynccontextmanager
from dataclasses import replace
from pathlib import Path

import aiomqtt
import numpy as np
import paho.mqtt.client as paho
import pytest

from benchmarks.programs import Program, free_port, wait_for
from sgwmon.core.block import Flags
from sgwmon.errors import SgwmonError
from sgwmon.settings import values
from sgwmon.sources import backoff
from sgwmon.sources.listener import Listener
from sgwmon.sources.mqtt import broker as connections
from sgwmon.sources.mqtt import publisher, subscriber
from sgwmon.sources.mqtt.broker import Connector
from sgwmon.sources.mqtt.subscriber import Session, subscribe
from tests.support import GPS, blocks, need, recording

AS_ROOT = "user root\n" * (os.geteuid() == 0)
DISCONNECT = b"\xe0\x00"


def connector(url):
    return Connector(values.broker(url), None, "sgwmon/strain")


def test_an_unanswered_attempt_hangs_up(monkeypatch):
    monkeypatch.setattr(connections, "_ANSWER_SECONDS", 0.3)

    async def attempt(listener):
        with pytest.raises(aiomqtt.MqttError, match="timed out"):
            async with connector(f"mqtt://127.0.0.1:{listener.getsockname()[1]}").client():
                pass
        with listener.accept()[0] as connection, connection.makefile("rb") as received:
            return await asyncio.to_thread(received.read)

    with socket.create_server(("127.0.0.1", 0)) as listener:
        assert asyncio.run(attempt(listener)).endswith(DISCONNECT)


def test_a_block_is_sent_again_as_soon_as_the_connection_is_lost(broker, monkeypatch):
    monkeypatch.setattr(publisher, "_CONFIRMATION_SECONDS", math.inf)

    def crash():
        broker.stop(signal.SIGKILL)
        broker.start()

    async def stream():
        broker.process.send_signal(signal.SIGSTOP)
        asyncio.get_running_loop().call_later(0.2, crash)
        for block in blocks(2, 1):
            yield block

    sending = publisher.publish(connector(broker.url), stream(), Listener(), endless=False)
    assert asyncio.run(asyncio.wait_for(sending, 60)) == 4


async def until(condition):
    async with asyncio.timeout(60):
        while not condition():  # noqa: ASYNC110
            await asyncio.sleep(0.01)


@asynccontextmanager
async def monitor(url, client_id="monitor"):
    taken, listener = [], Listener()
    task = asyncio.create_task(
        subscribe(connector(url), ("H1", "L1"), Session(client_id, True), taken.append, listener)
    )
    try:
        yield taken, listener
    finally:
        task.cancel()


def limited(tmp_path, stack, limit):
    port = free_port()
    (tmp_path / "limited.conf").write_text(f"listener {port} 127.0.0.1\nallow_anonymous true\n{AS_ROOT}{limit}\n")
    program = stack.enter_context(Program([need("mosquitto"), "-c", tmp_path / "limited.conf"], tmp_path / "log"))
    program.wait_for_port(port)
    return program, f"mqtt://127.0.0.1:{port}"


@pytest.mark.parametrize(("limit", "announced"), [("max_packet_size 20000", True), ("message_size_limit 20000", False)])
def test_blocks_are_split_to_fit_the_broker(tmp_path, stack, limit, announced):
    (program, url), stream = limited(tmp_path, stack, limit), blocks(16, 8)

    async def exchange():
        async with monitor(url) as (taken, listener):
            await until(lambda: listener.waiting_for is None)
            assert await publisher.publish(connector(url), publisher.paced(stream, 0), Listener(), endless=False) == 4
            await until(lambda: sum(len(block.samples) for block in taken) == 2 * 16 * 1024)
            return taken

    taken = asyncio.run(exchange())
    for name in ("H1", "L1"):
        sent, got = ([block for block in each if block.detector == name] for each in (stream, taken))
        assert [block.start for block in got] == [sent[0].start] + [block.end for block in got[:-1]]
        assert np.array_equal(*(np.concatenate([block.samples for block in each]) for each in (sent, got)))
    # Unannounced, the limit is found by hanging up: three times at 64 kB, and once at 32 kB.
    assert program.log.count("New client connected") <= (2 if announced else 2 + 4)


def test_a_limit_that_leaves_no_room_is_named(tmp_path, stack):
    _, url = limited(tmp_path, stack, "max_packet_size 100")
    with pytest.raises(SgwmonError, match="100 bytes at most"):
        asyncio.run(publisher.publish(connector(url), publisher.paced(blocks(1), 0), Listener(), endless=False))


def test_a_broker_without_qos_1_is_named_at_once(tmp_path, stack):
    program, url = limited(tmp_path, stack, "max_qos 0")
    with pytest.raises(SgwmonError, match="allows only QoS 0"):
        asyncio.run(publisher.publish(connector(url), publisher.paced(blocks(1), 0), Listener(), endless=True))
    assert program.log.count("New client connected") <= 1


def test_a_websocket_port_is_named_on_both_sides(tmp_path, stack, monkeypatch):
    monkeypatch.setattr(connections, "_ANSWER_SECONDS", 0.3)
    monkeypatch.setattr(publisher, "_FIRST_PATIENCE", 0)
    port = free_port()
    program, _ = limited(tmp_path, stack, f"listener {port} 127.0.0.1\nprotocol websockets\nsocket_domain ipv4")
    program.wait_for_port(port)

    async def exchange(url):
        async with monitor(url) as (_, listener):
            await until(lambda: "WebSocket" in listener.waiting_for)
        await publisher.publish(connector(url), publisher.paced(blocks(1), 0), Listener(), endless=False)

    with pytest.raises(SgwmonError, match="WebSocket"):
        asyncio.run(exchange(f"mqtt://127.0.0.1:{port}"))


def test_a_subscription_that_is_denied_in_silence_is_named(tmp_path, stack, monkeypatch):
    monkeypatch.setattr(subscriber, "_SILENCE_SECONDS", 0.1)
    (tmp_path / "acl").write_text("topic write sgwmon/#\n")
    _, url = limited(tmp_path, stack, f"acl_file {tmp_path / 'acl'}")

    async def exchange():
        async with monitor(url) as (_, listener):
            await until(lambda: listener.silence)
            return listener.silence

    assert re.search("sgwmon/strain/H1, sgwmon/strain/L1 .* ACL denies", asyncio.run(exchange()))


def test_a_subscription_that_is_refused_is_named(tmp_path, stack):
    plugin = next(Path("/usr/lib").glob("*/mosquitto_dynamic_security.so"), None) or pytest.skip("it has no plugin")
    (tmp_path / "rights.json").write_text('{"defaultACLAccess": {"subscribe": false}}')
    _, url = limited(tmp_path, stack, f"plugin {plugin}\nplugin_opt_config_file {tmp_path / 'rights.json'}")

    async def exchange():
        async with monitor(url) as (_, listener):
            await until(listener.tried.is_set)
            return listener.waiting_for

    assert "the subscription to sgwmon/strain/H1 is refused: Not authorized" in asyncio.run(exchange())


@pytest.mark.parametrize(
    ("fault", "cause"), [("overflow", "overflowed"), ("restart", "had no session"), ("bridge", "QoS 0")]
)
def test_strain_that_a_broker_loses_is_counted_and_logged_with_its_cause(
    tmp_path, stack, caplog, monkeypatch, fault, cause
):
    # A block that is stored but not yet acknowledged would come again, and take a place in the broker's queue.
    acknowledged, acknowledge = [], paho.Client.ack
    monkeypatch.setattr(paho.Client, "ack", lambda *arguments: acknowledged.append(acknowledge(*arguments)))
    stream = [replace(block, flags=Flags.NOT_OBSERVING | Flags.SIMULATED) for block in blocks(200, 10)]
    program, url = sending = limited(tmp_path, stack, "max_queued_messages 4")
    if fault == "bridge":
        bridge = f"connection site\naddress {url.removeprefix('mqtt://')}\ntopic sgwmon/# in"
        (tmp_path / "bridged").mkdir()
        program, url = limited(tmp_path / "bridged", stack, bridge)
        wait_for(lambda: "New bridge connected" in sending[0].log)

    async def send(part):
        await publisher.publish(connector(sending[1]), publisher.paced(part, 0), Listener(), endless=False)

    async def watch(recorder, part, is_old):
        vitals, session = recorder.vitals, Session("monitor", True, is_old)
        task = asyncio.create_task(subscribe(connector(url), ("H1", "L1"), session, recorder.ingest, vitals))
        queued = len(acknowledged) + 4 * (is_old and fault == "overflow")
        await until(lambda: vitals.waiting_for is None and len(acknowledged) >= queued)
        for count, block in enumerate(part, queued):
            await send([block])
            await until(lambda count=count: len(acknowledged) > count)
        task.cancel()
        await asyncio.wait([task])

    with recording(tmp_path / "state") as recorder:
        asyncio.run(watch(recorder, stream[:4], False))
    if fault == "restart":
        program.stop()
        program.start()
        program.wait_for_port(int(url.rpartition(":")[2]))
    for block in stream[4:8] if fault == "bridge" else ():  # few enough for the site's own queue
        asyncio.run(send([block]))
    asyncio.run(send(stream[4:30] * (fault != "bridge")))
    with recording(tmp_path / "state") as recorder:
        asyncio.run(watch(recorder, stream[30:], True))
        missing = [each.missing_seconds for each in recorder.snapshot.status().detectors]
    start = 40 if fault == "overflow" else 20
    assert missing == [150 - start] * 2
    assert re.search(f"L1: {150 - start} s of .* GPS {GPS + start} to {GPS + 150} .*{cause}", caplog.text)


def test_waits_grow_until_a_connection_lasts(monkeypatch):
    now = [0.0]
    monkeypatch.setattr(backoff.time, "monotonic", lambda: now[0])
    waits = backoff.Backoff()

    def after(seconds):
        waits.connected()
        now[0] += seconds
        return waits.next_wait()

    assert [waits.next_wait() for _ in range(6)] == [0.25, 0.5, 1, 2, 4, 4]
    assert [after(1) for _ in range(8)] == [0.25, 0.5, 1, 2, 4, 8, 16, 16]
    assert after(60) == 0.25


def test_rival_monitors_name_the_cause_and_an_id_of_its_own_is_the_way_out(broker):
    async def exchange():
        async with monitor(broker.url) as (_, first), monitor(broker.url) as (_, second):
            await until(lambda: all("--mqtt-client-id" in (each.waiting_for or "") for each in (first, second)))
            assert "copy of this state folder" in first.waiting_for
        async with monitor(broker.url, "one") as (one, first), monitor(broker.url, "two") as (two, second):
            await until(lambda: first.waiting_for is second.waiting_for is None)
            await publisher.publish(connector(broker.url), publisher.paced(blocks(3, 1), 0), Listener(), endless=False)
            await until(lambda: len(one) == len(two) == 6)

    asyncio.run(exchange())
