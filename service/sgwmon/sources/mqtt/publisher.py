"""Sends blocks to the broker, at a chosen pace, and again after a lost connection."""

import asyncio
import logging
import math
import time
from collections.abc import AsyncIterator, Iterable, Iterator
from dataclasses import dataclass

import aiomqtt

from sgwmon.core import wire
from sgwmon.core.block import TICKS, Block
from sgwmon.core.witnesses import witness_topic
from sgwmon.errors import SgwmonError
from sgwmon.sources.backoff import Backoff
from sgwmon.sources.listener import Listener
from sgwmon.sources.mqtt.broker import TOO_LARGE, Client, Connector

# How long a replay of files waits for a broker that it has never reached, and for one that takes no block.
_FIRST_PATIENCE, _LATER_PATIENCE = 3, 120
_CONFIRMATION_SECONDS = 30
_PACKET_OVERHEAD = 10  # bytes of a PUBLISH packet beside its topic and payload
_FEWEST_SAMPLES = 16  # with less to a packet, headers would be most of the stream
_SUSPICIOUS_LOSSES = 3  # of the connection on one packet, from which its size is blamed
_SURELY_SMALL = 4096  # bytes; a broker that hangs up on less has some other reason

logger = logging.getLogger(__name__)


def cut(blocks: Iterable[Block], seconds: int) -> Iterator[Block]:
    """The same samples, in blocks that end on multiples of `seconds`."""
    size = seconds * TICKS
    for block in blocks:
        for start in range(block.start - block.start % size, block.end, size):
            yield block.between(start, start + size)


async def _one_by_one(items: Iterable[Block]) -> AsyncIterator[Block]:
    for item in items:
        yield item


async def paced(items: Iterable[Block] | AsyncIterator[Block], speed: float) -> AsyncIterator[Block]:
    """Each block when its last sample is due. Holes that every detector has are not waited out."""
    due, reached = time.monotonic(), 0
    async for block in items if isinstance(items, AsyncIterator) else _one_by_one(items):
        if speed and block.end > reached:
            due += (block.end - max(reached, block.start)) / TICKS / speed
            reached = block.end
            await asyncio.sleep(due - time.monotonic())
        yield block


async def _deliver(client: Client, topic: str, payload: bytes) -> None:
    """Raises MqttError as soon as the connection is lost, which aiomqtt tells only those who wait for messages."""
    sending = asyncio.ensure_future(client.publish(topic, payload, qos=1, timeout=_CONFIRMATION_SECONDS))
    losing = asyncio.ensure_future(anext(client.messages))
    try:
        await asyncio.wait((sending, losing), return_when=asyncio.FIRST_COMPLETED)
        await (sending if sending.done() else losing)
    finally:
        sending.cancel()
        losing.cancel()
        await asyncio.gather(sending, losing, return_exceptions=True)


@dataclass
class _Pending:
    """What the broker has not yet confirmed of a block."""

    topic: str
    rest: Block
    packet_bytes: int = 0
    """Of the latest attempt."""
    losses: int = 0
    """Connections in a row that ended with this in flight."""


class _Sender:
    """Splits blocks to fit the broker, and remembers across connections how far it has come."""

    def __init__(self, connector: Connector, items: AsyncIterator[Block]) -> None:
        self.sent = 0
        self.confirmed_at: float | None = None
        self.refused_witnesses: dict[str, str] = {}
        self._connector, self._items = connector, items
        self._pending: _Pending | None = None
        self._largest_packet = math.inf  # found by trial, for a broker with a limit that it does not announce

    async def send_all(self, client: Client) -> None:
        while pending := self._pending or await self._next():
            self._pending = pending
            while len(pending.rest.samples):
                await self._send_piece(client, pending)
            self._pending = None
            self.sent += pending.topic not in self.refused_witnesses

    def lost(self, cause: str) -> None:
        """A packet that the broker calls too large, or that ends one connection after another, is halved."""
        if pending := self._pending:
            pending.losses += 1
            if TOO_LARGE in cause or (pending.losses >= _SUSPICIOUS_LOSSES and pending.packet_bytes > _SURELY_SMALL):
                self._halve(pending)

    async def _next(self) -> _Pending | None:
        if (block := await anext(self._items, None)) is None:
            return None
        prefix = self._connector.topic_prefix
        return _Pending(witness_topic(prefix, block.channel) if block.channel else f"{prefix}/{block.detector}", block)

    def _halve(self, pending: _Pending) -> None:
        self._largest_packet = pending.packet_bytes // 2
        logger.warning("the broker took no packet of %d bytes; trying half that", pending.packet_bytes)

    async def _send_piece(self, client: Client, pending: _Pending) -> None:
        block, limit = pending.rest, int(min(client.largest_packet, self._largest_packet))
        overhead = _PACKET_OVERHEAD + len(pending.topic.encode())
        fitting = (limit - overhead - wire.HEADER.size) // wire.sample_bytes(block)
        if fitting < _FEWEST_SAMPLES:
            self._refuse(pending, f"its packets hold {limit} bytes at most; raise its max_packet_size")
            return
        piece = block.between(block.start, block.start + min(fitting, wire.LONGEST_BLOCK * block.rate) * block.step)
        payload = wire.encode(piece)
        pending.packet_bytes = overhead + len(payload)
        await _deliver(client, pending.topic, payload)
        if client.refusal is None:
            self.confirmed_at, pending.losses = time.monotonic(), 0
            pending.rest = block.between(piece.end, block.end)
        elif client.refusal.startswith(TOO_LARGE):
            self._halve(pending)
        else:
            self._refuse(pending, client.refusal)

    def _refuse(self, pending: _Pending, reason: str) -> None:
        """Refused strain is an error at once. A refused witness must not stop the strain."""
        message = f"the broker at {self._connector.broker} refused a block on {pending.topic}: {reason}"
        if not pending.rest.channel:
            raise SgwmonError(message)
        if pending.topic not in self.refused_witnesses:
            logger.warning("%s; going on without it", message)
        self.refused_witnesses[pending.topic] = message
        pending.rest = pending.rest.between(pending.rest.end, pending.rest.end)


async def publish(connector: Connector, blocks: AsyncIterator[Block], listener: Listener, endless: bool) -> int:
    """Returns the number of blocks sent. An endless source waits for the broker however long it takes."""
    sender, backoff = _Sender(connector, blocks), Backoff()
    started, reached = time.monotonic(), False
    while True:
        client = connector.client()
        try:
            async with client:
                if client.highest_qos < 1:
                    raise SgwmonError(
                        f"the broker at {connector.broker} allows only QoS 0, which can lose strain in silence; "
                        "sgwmon needs QoS 1, so raise the broker's max_qos"
                    )
                listener.connected(str(connector.broker))
                backoff.connected()
                reached = True
                await sender.send_all(client)
                break
        except aiomqtt.MqttError as error:
            cause, wait = client.cause(error), backoff.next_wait()
            if backoff.brief_connections:
                sender.lost(cause)
            patience = _LATER_PATIENCE if reached else _FIRST_PATIENCE
            if not endless and time.monotonic() > (sender.confirmed_at or started) + patience:
                trouble = "takes no blocks" if backoff.brief_connections else "cannot be reached"
                raise SgwmonError(f"the broker at {connector.broker} {trouble}: {cause}") from None
            if endless or reached:
                listener.waiting(f"the broker at {connector.broker} ({cause})")
            await asyncio.sleep(wait)
    if sender.refused_witnesses:
        raise SgwmonError(next(iter(sender.refused_witnesses.values())))
    return sender.sent
