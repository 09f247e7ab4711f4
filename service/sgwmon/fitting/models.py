"""Shapes of Ω(f), each 1 at its reference frequency."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

Shape = Callable[[np.ndarray], np.ndarray]
"""From frequencies in Hz to Ω(f) over the amplitude."""


def power_law(alpha: float, reference_frequency: float) -> Shape:
    """(f / f_ref)^α."""
    return lambda frequency: (frequency / reference_frequency) ** alpha


@dataclass(frozen=True, eq=False)
class TabulatedModel:
    """A predicted Ω(f). The arrays are indexed [row]."""

    name: str
    frequency: np.ndarray
    """In Hz, rising."""
    omega: np.ndarray

    def at(self, frequency: np.ndarray) -> np.ndarray:
        """A power law from row to row, a straight line beside a zero, and zero outside the table."""
        straight = np.interp(frequency, self.frequency, self.omega, left=0, right=0)
        positive = self.omega > 0
        logarithm = np.interp(np.log(frequency), np.log(self.frequency), np.log(np.where(positive, self.omega, 1)))
        between_positive_rows = np.interp(frequency, self.frequency, positive, left=0, right=0) == 1
        return np.where(between_positive_rows, np.exp(logarithm), straight)
