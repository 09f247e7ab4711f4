"""Which channels of a file say when its strain is good: GWOSC's two masks, or the observatory's state vector."""

import math
import re
from collections.abc import Mapping, Sequence
from pathlib import Path

from sgwmon.core.block import TICKS, Flags
from sgwmon.core.channels import Mask
from sgwmon.core.timescale import LATEST_GPS
from sgwmon.errors import SgwmonError
from sgwmon.io.strain.choice import STATE_LIKE, ChannelError, Chooser, prefix_of

_CATEGORY_1 = re.compile(r"DATA|(CBC|CBCHIGH|CBCLOW|BURST)_CAT1")
_MOST_BITS = 32
_MOST_STATES = 1 << 26  # values: 48 days at 16 Hz

# For a file that does not name its bits. They hold from O1 on.
_USUAL_QUALITY_BITS = ("DATA", "CBC_CAT1", "CBC_CAT2", "CBC_CAT3", "BURST_CAT1")
_USUAL_INJECTION_BITS = ("NO_CBC_HW_INJ", "NO_BURST_HW_INJ", "NO_DETCHAR_HW_INJ", "NO_CW_HW_INJ", "NO_STOCH_HW_INJ")
_AFTER_S6 = 1_000_000_000  # GPS, in 2011


def _gwosc_mask(channel: str, bit_names: Sequence[str]) -> Mask:
    """Data that passes category 1, with no injection but the continuous waves, which run all the time."""

    def bits(pattern: str | re.Pattern[str]) -> int:
        return sum(1 << bit for bit, name in enumerate(bit_names[:_MOST_BITS]) if re.fullmatch(pattern, name))

    # Other searches' flags only stand in where this search has none of its own.
    good = bits("DATA|STOCH_CAT1" if "STOCH_CAT1" in bit_names else _CATEGORY_1)
    required = {Flags.NOT_OBSERVING: good, Flags.INJECTION: bits(r"NO_(?!.*CW).*_INJ")}
    # From O1 on, NO_CBC_HW_INJ is set while all is clean. In S5 and S6, HW_CBC is set during an injection.
    return Mask(channel, required, bits(r"(?!NO_|.*CW)(HW_.*|.*_INJ)"), bits(r"(?!NO_).*HW.*CW.*"), bits("HW"))


def find_masks(
    path: Path, detector: str, strain: str, gps: float, present: Mapping[str, Sequence[str]], chooser: Chooser
) -> tuple[Mask, ...]:
    """`present` has the file's channels, each with the names of its bits if the file gives them."""
    own = [name for name in present if prefix_of(name) in (None, detector)]
    masks = []
    for name in own:
        if kind := re.search(r"(?i)(DQ|INJ)MASK$", name):
            usual = _USUAL_QUALITY_BITS if kind[1].upper() == "DQ" else _USUAL_INJECTION_BITS
            if not present[name] and usual is _USUAL_INJECTION_BITS and gps < _AFTER_S6:
                raise SgwmonError(f"{path} is from before O1 and does not name the bits of {name}, whose sense changed")
            masks.append(_gwosc_mask(name, present[name] or usual))
    chosen = chooser.channels
    if state := chosen.find_state(detector, strain, own):
        masks.append(Mask(state, chosen.required_bits(detector)))
    elif detector in chosen.state_names:
        if chosen.state(detector):
            raise ChannelError(f"{path} has no state channel {chosen.state(detector)}")
    elif not masks and (unknown := [name for name in own if STATE_LIKE.search(name) and name != strain]):
        remedy = f"--state-channel {detector}:{unknown[0].removeprefix(f'{detector}:')}"
        chooser.notes.add(f"{unknown[0]} is no state vector that is known, and is not used without {remedy}", path)
    return tuple(masks)


def may_be_state(channel: str, chooser: Chooser) -> bool:
    return bool(STATE_LIKE.search(channel)) or any(map(channel.endswith, chooser.channels.state_names.values()))


def check_state(path: Path, channel: str, gps: float, rate: float, count: float) -> None:
    """A state vector is held whole, on a grid of ticks."""
    if not (0 <= gps < LATEST_GPS and count < _MOST_STATES):
        raise SgwmonError(f"{path} claims an absurd size or time for {channel}")
    if not (1e-5 < rate <= TICKS and math.isclose(TICKS / rate, round(TICKS / rate), rel_tol=1e-7)):
        raise SgwmonError(f"{path}: the state vector {channel} has no rate, or one that is no power of two")
