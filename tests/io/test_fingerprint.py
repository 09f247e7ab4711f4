"""A stored analysis is known by its fingerprint. Those here are the ones that release a11eeb3 gives."""

from pathlib import Path
from types import SimpleNamespace

import gwframe
import numpy as np
import pytest

from sgwmon.alerts.alert import Thresholds
from sgwmon.batch.job import Job
from sgwmon.engine.engine import Analysis
from sgwmon.io.strain.selection import select
from tests.io.reading import GPS, H1, L1, RATE, TIMES, settings_of, timed, write_hdf5


@pytest.fixture
def fingerprint(here, monkeypatch):
    state = np.full(96, 0x1E3, np.uint32)
    write_hdf5("a.h5", {"H1:X": timed(H1), "H1:GDS-CALIB_STATE_VECTOR": timed(state, rate=16)})
    gwframe.write(
        "a.gwf", {"L1:X": L1, "L1:GDS-CALIB_STATE_VECTOR": state}, GPS, {"L1:X": RATE, "L1:GDS-CALIB_STATE_VECTOR": 16}
    )
    np.savetxt("V1.txt", np.c_[TIMES, H1])
    np.savetxt("list", [[GPS + 1, GPS + 2.3]])

    def of(flags):
        catalog = select(*settings_of(f"a.h5 a.gwf V1.txt {flags}"))
        with monkeypatch.context() as patch:  # so that no library's version changes a size
            patch.setattr(Path, "stat", lambda path: SimpleNamespace(st_size=1000, st_mtime=2.5))
            return Job(catalog, Analysis(("H1", "L1", "V1")), 0).fingerprint(Thresholds())

    return of


def test_what_the_release_read_keeps_its_fingerprint(fingerprint):
    assert fingerprint("") == "files aa75c27d307de2db"
    assert fingerprint(f"--veto list --end {GPS + 5} --observing-mask H1:1") == "files d5e37a0ee9a1904d"


def test_whatever_changes_the_strain_changes_it(fingerprint):
    flags = ["", "--scale 2", "--segments list", "--veto list", "--veto H1:list", "--injection-mask L1:0x20"]
    assert len(set(map(fingerprint, flags))) == len(flags)
