"""The time and frequency grids. All are anchored to GPS time, so results do not depend on block sizes."""

from dataclasses import dataclass
from functools import cached_property

RATE = 1024
"""Every detector is analysed at this sample rate."""

STRIDE = 4
"""Seconds that are whitened, scored and counted as one."""

MARGIN = 2
"""Seconds on each side of a stride that its filters reach."""

FRAME = (STRIDE + 2 * MARGIN) * RATE
"""Samples in a stride with its margins."""

INTERVAL = 60
"""Seconds whose sums are stored together."""

BAND = (20.0, 448.0)
"""The frequencies that enter Ω. Above them the decimation filter is no longer flat."""

SIGN, RANK, LINEAR = range(3)
"""Places on an axis of statistics, as in `names.STATISTICS`."""

RAW, CLEANED = range(2)
"""Places on an axis of views, as in `names.VIEWS`."""


@dataclass(frozen=True)
class Layer:
    """One octave of the wavelet transform."""

    position: int
    f_low: int

    @cached_property
    def f_high(self) -> int:
        return 2 * self.f_low

    @cached_property
    def rate(self) -> int:
        """Coefficients a second."""
        return 2 * self.f_low

    @cached_property
    def level(self) -> int:
        """How many times the transform has halved the rate."""
        return (RATE // self.rate).bit_length() - 1

    def part(self, seconds: int) -> slice:
        """This layer's place in an array that holds `seconds` of every layer, lowest first."""
        start = (self.rate - LAYERS[0].rate) * seconds
        return slice(start, start + self.rate * seconds)


LAYERS = tuple(Layer(position, 16 << position) for position in range(5))
COEFFICIENTS = sum(layer.rate for layer in LAYERS)
"""Coefficients a second in all layers together."""


def layer_of(frequency: float) -> Layer:
    """The layer that holds a frequency in Hz, or the nearest one."""
    return next((layer for layer in LAYERS if frequency < layer.f_high), LAYERS[-1])


def round_down(value: int, multiple: int) -> int:
    return value - value % multiple


def round_up(value: int, multiple: int) -> int:
    return value + -value % multiple
