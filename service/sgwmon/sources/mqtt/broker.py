"""Connections to the MQTT broker, and all that needs the paho client beneath aiomqtt."""

import logging
import socket
import ssl
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

import aiomqtt

from sgwmon.errors import SgwmonError, UsageError
from sgwmon.settings.table import Settings
from sgwmon.settings.values import Broker

# The library logs each failed attempt; the callers say it once.
_SILENT = logging.getLogger("sgwmon.mqtt.library")
_SILENT.setLevel(logging.CRITICAL)

_ANSWER_SECONDS = 5
_LARGEST_PACKET = 2**28  # bytes; MQTT's own limit
_NOT_MQTT = (
    "the port is open, but gave no answer in MQTT: it may be a WebSocket port, which sgwmon does not speak, "
    "or need mqtts://"
)
TOO_LARGE, TAKEN_OVER = "Packet too large", "Session taken over"  # as MQTT 5 names these reasons


def _in_words(reason: Any, properties: Any) -> str:
    """A reason code, with the broker's own sentence if it sent one."""
    sentence = " ".join(getattr(properties, "ReasonString", "").split())[:160]
    return f"{reason}: {sentence}" if sentence else str(reason)


class Client(aiomqtt.Client):
    """Keeps what the broker says of its limits and its reasons, all of which aiomqtt drops."""

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self._client.connect_timeout = 3  # a stop waits for a connection attempt
        self.largest_packet = _LARGEST_PACKET
        self.had_session, self.highest_qos = False, 2
        self.reason: str | None = None
        """Why the broker refused or ended this connection, if it said."""
        self.refusal: str | None = None
        """Why it refused the latest message, if it did."""
        self._reached = self._answered = False

    async def __aenter__(self) -> Self:
        try:
            return await super().__aenter__()
        except aiomqtt.MqttError:
            # aiomqtt leaves an unanswered attempt open. Answered late, it would be a rival for the session.
            self._client.disconnect()
            raise

    def manual_acknowledgement(self) -> Callable[[aiomqtt.Message], object]:
        """Call before connecting. aiomqtt would acknowledge a message before it has been stored."""
        self._client.manual_ack_set(True)
        return lambda message: self._client.ack(message.mid, message.qos)

    def cause(self, error: aiomqtt.MqttError) -> str:
        """Why the connection failed, in the broker's words if it gave any."""
        if self.reason:
            return f"it said: {self.reason}"
        if self._reached and not self._answered:
            return f"{error}; {_NOT_MQTT}"
        if not self._disconnected.done() or (lost := self._disconnected.exception()) is None:
            return str(error)
        if isinstance(lost, aiomqtt.MqttCodeError | ConnectionError):
            silent = "Keep alive" in str(lost)
            return "it stopped answering" if silent else "the connection was closed, with no reason given"
        return str(lost)

    def _on_socket_open(self, client: Any, userdata: Any, sock: Any) -> None:
        self._reached = True
        super()._on_socket_open(client, userdata, sock)

    def _on_connect(self, client: Any, userdata: Any, flags: Any, reason_code: Any, properties: Any = None) -> None:
        self._answered = True
        self.largest_packet = getattr(properties, "MaximumPacketSize", _LARGEST_PACKET)
        self.had_session, self.highest_qos = flags.session_present, getattr(properties, "MaximumQoS", 2)
        if reason_code.is_failure:
            self.reason = _in_words(reason_code, properties)
        super()._on_connect(client, userdata, flags, reason_code, properties)

    def _on_disconnect(self, client: Any, userdata: Any, flags: Any, reason_code: Any, properties: Any = None) -> None:
        if flags.is_disconnect_packet_from_server:
            self.reason = _in_words(reason_code, properties)
        super()._on_disconnect(client, userdata, flags, reason_code, properties)

    def _on_publish(self, client: Any, userdata: Any, mid: int, reason_code: Any, properties: Any) -> None:
        self.refusal = _in_words(reason_code, properties) if reason_code.is_failure else None
        super()._on_publish(client, userdata, mid, reason_code, properties)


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

    def client(self, **options: Any) -> Client:
        """A new client. aiomqtt does not reconnect, so each attempt needs its own."""
        return Client(
            self.broker.host,
            self.broker.port,
            username=self.broker.username,
            password=self.broker.password,
            tls_context=self.tls_context,
            protocol=aiomqtt.ProtocolVersion.V5,
            keepalive=15,
            timeout=_ANSWER_SECONDS,
            logger=_SILENT,
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
            **options,
        )
