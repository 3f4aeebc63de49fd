"""From a recording with a shower to its flux, and to the pages and report of its night."""

import io
import json
import math
import shutil
from contextlib import closing
from zipfile import ZipFile

import numpy as np
import pytest
from astropy.table import Table
from PIL import Image

from calibration.sky import Sky
from daemon.errors import UserError
from daemon.formats import read_observations
from daemon.storage.folder import StationFolder
from daemon.storage.listing import stored_events
from daemon.tools.flux import FluxChoice, flux_of
from sim_camera import Meteor
from tests.calibration.skies import simulator
from tests.daemon.dashboard.support import Dashboard
from tests.daemon.support import succeed, write_vid
from tests.flux.skies import PLACE, TIME, flight

NIGHT, FRAMES, MEMBERS = "2020-08-12", 480, 8


def meteor(camera, number):
    """A Perseid, or from MEMBERS on one that flies the other way. Every second one is faint."""
    middle = np.array([70.0 + 12 * number, 190.0 - 13 * number])
    x, y = (middle + np.array([[0, 0], [1, 0], [0, 1]])).T
    here, *beside = Sky(PLACE, TIME).directions(*camera.pixels_to_j2000(x, y, TIME))
    step = np.diff(flight(here)[0][4:6], axis=0)[0] * 32 * 0.0311
    step_px = np.linalg.lstsq((beside - here).T, step)[0] * (1 if number < MEMBERS else -1)
    heading_deg, speed_px = math.degrees(math.atan2(*step_px[::-1])), math.hypot(*step_px)
    return Meteor(70.3 + 36 * number, 8, *(middle - 4 * step_px), heading_deg, speed_px, 1.5 + 9 * (number % 2))


@pytest.fixture(scope="module")
def morning(tmp_path_factory):
    """Its folder. The recording and the first meteors' snippets are gone."""
    root = tmp_path_factory.mktemp("morning")
    meteors = [meteor(simulator(start=TIME), number) for number in range(MEMBERS + 2)]
    recording = write_vid(root / "night.vid", simulator(meteors, TIME).frames(FRAMES))
    succeed("process", recording, "--out", root / "east", "--snippets")
    for path in [recording, *sorted(root.glob("east/snippets/*/*"))[:3]]:
        path.unlink()
    return root / "east"


def test_from_a_shower_to_its_flux_and_its_pages(morning, tmp_path, page):
    events = list(stored_events(StationFolder(morning)))
    assert [event.shower == "PER" for event in events] == [True] * MEMBERS + [False] * 2
    assert all(0.005 < event.shower_chance < 0.1 for event in events[:MEMBERS])
    check_the_command(morning, tmp_path)
    check_the_refusals(morning, tmp_path)
    with closing(Dashboard(morning)) as dashboard:
        check_the_files(dashboard, events, tmp_path)
        check_the_pages(dashboard, events, page, tmp_path)


def check_the_command(folder, tmp_path):
    files = "--ecsv", tmp_path / "flux.ecsv", "--plot", tmp_path / "flux.png"
    said = succeed("flux", folder, folder, "--shower", "per", "--json", *files).stdout
    part, whole = map(json.loads, said.splitlines())
    assert (part["is_total"], whole["is_total"]) == (False, True)
    assert part["meteors"] == whole["meteors"] == MEMBERS and whole["index_source"] == "tabled"
    assert 0 < whole["flux_low_km2_h"] < whole["flux_km2_h"] < whole["flux_high_km2_h"]
    assert whole["zhr"] == pytest.approx(5010 * whole["flux_km2_h"], rel=0.01)
    assert 3600 * whole["hours"] == pytest.approx(FRAMES * 0.0311, abs=0.5)
    assert dict(Table.read(tmp_path / "flux.ecsv")[-1]) == whole and b"PNG" in (tmp_path / "flux.png").read_bytes()


def check_the_refusals(folder, tmp_path):
    (older := tmp_path / "older").mkdir()
    shutil.copy(folder / "catalogue.sqlite", older)
    usual = FluxChoice("PER", None, None, None, None, None)
    for where, changes, words in [
        (older, {}, "no measured completeness"),
        (folder, {"shower": "XYZ"}, "there is no shower 'XYZ'"),
        (folder, {"shower": "Geminids"}, "GEM is active from solar longitude 241"),
        (folder, {"since": "2021-01-01"}, "no time in that span"),
        (folder, {"hours": 1, "solar_deg": 1}, "Give one of"),
    ]:
        with pytest.raises(UserError, match=words):
            flux_of([where], usual._replace(**changes))
    assert flux_of([folder, older], usual._replace(shower="SPO", solar_deg=0.1))[-1].meteors == 2


def check_the_files(dashboard, events, tmp_path):
    def night_file(name):
        return dashboard.get(f"/api/v1/nights/{NIGHT}/{name}")

    table = Table.read(night_file("flux.ecsv").text, format="ascii.ecsv")
    assert list(table["shower"]) == ["PER", "PER", "SPO", "SPO"] and list(table["is_total"]) == [False, True] * 2
    for name in ("depth.png", "keogram.png"):  # which the page of so short a recording leaves out
        assert Image.open(io.BytesIO(night_file(name).content)).size == (1000, 720)
    assert len(ZipFile(io.BytesIO(night_file("ecsv.zip").content)).namelist()) == len(events)
    ZipFile(io.BytesIO(night_file("ftpdetectinfo.zip").content)).extractall(tmp_path / "ftp")
    assert len(read_observations(next(tmp_path.glob("ftp/FTPdetectinfo*")))) == len(events)
    # The first is faint and has lost its snippet, and yet its streak stands out in the middle of its picture.
    picture = np.array(Image.open(io.BytesIO(dashboard.get(f"/api/v1/events/{events[0].id}/thumbnail.jpg").content)))
    assert picture[116:124, 100:140].mean() > picture[:90].mean() + 4 * picture[:90].std()


def check_the_pages(dashboard, events, page, tmp_path):
    (report := tmp_path / "report.html").write_bytes(dashboard.get(f"/api/v1/nights/{NIGHT}/report.html").content)
    page.set_viewport_size({"width": 360, "height": 4000})
    for address, pictures, words in [
        (f"{dashboard.url}/nights/{NIGHT}", 5, "the Moon, which is 35% lit"),
        (report.as_uri(), 5, "over the stars as they stood"),
        (f"{dashboard.url}/calibration", 4, "arcsec"),
        (f"{dashboard.url}/events/{events[0].id}", 1, "degrees a second"),
    ]:
        page.goto(address)
        loaded = page.evaluate("[...document.querySelectorAll('figure img')].filter(image => image.naturalWidth)")
        assert len(loaded) == pictures
        assert words in page.inner_text("main") and page.evaluate("document.documentElement.scrollWidth") <= 360
        page.wait_for_function("() => [...document.querySelectorAll('video')].every(video => video.videoWidth)")
