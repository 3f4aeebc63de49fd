"""An owner's chores in a real browser, on a desktop and on a phone."""

import io
import json
import os
import re
import socket
import threading
import time
from contextlib import ExitStack, closing

import av
import numpy as np
import pytest
from PIL import Image

from acquisition import Frame, VidWriter
from acquisition.camera import FrameFormat
from acquisition.recordings import recording_path
from daemon.formats.reviews import unreviewed
from daemon.pictures.clips import AT_ONCE, CameraFrames, write_clip
from daemon.storage.catalogue import Catalogue
from daemon.storage.folder import StationFolder
from daemon.storage.gallery import event_with_id
from sim_camera import Meteor, SimulationSettings
from sim_camera.ip_camera.camera import SimulatedIpCamera, wide_sky
from sim_camera.ip_camera.settings import IpCameraSettings
from tests.daemon.dashboard.support import MIDNIGHT, NIGHT, Dashboard, Processes, add_event, add_hours, add_view
from tests.daemon.support import CAMERA, refusal, succeed, wait_for
from tests.fixtures import MARKUP

SCREENS = {
    "desktop": {"viewport": {"width": 1280, "height": 900}},
    "phone": {"viewport": {"width": 375, "height": 740}, "is_mobile": True, "has_touch": True},
}
SKY = wide_sky(SimulationSettings(width=192, height=112, seed=1, cosmic_rays_per_s=0))
# Moths round a lamp at the left, and meteors at the right.
LAMP = [Meteor(start + 0.3, 8, 20 + start % 7, 25 + start % 41, start % 53, 4, 14) for start in range(50, 9000, 40)]
METEORS = [Meteor(start + 0.3, 10, 115, 15 + start % 61, 15, 6, 14) for start in range(70, 9000, 40)]


class Owner:
    def __init__(self, page, is_on_phone):
        self.page, self.is_on_phone = page, is_on_phone

    def open(self, url):
        self.page.goto(url)
        self.wait()

    def wait(self):
        self.page.wait_for_selector("html[data-is-ready]")
        assert self.page.evaluate("document.documentElement.scrollWidth") <= self.page.viewport_size["width"]

    def press(self, selector, **place):
        control = self.page.locator(selector)
        (control.tap if self.is_on_phone else control.click)(**place)

    def go_on(self, selector, key=None, **place):
        with self.page.expect_navigation():
            self.page.keyboard.press(key) if key and not self.is_on_phone else self.press(selector, **place)
        self.wait()

    def drag(self, selector, *shares):
        self.page.locator(selector).scroll_into_view_if_needed()
        box = self.page.locator(selector).bounding_box()
        points = [{"x": box["x"] + x * box["width"], "y": box["y"] + y * box["height"]} for x, y in shares]
        if self.is_on_phone:
            screen = self.page.context.new_cdp_session(self.page)
            touches = [("touchStart", points[:1]), *(("touchMove", [point]) for point in points[1:]), ("touchEnd", [])]
            for kind, at in touches:
                screen.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": at})
        else:
            self.page.mouse.move(**points[0])
            self.page.mouse.down()
            for point in points[1:]:
                self.page.mouse.move(**point)
            self.page.mouse.up()
        assert self.page.locator(selector).bounding_box() == pytest.approx(box, abs=0.5)


@pytest.fixture(params=SCREENS)
def owner(browser, request):
    with closing(browser.new_context(**SCREENS[request.param])) as context:
        page, errors = context.new_page(), []
        page.set_default_timeout(120_000)
        page.on("pageerror", lambda error: errors.append(str(error)))
        page.on("console", lambda message: "Content Security" in message.text and errors.append(message.text))
        yield Owner(page, request.param == "phone")
        assert errors == []


@pytest.fixture
def stream(start_station, tmp_path):
    """Starts a station with its dashboard on a stream."""
    with socket.create_server(("127.0.0.1", 0)) as free:
        address = f"tcp://127.0.0.1:{free.getsockname()[1]}"
    stop = threading.Event()
    camera = SimulatedIpCamera(SKY, IpCameraSettings(), address, sorted(LAMP + METEORS, key=lambda m: m.start_frame))
    thread = threading.Thread(target=camera.run, args=[9000, stop.is_set])
    thread.start()

    def start(config="[monitoring]\ndawn_report = false\n"):
        (tmp_path / "station.toml").write_text(config)
        station = start_station(tmp_path / "station.toml", "--camera", address, "--dashboard", "127.0.0.1:0")
        station.until(lambda: station.healths("detection") and station.healths("acquisition"))
        return station, re.search(r"dashboard is at (\S+)/", station.output)[1]

    yield start
    stop.set()
    thread.join()


def test_a_review_changes_the_nights_counts_and_files(owner, tmp_path):
    folder, page = StationFolder(tmp_path), owner.page
    with closing(Catalogue(folder)) as catalogue:
        sure, doubtful, likely = (add_event(catalogue, MIDNIGHT + second, snippet=True) for second in range(3))
        for event_id, probability in ((sure, 0.99), (doubtful, 0.55), (likely, 0.8)):
            catalogue.add_revision(old := catalogue.find(event_id), old.changed(meteor_probability=probability))

    def meteors():
        files = dashboard.get(f"/api/v1/nights/{NIGHT}/ecsv.zip").content.count(b"PK\x01\x02")
        assert files == dashboard.json(f"/api/v1/nights/{NIGHT}")["meteors"]
        return files

    def shown():
        return page.locator("[data-review]").get_attribute("data-id")

    with closing(Dashboard(tmp_path)) as dashboard:
        owner.open(f"{dashboard.url}/review")
        assert (shown(), meteors()) == (doubtful, 3)
        owner.go_on("[data-kind=bird]", "b")
        assert (shown(), meteors(), event_with_id(folder, doubtful).kind) == (likely, 2, "bird")
        owner.go_on("[data-undo]", "u")
        assert (shown(), meteors(), event_with_id(folder, doubtful).review) == (doubtful, 3, None)
        owner.go_on("a[data-key]", "ArrowRight")
        for kind, key, following in (("meteor", "m", sure), ("insect", "i", doubtful), ("noise", "n", None)):
            owner.go_on(f"[data-kind={kind}]", key)
            assert shown() == following
        assert meteors() == 1 and "3 of 3" in page.inner_text("[data-progress]")

        owner.open(f"{dashboard.url}/events/{likely}")
        owner.press("summary:has-text('Leave picks out')")
        for seq in (8, 17):
            owner.press(f"[name=seq][value='{seq}']")
        page.fill("[name=note]", f"</textarea>{MARKUP}")
        owner.go_on("text=Save picks and note")
        event = event_with_id(folder, likely)
        assert [pick.seq for pick in event.picks] == list(range(9, 17)) and len(unreviewed(event).picks) == 10
        assert page.input_value("[name=note]") == event.review.note and not page.locator("img[src=x]").count()
        (ecsv,) = tmp_path.rglob("*.ecsv")
        assert sum(line[:1].isdigit() for line in ecsv.read_text().splitlines()) == 8

        for seq in range(9, 16):
            owner.press(f"[name=seq][value='{seq}']")
        owner.press("text=Save picks and note")
        page.wait_for_selector("[data-refusal]:has-text('fewer than 2 picks')")
        owner.go_on("text=Take the review back")
        assert event_with_id(folder, likely).review is None


def test_a_painted_mask_silences_a_lamp_on_a_running_station(owner, stream):
    station, url = stream()

    def heard(is_lamp, since_time=0):
        events = station.heard["event"]
        return [e for e in events if (e["picks"][0]["x"] < 90) == is_lamp and e["begin_time"] > since_time]

    station.until(lambda: heard(True) and heard(False))
    owner.open(f"{url}/mask")
    owner.page.locator("[type=range]").fill("15")
    owner.drag("canvas", (0.7, 0.1), (0.7, 0.9))
    owner.press("[data-undo]")
    owner.page.wait_for_selector("[data-undo]:disabled")
    owner.press("[data-clear]")
    owner.drag("canvas", *((x, y) for x in (0.05, 0.15, 0.25, 0.35) for y in (0.02, 0.98)), (0.35, 0.02))
    owner.press("[data-save]")
    owner.page.wait_for_selector("text=The station is using mask_")
    since_time = time.time()
    station.until(lambda: len(heard(False, since_time)) >= 3)
    assert not heard(True, since_time)
    assert heard(False)[-1]["calibration"]["mask"].endswith("_0001.png")

    event_id = heard(False)[-1]["id"]
    owner.open(f"{url}/events/{event_id}")
    owner.go_on("[data-kind=aircraft]")
    station.until(lambda: (event_id, "aircraft") in [(e["id"], e["kind"]) for e in station.heard["update"]])
    assert "The judge says" in owner.page.inner_text("main") and owner.page.locator(".weights svg").count()

    station.process.terminate()
    station.until_exit()
    healths = station.healths("detection")
    assert len({health["pid"] for health in healths}) == 1 and not any(healths[-1]["frames_lost"].values())
    assert healths[-1]["frames_searched"] <= station.health("acquisition")["frames_received"]
    starts = sorted(round(event["begin_time"] / 1.6 - heard(False)[0]["begin_time"] / 1.6) for event in heard(False))
    assert starts == list(range(starts[0], starts[0] + len(starts)))  # each meteor once, through the change too


def test_a_stream_is_shown_by_day_and_not_recorded(owner, stream):
    noon_deg = (180 - time.time() % 86_400 / 240 + 180) % 360 - 180
    station, url = stream(f"[site]\nlatitude_deg = 0\nlongitude_deg = {noon_deg}\nheight_m = 0\n")
    owner.open(f"{url}/aim")
    owner.press("text=Show the camera")
    owner.page.wait_for_selector("#aim-curves .plot")
    wait_for(lambda: owner.page.locator("[data-picture]").evaluate("image => image.naturalWidth") == SKY.width)
    assert int(owner.page.inner_text("#aim-readings .value").strip()) > 10
    owner.press("text=Stop")
    station.until(lambda: station.heard["aim"] and not station.health("acquisition")["is_aiming"])
    assert not station.heard["frame"] and not list(station.out.glob("recordings/dump_*"))


@pytest.fixture
def recorded(tmp_path, sockets):
    """A station that began three hours ago, and has three recordings left. Each frame's stripe tells its second."""
    now = time.time() // 600 * 600
    with Processes(tmp_path / "station", sockets) as station:
        add_hours(station.folder, int(now) - 3 * 3600, 3)
        station.beat(status="stopped")
    station.folder.recordings.mkdir()
    noise = np.random.default_rng(0).normal(1000, 10, (96, 96)).astype(np.uint16)
    for begin_s in (0, 8, 60):
        with VidWriter(recording_path(station.folder.recordings, CAMERA, int(now) - 3600 + begin_s), CAMERA) as writer:
            for seq in range(25 * begin_s, 25 * begin_s + 200):
                pixels = noise.copy()
                pixels[1:, 5 * (seq // 25 % 60) :][:, :5] = 5000
                writer.write(Frame(seq, now - 3600 + seq / 25, pixels))
    return station.folder.root, now - 3600


def seconds_in(mp4):
    """Of each frame, by its stripe."""
    with av.open(io.BytesIO(mp4)) as video:
        assert video.streams.video[0].average_rate == 25
        pictures = [frame.to_ndarray(format="gray") for frame in video.decode(video=0)]
    assert all(picture[480:].max() > 200 for picture in pictures)  # the stamp
    return [int(np.flatnonzero(picture[240] > 240).mean() // 25) for picture in pictures]


def test_a_moment_of_an_hour_ago_plays(owner, recorded):
    (root, then), page = recorded, owner.page
    with closing(Dashboard(root)) as dashboard:
        owner.open(f"{dashboard.url}/look-back")
        page.fill("[name=moment]", time.strftime("%Y-%m-%d %H:%M:%S", time.gmtime(then + 5)))
        owner.go_on("button:has-text('Play')")
        wait_for(lambda: float(page.get_attribute("[data-player]", "data-now") or 0) > then + 9.6)  # three pieces
        owner.press("[data-pause]")
        with page.expect_download() as download:
            owner.press("[data-save]")
        assert {8, 9, 10} <= set(seconds_in(download.value.path().read_bytes()))
        owner.open(f"{dashboard.url}/look-back?moment={then + 15.5}")
        page.wait_for_selector("[data-refusal]:has-text('passed over')")
        assert float(page.get_attribute("[data-player]", "data-now")) >= then + 60
        owner.go_on(".timeline", position={"x": 2, "y": 5})
        assert "has aged out" in page.inner_text("[role=alert]:visible")
        owner.go_on("text=Play from there")
        assert float(page.get_attribute("[data-player]", "data-at")) == pytest.approx(then, abs=0.01)


def test_clip_saves_a_span_and_says_what_it_lacks(recorded, tmp_path):
    (root, then), out = recorded, tmp_path / "clip.mp4"
    succeed("clip", root, "--at", time.strftime("%FT%T", time.gmtime(then + 7)), "--seconds", 2, "--out", out)
    assert seconds_in(out.read_bytes()) == [7] * 25 + [8] * 25
    assert out.read_bytes().index(b"moov") < out.read_bytes().index(b"mdat")
    assert "only 2.0 of these 5 s" in succeed("clip", root, "--at", then + 14, "--seconds", 5, "--out", out).stderr
    for at, words in ((then - 3600, "aged out"), (then - 5 * 3600, "not observing"), (then + 9000, "still to come")):
        assert words in refusal("clip", root, "--at", at, "--out", out)
    assert seconds_in(out.read_bytes())[0] == 14


def test_an_events_clip_comes_from_what_is_left(recorded, tmp_path):
    (root, then), out = recorded, tmp_path / "clip.mp4"
    with closing(Catalogue(folder := StationFolder(root))) as catalogue:
        ids = [add_event(catalogue, time, snippet=True) for time in (then + 3, then - 3600)]
    for event_id in ids:
        os.truncate(event_with_id(folder, event_id).snippet, 12 * 2 * 96 * 96)
    assert "warning" not in succeed("clip", root, "--event", ids[0], "--out", out).stderr
    assert set(seconds_in(out.read_bytes())) == {2, 3, 4}
    assert "only a part of this event" in succeed("clip", root, "--event", ids[1], "--out", out).stderr
    os.truncate(event_with_id(folder, ids[1]).snippet, 10)
    assert re.search("snippet cannot be read, .* aged out", refusal("clip", root, "--event", ids[1], "--out", out))


def test_a_clip_keeps_its_pace_when_the_camera_slows_and_a_white_sky_is_white(tmp_path):
    times = [*np.arange(0, 1, 0.04), *np.arange(1, 2, 0.08)]
    frames = [Frame(seq, MIDNIGHT + time, np.full((32, 32), 250, np.uint16)) for seq, time in enumerate(times)]
    formats = [FrameFormat(32, 32, period_s, 255, "video") for period_s in (0.04, 0.08)]
    clip = write_clip(tmp_path / "clip.mp4", CameraFrames(frames, "02F", formats), AT_ONCE)
    with av.open(tmp_path / "clip.mp4") as video:
        shown = list(video.decode(video=0))
    assert [frame.time for frame in shown] == pytest.approx(times) and clip.seconds == pytest.approx(2)
    assert shown[0].to_ndarray(format="gray")[:400].min() > 240


def test_each_camera_of_a_folder_gets_its_own_mask(tmp_path):
    with closing(Catalogue(folder := StationFolder(tmp_path))):
        for later_s, camera in enumerate(("01F", "02F")):
            add_view(folder, MIDNIGHT + later_s, camera)
    half, kind = png(np.tri(96, dtype=np.uint8) * 255), {"Content-Type": "image/png"}
    with closing(Dashboard(tmp_path)) as dashboard:
        answers = [dashboard.get(f"/api/v1/mask.png?camera={name}", "POST", half, **kind) for name in ("01F", "03F")]
        assert [answer.status for answer in answers] == [200, 404]
        assert "mask_01F_0001.png" in dashboard.get("/mask?camera=01F").text
        assert "No mask has been painted" in dashboard.get("/mask").text


def png(pixels):
    Image.fromarray(pixels).save(file := io.BytesIO(), "PNG")
    return file.getvalue()


def test_a_change_that_is_refused_changes_nothing(tmp_path, sockets):
    with Processes(tmp_path / "station", sockets) as station:
        event_id = add_event(station.catalogue, MIDNIGHT)
        station.beat(status="stopped")
    root, token = station.folder.root, tmp_path / "token"
    token.write_text("a" * 20)
    (tmp_path / "open.toml").write_text("[dashboard]\nallow_without_token = true\n")
    review, mask = f"/api/v1/events/{event_id}/review", "/api/v1/mask.png"
    bird, half = json.dumps({"kind": "bird"}), png(np.tri(96, dtype=np.uint8) * 255)

    def post(dashboard, path=review, body=bird, kind=None, **headers):
        kind = kind or ("image/png" if path == mask else "application/json")
        return dashboard.get(path, "POST", body, **{"Content-Type": kind} | headers).status

    def stored():
        return event_with_id(station.folder, event_id).revision, len(list(root.rglob("*.png")))

    with ExitStack() as stack:
        local, guarded, public = (
            stack.enter_context(closing(Dashboard(root, *options)))
            for options in ((), ("--token-file", token), ("--config", tmp_path / "open.toml"))
        )
        for path, body in ((review, bird), (mask, half)):
            assert post(guarded, path, body) == post(guarded, path, body, Authorization=f"Bearer {'b' * 20}") == 401
            assert post(public, path, body) == 403
            for origin in ("http://elsewhere.example", "null", f"http://127.0.0.1:{public.port}"):
                assert post(local, path, body, Origin=origin) == 403
            for header in ({"Sec-Fetch-Site": "same-site"}, {"X-Forwarded-For": "192.0.2.1"}, {"Host": "a.example"}):
                assert post(local, path, body, **header) == 403
            assert post(local, path, body, "text/plain") == 415
            assert post(local, path, None, **{"Content-Length": str(3 << 20)}) == 413
        for body in ('{"kind": "ufo"}', '{"kinds": "bird"}', "[" * 30_000, json.dumps({"note": "a" * 2001}), "\xff"):
            assert post(local, review, body) in (400, 422)
        for body in (half[:80], b"", b"GIF89a", png(np.zeros((96, 96), np.uint8)), png(np.ones((9, 9), bool))):
            assert post(local, mask, body) == 422
        assert post(local, "/api/v1/aim", '{"is_on": true}') == 409
        assert "Changes are off" in public.get("/review").text
        assert stored() == (1, 0)
        assert post(local, Origin=local.url) == post(guarded, mask, half, Authorization=f"Bearer {'a' * 20}") == 200
        assert stored() == (2, 1)


@pytest.mark.parametrize("name", ["site.toml", "site.toml:north"])
def test_a_cameras_token_holds_until_it_is_replaced(tmp_path, name):
    config = tmp_path / "site.toml"
    config.write_text('[cameras.north.dashboard]\ntoken_file = "first"\n[cameras.south.camera]\ncode = "01F"\n')
    for file, letter in (("first", "a"), ("second", "c")):
        (tmp_path / file).write_text(letter * 20)

    def statuses():
        return [dashboard.get("/metrics", Authorization=f"Bearer {letter * 20}").status for letter in "abc"]

    with closing(Dashboard(tmp_path / name)) as dashboard:
        assert statuses() == [200, 401, 401]
        (tmp_path / "first").write_text("b" * 20)
        assert statuses() == [401, 200, 401]
        config.write_text(config.read_text().replace("first", "second"))
        assert statuses() == [401, 401, 200]
        (tmp_path / "second").unlink()
        assert statuses() == [503] * 3
