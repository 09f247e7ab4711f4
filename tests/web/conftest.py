import shutil

import pytest

from tests.support import GROWING, sgwmon, write_strain


@pytest.fixture(scope="session")
def stored_run(tmp_path_factory):
    """Sixteen minutes with a firing alert and a time shift, as `analyze` leaves them."""
    folder = tmp_path_factory.mktemp("stored")
    strain = write_strain(folder / "strain", 990, GROWING)
    sgwmon("analyze", *strain, "--time-shift", 4, "--state-dir", folder / "state", "--report", folder / "report.html")
    return folder


@pytest.fixture
def browse(tmp_path, serve, stored_run):
    def start(*arguments, **environment):
        state = shutil.copytree(stored_run / "state", tmp_path / "state")
        return serve("--state-dir", state, *arguments, **environment).ready()

    return start
