"""Changes to how a run is read. Each adds up the running sums afresh from what is stored."""

from dataclasses import replace

from sgwmon.errors import UsageError
from sgwmon.ledger.cuts import MOST_NOTCHES, Exclusion, ListedNotch, NotchAction, check_leaves_a_band, in_order
from sgwmon.ledger.ledger import Ledger
from sgwmon.results.judging import Checker
from sgwmon.results.past import Past
from sgwmon.results.snapshot import Snapshot


def _add_up_again(ledger: Ledger, snapshot: Snapshot | None) -> None:
    """Through the snapshot's checkers, so that the next status need not read the whole run again."""
    for name in ledger.baselines:
        checker = snapshot.baselines[name].checker if snapshot else Checker()
        ledger.set_running(name, checker.whole(Past.of(ledger, name)).running)


def exclude(ledger: Ledger, snapshot: Snapshot, span: Exclusion) -> Exclusion:
    """Add an exclusion, or replace the one with its id."""
    ledger.set_exclusion(span)
    _add_up_again(ledger, snapshot)
    return span


def notch(ledger: Ledger, snapshot: Snapshot, action: NotchAction) -> NotchAction:
    """Add an action, or replace the one with its number."""
    others = [each for each in ledger.notches.actions if each.number != action.number]
    notches = replace(ledger.notches, actions=tuple(sorted([*others, action], key=lambda each: each.number)))
    if action.undone_gps is None:
        if len(notches.added) > MOST_NOTCHES:
            raise UsageError(f"too many notches: operators may have {MOST_NOTCHES} in force, not {len(notches.added)}")
        check_leaves_a_band(in_order((each.f_low, each.f_high) for each in notches.in_force))
    ledger.set_notches(notches, action.number)
    _add_up_again(ledger, snapshot)
    return action


def configure_notches(ledger: Ledger, snapshot: Snapshot | None, configured: tuple[ListedNotch, ...]) -> bool:
    """Take the settings' notches in place of those that the run last had. Returns whether any band has changed."""
    before = ledger.notches
    if configured == before.configured:
        return False
    ledger.set_notches(replace(before, configured=configured), 0)
    ledger.unsaved.progress = True
    if (ledger.notches.bands, ledger.notches.dated) == (before.bands, before.dated):
        return False
    _add_up_again(ledger, snapshot)
    return True
