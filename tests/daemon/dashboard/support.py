"""A dashboard as a real process, and stations' folders with made-up nights."""

import http.client
import json
import os
import shutil
import subprocess
import time
from contextlib import ExitStack, closing
from datetime import date
from types import SimpleNamespace
from urllib.parse import urlsplit

import numpy as np
import pytest
from PIL import Image

from acquisition import SITES, Frame
from acquisition.camera import FrameFormat
from daemon.config.monitoring import MonitoringSettings
from daemon.config.settings import Settings
from daemon.messaging.sockets import Publisher
from daemon.monitoring.tally import tally
from daemon.pictures.frames import encoded
from daemon.records import Health, StationSite
from daemon.station.common.health_reporter import HealthReporter
from daemon.station.common.plan import StationPlan
from daemon.station.detecting.catch_up import CatchUpServer
from daemon.storage.calendar import Calendar
from daemon.storage.catalogue import Catalogue
from daemon.storage.folder import StationFolder
from daemon.storage.history import SLOT_S, HistoryWriter
from daemon.storage.names import possible_ids, possible_names, snippet_path
from daemon.storage.sky_log import PackedArray, SkyNotes, SkyView, add_sky_notes
from daemon.storage.snapshots import health_folder
from tests.daemon.support import CAMERA, METEORD, PATIENCE_S, event_record, write_vid

SITE = StationSite.of(SITES[2])
CALENDAR = Calendar.at(SITE)
NIGHT = date(2025, 10, 6)
MIDNIGHT = CALENDAR.span(NIGHT)[0] + 43_200
PERIOD_S = 1 / 32
SIDE_PX = 96


def system_program(name):
    if not (path := shutil.which(name)):
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(f"{name} is not installed")
    return path


class Dashboard:
    def __init__(self, *arguments):
        command = [*METEORD, "dashboard", *map(str, arguments), "--listen", "127.0.0.1:0"]
        self.process = subprocess.Popen(command, stderr=subprocess.PIPE, text=True)
        said = self.process.stderr.readline()
        assert "the dashboard is at" in said, said
        self.url = said.split()[-1].rstrip("/")
        self.port = urlsplit(self.url).port

    def get(self, path, method="GET", body=None, **headers):
        with closing(http.client.HTTPConnection("127.0.0.1", self.port, timeout=PATIENCE_S)) as connection:
            connection.request(method, path, body, headers)
            answer = connection.getresponse()
            content = answer.read()
        return SimpleNamespace(
            status=answer.status, headers=answer.headers, content=content, text=content.decode(errors="replace")
        )

    def json(self, path):
        answer = self.get(path)
        assert answer.status == 200, answer.text
        return json.loads(answer.content)

    def close(self):
        self.process.terminate()
        said = self.process.communicate()[1]
        assert (self.process.returncode, said) == (0, ""), f"status {self.process.returncode}: {said}"


def add_event(catalogue, begin_time, mag=5.0, kind="meteor", camera="02F", snippet=False, angle=0.5, pick=None, **more):
    """Returns its id. `pick` gives other fields for the pick of each step."""
    picks = [
        {
            **dict.fromkeys(("ra", "dec", "az", "alt")),
            "seq": 8 + step,
            "time": begin_time + step * PERIOD_S,
            "x": 48 + 5 * (step - 3) * np.cos(angle),
            "y": 48 + 5 * (step - 3) * np.sin(angle),
            "sum": 900.0 - 10 * (step - 5) ** 2,
            "snr": 9.0,
            "mag": mag + 0.05 * (step - 5) ** 2,
            **(pick(step) if pick else {}),
        }
        for step in range(10)
    ]
    event_id = next(new for new in possible_ids("02F", begin_time) if not catalogue.holds_id(new))
    name = next(new for new in possible_names("02F", begin_time) if not catalogue.holds_name(new))
    measurements = {"detector": "blind", "mle_db": 20 - mag, "speed_px_per_frame": 5.0, "picks": picks, "site": SITE}
    frames = {"width": SIDE_PX, "height": SIDE_PX, "frame_period_s": PERIOD_S}
    catalogue.add_event(event_record(event_id, name, camera, kind, **measurements | frames | more))
    if snippet:
        catalogue.promise_snippet(event_id, write_vid(snippet_path(catalogue.folder, name), _frames(picks)))
    return event_id


def _frames(picks):
    rng, (y, x) = np.random.default_rng(0), np.mgrid[:SIDE_PX, :SIDE_PX]
    for seq in range(26):
        light = sum(300 * np.exp(-((x - p["x"]) ** 2 + (y - p["y"]) ** 2) / 4) for p in picks if p["seq"] == seq)
        pixels = rng.normal(1000 + light, 20, x.shape).astype(np.uint16)
        yield Frame(seq, picks[0]["time"] + (seq - 9) * PERIOD_S, pixels)


def add_hours(folder, begin_time, hours, frames=True, stars=True, state="observe", lost_per_slot=0):
    """The history that a station would have written: ten seconds of real health stand for each ten minutes."""
    count = 320 * frames
    common = {"status": "ok", "alarms": [], "time": 10.0}
    sky = {"limiting_mag": 8.2, "stars_matched": 90} if stars else {"limiting_mag": None, "stars_matched": 0}
    healths = {
        "acquisition": {"frames_received": count, "state": state, "clock": "gps"},
        "detection": {"frames_searched": count, "area_searched_share": 0.97, "plate_rms_deg": 0.004, **sky},
    }
    health_folder(folder).mkdir(parents=True, exist_ok=True)
    for process, readings in healths.items():
        step = tally(Health(), Health(process=process, **common, **readings), PERIOD_S)
        totals = {name: value * SLOT_S / 10 for name, value in step.items()}
        totals |= {"lost:overwritten": lost_per_slot} if lost_per_slot and process == "acquisition" else {}
        slots = range(begin_time, begin_time + int(3600 * hours), SLOT_S)
        with closing(HistoryWriter(folder, process, 86_400)) as history:
            history.add(time.time(), Health(), dict.fromkeys(slots, totals), [])


def add_view(folder, time, camera="02F", stars=100, width_px=2.5, level=0, miss_px=0.1, **more):
    """A look at the sky, whose picture is all of one grey."""
    rows = np.tile([40, 40, miss_px, 0, 8, 1, 3000], (stars, 1))
    fields = {"star_width_px": width_px, "arcsec_per_px": 100.0, "limiting_mag": 8.0 if stars else None, "flaws": {}}
    arrays = {"meridian": PackedArray.around(np.full((1, 128), 500.0 + level)), "stars": PackedArray.around(rows)}
    view = SkyView(camera=camera, time=time, width=SIDE_PX, height=SIDE_PX, **arrays, **fields | more)
    add_sky_notes(folder, SkyNotes([], [(view, encoded(Image.new("L", (SIDE_PX, SIDE_PX), level), "JPEG"))]))
    return view


class Processes(ExitStack):
    """The health and catch-up of a station, on real sockets and files, without its camera and detector."""

    def __init__(self, root, sockets, events_at=None, security=None, **monitoring):
        super().__init__()
        self.folder = StationFolder(root)
        root.mkdir(parents=True, exist_ok=True)
        self.events_at = events_at or f"ipc://{sockets}/events"
        self.settings = settings = Settings(
            station={"frames_endpoint": f"ipc://{sockets}/frames", "events_endpoint": self.events_at},
            monitoring=MonitoringSettings(**{"dawn_report": False} | monitoring),
            security=security or {},
        )
        plan = StationPlan(settings, self.folder, CAMERA, FrameFormat(SIDE_PX, SIDE_PX, PERIOD_S))
        self.catalogue = self.enter_context(closing(Catalogue(self.folder)))
        self.frames = self.enter_context(closing(Publisher(settings.station.frames_endpoint)))
        self.events = self.enter_context(closing(Publisher(self.events_at, security=settings.security)))
        self.acquisition = self.enter_context(closing(HealthReporter("acquisition", self.frames, plan)))
        self.detection = self.enter_context(closing(HealthReporter("detection", self.events, plan)))
        self.catch_up = self.enter_context(closing(CatchUpServer(self.events, self.folder)))

    def beat(self, alarms=(), status=None, backlog_frames=0, **readings):
        self.acquisition.send(
            Health(frames_received=0, frames_lost={"overwritten": 0}) | Health(**readings), alarms, status
        )
        readings = Health(frames_searched=0, lag_s=0.02, stage_ms={"search": 3.0}, last_event=self.catch_up.last_event)
        self.detection.send(readings.changed(backlog_frames=backlog_frames), (), status)

    def store(self, count, announce=False):
        for _ in range(count):
            event_id = add_event(self.catalogue, MIDNIGHT + self.catalogue.last_number())
            if announce:
                self.events.publish("event", self.catalogue.event(event_id))
