"""Two live simulated stations and a hub: how soon alerts and orbits come, and whether a frame is lost.

python benchmarks/orbit_latency.py [--seconds 300] [--apart]
"""

import argparse
import tempfile
import time
import tomllib
from collections import defaultdict
from pathlib import Path

import msgpack
import numpy as np
import zmq

from daemon.tools.network import running_network


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--seconds", type=float, default=300)
    parser.add_argument("--per-minute", type=float, default=30)
    parser.add_argument("--apart", action="store_true", help="the stations take no cues")
    options = parser.parse_args()

    ends, delays_s, health = {}, defaultdict(list), {}
    with tempfile.TemporaryDirectory() as name, zmq.Context() as context, context.socket(zmq.SUB) as socket:
        folder, endpoint = Path(name), f"ipc://{name}/orbits"
        with running_network(folder, endpoint, options.per_minute, [], None, together=not options.apart):
            socket.connect(endpoint)
            for station in tomllib.loads((folder / "hub.toml").read_text())["hub"]["stations"]:
                socket.connect(station["endpoint"])
            socket.subscribe("")
            deadline = time.monotonic() + options.seconds
            while time.monotonic() < deadline:
                if not socket.poll(200):
                    continue
                topic, packed = socket.recv_multipart()
                now, body = time.time(), msgpack.unpackb(packed)
                if topic == b"health":
                    health[body.get("camera", "hub")] = body
                elif topic == b"alert":
                    delays_s["alerts, after their last pick"].append(now - body["picks"][-1]["time"])
                elif topic == b"event":
                    ends[body["id"]] = body["end_time"]
                elif topic == b"orbit" and body["revision"] == 1:
                    ended_at = max(ends.get(seen["name"], 0) for seen in body["observations"])
                    if ended_at:
                        kind = "cued orbits" if "cued" in body["flags"] else "other orbits"
                        delays_s[f"{kind}, after the meteor's end"].append(now - ended_at)
    for words, seconds in sorted(delays_s.items()):
        median, high, longest = np.percentile(seconds, [50, 95, 100])
        print(f"{len(seconds)} {words}: median {median:.3f} s, 95th percentile {high:.3f} s, longest {longest:.3f} s")
    for process, latest in sorted(health.items()):
        names = "frames_searched", "frames_lost", "frames_shed", "cues_answered", "cues_waiting", "problems"
        print(process, {name: latest[name] for name in names if name in latest})


if __name__ == "__main__":
    main()
