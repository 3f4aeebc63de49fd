"""What the daemon's tests share: a small scene, the command line, and a subscriber that uses none of our code."""

import json
import os
import subprocess
import sys
import tarfile
import time
from collections import defaultdict
from dataclasses import asdict
from io import BytesIO
from pathlib import Path

import msgpack
import pytest
import zmq

from acquisition import CameraCode, VidWriter
from acquisition.camera import FrameFormat
from acquisition.recordings import recording_path, recordings
from acquisition.vid_format import label
from calibration.picks import MeasuredPick
from daemon.records import Event
from detect.model.reports import MeasuredEvent
from sim_camera import Meteor, SimulationSettings

ROOT = Path(__file__).resolve().parents[2]
METEORD = [sys.executable, "-m", "daemon"]
CAMERA = CameraCode.parse("02F")
START = 1_791_334_812.0  # 2026-10-07 01:00:12
PERIOD_S = 0.031119
FRAMES = 260
PATIENCE_S = 120

SKY = SimulationSettings(width=128, height=128, seed=1, cosmic_rays_per_s=0.2)
METEORS = [
    Meteor(50.2, 14, 15, 20, 30, 6, 14),
    Meteor(112.5, 16, 110, 15, 120, 6, 14),
    Meteor(170.0, 12, 20, 110, -40, 8, 14),
    Meteor(243.4, 12, 100, 100, 200, 6, 14),  # its snippet is cut short by the end
]


def write_vid(path, frames, camera=CAMERA):
    path.parent.mkdir(parents=True, exist_ok=True)
    with VidWriter(path, camera) as writer:
        for frame in frames:
            writer.write(frame)
    return path


def record_run(folder, run, frames, indexes):
    """One file as the recorder writes it, with those of a run's frames that have these indexes."""
    folder.mkdir(parents=True, exist_ok=True)
    with VidWriter(recording_path(folder, CAMERA, len(recordings(folder, CAMERA))), CAMERA) as writer:
        for index in indexes:
            writer.text = label(FrameFormat(0, 0), run, index)
            writer.write(frames[index])
    return writer.path


def needs(is_there, package):
    """Skips a test for want of a system package, except in CI, which must have it."""
    if not is_there:
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(f"{package} is not installed")


def own_mounts(script, argument):
    """The start of a command that first runs a script with mounts of its own. Skips where the kernel forbids that."""
    wrapper = ["unshare", "-rm", "sh", "-c", script, argument]
    if subprocess.run(["sh", "-c", '"$@"', "sh", *wrapper, "true"], capture_output=True).returncode:
        pytest.skip("this kernel lets no user mount a file system")
    return wrapper


def meteord(*arguments, **options):
    command = [*METEORD, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=2 * PATIENCE_S, **options)


def succeed(*arguments, **options):
    result = meteord(*arguments, **options)
    assert result.returncode == 0, result.stderr
    assert "Traceback" not in result.stderr
    return result


def refusal(*arguments, **options):
    """The one line with which the command refuses."""
    result = meteord(*arguments, **options)
    assert (result.returncode, result.stdout) == (1, ""), result.stderr
    (line,) = result.stderr.splitlines()
    return line


def catalogue(folder):
    return [json.loads(line) for line in succeed("events", folder, "--json").stdout.splitlines()]


def assert_each_meteor_once(events):
    assert len(events) == len(METEORS)
    for event, meteor in zip(sorted(events, key=lambda event: event["begin_time"]), METEORS, strict=True):
        pick = event["picks"][len(event["picks"]) // 2]
        x, y = meteor.position(pick["seq"] + 1)
        assert abs(pick["x"] - x) < 4 and abs(pick["y"] - y) < 4


def made_up_event(track=1, first_seq=100, frames=10, y=50.0):
    picks = tuple(
        MeasuredPick(seq, START + (seq + 1) * PERIOD_S, 5.0 * (seq % 100), y, sum=1000.0)
        for seq in range(first_seq, first_seq + frames)
    )
    return MeasuredEvent(track=track, kind="meteor", detector="blind", mle_db=9.5, speed_px_per_frame=5.0, picks=picks)


def is_alive(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except OSError:
        return False


def wait_for(condition):
    deadline = time.monotonic() + PATIENCE_S
    while not condition():
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)


class Listener:
    """Keeps the bodies of a station's messages, by topic."""

    def __init__(self, *endpoints):
        self.heard = defaultdict(list)
        self.on_message = lambda topic, body: None
        self._socket = zmq.Context.instance().socket(zmq.SUB)
        self._socket.subscribe(b"")
        for endpoint in endpoints:
            self._socket.connect(endpoint)

    def listen(self, timeout_ms=0):
        while self._socket.poll(timeout_ms):
            topic, body, *_ = self._socket.recv_multipart()
            self.heard[topic.decode()].append(msgpack.unpackb(body))
            self.on_message(topic.decode(), self.heard[topic.decode()][-1])

    def until(self, condition):
        wait_for(lambda: self.listen() or condition())

    def health(self, process):
        return next((body for body in reversed(self.heard["health"]) if body["process"] == process), {})

    def healths(self, process):
        """All but those of a process that is still starting, which have no readings."""
        return [body for body in self.heard["health"] if body["process"] == process and body["status"] != "starting"]

    def ids(self, topic):
        return [body["id"] for body in self.heard[topic]]

    def close(self):
        self._socket.close(0)


class Station(Listener):
    """A real `meteord run`, and a listener on both of its sockets."""

    def __init__(self, folder, sockets, arguments, wrapper=()):
        self.out, self._log = folder / "out", folder / "log"
        self.frames_at, self.events_at = f"ipc://{sockets}/frames", f"ipc://{sockets}/events"
        super().__init__(self.frames_at, self.events_at)
        places = ["--out", self.out, "--frames", self.frames_at, "--events", self.events_at]
        with self._log.open("w") as log:
            self.process = subprocess.Popen(
                [*wrapper, *METEORD, "run", *arguments, *places], stdout=log, stderr=log, start_new_session=True
            )

    @property
    def output(self):
        return self._log.read_text()

    def until_frame(self, seq):
        self.until(lambda: self.process.poll() is not None or any(f["seq"] >= seq for f in self.heard["frame"][-1:]))
        assert self.process.poll() is None, self.output

    def signal(self, process, number):
        self.until(lambda: self.health(process))
        os.kill(self.health(process)["pid"], number)

    def until_exit(self, status=0):
        self.until(lambda: self.process.poll() is not None)
        self.listen(200)
        assert self.process.returncode == status, self.output
        assert "Traceback" not in self.output

    def close(self):
        self.process.kill()
        self.process.wait()
        super().close()


def event_record(event_id, name=None, camera="02F", kind="meteor", **fields):
    """An event as the catalogue takes it."""
    fields = {"picks": asdict(made_up_event())["picks"]} | fields
    return Event.from_map({"id": event_id, "name": name or event_id, "camera": camera, "kind": kind} | fields)


def unpack_tar(content, folder):
    with tarfile.open(fileobj=BytesIO(content)) as archive:
        archive.extraction_filter = getattr(tarfile, "data_filter", None)  # Debian 12's Python 3.11.2 has no filters
        archive.extractall(folder)
