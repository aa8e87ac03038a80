import os
import shutil

import pytest
from hypothesis import HealthCheck, settings

from tools.reference_data import AbsentDataError

settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=40, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


def pytest_configure():
    # The workers of pytest-xdist inherit these. They have a core each, and further threads would only contend for it.
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
        os.environ.setdefault(name, "1")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if "browser" in item.fixturenames:
            item.add_marker(pytest.mark.browser)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_setup():
    return (yield from _skip_without_data())


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call():
    return (yield from _skip_without_data())


def _skip_without_data():
    try:
        return (yield)
    except AbsentDataError as absent:
        if os.environ.get("METABONODES_REQUIRE_DATA"):
            raise
        pytest.skip(str(absent))


@pytest.fixture(scope="session")
def browser():
    """Headless Chromium, for `tests.pages.open_page`."""
    from playwright.sync_api import sync_playwright

    found = os.environ.get("METABONODES_BROWSER") or shutil.which("chromium") or shutil.which("google-chrome")
    if not found:
        reason = "Chromium is not on the PATH (install it, or set METABONODES_BROWSER)"
        pytest.fail(reason) if os.environ.get("METABONODES_REQUIRE_DATA") else pytest.skip(reason)
    quiet = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]
    with sync_playwright() as playwright:
        chromium = playwright.chromium.launch(executable_path=found, args=quiet)
        yield chromium
        chromium.close()
