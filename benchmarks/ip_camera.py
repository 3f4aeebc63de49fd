"""A station on the simulated IP camera, through a real RTSP server on loopback: its losses, delays, CPU and memory.

The stream is encoded beforehand, which takes half as long as the run, so that the station has the cores to itself.
"""

import argparse
import json
import pickle
import socket
import subprocess
import sys
import tempfile
import threading
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path

import av
import numpy as np
import psutil

from daemon.records import Event
from daemon.storage.folder import StationFolder
from daemon.storage.listing import stored_events
from daemon.tools.score import Truth, read_truth, score_events
from meteord_client import Client
from sim_camera import SimulationSettings
from sim_camera.ip_camera.camera import Outgoing, SimulatedIpCamera, wide_sky
from sim_camera.ip_camera.rtsp_server import rtsp_server
from sim_camera.ip_camera.settings import IpCameraSettings

LEAD_IN_S = 12  # for the station to connect and learn the sky
SETTLING_S = 20  # for its clock
SLOWEST_PX_PER_FRAME = 3  # the place of a slower meteor's pick does not tell its frame for sure


def encoded_stream(camera: SimulatedIpCamera, frames: int, folder: Path) -> tuple[list[Outgoing], float]:
    """Its packets, and the time that its sky shows. A folder that holds them already saves the work."""
    if not (path := folder / "packets.pickle").exists():
        folder.mkdir(parents=True, exist_ok=True)
        made = camera.packets(frames, bool, folder / "truth.json")
        rows = [(seq, bytes(each), each.pts, each.time_base, each.is_keyframe, size) for seq, each, size in made]
        path.write_bytes(pickle.dumps((rows, camera.start_time)))
    rows, rendered_time = pickle.loads(path.read_bytes())
    packets = [Outgoing(seq, av.Packet(data), size) for seq, data, *_, size in rows[:frames]]
    for (_, packet, _), (_, _, pts, time_base, is_keyframe, _) in zip(packets, rows, strict=False):
        packet.pts, packet.dts, packet.time_base, packet.is_keyframe = pts, pts, time_base, is_keyframe
    return packets, rendered_time


def acquisition_health(place: Path) -> dict:
    return json.loads((place / "health/acquisition.json").read_text())["health"]


def last_frame_time(place: Path) -> float:
    return acquisition_health(place)["last_frame_time"]


def time_errors_s(events: list[Event], truth: Truth, since_time: float) -> np.ndarray:
    """Each pick's time less that of the true pick at its place, and the error that its event states."""
    true = np.array([(pick.time, pick.x, pick.y) for meteor in truth.meteors for pick in meteor.picks])
    rows = []
    meteors = (event for event in events if event.kind == "meteor" and event.speed_px_per_frame > SLOWEST_PX_PER_FRAME)
    for event in (event for event in meteors if event.picks[0].time > since_time):
        near = true[abs(true[:, 0] - event.picks[0].time) < 3]
        for pick in event.picks:
            distances_px = np.hypot(near[:, 1] - pick.x, near[:, 2] - pick.y)
            if distances_px.min(initial=np.inf) < 1:
                rows.append((pick.time - near[distances_px.argmin(), 0], event.time_error_s))
    return np.array(rows)


def measure(options: argparse.Namespace, place: Path) -> dict[str, object]:
    place.mkdir()
    width, height = map(int, options.size.split("x"))
    given = SimulationSettings(width=width, height=height, seed=options.seed, lead_in_frames=25 * LEAD_IN_S)
    with socket.create_server(("127.0.0.1", 0)) as free:
        address = f"{options.scheme}://127.0.0.1:{(port := free.getsockname()[1])}" + "/sky" * (
            options.scheme == "rtsp"
        )
    endpoints = ["--frames", f"ipc://{place}/f", "--events", f"ipc://{place}/e"]
    command = [sys.executable, "-m", "daemon", "run", "--camera", address, "--out", str(place), *endpoints]
    sent: dict[int, float] = {}
    alerts, healths, usage, lags = [], {}, [], []
    settings = IpCameraSettings(jitter_s=options.jitter, clock_error_ppm=options.ppm)
    camera = SimulatedIpCamera(wide_sky(given), settings, address, on_sent=sent.__setitem__)
    kept = (options.keep or place) / f"{options.size}_{options.seed}_{options.ppm:g}"
    packets, rendered_time = encoded_stream(camera, 25 * options.seconds, kept)
    server, back_time, resumed_s = ExitStack(), None, None
    if options.scheme == "rtsp":
        server.enter_context(rtsp_server(port))
    with (
        server,
        subprocess.Popen(command, stdout=subprocess.DEVNULL) as station,
        closing(Client(endpoints[3])) as events,
        ExitStack() as ending,
    ):
        ending.callback(station.terminate)
        while not (message := events.receive(1)) or message.body.get("status", "starting") == "starting":
            assert station.poll() is None
        camera.start_time = time.time()
        sender = threading.Thread(target=camera.send, args=[packets, bool], daemon=True)
        sender.start()
        while sender.is_alive():
            topic, body = events.receive(0.1) or ("", {})
            if options.kill_at and not back_time and time.time() > camera.start_time + options.kill_at:
                server.close()
                time.sleep(3)
                server.enter_context(rtsp_server(port))
                back_time = time.time()
            if back_time and not resumed_s and (latest := last_frame_time(place)) > back_time:
                resumed_s = round(latest - back_time, 1)
            if topic == "health" and body["lag_s"] is not None:
                lags.append((time.time(), body["lag_s"]))
            if topic == "alert":
                alerts.append((time.time(), body["picks"][-1]["time"]))
            elif topic == "health" and time.time() > camera.start_time + LEAD_IN_S:
                children = psutil.Process(station.pid).children()
                cpu_s = {child.cmdline()[-1]: sum(child.cpu_times()[:2]) for child in children}
                usage.append((time.time(), cpu_s, sum(child.memory_info().rss for child in children)))
                healths = {
                    "detection": body,
                    "acquisition": acquisition_health(place),
                }
    found, truth = list(stored_events(StationFolder(place))), read_truth(kept / "truth.json")
    true_meteors = json.loads((kept / "truth.json").read_text())["meteors"]
    delays_ms = [1000 * (at - sent[round((last - camera.start_time) / 0.04) - 1]) for at, last in alerts]
    (began, first_cpu_s, _), (ended, last_cpu_s, _) = usage[0], usage[-1]
    late_s = camera.start_time - rendered_time
    as_rendered = [e.changed(picks=[pick.changed(time=pick.time - late_s) for pick in e.picks]) for e in found]
    score = score_events(truth, as_rendered, 15)
    errors_ms, stated_ms = 1000 * time_errors_s(as_rendered, truth, rendered_time + SETTLING_S).T
    return {
        "frames": healths["acquisition"]["frames_received"],
        "lost": sum(healths["acquisition"]["frames_lost"].values())
        + healths["detection"]["frames_lost"]["not_recorded"],
        "resumed_within_s": resumed_s,
        "shed": healths["detection"]["frames_shed"],
        "cpu_ms_a_frame": {
            name: round(40 * (last_cpu_s[name] - first_cpu_s[name]) / (ended - began), 1) for name in last_cpu_s
        },
        "memory_mb_by_quarter": [
            round(np.median(part) / 1e6) for part in np.array_split([rss for *_, rss in usage], 4)
        ],
        "lag_s_by_second_of_each_connection": [
            [round(lag_s, 1) for at, lag_s in lags if 0 <= at - since < LEAD_IN_S]
            for since in filter(None, (camera.start_time, back_time))
        ],
        "alert_ms_p50_p95": np.percentile(delays_ms, [50, 95]).round().tolist(),
        "pick_error_ms_min_median_max": np.percentile(errors_ms, [0, 50, 100]).round(1).tolist(),
        "stated_time_error_ms": round(float(np.median(stated_ms)), 1),
        "picks_within_twice_that": round(float(np.mean(abs(errors_ms) <= 2 * stated_ms)), 3),
        "meteors": len(true_meteors),
        "found_above_snr_15": f"{score.found} of {score.meteors}",
        "false": score.false,
        "kinds": Counter(event.kind for event in found),
        "median_error_px": score.median_error_px,
        **{name: healths["detection"][name] for name in ("plate_rms_deg", "gamma", "stage_ms")},
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=int, default=600)
    parser.add_argument("--size", default="1280x720")
    parser.add_argument("--scheme", choices=["rtsp", "tcp", "udp"], default="rtsp")
    parser.add_argument("--jitter", type=float, default=0, help="seconds")
    parser.add_argument("--ppm", type=float, default=0, help="by which the camera's clock runs fast")
    parser.add_argument("--kill-at", type=float, help="seconds, after which the server is away for three")
    parser.add_argument("--keep", type=Path, help="a folder in which the encoded stream is kept for the next run")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--cameras", type=int, default=1, help="each with a station of its own, at once")
    options = parser.parse_args()
    if options.cameras > 1 and options.keep and not any(options.keep.glob(f"{options.size}_*")):
        parser.error("fill --keep with one camera first")
    with tempfile.TemporaryDirectory() as folder, ProcessPoolExecutor(options.cameras) as pool:
        places = [Path(folder, str(number)) for number in range(options.cameras)]
        for result in pool.map(partial(measure, options), places):
            print(json.dumps(result, indent=1))
