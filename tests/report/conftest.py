import shutil

import pytest

QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import Error, sync_playwright

    with sync_playwright() as playwright:
        for program in [*filter(None, map(shutil.which, ("chromium", "google-chrome"))), None]:
            try:
                started = playwright.chromium.launch(executable_path=program, args=QUIET)
            except Error:
                continue
            yield started
            started.close()
            return
    pytest.skip("Chromium is not installed; `.venv/bin/playwright install chromium` gets it")


@pytest.fixture
def visit(browser):
    """Opens a file. Any console message, script error, dialog or other request fails the test."""
    context, faults = browser.new_context(offline=True), []

    def open_page(path, width=1300):
        page, address = context.new_page(), path.resolve().as_uri()
        page.set_viewport_size({"width": width, "height": 1100})
        page.on("console", lambda message: faults.append(message.text))
        page.on("pageerror", faults.append)
        page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
        page.on("request", lambda request: request.url == address or faults.append(request.url))
        page.goto(address)
        return page

    yield open_page
    context.close()
    assert not faults
