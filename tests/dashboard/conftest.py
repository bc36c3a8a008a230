import os
import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.dashboard.visitor import Visitor

BROWSERS = ("chromium", "chromium-browser", "google-chrome")
CHROMIUM_FLAGS = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-gpu",
    "--disable-quic",
    "--disable-sync",
    "--no-first-run",
]

expect.set_options(timeout=30_000)


# The scope is not the session, because Playwright's event loop breaks other tests' `asyncio.run`.
@pytest.fixture(scope="package")
def browser():
    path = next(filter(None, map(shutil.which, BROWSERS)), None)
    if path is None:
        stop = pytest.fail if os.environ.get("CI") == "true" else pytest.skip
        stop("the dashboard's browser tests need chromium on PATH")
    with sync_playwright() as playwright:
        chromium = playwright.chromium.launch(executable_path=path, args=CHROMIUM_FLAGS)
        yield chromium
        chromium.close()


@pytest.fixture(scope="package")
def context(browser):
    """Tests share one context for speed. Each tab still has its own sessionStorage and token."""
    shared = browser.new_context(
        viewport={"width": 1280, "height": 800},
        permissions=["clipboard-read", "clipboard-write"],
        # This zone is behind UTC, so a day wrongly read as local time shows as the day before.
        timezone_id="America/Los_Angeles",
        reduced_motion="reduce",
    )
    yield shared
    shared.close()


@pytest.fixture
def visitor(context, server):
    """A browser tab. Its test fails on a console error, or on a request to another host."""
    tab = Visitor(context.new_page(), server)
    yield tab
    tab.page.close()
    assert tab.errors() == []
    assert [url for url in tab.requests if not url.startswith(f"{tab.server.url}/")] == []


@pytest.fixture
def page(visitor):
    return visitor.page
