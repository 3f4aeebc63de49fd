import io
import re
import shutil
import socket
from contextlib import ExitStack, closing
from dataclasses import replace

import numpy as np
import pytest
from PIL import Image

from daemon.pictures.survey_plots import population
from daemon.records import Orbit
from daemon.storage.hub_catalogue import HubCatalogue
from orbits import solve
from tests.daemon.dashboard.support import Dashboard
from tests.orbits.flights import observe

AWKWARD_CAMERA = r"<b>$\x$"


@pytest.fixture(scope="module")
def hub_folder(tmp_path_factory):
    """A hub with two orbits, of which the second has no magnitudes."""
    folder = tmp_path_factory.mktemp("hub")
    meteors = [
        [observe(0, "01F"), replace(observe(0, "02F"), camera=AWKWARD_CAMERA)],
        [observe(1, "01F", mag=None), observe(1, "02F", mag=None, cued_by="<b>cue")],
    ]
    with closing(HubCatalogue(folder)) as catalogue, catalogue.transaction():
        for members in meteors:
            catalogue.store(Orbit(**solve(members)), members, None)
    return folder


@pytest.fixture(scope="module")
def hub(hub_folder):
    with closing(Dashboard(hub_folder)) as dashboard:
        yield dashboard


def test_every_page_and_plot_is_served_and_names_stay_text(hub):
    pages = [hub.get("/orbits").text]
    pages += [hub.get(path).text for path in re.findall(r'href="(/orbits/[^"]+)"', pages[0])]
    assert len(pages) == 3
    assert "&lt;b&gt;" in pages[0] and not any("<b>" in page for page in pages)
    assert sum("cued by &lt;b&gt;cue" in page for page in pages) == 1
    plots = [path for page in pages for path in re.findall(r'src="(/api[^"]+)"', page)]
    assert len(plots) == 12
    for path in plots:
        with Image.open(io.BytesIO(hub.get(path).content)) as picture:
            assert picture.size == (1000, 720)


def test_a_phone_goes_from_the_list_to_an_orbit(hub, page):
    page.set_viewport_size({"width": 360, "height": 740})
    page.goto(hub.url)
    assert page.evaluate("document.documentElement.scrollWidth") == 360
    page.locator("td a").first.click()
    page.get_by_text("Tisserand parameter").wait_for()
    assert page.evaluate("document.documentElement.scrollWidth") == 360


def test_the_table_keeps_its_place_and_its_pages_end_with_it(hub_folder, tmp_path, page):
    shutil.copytree(hub_folder, tmp_path / "hub")
    with closing(Dashboard(tmp_path / "hub")) as dashboard:
        assert dashboard.get("/orbits?offset=500").text.count('href="/orbits/') == 2
        page.set_viewport_size({"width": 360, "height": 740})
        page.goto(f"{dashboard.url}/orbits")
        page.locator(".scroll").evaluate("table => table.scrollLeft = 200")
        with closing(HubCatalogue(tmp_path / "hub")) as catalogue, catalogue.transaction():
            members = [observe(2, "01F"), observe(2, "02F")]
            catalogue.store(Orbit(**solve(members)), members, None)
        page.locator("td a").nth(2).wait_for()
        assert page.locator(".scroll").evaluate("table => table.scrollLeft") == 200
        page.goto("about:blank")


def test_a_stop_is_quiet_while_plots_are_being_drawn(hub_folder):
    with ExitStack() as browsers, closing(Dashboard(hub_folder)) as dashboard:
        orbit_page = re.findall(r'href="(/orbits/[^"]+)"', dashboard.get("/orbits").text)[0]
        plot = re.findall(r'src="(/api[^"]+)"', dashboard.get(orbit_page).text)[0]
        for _ in range(30):
            browser = browsers.enter_context(socket.create_connection(("127.0.0.1", dashboard.port)))
            browser.sendall(f"GET {plot} HTTP/1.1\r\nHost: localhost\r\n\r\n".encode())
        assert dashboard.get("/orbits").status == 200


def test_a_reader_catches_up_by_number(hub):
    first, second = hub.json("/api/v1/orbits")["orbits"]
    assert hub.json(f"/api/v1/orbits?after={first['number']}") == {"orbits": [second], "retracted": []}
    assert hub.json(f"/api/v1/orbits/{first['id']}") == first


def test_what_is_not_there_is_refused(hub):
    assert "No orbits match" in hub.get("/orbits?shower=%27").text
    paths = ("/orbits/none", "/api/v1/orbits/survey/none.png", "/orbits?offset=-1")
    assert [hub.get(path).status for path in paths] == [404, 422, 422]


def test_the_population_index_survives_an_incomplete_faint_end():
    rng = np.random.default_rng(1)
    mags = 9 - rng.exponential(1 / np.log(2.67), 200_000)
    mags = mags[rng.random(len(mags)) < 1 / (1 + np.exp(4 * (mags - 6.8)))]
    found = population({"peak_abs_mag": mags, "sporadic": np.ones(len(mags))})
    assert found.ratio == pytest.approx(2.67, abs=3 * found.error)
    assert found.error < 0.1
    assert population({"peak_abs_mag": mags[:30], "sporadic": np.ones(30)}) is None
