"""A progress bar over the seconds that the detectors share, on a terminal only."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np

from sgwmon.batch.job import Job
from sgwmon.core.block import TICKS

Progress = Callable[[float], None]
"""Hears the GPS time that a job has reached."""


@contextmanager
def progress_bar(job: Job, start: float) -> Iterator[Progress]:
    if not sys.stderr.isatty():
        yield lambda gps: None
        return
    from tqdm import tqdm

    spans = np.array(job.coincident()) / TICKS
    lengths = spans[:, 1] - spans[:, 0]

    def done(gps: float) -> int:
        return int(np.clip(gps - spans[:, 0], 0, lengths).sum())

    layout = "{percentage:3.0f}% |{bar}| {n}/{total} s of strain, {remaining} left"
    unwatched = type("Bar", (tqdm,), {"monitor_interval": 0})  # with tqdm's own thread, no fork would be safe
    whole = int(lengths.sum())
    with unwatched(total=whole, initial=done(start), bar_format=layout, leave=False, delay=0.5, miniters=1) as bar:
        yield lambda gps: bar.update(max(0, done(gps) - bar.n))
