"""Records of arrays that add field by field, so that spans can be summed in any grouping."""

from collections.abc import Iterable
from dataclasses import dataclass, fields
from functools import reduce
from typing import Self, TypeVar


@dataclass(frozen=True)
class Additive:
    def __add__(self, other: Self) -> Self:
        return type(self)(*(getattr(self, field.name) + getattr(other, field.name) for field in fields(self)))


Sum = TypeVar("Sum", bound=Additive)


def total(parts: Iterable[Sum | None]) -> Sum | None:
    """The sum of the parts that are there, or None if none is."""
    present = [part for part in parts if part is not None]
    return reduce(lambda one, two: one + two, present) if present else None
