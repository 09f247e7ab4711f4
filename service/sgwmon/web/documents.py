"""JSON documents that are made once for all who ask."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from functools import cache
from typing import Any

from fastapi import Response
from pydantic import TypeAdapter

from sgwmon.ledger.cuts import digest
from sgwmon.results.snapshot import Snapshot

_MOST_KEPT = 128  # questions; a room of dashboards with every choice of statistic and α asks about 30


@cache
def _adapter(kind: Any) -> TypeAdapter[Any]:
    return TypeAdapter(kind)


def as_json(document: Any) -> Response:
    """Serialised in the calling thread, which keeps large documents off the event loop."""
    return Response(_adapter(document.__class__).dump_json(document), media_type="application/json")


@dataclass
class _Answer:
    """The last answer to one question. Only those who ask the same question wait for its lock."""

    state: Hashable = None
    body: bytes | memoryview = b""
    making: threading.Lock = field(default_factory=threading.Lock)


def _state(snapshot: Snapshot, life: int) -> Hashable:
    """All that a document may depend on, with the numbers' time in steps of `life` seconds."""
    undone = tuple(tuple(each.undone_gps for each in part) for part in (snapshot.exclusions, snapshot.notches.actions))
    firing = tuple(alert.id for alert in snapshot.alerts if alert.state == "firing")
    reached = tuple((view.running.live_until or 0) // life for view in snapshot.baselines.values())
    return snapshot.simulated, life, reached, undone, firing, digest(snapshot.notches.bands)


class Documents:
    def __init__(self) -> None:
        self._answers: OrderedDict[Hashable, _Answer] = OrderedDict()
        self._lock = threading.Lock()

    def cached(
        self, snapshot: Snapshot, question: Hashable, make: Callable[[], Any], life: int = 1, also: Hashable = None
    ) -> Response:
        """The document of `make`, kept until the numbers move on by `life` seconds, or `also` changes."""
        with self._lock:
            key = snapshot.run, question
            answer = self._answers.setdefault(key, _Answer())
            self._answers.move_to_end(key)
            if len(self._answers) > _MOST_KEPT:
                self._answers.popitem(last=False)
        state = _state(snapshot, life), also
        with answer.making:
            if answer.state != state:
                answer.body, answer.state = as_json(make()).body, state
            return Response(answer.body, media_type="application/json")
