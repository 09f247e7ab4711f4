"""What an operator can do to a run. Each action is logged in the transaction that stores it."""

from abc import ABC, abstractmethod
from contextlib import AbstractContextManager
from dataclasses import replace

from sgwmon.alerts.alert import Alert
from sgwmon.core.timescale import gps_now
from sgwmon.errors import UsageError
from sgwmon.ledger.cuts import Exclusion, ListedNotch, NotchAction
from sgwmon.ledger.ledger import Ledger
from sgwmon.results import amendments
from sgwmon.results.snapshot import Snapshot
from sgwmon.store.database import Database

OPERATOR = "operator"
"""Who holds the token that has no name."""


def _exclusion(span: Exclusion) -> str:
    return f"exclusion {span.id}, GPS {span.start:.0f} to {span.end:.0f} on {span.baseline or 'every baseline'}"


def _notches(action: NotchAction) -> str:
    low, high = min(each.f_low for each in action.notches), max(each.f_high for each in action.notches)
    count = f"{len(action.notches)} notches" if len(action.notches) > 1 else "a notch"
    return f"notch action {action.number}, {count} from {low:g} to {high:g} Hz"


class Operating(ABC):
    """`run` is the present one unless it is given. What is not there to be undone or accepted gives None."""

    database: Database

    @abstractmethod
    def changing(self, run: int | None = None) -> AbstractContextManager[tuple[Ledger, Snapshot]]: ...

    def exclude(
        self, start: float, end: float, baseline: str | None, reason: str, who: str = OPERATOR, run: int | None = None
    ) -> Exclusion:
        with self.changing(run) as (ledger, snapshot):
            span = Exclusion(self.database.next_exclusion_id(), start, end, baseline, reason, gps_now())
            ledger.log_action(who, f"added {_exclusion(span)}", reason)
            return amendments.exclude(ledger, snapshot, span)

    def undo_exclusion(
        self, number: int, reason: str | None = None, who: str = OPERATOR, run: int | None = None
    ) -> Exclusion | None:
        with self.changing(run) as (ledger, snapshot):
            span = next((each for each in ledger.exclusions if each.id == number), None)
            if span is None or span.undone_gps is not None:
                return span
            ledger.log_action(who, f"undid {_exclusion(span)}", reason)
            return amendments.exclude(ledger, snapshot, replace(span, undone_gps=gps_now()))

    def add_notches(
        self, notches: tuple[ListedNotch, ...], reason: str, who: str = OPERATOR, run: int | None = None
    ) -> NotchAction:
        """Raises UsageError if they are too many, or leave no band."""
        with self.changing(run) as (ledger, snapshot):
            action = NotchAction(len(ledger.notches.actions) + 1, reason, notches, gps_now())
            ledger.log_action(who, f"added {_notches(action)}", reason)
            return amendments.notch(ledger, snapshot, action)

    def undo_notches(
        self, number: int, reason: str | None = None, who: str = OPERATOR, run: int | None = None
    ) -> NotchAction | None:
        with self.changing(run) as (ledger, snapshot):
            action = next((each for each in ledger.notches.actions if each.number == number), None)
            if action is None or action.undone_gps is not None:
                return action
            ledger.log_action(who, f"undid {_notches(action)}", reason)
            return amendments.notch(ledger, snapshot, replace(action, undone_gps=gps_now()))

    def accept(self, alert_id: str, reason: str | None = None, who: str = OPERATOR) -> Alert | None:
        with self.changing() as (ledger, _):
            if alert := ledger.accept(alert_id):
                ledger.log_action(who, f"accepted the level of alert {alert_id}", reason)
            return alert

    def undo_acceptance(self, alert_id: str, reason: str | None = None, who: str = OPERATOR) -> Alert | None:
        """The alert fires again. Raises UsageError if its level cannot be told from the others any more."""
        with self.changing() as (ledger, _):
            if (accepted := ledger.alerts.get(alert_id)) is None or not accepted.accepted:
                return None
            if (alert := ledger.unaccept(accepted)) is None:
                raise UsageError("this level cannot be taken back: an older sgwmon accepted it, or a newer alert fires")
            ledger.log_action(who, f"undid the acceptance of alert {alert_id}", reason)
            return alert

    def set_away(self, detector: str, away: bool, reason: str | None = None, who: str = OPERATOR) -> None:
        with self.changing() as (ledger, _):
            if not away and detector not in ledger.log.periods[-1].detectors:
                raise UsageError(f"{detector} is away because --detectors does not list it; restart with it")
            if away != (detector in ledger.log.marked_away):
                ledger.set_away(detector, away)
                ledger.log_action(who, f"marked {detector} as {'away' if away else 'back'}", reason)
