import os
import shutil

import pytest
from playwright.sync_api import sync_playwright

import eegsieve as es


@pytest.fixture(scope="module")
def browser():
    path = shutil.which("chromium") or shutil.which("chromium-browser")
    if path is None and not os.environ.get("EEGSIEVE_REQUIRE_BROWSER"):
        pytest.skip("Chromium is not installed")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path)


@pytest.fixture
def visit(browser):
    """Opens a page offline. Any error, alert or request for another file fails the test."""
    page, troubles = browser.new_context(offline=True).new_page(), []
    page.on("pageerror", troubles.append)
    page.on("dialog", troubles.append)
    page.on("console", lambda each: each.type == "error" and troubles.append(each.text))
    page.on("request", lambda each: each.is_navigation_request() or troubles.append(each.url))

    def open_report(place):
        page.goto((es.write_report(place) if place.is_dir() else place).as_uri())
        return page

    yield open_report
    page.context.close()
    assert troubles == []
