import subprocess

import pytest

from tests.running import COMMAND, DEADLINE
from tests.sinks.dashboard.browsing import Tab, url_in


@pytest.fixture(scope="session")
def dashboard(service):
    """The URL of a `dashboard` process on the shared service. Its environment asks in vain for a CDN."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("BOKEH_RESOURCES", "cdn")
        command = [*COMMAND, "dashboard", "--port=0", f"--address={service.address}"]
        process = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
    try:
        yield url_in(process.stdout.readline())
    finally:
        process.terminate()
    assert process.communicate(timeout=DEADLINE)[0] == ""


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path="/usr/bin/chromium")


@pytest.fixture
def tab(browser):
    with browser.new_context(viewport={"width": 1440, "height": 900}) as context:
        yield Tab(context)
