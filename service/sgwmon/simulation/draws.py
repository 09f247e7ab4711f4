"""Random numbers that can be reached in any order: each use of them has a stream of its own."""

from enum import IntEnum
from functools import cache

import numpy as np

HOP = 16
"""Seconds of strain that are made at a time."""


class Stream(IntEnum):
    """Renumbering these would change every scenario's samples."""

    NOISE = 0
    BACKGROUND = 1
    SHARED = 2
    GLITCHES = 3
    LINES = 4
    DRIFT = 5
    COMBS = 6
    FOREST = 7
    RINGING = 8
    LOCKS = 9
    ARCHES = 10


def generator(seed: int, stream: Stream, *place: int) -> np.random.Generator:
    """`place` tells the uses of a stream apart: by site, by time and so on."""
    return np.random.default_rng([seed, int(stream), *(part % 2**32 for part in place)])


def cosine(turns: np.ndarray) -> np.ndarray:
    """Of whole turns, in single precision, which is several times quicker. Its error is 130 dB down."""
    return np.cos((2 * np.pi * (turns - np.floor(turns))).astype(np.float32))


@cache
def crossfade(size: int) -> np.ndarray:
    """A window whose square, overlapped by half, adds to 1. Pieces of noise joined with it are stationary."""
    return np.sin(np.pi / 2 * np.sin(np.pi * (np.arange(size) + 0.5) / size) ** 2)


def switch(time: np.ndarray, start: float, end: float) -> np.ndarray | float:
    """1 between two times and 0 outside them, with a second's ramp."""
    if start + 1 <= time[0] and time[-1] <= end - 1:
        return 1.0
    return np.sin(np.pi / 2 * np.clip(np.minimum(time - start, end - time), 0, 1)) ** 2


def ramp(time: np.ndarray, span: tuple[float, float], first: float, last: float | None) -> np.ndarray | float:
    """`first` before the span and `last` after it, with a straight line between. Without `last` it stays as it is."""
    return first if last is None else np.interp(time, span, (first, last))
