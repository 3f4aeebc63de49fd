"""A station on streams and plug-ins, with a real RTSP server."""

import json
import re
import shutil
import socket
import subprocess
import sys
import threading
import time
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace
from pathlib import Path

import av
import numpy as np
import pytest

from acquisition import CameraError, Recorder, RecordingSettings, VidReader
from acquisition.camera import FrameFormat
from acquisition.containers import VidContainer
from acquisition.readers import open_vid
from acquisition.runs import RecordedRuns
from acquisition.sites import camera_of
from acquisition.streams.camera import StreamCamera
from acquisition.streams.settings import StreamSettings
from daemon.config.settings import Settings
from daemon.pipeline.wiring import Outputs
from daemon.station.common.plan import StationPlan
from daemon.station.detecting.pipelines import Pipelines
from daemon.storage.catalogue import Catalogue
from daemon.storage.folder import StationFolder
from sim_camera import Meteor, SimulationSettings, Simulator
from sim_camera.ip_camera.camera import SimulatedIpCamera, wide_sky
from sim_camera.ip_camera.rtsp_server import rtsp_server
from sim_camera.ip_camera.settings import IpCameraSettings
from tests.daemon.support import ROOT, START, catalogue, meteord, needs, refusal, succeed

SKY = wide_sky(SimulationSettings(width=192, height=112, seed=1, cosmic_rays_per_s=0))
METEORS = [Meteor(start + 0.3, 10, 30, 20 + start % 60, 15, 6, 14) for start in range(0, 9000, 50)]


@pytest.fixture
def free_port():
    with socket.create_server(("127.0.0.1", 0)) as free:
        return free.getsockname()[1]


@contextmanager
def sending(address, **settings):
    camera, stop = SimulatedIpCamera(SKY, IpCameraSettings(**settings), address, METEORS), threading.Event()
    thread = threading.Thread(target=camera.run, args=[9000, stop.is_set])
    thread.start()
    try:
        yield camera
    finally:
        stop.set()
        thread.join()


def assert_all_are_true(events, camera):
    for pick in (event["picks"][len(event["picks"]) // 2] for event in events if event["kind"] == "meteor"):
        frame = (pick["time"] - camera.start_time) / SKY.frame_period_s
        x, y = METEORS[int(frame // 50)].position(frame)
        assert abs(pick["x"] - x) + abs(pick["y"] - y) < 8


def test_rtsp_through_the_death_of_its_server(start_station, free_port):
    needs(shutil.which("mediamtx"), "mediamtx")
    address = f"rtsp://me:s3cret@127.0.0.1:{free_port}/sky"
    with ExitStack() as stack:
        server = stack.enter_context(rtsp_server(free_port, "me", "s3cret"))
        station, camera = start_station("--camera", address), stack.enter_context(sending(address))
        station.until(lambda: station.heard["alert"] and station.heard["snippet"])
        server.kill()
        station.until(lambda: "camera_fault" in [alarm["name"] for alarm in station.health("acquisition")["alarms"]])
        stack.enter_context(rtsp_server(free_port, "me", "s3cret"))
        events = len(station.heard["event"])
        station.until(
            lambda: station.health("acquisition")["connections"] == 2 and station.heard["event"][events + 1 :]
        )
        children = Path(f"/proc/{station.process.pid}/task/{station.process.pid}/children").read_text().split()
        listed = [Path(f"/proc/{pid}/{part}").read_text() for pid in children for part in ("cmdline", "environ")]
        station.process.terminate()
        station.until_exit()
    frames, health, events = station.heard["frame"], station.health("acquisition"), catalogue(station.out)
    due = round((frames[-1]["time"] - frames[0]["time"]) / SKY.frame_period_s) + 1
    assert health["frames_lost"]["camera_down"] > 0
    assert abs(health["frames_received"] + sum(health["frames_lost"].values()) - due) <= 2
    assert_all_are_true(events, camera)
    assert all(event["clock"] == "host" and event["time_error_s"] < 0.1 for event in events)
    stored = [path.read_bytes() for path in station.out.rglob("*") if path.is_file() and path.name != "spare-room"]
    assert "s3cret" not in f"{station.output}{station.heard}{listed}" and not any(b"s3cret" in each for each in stored)
    with VidReader(events[0]["snippet"]) as snippet:
        assert snippet.layout.depth_bits == 8 and {pick["seq"] for pick in events[0]["picks"]} <= {
            f.seq for f in snippet
        }
    succeed("process", station.out / "recordings", "--out", station.out.parent / "again")
    again = catalogue(station.out.parent / "again")
    assert abs(len(again) - len(events)) <= 1
    assert_all_are_true(again, camera)


def test_a_station_follows_a_change_of_size_and_catches_up_from_segments(start_station, free_port):
    station = start_station("--camera", address := f"tcp://127.0.0.1:{free_port}")
    station.until(lambda: station.healths("detection"))
    with sending(address, faults=[{"kind": "resize", "at_s": 9, "for_s": 1000}]):
        station.until(lambda: station.heard["event"])
        station.signal("detection", 9)
        station.until(lambda: any(event["width"] == 96 for event in station.heard["event"]))
        station.until(lambda: not station.health("detection")["backlog_frames"])
        station.process.terminate()
        station.until_exit()
    assert {frame["width"] for frame in station.heard["frame"]} == {192, 96}
    assert station.health("detection")["frames_lost"]["not_recorded"] == 0
    assert json.loads((station.out / "health/acquisition.json").read_text())["station"]["width"] == 96


@pytest.mark.parametrize(
    ("scheme", "fault", "words"),
    [
        ("udp", "stall", "sends nothing|has ended"),
        ("tcp", "reboot", "ended|reset"),
    ],
)
def test_no_damaged_frame_is_delivered_and_a_fault_ends_the_connection(free_port, scheme, fault, words):
    address, frames = f"{scheme}://127.0.0.1:{free_port}", []
    faults = [("drops", 2.3, 0.03), ("damage", 3.3, 0.03), (fault, 5, 100)]
    faults = [{"kind": kind, "at_s": at_s, "for_s": for_s} for kind, at_s, for_s in faults]
    with (
        sending(address, faults=faults) as sender,
        closing(StreamCamera(StreamSettings(source=address, stall_s=1))) as camera,
    ):
        camera.start()
        with pytest.raises(CameraError, match=words):
            while True:
                frames += filter(None, [camera.read(0.2)])
    numbers = {round((frame.time - sender.start_time) / 0.04) for frame in frames}
    assert {*range(52, 55), *range(77, 80), *range(102, 120)} <= numbers
    assert not numbers & {*range(61, 73), *range(86, 98)} and camera.damaged_frames >= 30


def test_a_real_clip_as_a_live_stream_gives_its_meteor(start_station, real_data, free_port):
    clip = real_data / "sky/video/meteor5.flv"
    truth = json.loads((clip.parent / "truth.json").read_text())[clip.name]
    with av.open(str(clip)) as source:
        pictures = [picture.reformat(format="yuv420p") for picture in source.decode(video=0)]
    with socket.create_server(("127.0.0.1", free_port)) as listener:
        station = start_station("--camera", f"tcp://127.0.0.1:{free_port}")
        with listener.accept()[0] as peer, peer.makefile("wb", 0) as file, av.open(file, "w", format="flv") as out:
            stream = out.add_stream("libx264", 25, {"preset": "ultrafast", "tune": "zerolatency", "crf": "16"})
            stream.width, stream.height, began_at = pictures[0].width, pictures[0].height, time.monotonic()
            for seq, picture in enumerate(pictures):
                picture.pts, picture.time_base = seq, 1 / stream.average_rate
                out.mux(stream.encode(picture))
                time.sleep(max(began_at + seq / 25 - time.monotonic(), 0))
    station.until(lambda: any(event["kind"] == "meteor" for event in station.heard["event"]))
    station.process.terminate()
    station.until_exit()
    (event,) = (event for event in catalogue(station.out) if event["kind"] == "meteor")
    assert event["id"] in station.ids("alert")
    assert abs(complex(event["picks"][-1]["x"], event["picks"][-1]["y"]) - complex(*truth["end"])) < 10


def test_the_manuals_plug_in_installs_and_runs(start_station, tmp_path, monkeypatch):
    manual = (ROOT / "docs/ip-cameras.md").read_text().partition("## A camera of your own")[2]
    project, code, config = re.findall(r"```(?:toml|python)\n(.*?)```", manual, re.S)
    for name, text in {"pyproject.toml": project, "noise_camera.py": code, "station.toml": config}.items():
        (tmp_path / name).write_text(text)
    install = [
        "pip",
        "install",
        "--quiet",
        "--no-deps",
        "--python",
        sys.executable,
        "--target",
        tmp_path / "site",
        tmp_path,
    ]
    subprocess.run([sys.executable, "-m", "uv", *install], check=True)
    assert "should be one of simulated" in refusal("config", "check", tmp_path / "station.toml")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path / "site"))
    station = start_station(tmp_path / "station.toml", "--duration", "2")
    station.until_exit()
    assert station.health("detection")["frames_searched"] == station.health("acquisition")["frames_recorded"] > 30
    assert station.heard["frame"][0]["width"] == 96


def test_a_stream_with_a_site_waits_for_the_night(start_station, tmp_path, free_port):
    noon_longitude_deg = (180 - time.time() % 86_400 / 240 + 180) % 360 - 180
    (config := tmp_path / "station.toml").write_text(
        f"[site]\nlatitude_deg = 0.0\nlongitude_deg = {noon_longitude_deg}"
    )
    station = start_station(config, "--camera", f"tcp://127.0.0.1:{free_port}")
    station.until(lambda: station.healths("acquisition"))
    health = station.health("acquisition")
    assert (health["state"], health["waits_for"], health["alarms"]) == ("wait", "a dark sky", [])
    assert 6 < (health["waits_until_time"] - time.time()) / 3600 < 7.5


def test_doctor_tries_a_stream_and_keeps_its_password(tmp_path, free_port):
    with sending(address := f"tcp://127.0.0.1:{free_port}"):
        said = meteord("doctor", "--camera", address, "--duration", "0.3", "--out", tmp_path).stdout
    assert "192 x 112 pixels, h264, at 25 frames a second" in said
    failed = meteord("doctor", "--camera", f"rtsp://me:s3cret@127.0.0.1:{free_port}/a", "--out", tmp_path)
    assert (
        failed.returncode == 1
        and "connection refused" in failed.stdout
        and "s3cret" not in failed.stdout + failed.stderr
    )
    assert "s3cret" not in refusal("run", "--camera", "rtps://me:s3cret@127.0.0.1/a")
    (config := tmp_path / "station.toml").write_text('[camera]\nsource = "rtsp://127.0.0.1/password=s3cret"')
    assert "s3cret" not in succeed("config", "check", config, "--json").stdout


@pytest.mark.parametrize("fps", [25, 5])
def test_the_same_frames_give_the_same_events_live_from_the_backlog_and_from_a_file(tmp_path, fps):
    sky = SKY.model_copy(update={"frame_period_s": 1 / fps})
    simulator, folder = Simulator(sky, START, METEORS[1:3]), StationFolder(tmp_path / "station")
    frames = [replace(frame, pixels=np.uint16((frame.pixels - 400.0) ** 0.55)) for frame in simulator.frames(160)]
    format, camera = FrameFormat(sky.width, sky.height, 1 / fps, 235, "video"), camera_of("CAM1")
    container = VidContainer(format, 100)
    with Recorder(folder.recordings, camera, RecordingSettings(), *format.size, (), container) as recorder:
        for frame in frames:
            recorder.submit(frame)
    (stored,) = RecordedRuns(folder.recordings, camera).files()
    settings = Settings(camera={"source": "tcp://127.0.0.1:1"}, detection={"frame_period_s": 0.02})
    backlog = [frame for _, frame in stored.read(stored.indexes)]
    for name, its_format, its_frames in (("live", format, frames), ("backlog", stored.format, backlog)):
        (tmp_path / name).mkdir()
        with closing(Catalogue(StationFolder(tmp_path / name))) as kept:
            pipelines = Pipelines(StationPlan(settings, folder, camera, None), Outputs(kept))
            with closing(pipelines.new(its_format, live=name == "live")) as pipeline:
                for frame in its_frames:
                    pipeline.push(frame)
                pipeline.end_stream()
    (config := tmp_path / "guess.toml").write_text("[detection]\nframe_period_s = 0.02")
    succeed("process", folder.recordings, "--config", config, "--out", tmp_path / "file")
    live, *others = (catalogue(tmp_path / name) for name in ("live", "backlog", "file"))
    assert [event["kind"] for event in live] == ["meteor"] * 2
    for events in others:
        for event, twin in zip(events, live, strict=True):
            assert (event["kind"], event["detector"]) == (twin["kind"], twin["detector"])
            picks, its = ([(p["seq"], p["time"] - START, p["x"], p["y"]) for p in e["picks"]] for e in (event, twin))
            assert np.array(picks) == pytest.approx(np.array(its), abs=0.1)
    assert open_vid(stored.path).format.is_like(format)


def test_a_change_of_rate_begins_a_run_on_the_same_connection(start_station, free_port):
    station = start_station("--camera", address := f"tcp://127.0.0.1:{free_port}")
    station.until(lambda: station.healths("detection"))
    assert json.loads((station.out / "health/acquisition.json").read_text())["station"]["width"] is None
    with sending(address, clock_error_ppm=160_000, faults=[{"kind": "slow_down", "at_s": 8, "for_s": 1000}]) as camera:
        station.until(lambda: any(frame["frame_period_s"] > 0.07 for frame in station.heard["frame"][-1:]))
        station.until(lambda: station.health("acquisition")["last_frame"]["frame_period_s"] > 0.07)
    assert station.health("acquisition")["connections"] == 1
    assert_all_are_true(station.heard["event"], camera)


def test_a_refused_login_is_not_tried_again_for_minutes(start_station, free_port):
    needs(shutil.which("mediamtx"), "mediamtx")
    with rtsp_server(free_port, "me", "s3cret"):
        station = start_station("--camera", f"rtsp://me:wr#ng@127.0.0.1:{free_port}/sky")
        station.until(lambda: any(health["alarms"] for health in station.healths("acquisition")))
    health = station.health("acquisition")
    assert "refused the login" in health["problems"][0] and health["waits_until_time"] > time.time() + 200


def test_a_stream_without_a_site_heeds_the_conditions(start_station, tmp_path, free_port):
    (tmp_path / "roof").write_text("closed\n")
    (config := tmp_path / "station.toml").write_text('[conditions]\nfile = "roof"')
    station = start_station(config, "--camera", f"tcp://127.0.0.1:{free_port}")
    station.until(lambda: any("closed" in health["state_reason"] for health in station.healths("acquisition")))
    assert station.health("acquisition")["state"] == "pause"


@pytest.mark.parametrize("command", ["run", "doctor", "process", "config check"])
def test_an_address_in_the_wrong_place_keeps_its_password(command):
    said = refusal(*command.split(), "rtsp://me:s3cret@127.0.0.1:1/sky")
    assert "--camera" in said and "s3cret" not in said


def test_a_webhook_keeps_its_secret(tmp_path):
    (config := tmp_path / "station.toml").write_text('[monitoring]\nwebhook_url = "https://me:s3cret@127.0.0.1/s3cret"')
    assert "s3cret" not in succeed("config", "check", config, "--json").stdout
