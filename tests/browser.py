"""A real Chromium for tests of pages. Import both fixtures, and ask for `page`:

from tests.browser import browser, page  # noqa: F401
"""

import os
import shutil
from urllib.parse import urlsplit

import pytest

NAMES = ("chromium", "chromium-browser", "google-chrome", "chrome")
QUIET_FLAGS = (
    *("--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
    *("--disable-background-networking", "--disable-component-update"),
)


@pytest.fixture(scope="module")
def browser():
    """Per module, because Playwright holds an asyncio loop that would upset other tests."""
    path = next(filter(None, map(shutil.which, NAMES)), None)
    if path is None:
        pytest.skip("no chromium on PATH")
    playwright = pytest.importorskip("playwright.sync_api", reason="playwright is not installed")
    is_root = hasattr(os, "geteuid") and os.geteuid() == 0
    with playwright.sync_playwright() as driver:
        # Chromium does not start as root with its sandbox on.
        chromium = driver.chromium.launch(
            executable_path=path, args=QUIET_FLAGS, chromium_sandbox=not is_root
        )
        yield chromium
        chromium.close()


@pytest.fixture
def page(browser):
    """Fails the test on a script error, a CSP violation, a dialog or a request beyond loopback."""
    problems = []

    def is_remote(url):
        return urlsplit(url).hostname not in (None, "127.0.0.1", "localhost", "::1")

    def refuse(route):
        problems.append(f"requested {route.request.url}")
        route.abort()

    def dismiss(dialog):
        problems.append(f"dialog: {dialog.message}")
        dialog.dismiss()

    page = browser.new_page(viewport={"width": 1280, "height": 900})
    page.set_default_timeout(15_000)
    page.route(is_remote, refuse)
    page.on("dialog", dismiss)
    page.on("pageerror", lambda error: problems.append(str(error)))
    page.on("console", lambda message: message.type == "error" and problems.append(message.text))
    yield page
    page.close()
    assert not problems
