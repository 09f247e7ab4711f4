import os
from contextlib import ExitStack

import pytest
from hypothesis import HealthCheck, settings
from playwright.sync_api import sync_playwright

from benchmarks.harness import DATA, as_the_product
from benchmarks.programs import Mosquitto
from tests.support import need
from tests.warm import WarmService

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")
for name in [name for name in os.environ if name.startswith("SGWMON_")]:
    del os.environ[name]


def pytest_configure():
    as_the_product()


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("CI"):
        report.outcome, report.longrepr = "failed", f"a skip fails in CI: {report.longrepr}"
    return report


@pytest.fixture(scope="session")
def data():
    if not (DATA / "events").is_dir():
        pytest.skip(f"the real strain is not in {DATA}; docs/development.md says what goes there")
    return DATA


@pytest.fixture
def stack():
    with ExitStack() as stack:
        yield stack


@pytest.fixture
def broker(tmp_path, stack):
    need("mosquitto")
    return stack.enter_context(Mosquitto(tmp_path))


@pytest.fixture(scope="module")
def browser():
    """Not for the session: while Playwright runs, no other test can start an event loop."""
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=need("chromium"))
        yield browser
        browser.close()


@pytest.fixture
def serve(tmp_path, stack):
    def start(*arguments, **environment):
        return stack.enter_context(WarmService(tmp_path, "serve", *arguments, environment=environment))

    return start
