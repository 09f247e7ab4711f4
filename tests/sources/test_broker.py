"""A broker that hangs or dies in the middle of an exchange."""

import asyncio
import math
import signal
import socket

import aiomqtt
import pytest

from sgwmon.settings import values
from sgwmon.sources import publisher
from sgwmon.sources.broker import Connector
from sgwmon.sources.listener import Listener
from tests.support import blocks

DISCONNECT = b"\xe0\x00"


def connector(url):
    return Connector(values.broker(url), None, "sgwmon/strain")


def test_an_unanswered_attempt_hangs_up():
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
