"""From blocks of any length and rate to whole seconds at the analysis rate."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from sgwmon.conditioning.grid import RATE, round_up
from sgwmon.core.block import TICKS, Block

REACH = 24
"""Output samples that the filter reaches to each side. It is the same at every rate, so delays match."""

_CELL = 16  # output samples that are filtered as one row of a matrix product
_CELLS_SPANNED = 1 + 2 * REACH // _CELL
_PIECES, _SHAPES = 4, 12  # in a cell, and in a piece
_KAISER_BETA = 9.2  # for side lobes of −90 dB


@dataclass(frozen=True)
class Seconds:
    """Whole GPS seconds of one detector's strain, one after another."""

    gps: int
    """Of the first."""
    samples: np.ndarray
    """As they came, indexed [second, sample]."""
    decimated: np.ndarray
    """Indexed [second, sample]. Each row starts `REACH` samples before its second, so it needs no later strain."""

    @property
    def cores(self) -> np.ndarray:
        """The decimated samples that depend on their own second alone, indexed [second, sample]."""
        return self.decimated[:, 2 * REACH :]


@cache
def _filter_bank(factor: int) -> np.ndarray:
    """A zero-phase low-pass, flat to 448 Hz and −90 dB from 576 Hz.

    Indexed [input sample of a cell, output sample]: what a cell adds to each of the cells of output that it reaches.
    """
    reach = REACH * factor
    taps = np.sinc(np.arange(-reach, reach + 1) / factor) * np.kaiser(2 * reach + 1, _KAISER_BETA)
    matrix = np.zeros((_CELLS_SPANNED * _CELL * factor, _CELL))
    for output in range(_CELL):
        matrix[output * factor : output * factor + len(taps), output] = taps / taps.sum()
    return np.hstack(np.split(matrix, _CELLS_SPANNED))


@cache
def _factored_bank(factor: int) -> tuple[np.ndarray, np.ndarray]:
    """The bank as two smaller matrices: a few smooth shapes for each piece of a cell, and the bank for their amounts.

    The taps are so smooth at a high rate that the shapes hold them to a few parts in a million.
    """
    pieces = np.split(_filter_bank(factor), _PIECES)
    # In Fortran's order, the product with them takes half the time.
    shapes = np.linalg.svd(np.hstack(pieces), full_matrices=False)[0][:, :_SHAPES].copy("F")
    return shapes, np.vstack([shapes.T @ piece for piece in pieces])


class Decimator:
    """Takes blocks in order. A second that a gap cuts is dropped: no stride could use it."""

    def __init__(self) -> None:
        self._rate = 0
        self._next_tick = 0
        self._unfinished: list[np.ndarray] = []
        self._carried = np.zeros((_CELLS_SPANNED - 1, _CELLS_SPANNED, _CELL))

    def feed(self, block: Block) -> Seconds | None:
        """The seconds that this block completes. After a gap or a bad second, only the first one's core is valid."""
        if (block.rate, block.start) != (self._rate, self._next_tick):
            self._unfinished = []
        if not self._unfinished:
            block = block.between(round_up(block.start, TICKS), block.end)
        self._rate, self._next_tick = block.rate, block.end
        with np.errstate(all="ignore"):  # the screen finds what is not finite
            samples = self._whole_seconds(block)
            if not len(samples):
                return None
            return Seconds(block.end // TICKS - len(samples), samples, self._filter(samples))

    def _whole_seconds(self, block: Block) -> np.ndarray:
        """Indexed [second, sample]. What is left over waits for the next block."""
        samples = np.ascontiguousarray(block.samples, dtype=np.float64)
        left_over = block.end % TICKS // block.step
        if len(samples) <= left_over:
            self._unfinished += [samples.copy()] if len(samples) else []
            return samples[:0]
        if self._unfinished:
            samples = np.concatenate([*self._unfinished, samples])
        whole = len(samples) - left_over
        self._unfinished = [samples[whole:].copy()] if left_over else []
        return samples[:whole].reshape(-1, block.rate)

    def _filter(self, samples: np.ndarray) -> np.ndarray:
        """From [second, sample] at the input's rate to the same at `RATE`."""
        factor = self._rate // RATE
        bank = _filter_bank(factor)
        if len(bank) > 2 * _PIECES * _SHAPES:
            shapes, bank = _factored_bank(factor)
            samples = samples.reshape(-1, len(shapes)) @ shapes
        added = samples.reshape(-1, len(bank)) @ bank
        parts = np.concatenate([self._carried, added.reshape(-1, _CELLS_SPANNED, _CELL)])
        self._carried = parts[len(added) :].copy()
        output = parts[: len(added), 0].copy()
        for reached in range(1, _CELLS_SPANNED):
            output += parts[reached : reached + len(added), reached]
        return output.reshape(-1, RATE)
