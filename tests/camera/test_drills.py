"""Drills on real processes, through the real binding and the fake library."""

import json
import os
import signal
from contextlib import ExitStack, closing
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import pytest

from acquisition import VidReader, recordings
from daemon.camera.source import make_camera_safe
from daemon.config.loading import load_settings
from daemon.station.child import Child
from daemon.station.preparing import make_plan
from daemon.storage.folder import StationFolder
from tests.camera.drills import PERIOD_S, START, fault, is_safe, journal, tables_for, truly_missing, write_config
from tests.daemon.support import CAMERA, Listener, catalogue, meteord, succeed


@pytest.fixture
def acquire(tmp_path, sockets):
    """Starts the acquisition process alone. Called again with no tables, it starts the same one again."""
    folder, endpoint, config = StationFolder(tmp_path), f"ipc://{sockets}/frames", tmp_path / "station.toml"
    with ExitStack() as stack:
        lock = stack.enter_context(folder.claimed())

        def start(*faults, **tables):
            if faults or tables:
                write_config(config, tables_for(*faults, station={"frames_endpoint": endpoint}, **tables))
            plan = replace(make_plan(load_settings(config), folder, None, None), waits_for_detection=False)
            listener = stack.enter_context(closing(Listener(endpoint)))
            return stack.enter_context(closing(Child("acquisition", plan, lock))), listener

        yield start


def recorded(folder):
    frames = []
    for path in recordings(folder / "recordings", CAMERA):
        with VidReader(path) as reader:
            frames += reader
    return frames


def alarms(listener):
    return {alarm["name"] for health in listener.heard["health"] for alarm in health["alarms"]}


def test_the_camera_blocks_fails_repeats_and_is_unplugged_100_times(acquire, tmp_path):
    """Each fault comes 7 s after the one before, by when the camera has recovered and given 32 good frames."""
    faults = [
        fault("unplugged", 7, 0.5, every_s=7, times=100),
        fault("repeats", 6, PERIOD_S, every_s=7, times=100),
        fault("blocks", 707, 1.2, every_s=7, times=10),
        fault("fails", 777, 0.2, every_s=7, times=10),
    ]
    process, listener = acquire(*faults, driver="fake-nuvu", scenario={"duration_s": 847, "speed": 150})
    descriptors = []

    def count_descriptors(topic, body):
        if topic == "health" and 5 < body["camera_faults"] < 100:
            descriptors.append(len(list(Path(f"/proc/{body['pid']}/fd").iterdir())))

    listener.on_message = count_descriptors
    listener.until(lambda: process.status is not None)
    listener.listen(200)
    health, frames, records = listener.health("acquisition"), recorded(tmp_path), journal(tmp_path, "camera")
    assert process.status == 0 and health["camera_faults"] == 120
    for fault_s in range(7, 847, 7):
        assert next(record["at_s"] for record in records if record["at_s"] >= fault_s) < fault_s + 3
        [resumed] = [frame for frame in frames if abs(frame.time - START - fault_s - 5.5) < PERIOD_S / 3]
        assert resumed.pixels[3:].mean() == pytest.approx(frames[0].pixels[3:].mean(), rel=0.05)  # the same gain
    assert {frame.clock for frame in frames} == {"gps"}
    down = truly_missing(frames) - 100
    assert health["frames_lost"] == {
        "repeated": 100,
        "camera_down": down,
        "overwritten": 0,
        "never_delivered": 0,
        "damaged": 0,
    }
    assert health["last_frame"]["skipped"] == down + 100 and health["frames_received"] == len(frames)
    assert max(record["handles"] for record in records) == 1 and records[-1]["handles"] == 0 and is_safe(records[-1])
    assert descriptors[-1] <= descriptors[0] + 5
    assert {"camera_fault", "frames_dropped"} <= alarms(listener)


def test_a_call_that_hangs_is_told_and_the_shutter_closes_meanwhile(acquire, tmp_path):
    process, listener = acquire(
        fault("hangs", 3), driver="fake-nuvu", scenario={"speed": 1}, simulation={"frame_period_s": 0.03}
    )
    listener.until(lambda: "camera_hung" in alarms(listener) and is_safe(journal(tmp_path, "camera")[-1]))
    assert listener.health("acquisition")["state"] == "safe" and listener.heard["frame"]
    process.kill()


def test_after_a_kill_the_stop_step_and_the_next_start_make_the_camera_safe(acquire, tmp_path):
    times = []

    def kill_while_observing(*faults, **tables):
        process, listener = acquire(*faults, **tables)
        listener.until(lambda: listener.heard["frame"])
        process.kill()
        process.close()
        left = journal(tmp_path, "camera")
        assert left[-1]["shutter_open"] and left[-1]["gain"] == 200
        times.extend(frame["time"] for frame in listener.heard["frame"])
        return len(left)

    before = kill_while_observing(scenario={"speed": 4}, night={"dark_frames": 4})
    kill_while_observing()
    assert is_safe(journal(tmp_path, "camera")[before + 2])
    assert not any(
        record["gain"] == 200 and not record["shutter_open"] for record in journal(tmp_path, "camera")[before + 2 :]
    )
    make_camera_safe(load_settings(tmp_path / "station.toml"), StationFolder(tmp_path))
    assert is_safe(journal(tmp_path, "camera")[-1])
    assert all(earlier < later for earlier, later in pairwise(times))


def test_sigterm_leaves_the_camera_safe(acquire, tmp_path):
    process, listener = acquire(driver="fake-nuvu", scenario={"speed": 4})
    listener.until(lambda: listener.heard["frame"] and listener.health("acquisition"))
    os.kill(listener.health("acquisition")["pid"], signal.SIGTERM)
    listener.until(lambda: process.status is not None)
    assert process.status == 0 and is_safe(journal(tmp_path, "camera")[-1])


def test_the_whole_station_finds_each_meteor_once_through_clock_trouble(start_station, tmp_path):
    """The camera's clock steps in the midst of two of them."""
    path = {"x": 8, "y": 10, "direction_deg": 40, "speed_px_per_frame": 4, "peak_db": 14}
    times_s = [8.03, 13.43, 19.03, 24.43, 30.03, 35.03, 40.03, 46.03, 52.03]
    faults = [
        fault("camera_clock_step", 14, 11, value=3600),
        fault("host_clock_step", 38, 4, value=3600),
        fault("host_clock_step", 44, 4, value=-3600),
        fault("camera_clock_step", 28, 4, value=-3600),
        fault("gps_lost", 50, 8),
        fault("slow_frames", 0),
    ]
    scenario = {"duration_s": 58, "speed": 10, "meteors": [{"at_s": at_s, **path} for at_s in times_s]}
    tables = tables_for(
        *faults, driver="fake-nuvu", scenario=scenario, simulation={"width": 64, "height": 64}, night={"dark_frames": 8}
    )
    station = start_station(write_config(tmp_path / "clocks.toml", tables))
    station.until_exit()
    score = json.loads(succeed("score", station.out, "--json", "--max-error-px", "2").stdout)
    assert (score["meteors"], score["found"], score["false"], score["duplicates"]) == (9, 9, 0, 0)
    events = sorted(catalogue(station.out), key=lambda event: event["picks"][0]["seq"])
    assert len({event["id"] for event in events}) == 9
    assert [event["clock"] for event in events] == ["gps", *["suspect"] * 7, "camera"]
    assert [round((event["picks"][-1]["time"] - START) / 3600) for event in events] == [0, 1, 1, 0, -1, 0, 0, 0, 0]
    assert {"clock_suspect", "host_clock_wrong", "gps_unlocked", "frame_rate_off"} <= alarms(station)
    assert not any(station.health("acquisition")["frames_lost"].values())
    assert not any(station.health("detection")["frames_lost"].values())
    assert len(list(station.out.glob("**/darks/*.json"))) == 1


def test_doctor_tries_the_camera_and_says_how_to_mend_a_fault(tmp_path):
    tables = tables_for(
        driver="fake-nuvu", scenario={"nuvu": {"zone_offset_s": 7200}}, simulation={"width": 64, "height": 64}
    )
    config = write_config(tmp_path / "station.toml", tables)
    result = meteord("doctor", config, "--out", tmp_path / "new", "--duration", "0.05", "--json")
    findings = {finding["check"]: finding for finding in map(json.loads, result.stdout.splitlines())}
    assert result.returncode == 1 and "Traceback" not in result.stderr
    assert findings.keys() >= {"clock", "disk room", "disk speed", "processor"}
    assert {findings[check]["status"] for check in ("library", "camera", "frame rate", "cooling")} == {"ok"}
    assert findings["timestamps"]["status"] == "fail" and "stamp_offset_s" in findings["timestamps"]["remedy"]
    assert all(finding["remedy"] for finding in findings.values() if finding["status"] != "ok")
    assert not (tmp_path / "new").exists()
