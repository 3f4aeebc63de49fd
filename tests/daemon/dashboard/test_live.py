"""A real station on the simulated camera, with a real browser and real subscribers."""

import json
import re
import signal
import subprocess
from contextlib import ExitStack, closing
from pathlib import Path
from urllib.request import urlopen

import pytest

from tests.calibration.skies import simulator
from tests.daemon.dashboard.support import NIGHT, system_program
from tests.daemon.support import METEORD, ROOT, Station, catalogue, wait_for, write_vid

SKY = "[simulation]\nwidth = 128\nheight = 128\nseed = 1\nmeteors_per_minute = 240\n"


@pytest.fixture
def start(tmp_path, sockets):
    (tmp_path / "sky.toml").write_text(SKY)
    with ExitStack() as stack:
        yield lambda *options: stack.enter_context(
            closing(Station(tmp_path, sockets, [tmp_path / "sky.toml", *options]))
        )


def test_an_operator_watches_a_station(page, start):
    station = start("--dashboard", "127.0.0.1:0")
    wait_for(lambda: "dashboard is at" in station.output)
    url = re.search(r"dashboard is at (\S+)/", station.output)[1]
    station.until_frame(1)
    page.goto(url)
    page.wait_for_selector(".overlay time")
    page.evaluate("window.isNotReloaded = true")

    pixels = """() => {
        const canvas = document.createElement("canvas");
        canvas.getContext("2d").drawImage(document.querySelector(".sky img"), 0, 0);
        return canvas.toDataURL();
    }"""
    pictures = set()
    wait_for(lambda: pictures.add(page.evaluate(pixels)) or len(pictures) > 3)

    def shown():
        return set(page.locator("a.event").evaluate_all("links => links.map(link => link.pathname)"))

    before = shown()
    wait_for(lambda: shown() - before)
    page.wait_for_selector(".overlay .track", state="attached")
    assert page.evaluate("window.isNotReloaded")

    with urlopen(f"{url}/metrics") as answer:
        metrics = answer.read()
    subprocess.run([system_program("promtool"), "check", "metrics"], input=metrics, check=True)
    series = set(re.findall(r"^meteord_\w+", metrics.decode(), re.M))
    rules = (ROOT / "configs/prometheus-alerts.yml").read_text()
    assert len(series) >= 15 and set(re.findall(r"meteord_\w+", rules)) - series <= {"meteord_alarm"}

    station.signal("detection", signal.SIGKILL)
    page.wait_for_selector(".alarm:has-text('detection_down'), .alarm:has-text('detection_restarted')", timeout=5000)

    station.until(lambda: station.heard["snippet"])
    snippet = station.heard["snippet"][0]
    page.goto(f"{url}/events/{snippet['id']}")
    wait_for(lambda: page.locator("video").evaluate("video => video.currentTime") > 0.2)
    files = {}
    for name in ("VID", "ev", "ECSV"):
        with page.expect_download() as download:
            page.get_by_role("link", name=name, exact=True).click()
        files[name] = download.value.path().read_bytes()
    assert files["VID"] == Path(snippet["path"]).read_bytes()
    assert files["ev"].startswith(b"#") and files["ECSV"].startswith(b"# %ECSV")

    page.goto(url)
    station.signal("acquisition", signal.SIGSTOP)
    try:
        page.wait_for_selector(".veil:has-text('No new picture')")
        page.wait_for_selector(".tile.stale")
    finally:
        station.signal("acquisition", signal.SIGCONT)
    page.wait_for_selector(".badge:has-text('Observing')")
    assert page.errors == []
    station.process.terminate()
    station.until_exit()
    page.wait_for_selector("#offline:visible")
    wait_for(lambda: page.wait_for_timeout(100) or len(page.errors) > 2)  # by then a picture has failed too
    assert page.locator(".sky img").evaluate("image => image.naturalWidth") == 128
    assert page.inner_text(".badge") != "Down"
    page.goto("about:blank")
    page.errors.clear()  # a browser logs each refused connection


def test_a_camera_that_loses_its_focus_is_called_so_within_a_minute(page, start_station, tmp_path):
    period_s, sharp_frames = 0.08, 75
    sharp, blurred = (simulator(frame_period_s=period_s, psf_sigma_px=sigma_px) for sigma_px in (1.2, 5))
    frames = ((sharp if seq < sharp_frames else blurred).frame(seq) for seq in range(sharp_frames + 800))
    station = start_station("--replay", write_vid(tmp_path / "night.vid", frames), "--dashboard", "127.0.0.1:0")
    wait_for(lambda: "dashboard is at" in station.output)
    page.goto(re.search(r"dashboard is at (\S+)/", station.output)[1] + "/calibration")
    page.wait_for_selector("#focus:has-text('In focus')")
    assert "Good plate" in page.inner_text("#plate")
    page.wait_for_selector("#focus:has-text('Out of focus')")
    station.listen()
    assert (station.heard["frame"][-1]["seq"] - sharp_frames) * period_s < 60
    now_px, best_px = map(float, re.findall(r"\d+\.\d", page.inner_text("#focus")))
    assert (now_px, best_px) == pytest.approx((2.355 * 5, 2.355 * 1.2), rel=0.2)
    assert "Good plate" not in page.inner_text("#plate")
    page.goto("about:blank")
    (tmp_path / "night.vid").unlink()


def test_every_page_fits_the_screen_and_loads_nothing_from_elsewhere(page, dashboard):
    first = dashboard.json("/api/v1/events?order=oldest&limit=1")["events"][0]
    requests = []
    page.on("request", lambda request: requests.append(request.url))
    for path in ("/", f"/events/{first['id']}", "/nights", f"/nights/{NIGHT}", "/events"):
        assert page.goto(dashboard.url + path).ok
        for width in (1280, 360):
            page.set_viewport_size({"width": width, "height": 800})
            assert page.evaluate("document.documentElement.scrollWidth") <= width, path
    page.get_by_text("Filters").click()
    page.get_by_label("Kind").select_option("satellite")
    with page.expect_navigation():
        page.get_by_role("button").click()
    assert page.locator("a.event").count() == 1
    assert all(url.startswith((dashboard.url, "data:")) for url in requests)


def test_subscribers_end_with_exactly_the_catalogue(start, tmp_path):
    """One is killed and restarted, and both outlast a restart of the station."""
    station = start()

    def heard(name):
        lines = (tmp_path / name).read_text().split("\n")[:-1]
        return [body for body in map(json.loads, lines) if body["topic"] == "event"]

    with ExitStack() as stack:

        def watch(name, since):
            command = [*METEORD, "watch", station.events_at, "--json", "--since", str(since)]
            output = stack.enter_context((tmp_path / name).open("a"))
            process = stack.enter_context(subprocess.Popen(command, stdout=output))
            stack.callback(process.kill)
            return process

        watch("steady", 0)
        killed = watch("killed", 0)
        wait_for(lambda: heard("killed"))
        killed.kill()
        killed.wait()
        last = heard("killed")[-1]["number"]
        wait_for(lambda: len(heard("steady")) > last)
        station.process.terminate()
        station.until_exit()
        stored = len(catalogue(station.out))
        watch("killed", last)
        station = start()
        wait_for(lambda: min(len(heard("steady")), len(heard("killed"))) > stored)
        station.process.terminate()
        station.until_exit()
        expected = [event["id"] for event in catalogue(station.out)]
        wait_for(lambda: min(len(heard("steady")), len(heard("killed"))) >= len(expected))
    assert [event["id"] for event in heard("steady")] == [event["id"] for event in heard("killed")] == expected
