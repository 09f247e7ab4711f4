"""A broker that hangs, dies, limits its packets or evicts us."""

import asyncio
import math
import signal
import socket
from contextlib import asynccontextmanager

import aiomqtt
import numpy as np
import pytest

from benchmarks.programs import Program, free_port
from sgwmon.errors import SgwmonError
from sgwmon.settings import values
from sgwmon.sources import backoff
from sgwmon.sources.listener import Listener
from sgwmon.sources.mqtt import broker as connections
from sgwmon.sources.mqtt import publisher
from sgwmon.sources.mqtt.broker import Connector
from sgwmon.sources.mqtt.subscriber import Session, subscribe
from tests.support import blocks, need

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
    (tmp_path / "limited.conf").write_text(f"listener {port} 127.0.0.1\nallow_anonymous true\n{limit}\n")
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


def test_the_reason_for_a_disconnection_is_given_and_a_replay_gives_up(tmp_path, stack, monkeypatch):
    monkeypatch.setattr(publisher, "_LATER_PATIENCE", 1.5)
    program, url = limited(tmp_path, stack, "max_qos 0")
    with pytest.raises(SgwmonError, match="takes no blocks: it said: QoS not supported"):
        asyncio.run(publisher.publish(connector(url), publisher.paced(blocks(1), 0), Listener(), endless=False))
    assert program.log.count("New client connected") <= 4  # at 0, 0.25, 0.75 and 1.75 s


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
