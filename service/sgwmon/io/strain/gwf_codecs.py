"""The checksum and the compression schemes of frame files (LIGO-T970130), a piece at a time."""

import struct
import zlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import IO

import numpy as np

_PIECE = 1 << 20  # bytes
_RAW, _GZIP, _DIFFERENCES_GZIP = 0, 1, 3
_SUPPRESSED_WORD_BYTES = {5: 2, 8: 4, 10: 8}  # by scheme
_LITTLE_ENDIAN = 0x100  # added to the scheme
_MIRRORED = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))


@dataclass(frozen=True, slots=True)
class Packed:
    """Where a vector's bytes lie in its file, and how they were packed."""

    position: int
    size: int
    scheme: int
    byte_order: str
    checksum: range | None
    """The bytes of its structure, if they end in a checksum."""


def _pieces(file: IO[bytes], start: int, end: int) -> Iterator[bytes]:
    for at in range(start, end, _PIECE):
        file.seek(at)
        yield file.read(min(_PIECE, end - at))


def verify(file: IO[bytes], structure: range | None, byte_order: str) -> None:
    """Check the POSIX `cksum` that ends a structure. It is zlib's CRC with every bit mirrored."""
    if structure is None:
        return
    crc, size = 0xFFFFFFFF, len(structure) - 4
    for piece in _pieces(file, structure.start, structure.start + size):
        crc = zlib.crc32(piece.translate(_MIRRORED), crc)
    crc = zlib.crc32(size.to_bytes(8, "little").rstrip(b"\0").translate(_MIRRORED), crc)
    if int(f"{crc:032b}"[::-1], 2) != struct.unpack(f"{byte_order}I", file.read(4))[0]:
        raise ValueError("a checksum is wrong")


def _inflated(pieces: Iterable[bytes]) -> Iterator[bytes]:
    stream = zlib.decompressobj()
    for piece in pieces:
        while piece and not stream.eof:
            yield stream.decompress(piece, 2 * _PIECE)
            piece = stream.unconsumed_tail
    yield stream.flush()


def _words(pieces: Iterable[bytes], dtype: np.dtype) -> Iterator[np.ndarray]:
    """Pieces cut anywhere, as whole words in this machine's byte order."""
    rest = b""
    for piece in pieces:
        data = rest + piece
        count = len(data) // dtype.itemsize
        rest = data[count * dtype.itemsize :]
        yield np.frombuffer(data, dtype, count).astype(dtype.newbyteorder("="), copy=False)


def _bit_fields(data: bytes, starts: np.ndarray, widths: np.ndarray) -> np.ndarray:
    """The numbers of `widths` bits that begin at the bits `starts`, lowest bit first."""
    padded = data + bytes(16)
    at_each_byte = np.ndarray(len(data) + 9, "<u8", padded, strides=(1,))
    byte, shift = np.minimum(starts >> 3, len(data)), (starts & 7).astype(np.uint64)
    numbers = at_each_byte[byte] >> shift
    if widths.max() > 56:  # reaches into a ninth byte
        numbers |= at_each_byte[byte + 8] << (64 - shift)
    return numbers & ((np.uint64(1) << widths) - 1)


def _unsuppressed(words: Iterable[np.ndarray], word_bytes: int, count: int) -> Iterator[np.ndarray]:
    """Zero suppression: a 16-bit block size, then for each block a width, and its differences in that many bits."""
    pieces = (piece.astype(f"<u{word_bytes}").tobytes() for piece in words)
    data, bit = next(pieces, b""), 16
    block = int.from_bytes(data[:2], "little")
    if not block:
        raise ValueError("zero suppression with no block size")
    width_bits = word_bytes.bit_length() + 2
    mask, at_once = (1 << width_bits) - 1, max(1, _PIECE // 16 // block)
    while count > 0:
        if len(data) - (bit >> 3) < 2 * _PIECE:  # more than `at_once` blocks can take
            data, bit = data[bit >> 3 :] + next(pieces, b""), bit & 7
        starts, widths, padded = [], [], data + b"\0"
        for _ in range(min(at_once, -(-count // block))):
            width = (padded[bit >> 3] | padded[(bit >> 3) + 1] << 8) >> (bit & 7) & mask
            width += width > 0  # stored less one, and a block of zeros takes no bits
            starts.append(bit + width_bits)
            widths.append(width)
            bit += width_bits + width * block
        each = np.repeat(np.array(widths, np.uint64), block)[:count]
        places = (np.array(starts)[:, np.newaxis] + np.outer(widths, np.arange(block))).ravel()[:count]
        bias = ((np.uint64(1) << each) - 1) >> 1
        yield (_bit_fields(data, places, each) - bias).astype(f"u{word_bytes}")
        count -= len(each)


def _summed(differences: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
    last: np.ndarray | int = 0
    for piece in differences:
        if len(piece):
            summed = np.cumsum(piece, dtype=piece.dtype) + last
            last = summed[-1:]
            yield summed


def unpack(file: IO[bytes], packed: Packed, dtype: np.dtype, count: int) -> Iterator[np.ndarray]:
    """A vector's `count` values. Its checksum comes first, so that nothing damaged is passed on."""
    verify(file, packed.checksum, packed.byte_order)
    pieces = _pieces(file, packed.position, packed.position + packed.size)
    scheme, order = packed.scheme & ~_LITTLE_ENDIAN, "<" if packed.scheme & _LITTLE_ENDIAN else ">"
    if scheme == _RAW:
        values = _words(pieces, np.dtype(packed.byte_order + dtype.str[1:]))
    elif scheme == _GZIP:
        values = _words(_inflated(pieces), np.dtype(order + dtype.str[1:]))
    elif scheme == _DIFFERENCES_GZIP and dtype.kind in "iuf":
        values = _summed(_words(_inflated(pieces), np.dtype(f"{order}u{dtype.itemsize}")))
    elif _SUPPRESSED_WORD_BYTES.get(scheme) == dtype.itemsize and dtype.kind in "iuf":
        words = _words(pieces, np.dtype(f"{order}u{dtype.itemsize}"))
        values = _summed(_unsuppressed(words, dtype.itemsize, count))
    else:
        raise ValueError(f"unknown compression {scheme} of {dtype}")
    for piece in values:
        if len(piece) > count:
            raise ValueError("a vector is longer than it says")
        count -= len(piece)
        yield piece.view(dtype)
    if count:
        raise ValueError("a vector is shorter than it says")
