"""Strain among named arrays with facts beside them, as HDF5 and NumPy's files hold them."""

import re
from abc import abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np

from sgwmon.core.block import SAMPLE_RATES
from sgwmon.core.channels import Mask, StateSeries
from sgwmon.core.text import to_number, words
from sgwmon.core.timescale import EARLIEST_GPS, LATEST_GPS
from sgwmon.errors import SgwmonError
from sgwmon.io.strain import columns, timing
from sgwmon.io.strain.choice import Candidate, Chooser, named_in, prefix_of
from sgwmon.io.strain.masks import check_state, find_masks, may_be_state
from sgwmon.io.strain.stored import StoredSeries
from sgwmon.io.strain.time_column import from_times
from sgwmon.io.strain.timing import Timing

_ROWS_AT_ONCE = 1 << 18
_FILLER_WORDS = {"s", "sec", "sample", "array", "vector", "axis", "stamps"}  # as in `sample_times`


def as_text(value: Any) -> str:
    value = value.item() if isinstance(value, np.ndarray) and value.size == 1 else value
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


@dataclass(frozen=True)
class Column:
    """A whole array, a field of its records, or a line of a table."""

    array: str
    key: int | str | None = None
    across: bool = False
    """Whether the table is indexed [column, row]."""

    def read(self, array: Any, first: int, last: int) -> np.ndarray:
        """This column's values in the rows from `first` to before `last`."""
        rows = slice(first, min(last, array.shape[self.across]))
        if isinstance(self.key, int):
            return array[self.key, rows] if self.across else array[rows, self.key]
        return array[rows] if self.key is None else array[rows][self.key]

    def pieces(self, array: Any) -> Iterator[np.ndarray]:
        return (self.read(array, at, at + _ROWS_AT_ONCE) for at in range(0, array.shape[self.across], _ROWS_AT_ONCE))


@dataclass(frozen=True)
class Tree:
    """A file's contents, by paths such as `first/H1:STRAIN`; the top is ""."""

    path: Path
    arrays: Mapping[str, Any]
    """Each has a shape and a dtype, and gives slices."""
    facts: Mapping[str, Mapping[str, Any]]
    """Attributes and single values, for each array and each group."""

    def places(self, name: str) -> list[str]:
        """The array and the groups around it, nearest first."""
        return [name, *(str(parent).removeprefix(".") for parent in PurePosixPath(name).parents)]

    def facts_of(self, name: str, inherited: bool = True) -> dict[str, Any]:
        """By `fact_key`. A group's `t0_H1` is the `t0` of its arrays from H1."""
        found: dict[str, Any] = {}
        for place in reversed(self.places(name) if inherited else [name]):
            own = self.facts.get(place, {})
            found |= {timing.fact_key(key): value for key, value in own.items()}
            for key, value in own.items():
                if named_in(key) and named_in(key) == named_in(name):
                    found["".join(word for word in words(key) if word not in words(name))] = value
        return found

    def stated(self, name: str, inherited: bool = True) -> timing.Stated:
        numbers = {}
        for key, value in self.facts_of(name, inherited).items():
            if key in timing.KEYS and (number := to_number(as_text(np.asarray(value)))) is not None:
                numbers[key] = number
        return timing.stated_by(self.path, numbers)

    def own_rate(self, name: str) -> float | None:
        return self.stated(name, inherited=False).rate

    def label(self, name: str) -> str:
        """The observatory's name for an array."""
        facts = self.facts_of(name, inherited=False)
        given = [as_text(facts[key]) for key in ("channel", "name") if key in facts]
        leaf = name.rpartition("/")[2]
        return next((each for each in (*given, leaf) if prefix_of(each)), "")

    def short(self, name: str) -> str:
        return self.label(name) or name.rpartition("/")[2]

    def axis_of(self, name: str) -> str | None:
        """The nearest array of times or frequencies that is as long as this one: `H1_time` for `H1_strain`."""
        places, own = self.places(name), set(words(name)) | columns.TIME_WORDS | _FILLER_WORDS
        fitting = {
            (places.index(group), -len(words(leaf))): other
            for other in self.axes
            for group, _, leaf in [other.rpartition("/")]
            if group in places
            and self.arrays[other].shape[0] in self.arrays[name].shape
            and (own.issuperset(words(leaf)) or not columns.TIME_WORDS.intersection(words(leaf)))
        }
        return fitting[min(fitting)] if fitting else None

    @cached_property
    def axes(self) -> list[str]:
        """The arrays that hold times or frequencies."""
        plain = [name for name, array in self.arrays.items() if len(array.shape) == 1 and not self.own_rate(name)]
        return [name for name in plain if _names_axis(name.rpartition("/")[2]) or _holds_gps(self.arrays[name])]

    def is_spectrum(self, name: str) -> bool:
        facts = self.facts_of(name, inherited=False)
        if as_text(facts.get("xunit", facts.get("xunits", ""))).lower() == "hz" or facts.keys() & {
            "f0",
            "df",
            "deltaf",
        }:
            return True
        if self.arrays[name].dtype.kind == "c" or re.search("(?i)psd|asd|freq|spectr", name):
            return True
        axis = None if self.own_rate(name) else self.axis_of(name)
        return bool(axis and columns.names_frequency(axis.rpartition("/")[2]))


def _holds_gps(array: Any) -> bool:
    return array.dtype == float and array.shape[0] > 1 and EARLIEST_GPS < array[:1][0] < LATEST_GPS


def _names_axis(leaf: str) -> bool:
    named = set(words(leaf))
    return columns.names_frequency(leaf) or bool(
        named & columns.TIME_WORDS and not named & {"strain", "series", "h", "domain"}
    )


@dataclass(frozen=True)
class State:
    """Where a mask's values lie, the GPS time of the first, and their rate in Hz."""

    array: str
    gps: float
    rate: float


@dataclass(frozen=True)
class ArraysSeries(StoredSeries):
    column: Column
    state_arrays: tuple[State, ...]
    named: str = ""

    @abstractmethod
    def _arrays(self) -> AbstractContextManager[Mapping[str, Any]]:
        """The file, open."""

    @property
    def label(self) -> str:
        return self.named or super().label

    def rows(self, wanted: Sequence[range]) -> Iterator[np.ndarray]:
        with self._arrays() as arrays:
            array = arrays[self.column.array]
            yield from (self.column.read(array, rows.start, rows.stop) for rows in wanted)

    def states(self, start: int, end: int) -> list[StateSeries]:
        if not self.masks:
            return []
        with self._arrays() as arrays:
            pairs = zip(self.masks, self.state_arrays, strict=True)
            return [mask.series(state.gps, state.rate, arrays[state.array][:]) for mask, state in pairs]


def _columns(tree: Tree, name: str) -> Iterator[tuple[str, Column, Column | None]]:
    """The name of each column of samples in an array, the column, and that of its times."""
    array, axis = tree.arrays[name], None if tree.own_rate(name) else tree.axis_of(name)
    times, fields = axis and Column(axis), array.dtype.names or ()
    if len(array.shape) == 1 and array.dtype.kind == "f":
        yield name, Column(name), times or None
        return
    if len(array.shape) == 1 and len(fields) <= columns.MOST_COLUMNS:
        names = [each for each in fields if array.dtype[each].kind in "iuf"]
        lines = [Column(name, each) for each in names]
    elif len(array.shape) == 2 and array.dtype.kind == "f" and min(array.shape) <= columns.MOST_COLUMNS:
        names, lines = [], [Column(name, at, array.shape[0] < array.shape[1]) for at in range(min(array.shape))]
    else:
        return
    if not lines or not min(array.shape):
        return
    with np.errstate(invalid="ignore"):
        head = np.array([line.read(array, 0, columns.HEAD_ROWS) for line in lines], float).T
    layout = columns.layout(head, names)
    if any(map(columns.names_frequency, names)):
        raise timing.spectrum_error(tree.path)
    for at, own in layout.samples.items():
        if not names or array.dtype[names[at]].kind == "f":
            full = name if len(layout.samples) == 1 and not names else f"{name}/{own}".removeprefix("/")
            yield full, lines[at], (times or None) if layout.time is None else lines[layout.time]


def _timing(tree: Tree, column: Column, times: Column | None) -> Timing:
    stated = tree.stated(column.array)
    unit = as_text(tree.facts_of(column.array, inherited=False).get("xunit", "s"))
    if unit.lower() not in ("", "s", "second", "seconds"):
        raise SgwmonError(f"{tree.path} counts its time in {unit}; save it in seconds")
    if times and not (stated.start and stated.rate and tree.arrays[times.array].dtype == np.float32):
        return from_times(tree.path, times.pieces(tree.arrays[times.array]), stated.start)
    return timing.from_statement(tree.path, stated, tree.arrays[column.array].shape[column.across])


def _bit_names(tree: Tree, name: str) -> list[str]:
    """GWOSC's are in an array beside the mask, and gwpy's in an attribute."""
    beside = re.sub("mask$", "Shortnames", name)
    if beside != name and beside in tree.arrays:
        return [as_text(each) for each in tree.arrays[beside][:32]]
    facts = tree.facts_of(name, inherited=False)
    named = [as_text(each) for each in np.ravel(facts.get("bits", []))]
    if not any(re.search("DATA|HW|INJ", each) for each in named):
        return re.findall(r"\d+:(\w+)", as_text(facts.get("unit", "")))
    return named


def _states(tree: Tree, chooser: Chooser) -> dict[str, timing.Stated]:
    """The arrays that may be state vectors, with the timing that they state."""
    vectors = (name for name, array in tree.arrays.items() if len(array.shape) == 1 and array.dtype.kind in "biuf")
    return {name: tree.stated(name, inherited=False) for name in vectors if may_be_state(tree.short(name), chooser)}


def _masks(
    tree: Tree, states: Mapping[str, timing.Stated], detector: str, name: str, times: Timing, chooser: Chooser
) -> list[tuple[Mask, State]]:
    """Where there is a group for each segment, a state vector is the one that shares most time with the strain."""
    start, placed = times.runs[0].gps, []
    for other, stated in states.items():
        if other != name and named_in(other) in ((), (detector,)):
            # A mask with no timing of its own spans the strain.
            count, gps = tree.arrays[other].shape[0], start if stated.start is None else stated.start
            rate = stated.rate or count / (times.end - start)
            shared = min(times.end, gps + count / rate) - max(start, gps)
            closeness = len({*tree.places(other)} & {*tree.places(name)})
            placed.append((shared, closeness, State(other, gps, rate if stated.rate or len(times.runs) == 1 else 0)))
    nearest = {tree.short(state.array): state for *_, state in sorted(placed, key=lambda each: each[:2])}
    present = {label: _bit_names(tree, nearest[label].array) for label in sorted(nearest)}
    found = []
    for mask in find_masks(tree.path, detector, tree.label(name) or name, start, present, chooser):
        state = nearest[mask.channel]
        check_state(tree.path, mask.channel, state.gps, state.rate, tree.arrays[state.array].shape[0])
        found.append((replace(mask, channel=state.array), state))
    return found


def _likeliest(tree: Tree, names: Sequence[str]) -> Sequence[str]:
    """Arrays that state their own timing, as the libraries' do, go before others; and fast ones before slow."""
    stated = {name: tree.stated(name, inherited=False) for name in names}
    timed = [name for name in names if stated[name].rate and tree.arrays[name].dtype.kind == "f"]
    timed = [name for name in timed if (stated[name].rate or 0) >= SAMPLE_RATES[0] - 0.5] or timed
    longest = max((max(tree.arrays[name].shape) for name in names), default=0)
    return timed or [name for name in names if max(tree.arrays[name].shape) >= min(longest, SAMPLE_RATES[0])]


def scan(tree: Tree, chooser: Chooser, kind: type[ArraysSeries]) -> list[StoredSeries]:
    """A series of the reader's `kind` for each segment of each detector's strain."""
    spectra = set(filter(tree.is_spectrum, tree.arrays))
    names = _likeliest(tree, [name for name in tree.arrays if name not in spectra and name not in tree.axes])
    found = {full: (column, times) for name in names for full, column, times in _columns(tree, name)}
    if spectra and not found:
        raise timing.spectrum_error(tree.path)
    timing_of = cache(lambda full: _timing(tree, *found[full]))

    def span(full: str) -> tuple[float, float]:
        return timing_of(full).runs[0].gps, timing_of(full).end

    candidates = []
    for full, (column, _) in found.items():
        facts, label = tree.facts_of(column.array), tree.label(column.array)
        stated = [as_text(facts[key]).upper()[:3] for key in ("detector", "ifo", "channel") if key in facts]
        stated = [each[:2] for each in stated if re.fullmatch(r"[A-Z]\d:?", each) and not label and not named_in(full)]
        candidates.append(Candidate(full, label, stated[0] if stated else None, partial(span, full)))
    series: list[StoredSeries] = []
    possible_states = _states(tree, chooser)
    simulated = bool(np.all(tree.facts.get("", {}).get("simulated", False)))
    for detector, each in chooser.choose(tree.path, candidates, others=tree.arrays):
        column, times = found[each.name][0], timing_of(each.name)
        pairs = _masks(tree, possible_states, detector, column.array, times, chooser)
        masks, states = tuple(mask for mask, _ in pairs), tuple(state for _, state in pairs)
        series.append(kind(tree.path, detector, each.name, simulated, times, column, states, each.label, masks=masks))
    return series
