import io
import json
import re
import subprocess
import urllib.error
import urllib.request
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest
from PIL import Image

from daemon.hub.catalogue import HubCatalogue
from daemon.solving.survey import population
from orbits import solve
from tests.daemon.support import METEORD, PATIENCE_S
from tests.orbits.flights import observe

AWKWARD_CAMERA = r"<b>$\x$"


@pytest.fixture(scope="module")
def get(tmp_path_factory):
    """A dashboard on a hub with two orbits, of which the second has no magnitudes."""
    folder = tmp_path_factory.mktemp("hub")
    meteors = [
        [observe(0, "01F"), replace(observe(0, "02F"), camera=AWKWARD_CAMERA)],
        [observe(1, "01F", mag=None), observe(1, "02F", mag=None)],
    ]
    with closing(HubCatalogue(folder)) as catalogue, catalogue.transaction():
        for members in meteors:
            catalogue.store(solve(members), members, None)
    command = [*METEORD, "dashboard", folder, "--listen", "127.0.0.1:0"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as server:
        try:
            url = next(found[0] for line in server.stderr if (found := re.search(r"http://[\d.:]+", line)))

            def fetch(path):
                with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(
                    url + path, None, PATIENCE_S
                ) as r:
                    return r.read()

            yield fetch
        finally:
            server.kill()


def test_every_page_and_plot_is_served_and_names_stay_text(get):
    pages = [get("/orbits").decode()]
    pages += [get(path).decode() for path in re.findall(r'href="(/orbits/[^"]+)"', pages[0])]
    assert len(pages) == 3
    assert "&lt;b&gt;" in pages[0] and not any("<b>" in page for page in pages)
    plots = [path for page in pages for path in re.findall(r'src="(/api[^"]+)"', page)]
    assert len(plots) == 12
    for path in plots:
        with Image.open(io.BytesIO(get(path))) as picture:
            assert picture.size == (1000, 720)


def test_a_reader_catches_up_by_number(get):
    first, second = json.loads(get("/api/v1/orbits"))["orbits"]
    assert json.loads(get(f"/api/v1/orbits?after={first['number']}")) == {"orbits": [second], "retracted": []}
    assert json.loads(get(f"/api/v1/orbits/{first['id']}")) == first


def test_what_is_not_there_is_refused(get):
    assert b"No orbits match" in get("/orbits?shower=%27")
    for path, status in (("/orbits/none", 404), ("/api/v1/orbits/survey/none.png", 422), ("/orbits?offset=-1", 422)):
        with pytest.raises(urllib.error.HTTPError) as refused:
            get(path)
        with refused.value as response:
            assert response.code == status


def test_the_population_index_survives_an_incomplete_faint_end():
    rng = np.random.default_rng(1)
    mags = 9 - rng.exponential(1 / np.log(2.67), 200_000)
    mags = mags[rng.random(len(mags)) < 1 / (1 + np.exp(4 * (mags - 6.8)))]
    found = population({"peak_abs_mag": mags, "sporadic": np.ones(len(mags))})
    assert found.ratio == pytest.approx(2.67, abs=3 * found.error)
    assert found.error < 0.1
    assert population({"peak_abs_mag": mags[:30], "sporadic": np.ones(30)}) is None
