"""The observatories' channel names, and how their state vectors flag strain."""

import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from sgwmon.core.block import TICKS, Block, Flags
from sgwmon.errors import SgwmonError


@dataclass(frozen=True)
class _Site:
    """What an observatory's calibration pipeline writes. A state is good if it has every bit of both masks."""

    strain: str | None
    state: str
    archived_states: str
    """A pattern for the names of the state vector in all of the site's frames."""
    observing: int
    no_injection: int


_LIGO = _Site("GDS-CALIB_STRAIN_CLEAN", "GDS-CALIB_STATE_VECTOR", r"(GDS|DCS)-CALIB_STATE_VECTOR\w*", 0x3, 0x1E0)
_SITES = {
    "H1": _LIGO,
    "L1": _LIGO,
    "V1": _Site("Hrec_hoft_16384Hz", "DQ_ANALYSIS_STATE_VECTOR", r"DQ_ANALYSIS_STATE_VECTOR\w*", 0x403, 0x1E0),
    "K1": _Site(None, "DET-DQ_STATE_VECTOR", r"DET-DQ_STATE_VECTOR\w*", 0xA, 0x780),
}


@dataclass(frozen=True)
class StateSeries:
    """Flags on a regular grid of time."""

    start: int
    step: int
    """Like `start`, in ticks."""
    flags: np.ndarray
    """Values of `Flags`, indexed [step]."""

    def at(self, ticks: np.ndarray) -> np.ndarray:
        """Time that the series does not cover is not known to be good."""
        index = (ticks - self.start) // self.step
        padded = np.append(self.flags, Flags.NOT_OBSERVING.value)
        return padded[np.where((index >= 0) & (index < len(self.flags)), index, -1)]


def state_series(gps: float, rate: float, vector: np.ndarray, required: Mapping[Flags, int]) -> StateSeries:
    """Each flag is raised wherever the vector lacks one of its required bits, or has no value."""
    bits = np.ma.filled(np.ma.masked_invalid(vector), 0).astype(np.int64)
    flags = np.zeros(len(bits), np.uint8)
    for flag, mask in required.items():
        flags[bits & mask != mask] |= flag.value
    return StateSeries(round(gps * TICKS), max(1, round(TICKS / rate)), flags)


def flagged(block: Block, states: list[StateSeries]) -> Iterator[Block]:
    """The block, cut wherever its flags change."""
    if not states or not len(block.samples):
        yield block
        return
    grids = (
        np.arange(block.start - (block.start - state.start) % state.step, block.end, state.step) for state in states
    )
    ticks = np.unique(np.concatenate(list(grids)).clip(block.start))
    flags = np.bitwise_or.reduce([state.at(ticks) for state in states])
    changes = [0, *(np.flatnonzero(np.diff(flags)) + 1).tolist()]
    for index, end in zip(changes, [*ticks[changes[1:]].tolist(), block.end], strict=True):
        part = block.between(int(ticks[index]), end)
        if len(part.samples):
            yield replace(part, flags=block.flags | Flags(int(flags[index])))


@dataclass(frozen=True)
class Channels:
    """The user's choices by detector, without the detector's prefix."""

    strain_names: Mapping[str, str] = field(default_factory=dict)
    state_names: Mapping[str, str] = field(default_factory=dict)
    observing_masks: Mapping[str, int] = field(default_factory=dict)
    injection_masks: Mapping[str, int] = field(default_factory=dict)

    def strain(self, detector: str) -> str | None:
        name = self.strain_names.get(detector, _SITES[detector].strain)
        return name and f"{detector}:{name}"

    def state(self, detector: str) -> str | None:
        """The state vector that the user named, or else the site's live one."""
        name = self.state_names.get(detector, _SITES[detector].state)
        return None if name.lower() == "none" else f"{detector}:{name}"

    def find_state(self, detector: str, strain: str, present: Iterable[str]) -> str | None:
        """Among the channels of a file, the state vector that goes with its strain channel."""
        if detector in self.state_names:
            asked = (self.state(detector), self.state_names[detector])
            return next((name for name in present if name in asked and self.state(detector)), None)
        found = sorted(
            {name for name in present if re.fullmatch(f"{detector}:{_SITES[detector].archived_states}", name)}
        )
        # DCS-CALIB_STRAIN_CLEAN_C01 goes with DCS-CALIB_STATE_VECTOR_C01, and not with GDS-CALIB_STATE_VECTOR.
        words = {name: set(re.split("[-_:]", name)) for name in (strain, *found)}
        likeness = {name: (len(words[name] & words[strain]), -len(words[name])) for name in found}
        best = [name for name in found if likeness[name] == max(likeness.values())]
        if len(best) > 1:
            options = " or ".join(f"--state-channel {name}" for name in best)
            raise SgwmonError(f"several state vectors may go with {strain}; add {options}")
        return best[0] if best else None

    def required_bits(self, detector: str) -> dict[Flags, int]:
        return {
            Flags.NOT_OBSERVING: self.observing_masks.get(detector, _SITES[detector].observing),
            Flags.INJECTION: self.injection_masks.get(detector, _SITES[detector].no_injection),
        }

    def state_text(self, detector: str) -> str:
        """How a live source judges a detector's state, for the log."""
        state = self.state(detector)
        return str(Mask(state, self.required_bits(detector))) if state else NO_STATE


NO_STATE = "no state vector, so all time counts as observing and free of injections"


@dataclass(frozen=True)
class Mask:
    """A state channel, and the bits that make its time good."""

    channel: str
    required: Mapping[Flags, int]
    """For each flag, the bits that must all be set for it to stay down."""
    injected: int = 0
    """Bits that are set during an injection, as in GWOSC's S5 and S6."""
    pulsars: int = 0
    any_injection: int = 0
    """A bit that sums up the kinds of injection, and so counts only where `pulsars` does not explain it."""

    def __str__(self) -> str:
        masks = {
            "observing": self.required.get(Flags.NOT_OBSERVING),
            "no-injection": self.required.get(Flags.INJECTION),
            "injection": self.injected | self.any_injection,
        }
        return ", ".join(
            [f"state vector {self.channel}", *(f"{n} mask {bits:#x}" for n, bits in masks.items() if bits)]
        )

    def series(self, gps: float, rate: float, vector: np.ndarray) -> StateSeries:
        """The flags of a state vector, whose words come at `rate` Hz from that GPS time."""
        state = state_series(gps, rate, vector, self.required)
        if self.injected | self.any_injection:
            bits = np.nan_to_num(vector, nan=-1).astype(np.int64)
            counted = np.where(bits & self.pulsars, self.injected, self.injected | self.any_injection)
            state.flags[bits & counted != 0] |= Flags.INJECTION.value
        return state
