"""The checksum and the compression schemes of frame files (LIGO-T970130), a piece at a time."""

import struct
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cache
from itertools import cycle, islice
from typing import IO

import numpy as np
from fastcrc import crc32
from isal import isal_zlib

_PIECE = 1 << 20  # bytes
_VALUES_AT_ONCE = 1 << 16  # their bytes must fit in a piece
# The schemes by their numbers, up to version 8 and from version 9, and the bit that marks little-endian words.
_EARLIER = {0: "raw", 1: "gzip", 3: "differences gzip", 5: "suppressed 2", 8: "suppressed 4", 10: "suppressed 8"}, 0x100
_LATER = {0: "raw", 1: "suppressed", 2: "gzip", 4: "differences gzip", 8: "zstd", 16: "differences zstd"}, 0x8000


class FormatError(Exception):
    """The file may be sound, but is of a kind that is not read. The message follows its name."""


@dataclass(frozen=True, slots=True)
class Packed:
    """Where a vector's bytes lie in its file, and how they were packed."""

    place: range
    scheme: int
    version: int
    byte_order: str
    checksum: range | None
    """The bytes of its structure, if they end in a checksum."""


def _pieces(file: IO[bytes], start: int, end: int) -> Iterator[bytes]:
    for at in range(start, end, _PIECE):
        file.seek(at)
        yield file.read(min(_PIECE, end - at))


def verify(file: IO[bytes], structure: range | None, byte_order: str) -> None:
    """Check the POSIX `cksum` that ends a structure."""
    if structure is None:
        return
    crc, size = crc32.cksum(b""), len(structure) - 4
    for piece in _pieces(file, structure.start, structure.start + size):
        crc = crc32.cksum(piece, crc)
    crc = crc32.cksum(size.to_bytes(8, "little").rstrip(b"\0"), crc)
    if crc != struct.unpack(f"{byte_order}I", file.read(4))[0]:
        raise ValueError("a checksum is wrong")


def _from_gzip(pieces: Iterable[bytes]) -> Iterator[bytes]:
    stream = isal_zlib.decompressobj()
    try:
        for piece in pieces:
            while not stream.eof and (expanded := stream.decompress(piece, 2 * _PIECE)):
                yield expanded
                piece = stream.unconsumed_tail
    except isal_zlib.IsalError as error:  # type: ignore[misc]  # its stub calls it an instance
        raise ValueError(str(error)) from None


def _words(pieces: Iterable[bytes], dtype: np.dtype) -> Iterator[np.ndarray]:
    """Pieces cut anywhere, as whole words in this machine's byte order."""
    rest = b""
    for piece in pieces:
        data = rest + piece
        count = len(data) // dtype.itemsize
        rest = data[count * dtype.itemsize :]
        yield np.frombuffer(data, dtype, count).astype(dtype.newbyteorder("="), copy=False)


@cache
def _widths(width_bits: int) -> np.ndarray:
    """By the number that is stored, which is one less. A block of zeros takes no bits."""
    return np.array([0, *range(2, (1 << width_bits) + 1)], np.uint8)


@cache
def _hops(width_bits: int, block: int, phase: int) -> list[bytes]:
    """For each of eight blocks in a row, from the bit `phase` on: by its first 16 bits, the bytes to the next."""
    phases = [(phase + n * width_bits) % 8 for n in range(8)]
    widths = (_widths(width_bits)[np.arange(1 << 16) >> each & (1 << width_bits) - 1] for each in phases)
    return [(own * (block // 8) + (each + width_bits) // 8).tobytes() for each, own in zip(phases, widths, strict=True)]


def _block_starts(data: bytes, bit: int, count: int, width_bits: int, block: int) -> np.ndarray:
    """The bits at which `count` blocks start, and the next. Each width places the next block, hence the loop."""
    # The 16 bits from each byte on
    heads = np.ndarray(len(data) - 1, "<u2", data, strides=(1,)).astype(np.uint16).data
    if block in (8, 16):  # as frameCPP and FrameL write all but 16-bit words; three times as quick
        byte, hops = bit >> 3, bytearray()
        for table in islice(cycle(_hops(width_bits, block, bit & 7)), count):
            hop = table[heads[byte]]
            hops.append(hop)
            byte += hop
        phases = bit + width_bits * np.arange(count + 1) & 7
        return 8 * np.cumsum(np.concatenate([[bit >> 3], np.frombuffer(hops, np.uint8)])) + phases
    starts, steps = [bit], [width_bits + width * block for width in _widths(width_bits).tolist()]
    mask = len(steps) - 1
    for _ in range(count):
        bit += steps[heads[bit >> 3] >> (bit & 7) & mask]
        starts.append(bit)
    return np.array(starts)


def _differences(data: bytes, starts: np.ndarray, width_bits: int, block: int) -> np.ndarray:
    """What the blocks between those `starts` hold, lowest bit first. Indexed [block, value]."""
    widths = (np.diff(starts) - width_bits) // block
    places = np.arange(block)[:, np.newaxis] * widths  # with the long axis last, for NumPy's sake
    places += starts[:-1] + width_bits
    byte, shift = places >> 3, np.bitwise_and(places, 7, out=places).view(np.uint64)
    at_each_byte = np.ndarray(len(data) - 7, "<u8", data, strides=(1,))
    numbers = at_each_byte[byte]
    numbers >>= shift
    if len(wide := np.flatnonzero(widths > 57)):  # these may reach into a ninth byte
        numbers[:, wide] |= at_each_byte[byte[:, wide] + 8] << (64 - shift[:, wide])
    masks = (np.uint64(1) << widths.view(np.uint64)) - 1
    numbers &= masks
    numbers -= masks >> 1
    return numbers.T


def _unsuppressed(words: Iterable[np.ndarray], word_bytes: int, count: int) -> Iterator[np.ndarray]:
    """Zero suppression: a 16-bit block size, then for each block a width, and its differences in that many bits."""
    pieces = (piece.astype(f"<u{word_bytes}", copy=False).tobytes() for piece in words)
    held, bit = next(pieces, b""), 16
    block = int.from_bytes(held[:2], "little")
    if not block:
        raise ValueError("zero suppression with no block size")
    width_bits = word_bytes.bit_length() + 2
    while count > 0:
        blocks = min(max(1, _VALUES_AT_ONCE // block), -(-count // block))
        most = blocks * (block * word_bytes + 1) + 18  # bytes that they can reach
        if len(held) - (bit >> 3) < most and (piece := next(pieces, None)):
            held, bit = held[bit >> 3 :] + piece, bit & 7
        data = held[bit >> 3 : (bit >> 3) + most].ljust(most, b"\0")
        starts = _block_starts(data, bit & 7, blocks, width_bits, block)
        bit += int(starts[-1]) - (bit & 7)
        # The last block may be cut short.
        if count > blocks * block and bit > 8 * len(held):
            return
        yield _differences(data, starts, width_bits, block).astype(f"u{word_bytes}", order="C").ravel()[:count]
        count -= blocks * block


def _summed(differences: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
    last: np.ndarray | int = 0
    for piece in differences:
        if len(piece):
            summed = np.cumsum(piece, dtype=piece.dtype)
            summed += last
            last = summed[-1:]
            yield summed


def unpack(file: IO[bytes], packed: Packed, dtype: np.dtype, count: int) -> Iterator[np.ndarray]:
    """A vector's `count` values. Its checksum comes first, so that nothing damaged is passed on."""
    verify(file, packed.checksum, packed.byte_order)
    schemes, little_endian = _LATER if packed.version >= 9 else _EARLIER
    scheme, order = schemes.get(packed.scheme & ~little_endian, ""), "<" if packed.scheme & little_endian else ">"
    pieces, unsigned = _pieces(file, packed.place.start, packed.place.stop), f"{order}u{dtype.itemsize}"
    if scheme.endswith("zstd"):
        raise FormatError("is compressed with Zstandard, which is not read; write it with gzip or zero suppression")
    pieces = _from_gzip(pieces) if scheme.endswith("gzip") else pieces
    if scheme in ("raw", "gzip"):
        values = _words(pieces, np.dtype((packed.byte_order if scheme == "raw" else order) + dtype.str[1:]))
    elif scheme.startswith("differences") and dtype.kind in "iuf":
        values = _summed(_words(pieces, np.dtype(unsigned)))
    elif scheme in ("suppressed", f"suppressed {dtype.itemsize}") and dtype.kind in "iuf":
        values = _summed(_unsuppressed(_words(pieces, np.dtype(unsigned)), dtype.itemsize, count))
    else:
        raise ValueError(f"unknown compression {packed.scheme} of {dtype}")
    for piece in values:
        if len(piece) > count:
            raise ValueError("a vector is longer than it says")
        count -= len(piece)
        yield piece.view(dtype)
    if count:
        raise ValueError("a vector is shorter than it says")
