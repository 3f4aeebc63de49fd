"""Two live simulated stations and a hub: the time from the later site's `event` message to the `orbit` message.

python benchmarks/orbit_latency.py [--orbits 60]
"""

import argparse
import tempfile
import time
import tomllib
from pathlib import Path

import msgpack
import numpy as np
import zmq

from daemon.tools.network import running_network


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--orbits", type=int, default=60)
    parser.add_argument("--per-minute", type=float, default=20)
    parser.add_argument("--timeout", type=float, default=600, help="seconds")
    options = parser.parse_args()

    events, after_event_s, after_meteor_s = {}, [], []
    with tempfile.TemporaryDirectory() as name, zmq.Context() as context, context.socket(zmq.SUB) as socket:
        folder, endpoint = Path(name), f"ipc://{name}/orbits"
        with running_network(folder, endpoint, options.per_minute, [], None):
            socket.connect(endpoint)
            for station in tomllib.loads((folder / "hub.toml").read_text())["hub"]["stations"]:
                socket.connect(station["endpoint"])
            socket.subscribe("event")
            socket.subscribe("orbit")
            deadline = time.monotonic() + options.timeout
            while len(after_event_s) < options.orbits and time.monotonic() < deadline:
                if not socket.poll(200):
                    continue
                topic, packed = socket.recv_multipart()
                now, body = time.time(), msgpack.unpackb(packed)
                if topic == b"event":
                    events[body["id"]] = (now, body["end_time"])
                elif body["revision"] == 1 and all(seen["name"] in events for seen in body["observations"]):
                    heard_at, ended_at = np.max([events[seen["name"]] for seen in body["observations"]], axis=0)
                    after_event_s.append(now - heard_at)
                    after_meteor_s.append(now - ended_at)
    if not after_event_s:
        raise SystemExit("no orbit was published")
    print(f"{len(after_event_s)} orbits from {len(events)} events")
    for words, seconds in (("the later event's message", after_event_s), ("the meteor's last pick", after_meteor_s)):
        median, high, longest = np.percentile(seconds, [50, 95, 100])
        print(f"after {words}: median {median:.2f} s, 95th percentile {high:.2f} s, longest {longest:.2f} s")


if __name__ == "__main__":
    main()
