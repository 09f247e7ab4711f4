import os
import subprocess
import sys

import pytest

from benchmarks.harness import ROOT
from sgwmon.epics import addresses
from tests.support import need


def test_pyepics_reads_what_rest_gives_sees_alarms_and_gaps_and_cannot_write(tmp_path):
    need("mosquitto")
    apart = [need("unshare"), "--net", *["--map-root-user"] * (os.geteuid() != 0)]
    if subprocess.run([*apart, "true"], capture_output=True).returncode:
        pytest.skip("EPICS broadcasts, and this user may not make a network namespace for it")
    script = f'{need("ip")} link set lo up && exec "$0" -m tests.epics.in_namespace "$1"'
    with (tmp_path / "log").open("w+") as log:
        done = subprocess.run([*apart, "sh", "-c", script, sys.executable, tmp_path], cwd=ROOT, stdout=log, stderr=log)
    assert done.returncode == 0, (tmp_path / "log").read_text()


def test_it_keeps_to_the_host_unless_its_own_variables_say_otherwise():
    own = addresses("localhost", {})
    assert list(own.values()) == ["127.0.0.1", "127.0.0.1", "NO"]
    assert addresses("localhost", {"EPICS_CAS_BEACON_ADDR_LIST": "127.0.0.2"}).keys() == own.keys() - {
        "EPICS_CAS_BEACON_ADDR_LIST"
    }
