import struct
import zlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sgwmon.core import wire
from sgwmon.core.block import TICKS, Flags
from sgwmon.errors import BlockError
from tests.support import GPS, payload

SAMPLES = np.linspace(-1e-19, 1e-19, 50)
GOOD = payload(SAMPLES)


@pytest.mark.parametrize("precision", ["<f4", "<f8"])
def test_the_documented_layout_is_read_and_written(precision):
    data = payload(SAMPLES.astype(precision), b"V1", GPS * 10**9 + 183105, 16384, flags=6)
    block = wire.decode(data, "V1")
    assert (block.detector, block.start, block.rate) == ("V1", GPS * TICKS + 3, 16384)
    assert block.flags == Flags.INJECTION | Flags.SIMULATED
    assert np.array_equal(block.samples, SAMPLES.astype(precision))
    assert wire.encode(block) == data


@pytest.mark.parametrize(
    ("data", "reason"),
    [
        (b"", "length"),
        (GOOD[:-1], "length"),
        (GOOD + b"\0", "length"),
        (b'{"temperature": 21.5, "humidity": 40}', "magic"),
        (payload(SAMPLES, version=2), "version"),
        (payload(SAMPLES.astype("<f2")), "sample_type"),
        (GOOD[:40] + bytes([GOOD[40] ^ 1]) + GOOD[41:], "checksum"),
        (payload(SAMPLES, b"G1"), "detector"),
        (payload(SAMPLES, b"L1"), "topic"),
        (payload(SAMPLES, rate=1000), "sample_rate"),
        (payload(SAMPLES, rate=0), "sample_rate"),
        (payload(SAMPLES[:0]), "empty"),
        (payload(np.zeros(64 * 1024 + 1)), "too_long"),
        (payload(SAMPLES, time_ns=-1), "time"),
        (payload(SAMPLES, time_ns=2**63 - 1), "time"),
        (payload(SAMPLES, time_ns=GPS * 10**9 + 400_000), "time"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_each_refusal_has_its_reason(data, reason):
    with pytest.raises(BlockError) as refusal:
        wire.decode(data, "H1")
    assert refusal.value.reason == reason


@st.composite
def nearly_blocks(draw):
    """Changed bytes under a checksum that is right again, so that the later checks are reached."""
    data = bytearray(GOOD)
    for position, value in draw(st.lists(st.tuples(st.integers(0, 40), st.integers(0, 255)), max_size=4)):
        data[position] = value
    struct.pack_into("<I", data, 28, zlib.crc32(data[:28] + data[32:]))
    return bytes(data)


@settings(max_examples=1000)
@given(st.binary(max_size=80) | nearly_blocks())
def test_any_bytes_give_a_block_or_the_decoders_own_error(data):
    try:
        block = wire.decode(data)
    except BlockError:
        return
    assert wire.decode(wire.encode(block)).start == block.start
    assert block.samples.tobytes() == data[32:]
