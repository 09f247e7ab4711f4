import re
import shutil

import pytest
from playwright.sync_api import expect

from tests.support import GROWING, blocks, browsing, client, ingest, recording, sgwmon, write_strain
from tests.web.runs import COMBED, COMBED_SECONDS

expect.set_options(timeout=90_000)


@pytest.fixture(scope="session")
def stored_run(tmp_path_factory):
    """Sixteen minutes with a firing alert and a time shift, as `analyze` leaves them."""
    folder = tmp_path_factory.mktemp("stored")
    strain = write_strain(folder / "strain", 990, GROWING)
    sgwmon("analyze", *strain, "--time-shift", 4, "--state-dir", folder / "state")
    return folder


@pytest.fixture(scope="session")
def combed_run(tmp_path_factory):
    """The state folder of a service that was stopped with a comb in its sums."""
    folder = tmp_path_factory.mktemp("combed")
    with recording(folder) as recorder:
        ingest(recorder, blocks(COMBED_SECONDS, scenario=COMBED))
    return folder


@pytest.fixture
def combed(tmp_path, combed_run):
    with browsing(shutil.copytree(combed_run, tmp_path / "combed")) as recorder, client(recorder) as http:
        yield http


@pytest.fixture
def stored(tmp_path, stored_run):
    with browsing(shutil.copytree(stored_run / "state", tmp_path / "stored")) as recorder, client(recorder) as http:
        yield http


@pytest.fixture
def browse(tmp_path, serve, stored_run):
    def start(*arguments, **environment):
        state = shutil.copytree(stored_run / "state", tmp_path / "state")
        return serve("--state-dir", state, *arguments, **environment).ready()

    return start


@pytest.fixture
def page(browser):
    """Fails on an error in the console, or on a request that leaves the service."""
    page, problems = browser.new_page(viewport={"width": 1920, "height": 1080}), []
    page.on("console", lambda line: line.type == "error" and problems.append(line.text))
    page.on("pageerror", lambda error: problems.append(str(error)))
    page.route(
        re.compile(r"^https?://(?!127\.0\.0\.1:)"), lambda route: (problems.append(route.request.url), route.abort())
    )
    page.problems = problems
    page.set_default_timeout(90_000)
    yield page
    found = list(problems)
    page.close()
    assert found == []
