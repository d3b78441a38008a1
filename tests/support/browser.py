"""Headless Chromium, driven by Playwright. Import the fixtures into a conftest.py or a test."""

import os
import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

PATIENCE_MS = 90_000  # Only a guard against hangs, so long enough for a loaded machine.
QUIET_FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


# Playwright keeps an event loop running in the main thread, which would break any later test
# that calls asyncio.run, so it is stopped after each module.
@pytest.fixture(scope="module")
def browser():
    names = [os.environ.get("HSAGENT_CHROMIUM", "chromium"), "chromium-browser", "google-chrome"]
    program = next(filter(None, map(shutil.which, names)), None)
    assert program, "install chromium, or name it in HSAGENT_CHROMIUM"
    expect.set_options(timeout=PATIENCE_MS)
    with sync_playwright() as playwright:
        chromium = playwright.chromium.launch(executable_path=program, args=QUIET_FLAGS)
        yield chromium
        chromium.close()


@pytest.fixture
def page(browser):
    """An 800x480 touch screen. A script error or a request beyond loopback fails the test."""
    context = browser.new_context(viewport={"width": 800, "height": 480}, has_touch=True)
    context.set_default_timeout(PATIENCE_MS)
    page = context.new_page()
    errors, urls = [], []
    page.on("pageerror", lambda error: errors.append(str(error)))
    page.on("request", lambda request: urls.append(request.url))
    yield page
    context.close()
    assert errors == []
    local = ("http://127.0.0.1:", "http://localhost:", "data:", "blob:")
    assert [url for url in urls if not url.startswith(local)] == []
