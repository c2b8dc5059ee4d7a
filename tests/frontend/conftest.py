import os

import pytest
from playwright.sync_api import expect

from tests.support.browser import DEADLINE_MS, chromium, find_chromium, watched_page

expect.set_options(timeout=DEADLINE_MS)


# Not for the session: Playwright keeps an event loop running in this thread, which other tests would trip over.
@pytest.fixture(scope="module")
def browser():
    if not find_chromium():
        (pytest.fail if os.environ.get("CI") else pytest.skip)("The browser tests need Chromium on PATH.")
    with chromium() as found:
        yield found


@pytest.fixture(scope="module")
def tab(browser, service):
    """One tab for the module, so that plotly.js is loaded once."""
    return watched_page(browser, service.url, permissions=["clipboard-read", "clipboard-write"])


@pytest.fixture
def page(tab):
    """The tab, which must end the test with no console error and no outside request."""
    tab.complaints.clear()
    yield tab
    tab.unroute_all()
    assert tab.complaints == []
