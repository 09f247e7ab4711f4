"""A block as bytes: the MQTT payload, and a record of the journal."""

import struct
import zlib

import numpy as np

from sgwmon.core.block import SAMPLE_RATES, WITNESS_RATES, Block, Flags, checked_rate, ticks_from_ns
from sgwmon.core.names import DETECTORS
from sgwmon.errors import BlockError

MAGIC = b"GWSB"
VERSION = 1
HEADER = struct.Struct("<4sBB2sqIIII")
LONGEST_BLOCK = 64
"""Seconds."""

_CHECKED = HEADER.size - 4  # all of the header but the checksum itself


def sample_bytes(block: Block) -> int:
    """Single precision stays so; any other samples go as doubles."""
    return 4 if block.samples.dtype.itemsize == 4 and block.samples.dtype.kind == "f" else 8


def encode(block: Block) -> bytes:
    width = sample_bytes(block)
    samples = np.asarray(block.samples, f"<f{width}").tobytes()
    fields = (
        MAGIC,
        VERSION,
        width,
        block.detector.encode(),
        block.time_ns,
        block.rate,
        len(block.samples),
        block.flags,
    )
    return HEADER.pack(*fields, zlib.crc32(samples, zlib.crc32(HEADER.pack(*fields, 0)[:_CHECKED]))) + samples


def claimed_size(data: bytes | memoryview) -> int:
    """The bytes of the block whose header starts `data`."""
    if len(data) < HEADER.size:
        raise BlockError("length", f"a message of {len(data)} bytes is shorter than a header")
    magic, version, width, _, _, _, count, _, _ = HEADER.unpack_from(data)
    if magic != MAGIC:
        raise BlockError("magic", "a message is not a strain block")
    if version != VERSION:
        raise BlockError("version", f"a block has format {version}, not {VERSION}")
    if width not in (4, 8):
        raise BlockError("sample_type", f"a block has {width} bytes a sample, not 4 or 8")
    return int(HEADER.size + width * count)


def decode(payload: bytes | memoryview, topic_detector: str | None = None, channel: str | None = None) -> Block:
    """The block, or BlockError. Only its topic says that it is of a witness's `channel`."""
    size = claimed_size(payload)
    if len(payload) != size:
        raise BlockError("length", f"a block has {len(payload)} bytes where its header says {size}")
    _, _, width, name, time_ns, rate, count, flags, checksum = HEADER.unpack_from(payload)
    samples = memoryview(payload)[HEADER.size :]
    if zlib.crc32(samples, zlib.crc32(payload[:_CHECKED])) != checksum:
        raise BlockError("checksum", "a block fails its checksum")
    detector = name.decode("latin-1")
    if detector not in DETECTORS:
        raise BlockError("detector", f"a block is from the unknown detector {detector!r}")
    if topic_detector not in (None, detector):
        raise BlockError("topic", f"a block from {detector} came on the topic of {topic_detector!r:.40}")
    rate = checked_rate(rate, WITNESS_RATES if channel else SAMPLE_RATES)
    if count == 0:
        raise BlockError("empty", f"a block from {detector} has no samples")
    if count > LONGEST_BLOCK * rate:
        raise BlockError("too_long", f"a block from {detector} is longer than {LONGEST_BLOCK} s")
    known_flags = Flags(flags & (Flags.NOT_OBSERVING | Flags.INJECTION | Flags.SIMULATED).value)
    return Block(
        detector, ticks_from_ns(time_ns, rate), rate, np.frombuffer(samples, f"<f{width}"), known_flags, channel
    )
