import os
import shutil
from urllib.parse import urlsplit

import pytest


@pytest.fixture(scope="module")
def browser():
    binary = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if binary is None:
        pytest.skip("needs Chromium on PATH, which is absent")
    playwright = pytest.importorskip("playwright.sync_api")
    quiet = ["--disable-background-networking", "--disable-component-update", "--no-proxy-server"]
    with playwright.sync_playwright() as driver:
        # Chromium's sandbox cannot start as root.
        yield driver.chromium.launch(executable_path=binary, args=quiet, chromium_sandbox=os.geteuid() != 0)


@pytest.fixture
def visit(browser):
    """`visit(url, **options)` opens a page. Errors, dialogs and outside requests fail the test."""
    faults, pages = [], []

    def open_page(url, expected="", **options):
        def console(message):
            if message.type == "error" and not (expected and expected in message.text):
                faults.append(message.text)

        def request(route):
            asked = route.request.url
            if asked == url or (url.startswith("http:") and urlsplit(asked)[:2] == urlsplit(url)[:2]):
                route.continue_()
            else:
                faults.append(f"asked for {asked}")
                route.abort()

        page = browser.new_page(**options)
        pages.append(page)
        page.on("console", console)
        page.on("pageerror", faults.append)
        page.on("dialog", lambda dialog: (faults.append(f"dialog {dialog.message}"), dialog.dismiss()))
        page.route("**/*", request)
        page.goto(url)
        return page

    yield open_page
    for page in pages:
        page.close()
    assert faults == []
