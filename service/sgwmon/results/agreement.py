"""Whether a patch is the strain that the run has stored. The same strain gives the same minutes."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from itertools import groupby

import numpy as np

from sgwmon.conditioning.grid import INTERVAL
from sgwmon.core import ranges
from sgwmon.correlation.estimates import RESPONSE, SIGNAL, VARIANCE, is_defined
from sgwmon.correlation.fine import RANK, Notched
from sgwmon.correlation.interval import Interval
from sgwmon.correlation.notches import Notch
from sgwmon.engine.omissions import OmissionTotals, explain, merged
from sgwmon.ledger.chunks import DAY
from sgwmon.ledger.cuts import digest, in_order
from sgwmon.ledger.ledger import Ledger
from sgwmon.ledger.patch import Patch, Times
from sgwmon.ledger.saved import IntervalTable
from sgwmon.results.past import Past, moved_to

_OTHER_NOISE = 0.6  # σ between the two SNRs of a minute; other noise gives 1.4, and a hole before it about 0.2 at most
_SAME_SCALE = 0.01  # of σ, for a minute whose SNR has not moved
_IN_A_ROW = 4  # minutes, that tell one wrong file among right ones
_OTHER_LEVEL = 1.8  # between the σ of new minutes and the best or worst tenth of the stored ones near them


def both_covered(patch: Patch) -> Times:
    return ranges.common(*patch.covered.values())


def covers(patch: Patch, minute: int) -> bool:
    """Whether the files hold all of a minute that the patch has worked out."""
    whole = any(start <= minute and minute + INTERVAL <= end for start, end in both_covered(patch))
    return whole and patch.start <= minute < patch.end


def screened_minutes(patch: Patch) -> set[int]:
    """Those in which the files hold something that is not strain."""
    return {each.gps for each in patch.left_out if OmissionTotals(0, each.omissions).screened_seconds}


def _earlier_lists(ledger: Ledger) -> dict[str, tuple[Notch, ...]]:
    """Lists of notches that may have been in force, by their digests."""
    actions, lists = ledger.notches.actions, []
    configured = [(each.f_low, each.f_high) for each in ledger.notches.configured if each.end is None]
    for gps in {0, *(time for each in actions for time in (each.created_gps, each.undone_gps or 0))}:
        standing = (each for each in actions if each.created_gps <= gps < (each.undone_gps or np.inf))
        added = [(each.f_low, each.f_high) for action in standing for each in action.notches if each.end is None]
        lists += [in_order([*first, *added]) for first in (configured, ledger.analysis.notches, ())]
    return {digest(each): each for each in lists}


def _differences(
    ledger: Ledger, past: Past, patch: Patch, stored: Mapping[int, Interval | None]
) -> Iterator[tuple[int, float, float, bool]]:
    """For each minute that both have: its start, how far its SNR has moved, its σ's ratio, and whether that is much."""
    lists = cache(lambda: _earlier_lists(ledger))
    for chunk in patch.chunks:
        own = IntervalTable.of([each for each in patch.minutes if chunk.start <= each.gps < chunk.end])
        made_with, sums, blur = past.made_with(chunk.start), own.sums, 0.0
        if made_with != patch.notches:
            if made_with not in lists():
                continue
            # Only the chunk can be given the notches of then, and each minute has its own noise in those bands.
            sums = moved_to(own, Notched(chunk.sums, lists()[made_with]).sums).sums
            with np.errstate(all="ignore"):
                ratio = sums[:, VARIANCE, RANK].sum(axis=0) / own.sums[:, VARIANCE, RANK].sum(axis=0)
                blur = float(np.sqrt(np.abs(np.log(ratio)).max()))
        for gps, seconds, new in zip(own.gps.tolist(), own.live_seconds, sums[:, :, RANK], strict=True):
            old = stored.get(gps)
            if old and old.live_seconds == seconds and is_defined(np.stack([new, old.sums[:, RANK]], 1)).all():
                pair = np.stack([old.sums[:, RANK], new], axis=1)
                snr, sigma = pair[SIGNAL] / np.sqrt(pair[VARIANCE]), np.sqrt(pair[VARIANCE]) / pair[RESPONSE]
                moved = float(np.sqrt(np.mean(((snr[1] - snr[0]) / (1 + np.abs(snr[0]) / 10)) ** 2)))
                factor = float(np.exp(np.mean(np.log(sigma[1] / sigma[0]))))
                # Another history moves σ as it moves the SNR. A scale moves σ alone.
                scaled = abs(np.log(factor)) > _SAME_SCALE + 1.5 * moved
                yield gps, moved, factor, scaled or moved > _OTHER_NOISE + 2 * blur


def _where(patch: Patch, minutes: Sequence[int]) -> str:
    return f"the files disagree with {patch.baseline} as stored, from GPS {minutes[0]} to {minutes[-1] + INTERVAL}"


def disagreement(ledger: Ledger, patch: Patch) -> str | None:
    """The cause, if the minutes that both have are not the same."""
    past = Past.of(ledger, patch.baseline)
    stored, made = past.each_minute(patch.start, patch.end), {each.gps for each in patch.minutes}
    found = list(_differences(ledger, past, patch, stored))
    whole = [gps for gps, old in stored.items() if old and old.live_seconds == INTERVAL]
    if lost := sorted(screened_minutes(patch).intersection(whole) - made):
        left_out = [each for each in patch.left_out if each.gps in lost]
        source = next(each.source for each in left_out if each.omissions)
        omissions = merged(it for each in left_out if each.source == source for it in each.omissions)
        return f"{_where(patch, lost)}: {explain({source: OmissionTotals(0, omissions)})[0]}"
    runs = [list(run) for is_off, run in groupby(found, lambda each: each[-1]) if is_off]
    off = [each for run in runs for each in run]
    if 2 * len(off) <= len(found) and all(len(run) < _IN_A_ROW for run in runs):
        return None
    times, moves, factors, _ = zip(*off, strict=True)
    if np.median(moves) > _OTHER_NOISE:
        return f"{_where(patch, times)}: their noise is not the same, as with another detector, channel, sign or time"
    scale = f"they give {np.median(factors):.3g} times the stored σ, as a scaled or recalibrated copy would"
    return f"{_where(patch, times)}: {scale}"


def _levels(minutes: Sequence[Interval | None]) -> np.ndarray:
    """The rank σ for α = 0 of each whole minute."""
    sums = np.array([each.sums[:, RANK, 0] for each in minutes if each and each.live_seconds == INTERVAL])
    sums = sums[is_defined(sums.T)] if len(sums) else np.zeros((0, 3))
    return np.sqrt(sums[:, VARIANCE]) / sums[:, RESPONSE]


def unlikely_level(ledger: Ledger, patch: Patch, louder_too: bool) -> str | None:
    """For minutes that the run lacks. Strain that is too quiet would outweigh all the rest; loud strain would not."""
    past = Past.of(ledger, patch.baseline)
    stored = past.each_minute(patch.start - DAY, patch.end + DAY)
    added = [each for each in patch.minutes if each.gps not in stored]
    alike = [each for gps, each in stored.items() if past.made_with(gps) == patch.notches]
    new, old = _levels(added), _levels(alike)
    if not len(new) or len(old) < _IN_A_ROW:
        return None
    level, (best, worst) = np.median(new), np.quantile(old, [0.1, 0.9])
    if best / _OTHER_LEVEL < level and (level < worst * _OTHER_LEVEL or not louder_too):
        return None
    where = _where(patch, [each.gps for each in added])
    return (
        f"{where}: they give {level / np.median(old):.3g} times the σ of the minutes near them, as a scaled copy would"
    )
