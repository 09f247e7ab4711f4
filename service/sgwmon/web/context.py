"""What the routes read: the recorder's newest snapshot, or a stored run."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Annotated, Any, TypeVar

from fastapi import Depends, Request, Response
from fastapi.exceptions import RequestValidationError
from pydantic import TypeAdapter

from sgwmon.errors import UsageError
from sgwmon.live.recorder import Recorder
from sgwmon.results.snapshot import Snapshot
from sgwmon.results.span import Span
from sgwmon.results.status import Status
from sgwmon.results.together import together
from sgwmon.results.verdict import Conditions
from sgwmon.settings.table import Settings
from sgwmon.web.cache import ReadySnapshot
from sgwmon.web.queries import PageQuery, SpanQuery

COMBINED = "combined"
_STORED_KEPT = 3  # runs; each may hold tens of megabytes

Outcome = TypeVar("Outcome")


def bad_parameter(name: str, message: str, place: str = "query") -> RequestValidationError:
    """A 422 in the form of those that FastAPI makes itself."""
    return RequestValidationError([{"type": "value_error", "loc": (place, name), "msg": message}])


@contextmanager
def refusing(parameter: str, place: str = "query", kind: type[Exception] = UsageError) -> Iterator[None]:
    """An error of that kind in the body is the parameter's fault."""
    try:
        yield
    except kind as error:
        raise bad_parameter(parameter, str(error), place) from None


@cache
def _adapter(kind: Any) -> TypeAdapter[Any]:
    return TypeAdapter(kind)


def as_json(document: Any) -> Response:
    """Serialised in the calling thread, which keeps large documents off the event loop."""
    return Response(_adapter(document.__class__).dump_json(document), media_type="application/json")


class Context:
    def __init__(self, recorder: Recorder, settings: Settings) -> None:
        self.recorder, self.settings = recorder, settings
        self.ready = ReadySnapshot(recorder)
        self._stored: dict[int | None, Snapshot] = {}
        self._together: Snapshot | None = None
        self._opening = threading.Lock()

    def snapshot(self, run: int | str | None = None) -> Snapshot:
        """Of the present run, unless another is named, or several with commas between."""
        if isinstance(run, str):
            parts = [self.snapshot(number) for number in sorted(set(map(int, run.split(","))))]
            known = self._together
            if known is None or [(each.run, each.revision) for each in known.parts] != [
                (each.run, each.revision) for each in parts
            ]:
                with refusing("run"):
                    known = self._together = together(parts)
            return known
        if run not in (None, self.recorder.snapshot.run):
            with self._opening:
                return self._stored_snapshot(run)
        snapshot = self.ready.at_once()
        return snapshot if snapshot and run in (None, snapshot.run) else self.ready.newest()

    def status(self, run: int | None = None) -> Status:
        snapshot = self.snapshot(run)
        is_present = run in (None, self.recorder.snapshot.run)
        return snapshot.status(self.recorder.conditions() if is_present else Conditions())

    def once_shown(self, outcome: Outcome) -> Outcome:
        """For an action, which is answered only once every route shows what it did."""
        self.ready.newest()
        return outcome

    def baselines(self, snapshot: Snapshot, name: str | None, combinable: bool = False) -> list[str]:
        """The baselines that a query means. With no name, the first."""
        known = list(snapshot.baselines)
        if combinable and name == COMBINED:
            return known
        if name not in (None, *known):
            raise bad_parameter("baseline", f"choose from {', '.join(known + [COMBINED] * combinable)}")
        return [name or known[0]]

    def spans(self, query: SpanQuery, combinable: bool = False, default: str | None = None) -> list[Span]:
        """What a query asks about. A page is short however long its span."""
        snapshot = self.snapshot(query.run)
        spans = snapshot.spans(self.baselines(snapshot, query.baseline or default, combinable), *query.span)
        with refusing("start"):
            for span in () if isinstance(query, PageQuery) else spans:
                span.check_size()
        return spans

    def _stored_snapshot(self, number: int | None) -> Snapshot:
        if number not in self._stored or self._stored[number].revision != self.recorder.repairs:
            runs = {run.id: run for run in self.recorder.database.runs()}
            if number not in runs:
                raise bad_parameter("run", f"there is no run {number}; the newest is {max(runs)}")
            self._stored = dict(list(self._stored.items())[1 - _STORED_KEPT :])
            self._stored[number] = self.recorder.stored_snapshot(runs[number])
        return self._stored[number]


async def _context(request: Request) -> Context:
    context: Context = request.app.state.context
    return context


ContextOf = Annotated[Context, Depends(_context)]
