"""Witnesses from the broker, in a session of their own, so that they never stand in the strain's queue."""

import asyncio
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from urllib.parse import unquote

import aiomqtt
import numpy as np

from sgwmon.core import wire
from sgwmon.core.block import Block
from sgwmon.core.witnesses import near_matches, site_of, witness_prefix, witness_topic
from sgwmon.errors import BlockError
from sgwmon.sources.mqtt.broker import Connector
from sgwmon.sources.mqtt.subscriber import Session, receive
from sgwmon.sources.witness_listener import WitnessListener

_BURST_SECONDS = 0.05  # of work, after which as long a rest follows: a flood gets half a core at most
_FIRST_SURVEY, _SURVEY_SECONDS, _BETWEEN_SURVEYS = 5, 10, 600  # seconds
_MOST_SURVEYED = 10_000  # topics


def _checked(block: Block) -> Block:
    """Read as floating point, a positive integer is smaller than any normal number, and a negative one is NaN."""
    words = block.samples.view(f"<i{block.samples.itemsize}")
    largest = 2 ** np.finfo(block.samples.dtype).nmant
    if np.all((-largest // 2 < words) & (words < largest)) and words.min() < words.max():
        raise BlockError("sample_type", "its samples are integers; send the counts as floating-point numbers")
    return block


async def subscribe_witnesses(
    connector: Connector,
    session: Session,
    channels: Sequence[str],
    take: Callable[[Block], None],
    listener: WitnessListener,
) -> None:
    """Runs until it is cancelled. `take` blocks the event loop, so this needs a loop of its own."""
    topics = {witness_topic(connector.topic_prefix, channel): channel for channel in channels}
    rested_at = time.thread_time(), time.monotonic()

    async def take_message(message: aiomqtt.Message) -> None:
        nonlocal rested_at
        channel = topics[message.topic.value]
        try:
            take(_checked(wire.decode(message.payload, site_of(channel), channel)))
        except BlockError as error:
            listener.refused(error, channel)
        if (worked := time.thread_time() - rested_at[0]) > _BURST_SECONDS:
            await asyncio.sleep(2 * worked - (time.monotonic() - rested_at[1]))
            rested_at = time.thread_time(), time.monotonic()

    own = Session(f"{session.client_id}-witnesses", session.durable)
    await asyncio.gather(
        receive(connector, own, topics, take_message, listener), _explain_silence(connector, channels, listener)
    )


async def _explain_silence(connector: Connector, channels: Sequence[str], listener: WitnessListener) -> None:
    """A misspelt witness is simply never heard. So while one is, listen now and then to what the sites do publish."""
    await asyncio.sleep(_FIRST_SURVEY)
    while set(channels) - listener.heard.keys():
        published = await _survey(connector)
        for channel in channels:
            if published and channel not in published and channel not in listener.heard:
                message = f"nothing is published on its topic{near_matches(channel, published)}"
                listener.refused(BlockError("unknown_channel", message), channel)
        await asyncio.sleep(_BETWEEN_SURVEYS if published else _FIRST_SURVEY)


async def _survey(connector: Connector) -> set[str]:
    """The witnesses that are published within some seconds of the first; none, if the broker fails."""
    prefix, published = witness_prefix(connector.topic_prefix), set[str]()
    with suppress(aiomqtt.MqttError, TimeoutError):
        async with connector.client(max_queued_incoming_messages=100) as client, asyncio.timeout(None) as deadline:
            await client.subscribe(f"{prefix}/+/+")
            async for message in client.messages:
                if deadline.when() is None:
                    deadline.reschedule(asyncio.get_running_loop().time() + _SURVEY_SECONDS)
                site, name = message.topic.value.split("/")[-2:]
                if len(published) < _MOST_SURVEYED and (channel := f"{site}:{unquote(name)}"[:256]).isprintable():
                    published.add(channel)
    return published
