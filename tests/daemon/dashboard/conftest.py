from contextlib import closing

import pytest

from tests.daemon.dashboard.support import Dashboard, system_program


@pytest.fixture(scope="session")
def dashboard(site):
    with closing(Dashboard(site)) as dashboard:
        yield dashboard


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    chromium = system_program("chromium")
    with sync_playwright() as playwright, closing(playwright.chromium.launch(executable_path=chromium)) as browser:
        yield browser


@pytest.fixture
def page(browser):
    """`page.errors` must be empty at the end."""
    with closing(browser.new_context()) as context:
        page = context.new_page()
        page.set_default_timeout(120_000)
        page.errors = []
        page.on("console", lambda message: message.type == "error" and page.errors.append(message.text))
        page.on("pageerror", lambda error: page.errors.append(str(error)))
        yield page
        assert page.errors == []
