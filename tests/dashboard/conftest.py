import tempfile
from contextlib import closing
from pathlib import Path

import pytest

from tests.dashboard.support import MIDNIGHT, Dashboard, Processes, add_event, add_hours, system_program

DAY_S = 86_400
MARKUP = '<img src=x onerror="alert(1)">'


@pytest.fixture
def sockets():
    """A folder whose path is short enough for IPC sockets."""
    with tempfile.TemporaryDirectory() as folder:
        yield Path(folder)


@pytest.fixture(scope="session")
def site(tmp_path_factory):
    """Two stopped stations. `east` has a week of different nights; the other has markup wherever it can."""
    root = tmp_path_factory.mktemp("site")
    with tempfile.TemporaryDirectory() as sockets:
        with Processes(root / "east", sockets) as east:
            dusk = MIDNIGHT - 6 * 3600
            add_hours(east.folder, dusk, 12, lost_per_slot=1)
            for index in range(40):
                add_event(east.catalogue, MIDNIGHT + 900 * (index - 20), 2 + index / 8, snippet=index < 3, angle=index)
            add_event(east.catalogue, MIDNIGHT + 1, kind="satellite")
            add_hours(east.folder, dusk - DAY_S, 12, stars=False)
            add_hours(east.folder, dusk - 2 * DAY_S, 12, frames=False)
            add_hours(east.folder, dusk - 3 * DAY_S, 12)
            add_hours(east.folder, dusk - 5 * DAY_S, 5)
            add_hours(east.folder, dusk - 6 * DAY_S, 12, frames=False, state="pause")
            east.beat(status="stopped")
        with Processes(root / f"west {MARKUP}\n", sockets) as west:
            add_event(west.catalogue, MIDNIGHT, camera=f"={MARKUP}", kind=MARKUP)
            west.beat(status="stopped", state_reason=MARKUP)
    return root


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
