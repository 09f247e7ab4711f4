"""A copy of this process that works out minutes on another core. Threads would only queue for Python's lock."""

import gc
import io
import mmap
import os
import pickle
import signal
from collections.abc import Callable
from contextlib import suppress
from itertools import pairwise
from multiprocessing.connection import Connection, Pipe
from typing import Any, NoReturn

from sgwmon.conditioning.lines import FineSpectrum
from sgwmon.conditioning.stretch import Stride
from sgwmon.correlation.interval import Remembered, Result
from sgwmon.errors import SgwmonError

_SHARED_BYTES = 32 << 20  # a minute needs 5 MB; only the pages that are used take memory
_RECURRING = (Stride, FineSpectrum, Remembered)
"""Each of these goes into several minutes, and is sent once."""


class _Channel:
    """The two ends take turns. Arrays go through shared memory, which is ten times as quick as the pipe."""

    def __init__(self, pipe: Connection, shared: mmap.mmap) -> None:
        self.pipe, self._shared = pipe, memoryview(shared)

    def send(self, value: object) -> None:
        ends = [0]

        def stays_in_the_pickle(buffer: pickle.PickleBuffer) -> bool:
            data = buffer.raw()
            if fits := ends[-1] + len(data) <= len(self._shared):
                ends.append(ends[-1] + len(data))
                self._shared[ends[-2] : ends[-1]] = data
            return not fits

        self.pipe.send((pickle.dumps(value, 5, buffer_callback=stays_in_the_pickle), ends))

    def receive(self) -> Any:
        data, ends = self.pipe.recv()
        return pickle.loads(data, buffers=(bytearray(self._shared[a:b]) for a, b in pairwise(ends)))


class _Pickler(pickle.Pickler):
    """Leaves the recurring objects out, and collects them by their ids."""

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file, 5)
        self.recurring: dict[int, object] = {}

    def persistent_id(self, value: object) -> int | None:
        if type(value) not in _RECURRING:
            return None
        self.recurring[id(value)] = value
        return id(value)


class _Unpickler(pickle.Unpickler):
    def __init__(self, data: bytes, recurring: dict[int, object]) -> None:
        super().__init__(io.BytesIO(data))
        self._recurring = recurring

    def persistent_load(self, key: int) -> object:
        return self._recurring[key]


def _serve(channel: _Channel) -> NoReturn:
    """Until the pipe closes, as it does however the parent ends."""
    try:
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        gc.freeze()  # what the parent holds is not ours to finalise
        own = channel.pipe.fileno()
        os.closerange(0, own)  # such as the state folder's lock
        os.closerange(own + 1, os.sysconf("SC_OPEN_MAX"))
        recurring: dict[int, object] = {}
        while True:
            job, new, kept = channel.receive()
            recurring = {key: recurring[key] for key in kept} | new
            try:
                answer = _Unpickler(job, recurring).load()()
            except Exception as error:
                answer = error
            channel.send(answer)
    finally:
        os._exit(0)


class Forked:
    def __init__(self) -> None:
        (near, far), shared = Pipe(), mmap.mmap(-1, _SHARED_BYTES)
        self._process = os.fork()
        if not self._process:
            _serve(_Channel(far, shared))
        far.close()
        self._channel = _Channel(near, shared)
        self._sent: dict[int, object] = {}
        """Held, so that no other object gets one of their ids."""

    def submit(self, job: Callable[[], Result]) -> Callable[[], Result]:
        """Gives the function that waits for the result. Call that before the next job."""
        pickler = _Pickler(file := io.BytesIO())
        pickler.dump(job)
        needed = pickler.recurring
        new = {key: needed[key] for key in needed.keys() - self._sent.keys()}
        with suppress(OSError):  # `_result` says it
            self._channel.send((file.getvalue(), new, needed.keys() - new.keys()))
        self._sent = needed
        return self._result

    def _result(self) -> Result:
        try:
            answer: Result | Exception = self._channel.receive()
        except (EOFError, OSError):
            raise SgwmonError(
                "a process of the analysis was killed, perhaps for lack of memory; with OMP_NUM_THREADS=1 there is "
                "only one, and with --state-dir it resumes"
            ) from None
        if isinstance(answer, Exception):
            raise answer
        return answer

    def close(self) -> None:
        self._channel.pipe.close()
        os.waitpid(self._process, 0)
