"""How soon a subscriber hears of a meteor, from a live simulated camera: python benchmarks/latency.py

An alert is timed from the end of the meteor's first whole streak of 4 sigma, and an event from its last frame.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from contextlib import closing
from pathlib import Path

import numpy as np

from daemon.tools.studies.matching import Flown, PathPoint, match_events
from meteord_client.messages import decode
from meteord_client.subscriber import Subscriber

CONFIGURATION = """
[station]
truth_file = "truth.json"
[recording]
file_length_s = 10
quota_gb = 1
[simulation]
seed = 1
meteors_per_minute = 60
min_peak_db = 8
max_peak_db = 20
"""
VISIBLE_SIGMA = 4


def flown(picks, speed=0):
    return Flown([PathPoint(pick["seq"], pick["x"], pick["y"]) for pick in picks], speed)


def listen(folder, duration_s):
    """The first message of each topic and id, with the time at which it came."""
    (folder / "station.toml").write_text(CONFIGURATION)
    places = ["--out", f"{folder}/out", "--frames", f"ipc://{folder}/frames", "--events", f"ipc://{folder}/events"]
    command = [sys.executable, "-m", "daemon", "run", f"{folder}/station.toml", "--duration", str(duration_s), *places]
    heard = {"alert": {}, "event": {}}
    with (
        closing(Subscriber(places[-1], list(heard))) as subscriber,
        subprocess.Popen(command, stdout=subprocess.DEVNULL) as station,
    ):
        while (parts := subscriber.receive(0.2)) or station.poll() is None:
            if parts:
                topic, body = decode(parts)[:2]
                heard[topic].setdefault(body["id"], (time.time(), body))
    return heard, json.loads((folder / "truth.json").read_text())["meteors"]


def delays_s(duration_s):
    """The number of meteors, and the delays of each topic."""
    with tempfile.TemporaryDirectory() as name:
        heard, meteors = listen(Path(name), duration_s)
    known = [flown(meteor["picks"], meteor["speed"]) for meteor in meteors]
    matches = match_events(known, [flown(event["picks"]) for _, event in heard["event"].values()])
    delays = {"alert": [], "event": []}
    for (event_id, (event_at, _)), match in zip(heard["event"].items(), matches, strict=True):
        if match and match.is_first:
            picks = meteors[match.meteor]["picks"]
            delays["event"].append(event_at - picks[-1]["time"])
            visible = [pick["time"] for pick in picks if pick["whole"] and pick["snr"] >= VISIBLE_SIGMA]
            if visible and event_id in heard["alert"]:
                delays["alert"].append(heard["alert"][event_id][0] - visible[0])
    return len(meteors), delays


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--duration", type=float, default=90, help="seconds")
    meteors, delays = delays_s(parser.parse_args().duration)
    print(f"{meteors} meteors")
    for topic, seconds in delays.items():
        median, high = np.percentile(seconds, [50, 95])
        print(f"{len(seconds)} {topic}s: median {median:.3f} s, 95th percentile {high:.3f} s")


if __name__ == "__main__":
    main()
