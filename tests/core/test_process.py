"""Settings for a process of our own, each tried in a new one."""

import subprocess
import sys

from sgwmon.core.process import usable_cores

DEFERRED = """
import dataclasses, pickle
from sgwmon.core.process import defer_dataclass_methods
defer_dataclass_methods()

@dataclasses.dataclass(frozen=True, order=True)
class Pair:
    first: int
    second: list = dataclasses.field(default_factory=list, hash=False)

one = Pair(1)
try:
    one.first = 2
except dataclasses.FrozenInstanceError:
    print(one, one == pickle.loads(pickle.dumps(one)), one == Pair(2), one < Pair(2), hash(one) == hash((1,)))
"""


def test_deferred_methods_of_a_dataclass_act_as_ever():
    done = subprocess.run([sys.executable, "-c", DEFERRED], capture_output=True, text=True, check=True)
    assert done.stdout == "Pair(first=1, second=[]) True False True True\n"


def test_a_batch_system_can_grant_fewer_cores(monkeypatch):
    monkeypatch.setattr("os.sched_getaffinity", lambda process: range(8), raising=False)
    for granted, cores in (("1", 1), ("64", 8), ("", 8), ("0", 8), ("4,2", 8)):
        monkeypatch.setenv("OMP_NUM_THREADS", granted)
        assert usable_cores() == cores
