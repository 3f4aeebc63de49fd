"""Whole scenarios, with real stations and subscribers."""

import json
import os
import re
import subprocess
import sys
from contextlib import ExitStack
from xml.etree import ElementTree

import numpy as np
import pytest

from daemon.records.events import apart_deg
from meteord_client import Client
from sim_camera import SimulationSettings, Simulator
from tests.daemon.support import PERIOD_S, ROOT, meteord, succeed, unpack_tar, wait_for
from tests.sim_camera.scenario.support import MIDNIGHT, START, fault, journal, write_config

OLD_SUBSCRIBER = """
import json, sys
from daemon.client import Client
with Client(sys.argv[1], since=0) as client:
    print(json.dumps(sys.modules["daemon.client"].__file__), flush=True)
    for message in client:
        print(json.dumps(message), flush=True)
"""


def scenario(path, sky, **scenario):
    tables = {"simulation": sky | {"seed": 1}, "night": {"dark_frames": 0}, "scenario": {"start": MIDNIGHT} | scenario}
    return write_config(path / "scenario.toml", tables)


def follower(stack, output, *command, cwd=ROOT):
    file, environment = stack.enter_context(output.open("w")), os.environ | {"PYTHONPATH": str(cwd)}
    process = stack.enter_context(subprocess.Popen([sys.executable, *command], stdout=file, cwd=cwd, env=environment))
    stack.callback(process.kill)
    return process


def released(commit, folder):
    """None in a checkout without history."""
    archive = subprocess.run(["sh", "-c", f"git archive {commit}"], cwd=ROOT, capture_output=True)
    if archive.returncode:
        return None
    unpack_tar(archive.stdout, folder / commit)
    return folder / commit


def test_a_meteor_placed_on_the_sky_is_followed_there_and_released_clients_hear_what_they_did(
    start_station, tmp_path, sockets
):
    sky, endpoint = {"width": 256, "height": 256, "pixel_scale_arcmin": 3.4}, f"ipc://{sockets}/events"
    ra, dec = Simulator(SimulationSettings(**sky)).pixels_to_j2000([60, 200], [80, 170], START + 11)
    ends = {"ra_deg": ra[0], "dec_deg": dec[0], "end_ra_deg": ra[1], "end_dec_deg": dec[1]}
    meteor = {"at_s": 11, "duration_frames": 25, "peak_mag": 4, "slowing": 0.1} | {k: float(v) for k, v in ends.items()}
    olds = list(filter(None, (released(commit, tmp_path) for commit in ("818e1da", "f6cee23"))))
    with ExitStack() as stack:
        mount = follower(stack, tmp_path / "mount", "-m", "meteord_client.steer_mount", endpoint)
        for old in olds:
            follower(stack, old / "heard", "-c", OLD_SUBSCRIBER, endpoint, cwd=old)
        wait_for(lambda: all((old / "heard").read_text() for old in olds))
        station = start_station(scenario(tmp_path, sky, duration_s=13, meteors=[meteor]))
        station.until_exit()
        assert mount.wait(60) == 0
        wait_for(lambda: all('"stopped"' in (old / "heard").read_text() for old in olds))

    (true,), (alert,), tracks = journal(station.out, "meteor"), station.heard["alert"], station.heard["track"]
    times, ras, decs = np.transpose([(pick["time"], pick["ra"], pick["dec"]) for pick in true["picks"]])

    def miss_deg(place):
        there = np.interp(place["time"], times, np.unwrap(ras, period=360)), np.interp(place["time"], times, decs)
        return apart_deg(place["ra"], place["dec"], *there)

    picks = [pick for body in (alert, *tracks) for pick in body["picks"]][1:-1]
    assert len(tracks) > 15 and {body["id"] for body in tracks} == {alert["id"]} == set(station.ids("event"))
    assert np.median([miss_deg(pick) for pick in picks]) < 0.03
    assert np.median([pick["mag"] for pick in picks]) == pytest.approx(4, abs=0.15)
    for body in (alert, *tracks):
        leads_s = [place["time"] - body["picks"][-1]["time"] for place in body["ahead"]]
        assert leads_s == pytest.approx([0.1, 0.2, 0.5], abs=1e-5) and 0.5 < body["meteor_probability"] <= 1
    ahead = [place for body in (alert, *tracks) for place in body["ahead"] if place["time"] < times[-1] - PERIOD_S]
    assert np.mean([miss_deg(place) < 2 * place["error_deg"] for place in ahead]) >= 0.9

    view = station.heard["station"][-1]
    grid, simulator = view["plate"]["grid"], Simulator(SimulationSettings(**sky))
    assert view["site"]["name"] == "Elginfield" and station.heard["station"][0]["plate"] is None
    seen = simulator.pixels_to_j2000(grid["x"], grid["y"], view["plate"]["time"])
    assert max(map(apart_deg, grid["ra"], grid["dec"], *seen)) < 0.1
    in_field = re.search(r"1 of 1 meteors were in the field, for (\d+) of", (tmp_path / "mount").read_text())
    assert int(in_field[1]) >= 10
    succeed("score", station.out, "--min-alerted", 1, "--max-false-alerts", 0, "--max-alert-delay", 60)

    for old in olds:
        source, *messages = map(json.loads, (old / "heard").read_text().splitlines())
        assert source.startswith(str(old))
        news = [(topic, body) for topic, body in messages if topic not in ("health", "silent", "heard")]
        assert [topic for topic, _ in news] == ["alert", "event", "snippet"] and news[0][1] == alert


@pytest.mark.parametrize("speed", [2, pytest.param(1, marks=pytest.mark.long)])
def test_a_cut_link_loses_an_alert_but_no_event_and_kills_are_survived(start_station, tmp_path, speed):
    meteors = [{"at_s": at_s, "x": 10, "y": 20} for at_s in (4, 7.5, 12.5)]
    faults = [fault("link_cut", 6, 5), fault("kill_detection", 12)]
    faults += [fault("kill_acquisition", 20)] * (speed == 1)
    config = scenario(
        tmp_path,
        {"width": 96, "height": 96},
        duration_s=17 if speed > 1 else 40,
        speed=speed,
        meteors=meteors,
        faults=faults,
    )
    station, heard = start_station(config), []
    with Client(station.events_at, since=0) as client:
        while (message := client.receive(0.2)) or station.process.poll() is None:
            heard += filter(None, [message])
    station.until_exit()
    events, alerts = ([body["id"] for its, body in heard if its == topic] for topic in ("event", "alert"))
    assert len(events) == len(set(events)) == 3 and events[0] in alerts and events[1] not in alerts
    assert station.output.count("was killed by signal 9") == len(faults) - 1

    limits = ["--min-alerted", 0.6, "--expect-alarm", "detection_restarted", "--junit", tmp_path / "report.xml"]
    succeed("score", station.out, *limits)
    failed = meteord("score", station.out, *limits, "--expect-alarm", "camera_fault")
    assert failed.returncode == 1 and "--expect-alarm camera_fault" in failed.stderr
    assert [
        case.get("name") for case in ElementTree.parse(tmp_path / "report.xml").findall(".//testcase[failure]")
    ] == ["expect-alarm camera_fault"]
