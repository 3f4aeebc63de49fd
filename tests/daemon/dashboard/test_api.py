import base64
import bz2
import csv
import io
import json
import socket
import sqlite3
import subprocess
from contextlib import closing
from urllib.parse import quote

import av
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

from daemon.errors import UserError
from daemon.messaging.web_address import host_and_port, listening_socket
from daemon.storage.catalogue import Catalogue
from daemon.storage.folder import StationFolder
from tests.daemon.dashboard.support import MIDNIGHT, NIGHT, Dashboard, add_event, system_program
from tests.daemon.support import refusal, succeed


@pytest.fixture
def first(dashboard):
    return dashboard.json("/api/v1/events?order=oldest&limit=1")["events"][0]


@pytest.fixture
def west(dashboard):
    return f"station={quote(dashboard.json('/api/v1/stations')[1]['station'])}"


@pytest.mark.parametrize(
    ("query", "total"),
    [
        ("", 41),
        (f"night={NIGHT}&kind=meteor&camera=&min_mle_db=", 40),
        ("night=2025-10-07", 0),
        ("brighter_than_mag=3", 9),
        ("min_mle_db=17.9", 1),
        ("detector=cluster", 0),
        ("min_speed_px_per_frame=4&max_speed_px_per_frame=6&camera=02F", 41),
        ("kind=" + quote("' OR 1=1 --"), 0),
    ],
)
def test_filters(dashboard, query, total):
    assert dashboard.json(f"/api/v1/events?{query}")["total"] == total


def test_pages_of_events_hold_each_once_in_order(dashboard):
    pages = [dashboard.json(f"/api/v1/events?order=brightest&limit=15&offset={at}")["events"] for at in (0, 15, 30)]
    peaks = [min(pick["mag"] for pick in event["picks"]) for page in pages for event in page]
    assert len({event["id"] for page in pages for event in page}) == 41 and peaks == sorted(peaks)


def test_each_kind_of_night_looks_different(dashboard):
    nights = dashboard.json("/api/v1/nights?before=2025-10-07")
    verdicts = ["observed", "cloudy", "no_frames", "quiet", "off", "interrupted", "idle"]
    assert [night["verdict"] for night in nights] == verdicts
    skies = ["searched", "cloud", "no_frames", "searched", "off", "off", "idle"]
    assert [night["slots"][72]["sky"] for night in nights] == skies
    good = nights[0]
    assert (good["observed_s"], good["meteors"], good["other_events"]) == (43_200, 40, 1)
    assert (good["frames_lost"], good["clock_s"]) == ({"overwritten": 72}, {"gps": 43_200})
    expected = {"meteors_per_hour": 40 / 12, "limiting_mag": 8.2, "area_searched_share": 0.97, "plate_rms_deg": 0.004}
    assert {name: good[name] for name in expected} == pytest.approx(expected)


def test_an_events_pictures_show_its_meteor(dashboard, first):
    stack = np.array(Image.open(io.BytesIO(dashboard.get(f"/api/v1/events/{first['id']}/stack.png").content)))
    assert all(stack[round(pick["y"]), round(pick["x"])] > 200 for pick in first["picks"]) and stack.mean() < 80
    video = dashboard.get(f"/api/v1/events/{first['id']}/snippet.mp4").content
    with av.open(io.BytesIO(video)) as container:
        frames = [frame.to_ndarray(format="gray") for frame in container.decode(video=0)]
    pick = first["picks"][4]
    assert len(frames) == 26 and np.argmax([frame[round(pick["y"]), round(pick["x"])] for frame in frames]) == 12
    part = dashboard.get(f"/api/v1/events/{first['id']}/snippet.mp4", Range="bytes=2-5")
    assert (part.status, part.content) == (206, video[2:6])


def test_names_stay_text(dashboard, west):
    (event,) = dashboard.json(f"/api/v1/events?{west}")["events"]
    for path in ("/", "/events", f"/events/{event['id']}", "/nights", f"/api/v1/nights/{NIGHT}/report.html"):
        answer = dashboard.get(f"{path}?{west}")
        assert answer.status == 200 and "<img src=x" not in answer.text
    for file in ("ev", "ecsv"):
        assert dashboard.get(f"/api/v1/events/{event['id']}/{file}?{west}").status == 200
    (row,) = csv.DictReader(io.StringIO(dashboard.get(f"/api/v1/events.csv?{west}").text))
    assert (row["camera"], row["kind"]) == (f"'{event['camera']}", event["kind"])


def test_metrics_with_awkward_names_pass_promtool(dashboard):
    metrics = dashboard.get("/metrics").content
    assert b'status="stopped"} 1.0' in metrics
    subprocess.run([system_program("promtool"), "check", "metrics"], input=metrics, check=True)


def test_the_description_covers_the_api(dashboard):
    description = dashboard.json("/openapi.json")
    assert {"/api/v1/events", "/api/v1/nights/{night}", "/metrics"} <= description["paths"].keys()
    assert "night" in [parameter["name"] for parameter in description["paths"]["/api/v1/events"]["get"]["parameters"]]


@pytest.mark.parametrize(
    ("path", "options", "status"),
    [
        ("/events?night=tonight", {}, 422),
        ("/nights/9999-12-31", {}, 422),
        ("/api/v1/events?limit=100000", {}, 422),
        ("/api/v1/events?min_mle_db=nan", {}, 422),
        ("/api/v1/history?hours=nan", {}, 422),
        ("/events/none", {}, 404),
        ("/events?station=..", {}, 404),
        ("/static/../app.py", {}, 404),
        ("/static/%2e%2e/app.py", {}, 404),
        ("/static/%00", {}, 404),
        ("/docs", {}, 404),
        ("/?" + "a" * 3000, {}, 414),
        ("/", {"Cookie": "a" * 20_000}, 431),
        ("/", {"method": "POST"}, 405),
        ("/", {"Content-Length": str(10**12)}, 413),
        ("/", {"Host": "elsewhere.example"}, 403),
        ("/", {"method": "HEAD"}, 200),
    ],
    ids=lambda value: str(value)[:30],
)
def test_bad_requests_are_refused(dashboard, path, options, status):
    assert dashboard.get(path, **options).status == status


@given(st.sampled_from(["/events/", "/nights/", "/events?camera=", "/events?offset=", "/?station="]), st.text())
def test_no_text_breaks_a_page(dashboard, path, text):
    assert dashboard.get(path + quote(text, safe="")).status < 500


def test_a_client_that_stalls_or_babbles_holds_nobody_up(dashboard):
    with socket.create_connection(("127.0.0.1", dashboard.port)) as client:
        client.sendall(b"GET / HT")
        assert dashboard.get("/").status == 200
        client.sendall(b"\0\r\n\r\n")
        assert client.recv(100).startswith(b"HTTP/1.1 400")


def test_a_finished_folder_behind_a_token(tmp_path):
    """Its first snippet is compressed, its second a link to a file outside, its third named outside."""
    folder, outside = StationFolder(tmp_path / "results"), tmp_path / "outside.vid"
    folder.root.mkdir()
    with closing(Catalogue(folder)) as catalogue:
        ids = [add_event(catalogue, MIDNIGHT + second, snippet=True) for second in range(3)]
        plain, linked, _ = sorted(folder.snippets.glob("*/*.vid"))
        plain.with_suffix(".vid.bz2").write_bytes(bz2.compress(plain.read_bytes()))
        catalogue.promise_snippet(ids[0], plain.with_suffix(".vid.bz2"))
        linked.symlink_to(linked.rename(outside))
    with closing(sqlite3.connect(folder.catalogue)) as database, database:
        database.execute("UPDATE events SET snippet = '../outside.vid' WHERE number = 3")
    succeed("keys", "token", tmp_path / "token")
    token = (tmp_path / "token").read_text().strip()
    (tmp_path / "token").write_text(f"{token}\r\n", encoding="utf-16")
    bearer = {"Authorization": f"Bearer {token}", "Host": "station.example"}
    with closing(Dashboard(folder.root, "--token-file", tmp_path / "token")) as dashboard:
        for path in ("/", "/metrics", "/static/style.css"):
            assert dashboard.get(path).status == dashboard.get(path, Authorization="Bearer \xe9").status == 401
            assert dashboard.get(path, Authorization=b"Basic " + base64.b64encode(f"a:{token}".encode())).status == 200
        for file in ("vid", "snippet.mp4", "stack.png"):
            assert [dashboard.get(f"/api/v1/events/{id}/{file}", **bearer).status for id in ids] == [200, 404, 404]
        assert dashboard.get(f"/api/v1/events/{ids[1]}/thumbnail.jpg", **bearer).content.startswith(b"\xff\xd8")
        (night,) = json.loads(dashboard.get("/api/v1/nights", **bearer).content)
        assert (night["night"], night["verdict"]) == (str(NIGHT), "from_files")
        folder.catalogue.write_bytes(b"damaged" * 1000)
        assert "catalogue is damaged" in dashboard.get("/", **bearer).text
        assert dashboard.get("/events", **bearer).status == 503


def test_addresses(dashboard, site):
    assert [host_and_port(text) for text in ("80", "localhost:80", "[::1]:80")] == [("127.0.0.1", 80)] * 2 + [
        ("::1", 80)
    ]
    for address, told in (("0.0.0.0:0", "token"), ("a:b", "no address"), (f"127.0.0.1:{dashboard.port}", "in use")):
        with pytest.raises(UserError, match=told):
            listening_socket(address, may_leave_loopback=False)
    assert "no such folder" in refusal("dashboard", site / "nowhere")


def test_a_report_is_one_file(site, tmp_path):
    succeed("report", site / "east", "--night", "20251006", cwd=tmp_path)
    html = (tmp_path / f"night_{NIGHT}.html").read_text()
    assert "40 meteors in 12.0 h" in html and html.count('src="') == html.count('src="data:') == 5
    assert "There is no plot of showers, radiants or flux, since the meteors have no plate." in html
    assert "no date" in refusal("report", site, "--night", "06/10/2025")
    assert "no station has run here" in refusal("report", tmp_path)
