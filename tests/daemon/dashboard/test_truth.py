"""Folders on which the pages once said what was not so."""

import bz2
import csv
import html
import io
import re
from contextlib import ExitStack, closing
from zipfile import ZipFile

import av
import numpy as np
import pytest
from fastapi import HTTPException
from PIL import Image

from daemon.dashboard.state import DashboardState, StationFilter
from daemon.formats.reviews import reviewed
from daemon.pictures.frames import sky_jpeg
from daemon.records.events import LookNote, Review
from daemon.storage import gallery
from daemon.storage.catalogue import Catalogue
from daemon.storage.folder import StationFolder
from daemon.storage.names import snippet_path, thumbnail_path
from tests.daemon.dashboard.support import CALENDAR, MIDNIGHT, NIGHT, Dashboard, add_event, add_hours, add_view
from tests.daemon.support import succeed

FOLDERS = ("undated", "marks", "snippets", "packed", "pair", "siteless", "reviewed", "optics", "speeds", "keogram")


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    """One dashboard, and an empty folder in it for each name."""
    root = tmp_path_factory.mktemp("truth")
    with ExitStack() as stack:
        stores = {}
        for name in FOLDERS:
            (root / name).mkdir()
            stores[name] = stack.enter_context(closing(Catalogue(StationFolder(root / name))))
        dashboard = stack.enter_context(closing(Dashboard(root)))

        def visit(name):
            def get(path):
                answer = dashboard.get(f"{path}{'&' if '?' in path else '?'}station={name}")
                assert answer.status == 200, (path, answer.text)
                answer.words = " ".join(html.unescape(re.sub("<[^>]*>", " ", answer.text)).split())
                return answer

            return stores[name], get

        visit.dashboard = dashboard
        yield visit


def grey(content):
    return np.array(Image.open(io.BytesIO(content)).convert("L"))


def on_the_sky(deg_per_step, **more):
    return lambda step: {"ra": 10.0, "dec": 20 + deg_per_step * step} | more


def test_undated_clips_have_pages_whose_links_all_work(served, tmp_path):
    store, get = served("undated")
    for second, (camera, counts, mle_db) in enumerate([("dim", 50, 30), ("bright", 9000, 10), ("middling", 700, 20)]):
        light = {"mag": None, "sum": float(counts)}
        add_event(store, second + 0.5, camera=camera, pick=lambda _, light=light: light, mle_db=mle_db, site=None)
    assert "undated From files" in get("/").words
    first = get("/events")
    assert "Undated recordings" in first.words and "0.50 s into its clip dim 50 counts" in first.words
    assert re.findall("dim|bright|middling", get("/events?order=brightest").words.partition("Show")[2]) == [
        "bright",
        "middling",
        "dim",
    ]
    seen, waiting = set(), ["/events?station=undated", "/nights?station=undated"]
    while waiting:
        answer = served.dashboard.get(path := waiting.pop())
        assert answer.status == 200, path
        if not path.startswith("/api"):
            assert not re.search(r"\b(1969|1970)\b", re.sub("<[^>]*>", " ", answer.text)), path
            links = set(
                map(html.unescape, re.findall(r'href="(/(?:events|nights|api)[^"]*=undated[^"]*)"', answer.text))
            )
            waiting += links - seen
            seen |= links
    assert {"events.csv", "report.html", "ecsv.zip"} <= {path.partition("?")[0].rpartition("/")[2] for path in seen}
    succeed("report", store.folder.root, "--night", "1969-12-31", "--out", tmp_path / "report.html")


def test_saturation_cues_and_looks_are_shown(served):
    store, get = served("marks")
    plain = add_event(store, MIDNIGHT)
    looks = [LookNote(camera="<i>", covered_share=0.6, limiting_mag=6.1), LookNote(camera="03F", reason="no frames")]
    bright = add_event(store, MIDNIGHT + 1, 1, pick=lambda s: {"saturated": s in (4, 5)}, cued_by=plain, looks=looks)
    page = get(f"/events/{bright}")
    assert "1.0 or brighter: it is saturated" in page.words and "Red picks are saturated" in page.words
    assert re.search(r'"dots limit" d="([^"]*)"', page.text)[1].count("M") == 2
    assert f'href="/events/{plain}?station=marks">{plain}</a>, another site' in page.text and "<i>" not in page.text
    assert "<i> looked, and did not find it. Its field holds 60%" in page.words and "magnitude 6.1" in page.words
    assert "03F could not look: no frames." in page.words
    assert not re.search("is saturated|Red picks|Other sites", get(f"/events/{plain}").words)
    assert get("/events").words.count("saturated") == 1
    assert [row["saturated"] for row in csv.DictReader(io.StringIO(get("/api/v1/events.csv").text))] == [
        "True",
        "False",
    ]
    assert "1 to" not in (past := get("/events?offset=50&limit=1").words).partition("Previous")[0] and "2 to 2" in past


def test_a_missing_snippet_is_told_by_its_cause(served):
    store, get = served("snippets")
    event = store.event(add_event(store, MIDNIGHT, snippet=True))
    path, page = snippet_path(store.folder, event.name), f"/events/{event.id}"
    assert "<video" in get(page).text
    whole = path.read_bytes()
    for damaged in (b"", whole[:100], whole[: len(whole) // 5], bytes(len(whole))):
        path.write_bytes(damaged)
        assert "is damaged" in get(page).words and "<video" not in get(page).text
    path.unlink()
    assert "not on the disk yet" in get(page).words
    store.mark_snippet_cut(event.id)
    assert "was deleted" in get(page).words and 'data-refresh-s=""' in get(page).text
    store.forget_snippet(event.name)
    assert "has no snippet" in get(page).words
    (thumbnail := thumbnail_path(store.folder, event.name)).parent.mkdir(parents=True)
    thumbnail.touch()
    assert "has aged out" in get(page).words


def test_a_player_that_fails_gives_way_to_words(served, page):
    store, _ = served("packed")
    event = store.event(add_event(store, MIDNIGHT, snippet=True))
    whole = bz2.compress(snippet_path(store.folder, event.name).read_bytes(), 1)
    (packed := snippet_path(store.folder, event.name).with_suffix(".vid.bz2")).write_bytes(whole[:-100])
    store.promise_snippet(event.id, packed)
    page.goto(f"{served.dashboard.url}/events/{event.id}?station=packed")
    page.get_by_text("The snippet cannot be played").wait_for()
    assert page.locator("video").count() == 0
    page.goto("about:blank")
    page.errors.clear()  # a browser logs each picture that is refused


def test_two_cameras_of_one_folder_stay_apart(served):
    store, get = served("pair")
    for index, (camera, level) in enumerate([("A", 30), ("B", 150)]):
        add_event(store, MIDNIGHT + index, camera=camera, angle=index * np.pi / 2)
        for step in range(6):
            add_view(store.folder, MIDNIGHT + 120 * step + index, camera, level=level, width_px=2.5 + 9 * index)
    page = get(f"/nights/{NIGHT}").text
    for index, (camera, level) in enumerate([("A", 30), ("B", 150)]):
        files = {name: f"/api/v1/nights/{NIGHT}/{name}" for name in ("stack.jpg", "time-lapse.mp4", "keogram.png")}
        assert all(f"{path}?station=pair&amp;camera={camera}" in page for path in files.values())
        stack = grey(get(f"{files['stack.jpg']}?camera={camera}").content).astype(int)
        assert np.median(stack) == pytest.approx(0.7 * level, abs=3)
        across, down = (abs(line - np.median(stack)).max() > 30 for line in (stack[46:51, 58:], stack[58:, 46:51]))
        assert (across, down) == (not index, bool(index))
        with av.open(io.BytesIO(get(f"{files['time-lapse.mp4']}?camera={camera}").content)) as video:
            levels = [np.median(frame.to_ndarray(format="gray")) for frame in video.decode(video=0)]
        assert levels == pytest.approx([level] * 6, abs=4)
        assert ("In focus", "Out of focus")[index] in get(f"/calibration?camera={camera}").words


def test_calibration_shows_the_present_and_dates_what_is_older(served):
    store, get = served("optics")
    add_view(store.folder, MIDNIGHT, stars=348, width_px=2.9)
    add_view(store.folder, MIDNIGHT + 20, stars=28, width_px=12.7)
    words = get("/calibration").words
    assert "Out of focus. The stars are 12.7 pixels wide, against 2.9" in words and "Matched stars 28" in words
    add_view(store.folder, MIDNIGHT + 40, stars=0, width_px=None, level=200)
    words = get("/calibration").words
    assert "No stars can be measured" in words and "Matched stars 0" in words and "Residuals, as last seen" in words
    assert re.search(r"When stars were last seen, at [-\d :]+:20: Out of focus", words)
    assert np.median(grey(get("/api/v1/calibration/stars.png").content)) == pytest.approx(200, abs=3)


def test_without_a_site_the_plots_that_need_one_give_way_to_the_reason(served):
    store, get = served("siteless")
    reason = "no azimuth or altitude: the site is not known"
    event_id = add_event(store, MIDNIGHT, pick=on_the_sky(0.1), site=None, calibration={"reason": reason})
    night = re.search(r"night=([\d-]+)", get(f"/events/{event_id}").text)[1]
    page = get(f"/nights/{night}")
    assert re.findall(r"/(\w+)\.png", page.text) == ["radiants", "magnitudes"] and "Flux table" not in page.words
    assert f"There is no plot of showers or flux, since the meteors have {reason}." in page.words


def test_speeds_are_in_degrees_where_there_is_a_plate(served, monkeypatch):
    store, get = served("speeds")
    add_event(store, MIDNIGHT)
    assert "px/frame" in get("/events").words and "degrees/s" not in get("/events").words
    fast = add_event(store, MIDNIGHT + 1, pick=on_the_sky(20 / 32), speed_px_per_frame=2.0)
    slow = add_event(store, MIDNIGHT + 2, pick=on_the_sky(5 / 32), speed_px_per_frame=9.0)

    def found(query):
        return [event["id"] for event in served.dashboard.json(f"/api/v1/events?station=speeds&{query}")["events"]]

    assert (found("min_speed_deg_per_s=19.9"), found("max_speed_deg_per_s=19.9")) == ([fast], [slow])
    assert found("order=fastest")[:2] == [fast, slow]
    words = get("/events?min_speed_deg_per_s=1").words
    assert "degrees/s" in words and "px/frame" not in words

    monkeypatch.setattr(gallery, "MOST_READ_EVENTS", 2)
    assert gallery.chosen_events(store.folder, CALENDAR, gallery.EventFilter(order="fastest"))[0].id == slow
    with pytest.raises(HTTPException, match="Choose a night"):
        DashboardState([store.folder.root], lambda: None).station_to_sift(StationFilter(min_speed_deg_per_s=1))


def test_no_cache_outlasts_a_review(served):
    store, get = served("reviewed")
    events = [store.event(add_event(store, MIDNIGHT + n, 2 + n, snippet=True, angle=n)) for n in range(2)]
    (thumbnail := thumbnail_path(store.folder, events[0].name)).parent.mkdir(parents=True)
    thumbnail.write_bytes(get(f"/api/v1/events/{events[0].id}/thumbnail.jpg").content)

    def shown():
        night = [f"/api/v1/nights/{NIGHT}/{name}" for name in ("stack.jpg", "magnitudes.png", "report.html")]
        own = [f"/api/v1/events/{events[0].id}/{name}" for name in ("thumbnail.jpg", "added.jpg", "stack.png")]
        answers = [get(path) for path in night + own]
        assert not any("max-age" in answer.headers.get("Cache-Control", "") for answer in answers)
        with ZipFile(io.BytesIO(get(f"/api/v1/nights/{NIGHT}/ecsv.zip").content)) as files:
            texts = [files.read(name) for name in files.namelist()]
        address = re.search(rf'src="([^"]*{events[0].id}[^"]*)"', get("/events").text)[1]
        return [texts, *(answer.content for answer in answers), address]

    before = shown()
    store.add_revision(events[0], reviewed(events[0], Review(time=1, left_out_seqs=list(range(10, 18)))))
    fewer_picks = shown()
    assert all(old != new for old, new in zip(before, fewer_picks, strict=True))
    store.add_revision(events[1], reviewed(events[1], Review(time=2, kind="aircraft")))
    assert all(old != new for old, new in zip(fewer_picks[:4], shown(), strict=False))
    assert "1 meteor, from" in get(f"/nights/{NIGHT}").words


def test_a_place_on_the_keogram_names_its_moment(served):
    store, get = served("keogram")
    add_hours(store.folder, MIDNIGHT - 7200, 4)
    add_event(store, MIDNIGHT)
    for step in range(-60, 60):
        add_view(store.folder, MIDNIGHT + 120 * step, level=200 * (step == 31) + step % 2)
    page = get(f"/nights/{NIGHT}").text
    assert f'href="/review?night={NIGHT}&amp;station=keogram"' in page
    image = re.search(r'<img src="[^"]*keogram.png[^>]* data-look-back[^>]*>', page)[0]
    begin, end, left, right = (
        float(re.search(f'data-{x}="(.*?)"', image)[1]) for x in ("begin", "end", "left", "right")
    )
    row = grey(get(f"/api/v1/nights/{NIGHT}/keogram.png").content)[200]
    row[: round(left * len(row)) + 3] = 0  # the axis and its label
    share = ((row.argmax() + 0.5) / len(row) - left) / (right - left)
    assert begin + share * (end - begin) == pytest.approx(MIDNIGHT + 120 * 31, abs=60)


@pytest.mark.parametrize(
    ("level", "noise", "top_counts", "shown"),
    [
        (580, 25, 35_535, (10, 40)),
        (15_000, 400, 35_535, (120, 160)),
        (38_000, 0, 35_535, (250, 255)),
        (16_383, 0, 35_535, (250, 255)),
        (20, 2, 255, (10, 40)),
        (200, 2, 255, (190, 210)),
        (0, 0, 255, (0, 40)),
    ],
)
def test_a_bright_sky_is_drawn_bright(level, noise, top_counts, shown):
    pixels = np.random.default_rng(0).normal(level, noise, (64, 64)).astype(np.uint16)
    assert shown[0] <= np.median(grey(sky_jpeg(pixels, top_counts))) <= shown[1]


def test_a_star_shows_on_a_sky_that_slopes():
    pixels = np.random.default_rng(0).normal(np.linspace(20, 120, 200), 0.7, (200, 200))
    pixels[99:102, 49:52] += 10
    shown = grey(sky_jpeg(pixels.round().astype(np.uint16), 255)).astype(int)
    assert shown[100, 50] > shown[120, 50] + 50
