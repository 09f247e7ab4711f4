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

_NO_SESSION = (
    "the broker had no session for the monitor, so what was published while they were apart is lost: "
    "the broker was restarted without persistence, or the session had expired"
)
_QOS_0 = (
    "it comes with QoS 0, which a broker does not queue while the monitor is down: publish with QoS 1, "
    "allow that in the broker's max_qos, and give a bridge's topic line its QoS, as in `topic sgwmon/# in 1`"
)
_SILENCE_SECONDS = 10


@dataclass(frozen=True)
class Session:
    """The monitor's queue at the broker."""

    client_id: str
    durable: bool
    """Whether the id outlives the process. If not, the session need only bridge a cut connection."""
    is_old: bool = False
    """Whether an earlier process has used it."""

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


def _explain_silence(unheard: Collection[str], listener: Listener) -> None:
    """Mosquitto grants a subscription that its ACL denies, and then delivers nothing."""
    if unheard:
        listener.silence = (
            f"the subscription to {', '.join(sorted(unheard)[:4])} brings nothing: either nothing is published there "
            "(see --topic-prefix), or the broker's ACL denies this user the right to read it"
        )
        listener.warn(listener.silence)


async def _subscribe(client: Client, topics: Collection[str]) -> None:
    options = SubscribeOptions(qos=1, retainHandling=SubscribeOptions.RETAIN_DO_NOT_SEND)
    codes = await client.subscribe([(topic, options) for topic in topics])
    for topic, code in zip(topics, codes, strict=False):
        if getattr(code, "is_failure", False):
            client.reason = f"the subscription to {topic} is refused: {code}"
            raise aiomqtt.MqttError(client.reason)


async def receive(
    connector: Connector,
    session: Session,
    topics: Collection[str],
    take: Callable[[aiomqtt.Message], Awaitable[None]],
    listener: Listener,
) -> None:
    """Runs until it is cancelled. A message is acknowledged when `take` returns."""
    backoff, rival, subscribed = Backoff(), "", session.is_old
    sources, unqueued = {topic: topic.rpartition("/")[2] for topic in topics}, set[str]()
    unheard = set(topics)
    while True:
        client = session.client(connector)
        acknowledge, all_clear, silence = client.manual_acknowledgement(), None, None
        try:
            async with client:
                backoff.connected()
                if subscribed and not client.had_session:
                    listener.warn(_NO_SESSION)
                    listener.may_lose(_NO_SESSION, *sources.values())
                subscribed = False
                await _subscribe(client, topics)
                subscribed = True
                silence = asyncio.get_running_loop().call_later(_SILENCE_SECONDS, _explain_silence, unheard, listener)
                # With a rival about, being connected means little until it has lasted.
                all_clear = asyncio.get_running_loop().call_later(
                    LASTING_SECONDS if rival else 0, listener.connected, str(connector.broker)
                )
                async for message in client.messages:
                    if (topic := message.topic.value) in topics:
                        unheard.discard(topic)
                        if message.qos == 0:
                            listener.may_lose(_QOS_0, sources[topic])
                            if topic not in unqueued:
                                listener.warn(f"what is published on {topic} can be lost: {_QOS_0}")
                                unqueued.add(topic)
                        await take(message)
                    else:  # the session remembers it from earlier settings
                        await client.unsubscribe(topic)
                    acknowledge(message)  # a refused one too, or it would come back for ever
        except aiomqtt.MqttError as error:
            wait = backoff.next_wait()
            rival = _rival(client, backoff, session)
            listener.waiting(f"the broker at {connector.broker} ({client.cause(error)}{rival})")
        finally:
            for timer in filter(None, (all_clear, silence)):
                timer.cancel()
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
