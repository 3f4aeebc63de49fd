"""Drills on real processes, through the real binding and the fake library."""

import cmath
import json
import math
import os
import signal
from contextlib import ExitStack, closing
from dataclasses import replace
from datetime import UTC, datetime
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest

from acquisition import VidReader, recordings
from daemon.config.loading import load_settings
from daemon.station.acquiring.assembly import make_camera_safe
from daemon.station.child import Child
from daemon.station.preparing import make_plan
from daemon.storage.folder import StationFolder
from tests.daemon.support import CAMERA, Listener, catalogue, meteord, succeed
from tests.sim_camera.scenario.support import (
    FAR_APART,
    PERIOD_S,
    START,
    fault,
    first_after,
    is_safe,
    journal,
    sun_altitude_deg,
    tables_for,
    truly_missing,
    write_config,
)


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
    health, frames, records = played_to_the_end(process, listener), recorded(tmp_path), journal(tmp_path, "camera")
    assert health["camera_faults"] == 120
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


def played_to_the_end(process, listener):
    listener.until(lambda: process.status is not None)
    listener.listen(200)
    assert process.status == 0
    return listener.health("acquisition")


def test_headlights_close_the_shutter_and_every_loss_has_its_cause(acquire, tmp_path):
    faults = fault("light", 5, 3), fault("drops", 20, 0.3), fault("repeats", 22, 0.2), fault("hangs", 24, 1.5)
    tables = {"scenario": {"duration_s": 30, "speed": 20}, "simulation": {"ring_frames": 4}}
    process, listener = acquire(*faults, driver="fake-nuvu", **tables)
    health, records = played_to_the_end(process, listener), journal(tmp_path, "camera")
    assert first_after(records, 5, is_safe)["at_s"] - 5 <= 10 * PERIOD_S
    assert not any(record["gain"] > 1 for record in records if 5.3 < record["at_s"] < 8)
    assert health["light_trips"] >= 1 and "bright_light" in alarms(listener)
    [end], after_the_light = journal(tmp_path, "end"), [frame for frame in recorded(tmp_path) if frame.time > START + 8]
    assert all(end["frames_lost"].values()) and sum(end["frames_lost"].values()) == truly_missing(after_the_light)
    assert health["frames_lost"] == end["frames_lost"] | {"camera_down": 0, "damaged": 0}


@pytest.mark.long
@pytest.mark.timeout(3600)
@pytest.mark.parametrize(("latitude_deg", "longitude_deg"), FAR_APART)
def test_a_whole_year_has_no_gain_by_day(acquire, tmp_path, latitude_deg, longitude_deg):
    """The clock runs through every minute, and frames of 10 s flow all night."""
    start, year_s = datetime(2026, 1, 1, tzinfo=UTC), 365 * 86_400
    process, listener = acquire(
        site={"latitude_deg": latitude_deg, "longitude_deg": longitude_deg},
        scenario={"start": start, "duration_s": year_s},
        simulation={"frame_period_s": 10},
        recording={"enabled": False},
    )
    while process.status is None:
        listener.listen(100)
        listener.heard.pop("frame", None)
    health, records = played_to_the_end(process, listener), journal(tmp_path, "camera")
    exposed_s = np.concatenate([np.arange(a["at_s"], b["at_s"], 10) for a, b in pairwise(records) if not is_safe(a)])
    assert sun_altitude_deg(latitude_deg, longitude_deg, start.timestamp() + exposed_s).max() < -11
    assert 0.1 < 10 * health["frames_received"] / year_s <= 10 * len(exposed_s) / year_s < 0.3
    assert is_safe(records[-1]) and not any(health["frames_lost"].values())
    assert health["camera_faults"] == health["light_trips"] == 0


def test_a_call_that_never_returns_ends_the_process_and_the_next_observes(start_station, tmp_path):
    sky = {"width": 32, "height": 32, "frame_period_s": 0.05}
    scenario = {"speed": 1, "duration_s": 36, "nuvu": {"abort_wakes_read": False}}
    tables = tables_for(fault("hangs", 4, 18), driver="fake-nuvu", scenario=scenario, simulation=sky)
    station = start_station(write_config(tmp_path / "hang.toml", tables))
    station.until_exit()
    assert station.output.count("Acquisition ends, so that it can be started afresh") == 1
    assert first_after(journal(station.out, "camera"), 4, is_safe)["at_s"] < 10
    missed = station.health("acquisition")["frames_missed_in_restarts"]
    assert missed == truly_missing(recorded(station.out), 0.05) > 18 / 0.05


def test_a_death_costs_frames_only_while_they_flow(acquire):
    def missed_before_the_first_frame(process, listener, then):
        listener.until(lambda: listener.health("acquisition").get("last_frame"))
        listener.until(lambda: listener.health("acquisition")["state"] == then)
        process.kill()
        process.close()
        return listener.health("acquisition")["frames_missed_in_restarts"]

    roof = fault("roof_closed", 4, 6)
    assert missed_before_the_first_frame(*acquire(roof, scenario={"speed": 2}), then="pause") == 0
    assert missed_before_the_first_frame(*acquire(), then="observe") == 0
    assert missed_before_the_first_frame(*acquire(), then="observe") > 0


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
    times_s = [8.03, 13.43, 19.03, 24.43, 30.03, 35.03, 40.03, 46.03, 52.03]
    meteors = []
    for number, at_s in enumerate(times_s):  # each on a line of its own, unlike a spider's thread
        start = 32 + 32j - cmath.rect(26, math.radians(direction_deg := 40 + 80 * number))
        path = {"x": start.real, "y": start.imag, "direction_deg": direction_deg % 360, "speed_px_per_frame": 4}
        meteors.append({"at_s": at_s, "peak_db": 14, **path})
    faults = [
        fault("camera_clock_step", 14, 11, value=3600),
        fault("host_clock_step", 38, 4, value=3600),
        fault("host_clock_step", 44, 4, value=-3600),
        fault("camera_clock_step", 28, 4, value=-3600),
        # These two last for several health messages, which come each second of real time.
        fault("gps_lost", 50, 40),
        fault("host_clock_step", 95, 40, value=3600),
        fault("slow_frames", 0),
    ]
    scenario = {"duration_s": 135, "speed": 10, "meteors": meteors}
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
    for event in events:
        with VidReader(event["snippet"]) as snippet:
            seqs = [frame.seq for frame in snippet]
        assert seqs == list(range(seqs[0], seqs[-1] + 1)) and len(seqs) < 40
        assert seqs[0] < event["picks"][0]["seq"] and event["picks"][-1]["seq"] < seqs[-1]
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
