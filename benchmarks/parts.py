"""What splitting costs `meteord process`, and how far its events differ from those of an uncut search.

python benchmarks/parts.py night.vid --parts 1 2 4
"""

import argparse
import json
import math
import os
import subprocess
import sys
import tempfile
import time
from statistics import median

METEORD = [sys.executable, "-m", "daemon"]
SAME_PX = 3


def search(inputs: list[str], parts: int) -> tuple[str, list[dict[int, complex]]]:
    """The costs, and each meteor's places by frame."""
    with tempfile.TemporaryDirectory() as out:
        began = time.monotonic()
        command = [*METEORD, "process", *inputs, "--out", out, "--parts", str(parts)]
        with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
            _, status, usage = os.wait4(process.pid, 0)
        if status:
            sys.exit("meteord process failed")
        costs = f"{time.monotonic() - began:7.1f} {usage.ru_utime + usage.ru_stime:7.1f} {usage.ru_maxrss / 1024:11.0f}"
        events = map(json.loads, subprocess.check_output([*METEORD, "events", out, "--json"]).splitlines())
    meteors = [event["picks"] for event in events if event["kind"] == "meteor"]
    return costs, [{pick["seq"]: complex(pick["x"], pick["y"]) for pick in picks} for picks in meteors]


def distance_px(one: dict[int, complex], other: dict[int, complex]) -> float:
    squares = [abs(one[seq] - other[seq]) ** 2 for seq in one.keys() & other.keys()]
    return math.sqrt(sum(squares) / len(squares)) if squares else math.inf


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("inputs", nargs="+")
    parser.add_argument("--parts", type=int, nargs="+", default=[1, 2, 4])
    options = parser.parse_args()
    subprocess.run([sys.executable, "-c", "from detect.detector import *; compile_kernels()"], check=True)
    results = [search(options.inputs, parts) for parts in options.parts]
    print("  parts  wall s   CPU s  largest MB  meteors  shared with first  median px  worst px")
    for parts, (costs, meteors) in zip(options.parts, results, strict=True):
        nearest = [min((distance_px(one, other) for other in meteors), default=math.inf) for one in results[0][1]]
        shared = [distance for distance in nearest if distance < SAME_PX]
        apart = f"{median(shared or [0]):10.3f} {max(shared, default=0):9.3f}"
        print(f"{parts:7} {costs} {len(meteors):8} {len(shared):18} {apart}")


if __name__ == "__main__":
    main()
