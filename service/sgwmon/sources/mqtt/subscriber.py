"""The ingest loop: takes blocks from the broker, and acknowledges each once it is safe."""

import asyncio
from collections.abc import Awaitable, Callable, Collection, Sequence
from dataclasses import dataclass

import aiomqtt
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.subscribeoptions import SubscribeOptions

from sgwmon.core import wire
from sgwmon.core.block import Block
from sgwmon.errors import BlockError
from sgwmon.sources.backoff import LASTING_SECONDS, Backoff
from sgwmon.sources.listener import Listener
from sgwmon.sources.mqtt.broker import TAKEN_OVER, Client, Connector

SESSION_SECONDS = 7 * 86400
"""How long the broker keeps the queue of a monitor that is down."""

# Mosquitto 2.0.11 evicts a client without a word. So many brief connections in a row are taken for that.
_EVICTIONS = 3


@dataclass(frozen=True)
class Session:
    """The monitor's queue at the broker."""

    client_id: str
    durable: bool
    """Whether the id outlives the process. If not, the session need only bridge a cut connection."""

    def client(self, connector: Connector) -> Client:
        properties = Properties(PacketTypes.CONNECT)
        # One at a time, so that the backlog stays at the broker: Mosquitto 2.0.11 overruns any wider window.
        properties.ReceiveMaximum = 1
        properties.SessionExpiryInterval = SESSION_SECONDS if self.durable else 120
        return connector.client(identifier=self.client_id, clean_start=False, properties=properties)


def _rival(client: Client, backoff: Backoff, session: Session) -> str:
    """What to add to the cause of a lost connection, if another monitor seems to have taken it."""
    certain = (client.reason or "").startswith(TAKEN_OVER)
    if not certain and (client.reason or backoff.brief_connections < _EVICTIONS):
        return ""
    return (
        f"; another monitor {'has' if certain else 'probably has'} the same client id, {session.client_id}, as on a "
        "copy of this state folder, and each takes blocks from the other: stop one, or start the copy with "
        "--mqtt-client-id NAME"
    )


async def receive(
    connector: Connector,
    session: Session,
    topics: Collection[str],
    take: Callable[[aiomqtt.Message], Awaitable[None]],
    listener: Listener,
) -> None:
    """Runs until it is cancelled. A message is acknowledged when `take` returns."""
    options = SubscribeOptions(qos=1, retainHandling=SubscribeOptions.RETAIN_DO_NOT_SEND)
    backoff, rival = Backoff(), ""
    while True:
        client = session.client(connector)
        acknowledge, all_clear = client.manual_acknowledgement(), None
        try:
            async with client:
                backoff.connected()
                codes = await client.subscribe([(topic, options) for topic in topics])
                if refused := [code for code in codes if getattr(code, "is_failure", False)]:
                    raise aiomqtt.MqttError(f"the subscription was refused: {refused[0]}")
                # With a rival about, being connected means little until it has lasted.
                all_clear = asyncio.get_running_loop().call_later(
                    LASTING_SECONDS if rival else 0, listener.connected, str(connector.broker)
                )
                async for message in client.messages:
                    if message.topic.value in topics:
                        await take(message)
                    else:  # the session remembers it from earlier settings
                        await client.unsubscribe(message.topic.value)
                    acknowledge(message)  # a refused one too, or it would come back for ever
        except aiomqtt.MqttError as error:
            wait = backoff.next_wait()
            rival = _rival(client, backoff, session)
            listener.waiting(f"the broker at {connector.broker} ({client.cause(error)}{rival})")
        finally:
            if all_clear:
                all_clear.cancel()
        await asyncio.sleep(wait)


async def subscribe(
    connector: Connector,
    detectors: Sequence[str],
    session: Session,
    ingest: Callable[[Block], None],
    listener: Listener,
) -> None:
    """Takes the detectors' strain until it is cancelled. `ingest` may block."""

    def take(message: aiomqtt.Message) -> None:
        detector = message.topic.value.rpartition("/")[2]
        try:
            block = wire.decode(message.payload, detector)
        except BlockError as error:
            listener.refused(error, detector)
        else:
            ingest(block)

    topics = [f"{connector.topic_prefix}/{name}" for name in detectors]
    await receive(connector, session, topics, lambda message: asyncio.to_thread(take, message), listener)
