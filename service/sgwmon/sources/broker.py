"""Connections to the MQTT broker, and all that needs the paho client beneath aiomqtt."""

import logging
import socket
import ssl
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, Self

import aiomqtt

from sgwmon.errors import SgwmonError, UsageError
from sgwmon.settings.table import Settings
from sgwmon.settings.values import Broker

# The library logs each failed attempt; the callers say it once.
_SILENT = logging.getLogger("sgwmon.mqtt.library")
_SILENT.setLevel(logging.CRITICAL)


def retry_delays() -> Iterator[float]:
    delay = 0.25
    while True:
        yield delay
        delay = min(2 * delay, 4.0)


class _Client(aiomqtt.Client):
    async def __aenter__(self) -> Self:
        try:
            return await super().__aenter__()
        except aiomqtt.MqttError:
            # aiomqtt leaves an unanswered attempt open. Answered late, it would be a rival for the session.
            self._client.disconnect()
            raise


@dataclass(frozen=True)
class Connector:
    broker: Broker
    tls_context: ssl.SSLContext | None
    topic_prefix: str

    @classmethod
    def of(cls, settings: Settings) -> "Connector":
        broker, context = settings.mqtt, None
        if broker is None:
            raise UsageError("give the broker with --mqtt mqtt://HOST:PORT")
        broker = replace(
            broker,
            username=settings.mqtt_username or broker.username,
            password=settings.mqtt_password or broker.password,
        )
        if broker.password and not broker.username:
            raise UsageError("an MQTT password needs --mqtt-username")
        if settings.mqtt_ca_file and not broker.tls:
            raise UsageError("--mqtt-ca-file needs an mqtts:// broker; mqtt:// is not encrypted")
        if broker.tls:
            try:
                context = ssl.create_default_context(cafile=settings.mqtt_ca_file)
            except OSError as error:
                raise SgwmonError(f"{settings.mqtt_ca_file} is not a readable CA file: {error.strerror}") from None
        return cls(broker, context, settings.topic_prefix)

    def client(self, **options: Any) -> aiomqtt.Client:
        """A new client. aiomqtt does not reconnect, so each attempt needs its own."""
        client = _Client(
            self.broker.host,
            self.broker.port,
            username=self.broker.username,
            password=self.broker.password,
            tls_context=self.tls_context,
            protocol=aiomqtt.ProtocolVersion.V5,
            keepalive=15,
            timeout=5,
            logger=_SILENT,
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
            **options,
        )
        client._client.connect_timeout = 3  # a stop waits for a connection attempt
        return client


def manual_acknowledgement(client: aiomqtt.Client) -> Callable[[aiomqtt.Message], object]:
    """Call before connecting. aiomqtt would acknowledge a message before it has been stored."""
    paho = client._client
    paho.manual_ack_set(True)
    return lambda message: paho.ack(message.mid, message.qos)


def publish_refusals(client: aiomqtt.Client) -> list[str]:
    """A list that gains the reason for each message that the broker refuses. aiomqtt drops those reasons."""
    paho, refusals = client._client, []
    inner: Any = paho.on_publish

    def on_publish(source: Any, userdata: Any, mid: int, reason: Any, properties: Any) -> None:
        if reason.is_failure:
            refusals.append(str(reason))
        inner(source, userdata, mid, reason, properties)

    paho.on_publish = on_publish
    return refusals
