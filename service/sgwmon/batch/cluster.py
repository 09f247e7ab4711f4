"""One ordered map for a job's tasks: in this process, on Dask workers of this machine, or on a Dask cluster."""

import logging
import threading
import time
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cached_property
from itertools import islice
from logging.handlers import BufferingHandler
from typing import Any, TypeVar
from urllib.parse import urlsplit

from threadpoolctl import threadpool_limits

from sgwmon.core.process import keep_freed_memory
from sgwmon.errors import SgwmonError, import_extra

_EXPECTED_WORKERS = 64  # a batch system's jobs start late, and one by one
_ASK_EVERY, _REMIND_EVERY = 2, 600  # seconds

Task = TypeVar("Task")
Answer = TypeVar("Answer")

logger = logging.getLogger(__name__)


def _on_worker(function: Callable[[Task], Answer], task: Task) -> tuple[Answer, list[str]]:
    """The answer, and the warnings on the way to it, which the user would not see there."""
    keep_freed_memory()
    heard, thread = BufferingHandler(capacity=1 << 30), threading.get_ident()
    heard.addFilter(lambda record: record.thread == thread and record.levelno >= logging.WARNING)
    logging.getLogger("sgwmon").addHandler(heard)
    try:
        with threadpool_limits(1):
            return function(task), [record.getMessage() for record in heard.buffer]
    finally:
        logging.getLogger("sgwmon").removeHandler(heard)


@contextmanager
def _local_cluster(distributed: Any, count: int) -> Iterator[Any]:
    """It is ours, so what Dask has to say of it, as of a slow start or a heartbeat lost at the end, concerns nobody."""
    quiet = {"PYTHONWARNINGS": "ignore", "DASK_LOGGING__DISTRIBUTED": "critical", "DASK_LOGGING__TORNADO": "critical"}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="distributed|dask|contextlib")
        with distributed.LocalCluster(
            n_workers=count,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            worker_dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "dashboard": False},
            silence_logs=logging.CRITICAL,
            env=quiet,
        ) as cluster:
            yield cluster


def _is_open(address: str) -> bool:
    parts = urlsplit(address if "://" in address else f"tcp://{address}")
    host = parts.hostname or ""
    return parts.scheme not in ("tls", "wss") and host not in ("localhost", "::1") and not host.startswith("127.")


class Workers:
    """With no `count` and no `scheduler`, that is this process. A cluster is reached when it is first needed."""

    def __init__(self, count: int | None, scheduler: str | None, stack: ExitStack) -> None:
        self._count, self._scheduler, self._stack = count, scheduler, stack
        self.remote = count is not None or scheduler is not None
        """Whether tasks and answers are pickled."""
        self.expected = _EXPECTED_WORKERS if scheduler else 0
        """How many may yet join."""
        self._remind_at: float | None = None

    def present(self) -> int:
        """How many tasks can run at once now."""
        return self._count or (sum(self._client.nthreads().values()) if self.remote else 1)

    def map(self, function: Callable[[Task], Answer], tasks: Iterable[Task]) -> Iterator[tuple[Task, Answer]]:
        """Each task with its answer, in order. A task whose worker dies is done again."""
        if not self.remote:
            yield from ((task, function(task)) for task in tasks)
            return
        waiting, running, client = enumerate(tasks), deque[tuple[Task, Any]](), self._client
        distributed = import_extra("distributed", "dask", "running on workers")
        try:
            while True:
                # Enough for every worker and for those to come, and few enough that answers do not pile up.
                present = self.present()
                for number, task in islice(waiting, max(0, max(3 * present, self.expected) - len(running))):
                    running.append((task, client.submit(_on_worker, function, task, pure=False, priority=-number)))
                if not running:
                    return
                self._report(present)
                try:
                    answer, said = running[0][1].result(timeout=_ASK_EVERY)
                except TimeoutError:
                    continue
                for sentence in said:
                    logger.warning("%s", sentence)
                yield running.popleft()[0], answer
        except distributed.KilledWorker as error:
            raise SgwmonError(
                "the cluster could not finish the job: worker after worker died on the same part of it; "
                "give them more memory, or a longer wall time"
            ) from error
        except (distributed.CancelledError, OSError) as error:
            cause = str(error).partition("\n")[0].rpartition("for reason: ")[2].rstrip(".") or type(error).__name__
            raise SgwmonError(f"the cluster could not finish the job: {cause}; with --state-dir it resumes") from error

    @cached_property
    def _client(self) -> Any:
        distributed = import_extra("distributed", "dask", "running on workers")
        logging.getLogger("distributed.client").setLevel(logging.CRITICAL)  # a traceback, if the scheduler goes
        address = self._scheduler or self._stack.enter_context(_local_cluster(distributed, self._count or 1))
        try:
            client = self._stack.enter_context(distributed.Client(address, timeout=30 if self._count else 10))
        except (OSError, ValueError) as error:
            raise SgwmonError(f"no Dask scheduler answers at {self._scheduler} ({error})") from error
        except TypeError as error:  # how Dask says that it has no certificate
            raise SgwmonError(f"{self._scheduler} needs the keys of distributed.comm.tls in Dask's settings") from error
        if self._scheduler and _is_open(self._scheduler):
            logger.warning(
                "the scheduler at %s has no TLS: whoever can reach it can run programs as you (see docs/cluster.md)",
                self._scheduler,
            )
        return client

    def _report(self, present: int) -> None:
        if not present and time.monotonic() >= (self._remind_at or 0):
            logger.warning(
                "waiting for a worker, as the cluster has none: its jobs are still queued, or have reached their "
                "wall time, and then only adapt() replaces them (see docs/cluster.md)"
            )
            self._remind_at = time.monotonic() + _REMIND_EVERY
        elif present and self._remind_at is not None:
            logger.info("a worker has joined")
            self._remind_at = None


@contextmanager
def open_workers(count: int | None = None, scheduler: str | None = None) -> Iterator[Workers]:
    with ExitStack() as stack:
        yield Workers(count, scheduler, stack)
