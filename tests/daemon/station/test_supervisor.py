"""The station as real processes, over real sockets."""

import os
import signal
from pathlib import Path

import pytest

from acquisition import VidReader
from tests.daemon.support import (
    FRAMES,
    assert_each_meteor_once,
    catalogue,
    is_alive,
    refusal,
    wait_for,
    write_vid,
)


@pytest.fixture
def small_camera(tmp_path):
    (tmp_path / "small.toml").write_text("[simulation]\nwidth = 128\nheight = 128")
    return tmp_path / "small.toml"


def assert_promises_kept(station):
    events = catalogue(station.out)
    assert_each_meteor_once(events)
    ids = {event["id"] for event in events}
    assert set(station.ids("event")) == set(station.ids("snippet")) == ids
    assert station.ids("alert") and set(station.ids("alert")) <= ids | set(station.ids("retract"))
    for event in events:
        with VidReader(event["snippet"]) as reader:
            assert reader.first_seq == event["picks"][0]["seq"] - 33
            assert reader.last_seq == min(FRAMES - 1, event["picks"][-1]["seq"] + 33)
    return events


def test_a_replay_without_recording_and_with_a_gap_of_the_camera(start_station, scene, tmp_path):
    (tmp_path / "station.toml").write_text("recording.enabled = false")
    replay = write_vid(tmp_path / "gap.vid", scene[:85] + scene[90:])
    station = start_station(tmp_path / "station.toml", "--replay", replay)
    whole = []
    station.on_message = lambda topic, body: topic == "snippet" and whole.append(Path(body["path"]).stat().st_size)

    station.until_exit()

    events = assert_promises_kept(station)
    assert station.heard["event"] == events
    assert whole == [Path(event["snippet"]).stat().st_size for event in events]
    assert all(event["id"] in station.output for event in events)
    assert not list(station.out.glob("recordings/*.vid"))
    health = station.health("detection")
    assert (health["status"], health["frames_received"], health["frames_searched"]) == ("stopped", 255, 255)
    assert health["frames_lost"] == {"camera": 5, "not_recorded": 0}
    assert health["noise_counts"] > 0 and health["free_disk_gb"] > 0 and health["stage_ms"] and health["lag_s"] >= 0


def test_detection_is_killed_in_mid_meteor_and_again_at_the_end(start_station, recording):
    station = start_station("--replay", recording)
    station.until(lambda: any(alert["picks"][0]["seq"] > 100 for alert in station.heard["alert"]))
    first_pid = station.health("detection")["pid"]
    station.signal("detection", signal.SIGKILL)
    station.until(lambda: station.health("detection")["pid"] != first_pid)
    station.signal("detection", signal.SIGSTOP)
    station.until(lambda: station.health("acquisition")["status"] == "stopped")
    station.signal("detection", signal.SIGKILL)
    station.until_exit()

    assert_promises_kept(station)
    assert station.health("acquisition")["frames_recorded"] == FRAMES
    health = station.health("detection")
    assert health["frames_filled"] > 0 and health["backlog_frames"] == 0
    assert health["frames_lost"] == {"camera": 0, "not_recorded": 0}


@pytest.mark.parametrize(("number", "demonstration"), [(signal.SIGINT, True), (signal.SIGTERM, False)])
def test_a_signal_finishes_the_work_in_hand(start_station, small_camera, number, demonstration):
    station = start_station() if demonstration else start_station(small_camera)
    station.until_frame(40)
    os.killpg(station.process.pid, number)
    station.until_exit()
    (path,) = station.out.glob("recordings/*.vid")
    with VidReader(path) as reader:
        assert station.health("detection")["frames_searched"] == len(reader) > 40
        assert reader.width == (512 if demonstration else 128)


def test_a_second_ctrl_c_ends_a_slow_stop(start_station, recording):
    station = start_station("--replay", recording, "--duration", "1")
    station.until_frame(0)
    station.signal("detection", signal.SIGSTOP)
    station.until(lambda: station.health("acquisition").get("status") == "stopped")
    assert station.health("acquisition")["frames_recorded"] < FRAMES
    station.process.send_signal(signal.SIGINT)
    station.until(lambda: "Ctrl-C again" in station.output)
    station.process.send_signal(signal.SIGINT)
    station.until_exit(status=1)
    assert "the search is unfinished" in station.output and not is_alive(station.health("detection")["pid"])


def test_a_second_station_is_refused_and_a_killed_one_leaves_no_orphans(start_station, small_camera, tmp_path, sockets):
    station = start_station(small_camera)
    station.until_frame(5)
    elsewhere = ["--frames", f"ipc://{sockets}/a", "--events", f"ipc://{sockets}/b"]
    assert "folder is in use" in refusal("run", "--out", station.out, *elsewhere)
    assert "endpoint is in use" in refusal("run", "--out", tmp_path / "b", *elsewhere[:3], station.events_at)
    station.process.kill()
    wait_for(lambda: not any(is_alive(station.health(process)["pid"]) for process in ("acquisition", "detection")))


def test_the_death_of_acquisition_ends_a_replay_with_a_reason(start_station, recording):
    station = start_station("--replay", recording)
    station.until_frame(5)
    station.signal("acquisition", signal.SIGKILL)
    station.until_exit(status=1)
    assert "acquisition was killed by signal 9" in station.output
