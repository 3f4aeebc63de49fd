"""Whether a station loses frames or leaks over time. The exit status is 1 if it does.

python benchmarks/soak.py hour      an hour in real time at full size, in 5 GB of the temporary folder
python benchmarks/soak.py nights    30 nights on a fast clock, with small frames
"""

import argparse
import json
import sys
import tempfile
from itertools import groupby
from pathlib import Path
from statistics import median

from watched_station import PROCESSES, Usage, WatchedStation, has_lost_nothing, watch_to_the_end

DAY_S = 86_400
ALLOWED_GROWTH = Usage(memory_mb=20, descriptors=2, threads=1)

HOUR = """
[recording]
file_length_s = 30
quota_gb = 4
[snippets]
quota_gb = 1
[simulation]
width = {size}
height = {size}
meteors_per_minute = 6
"""

# The roof opens for a while at local midnight, with the Moon allowed for, so that every night has its frames.
NIGHTS = """
[recording]
file_length_s = 30
quota_gb = 0.2
[snippets]
quota_gb = 0.05
buffer_mb = 10
[simulation]
width = 64
height = 64
meteors_per_minute = 10
min_peak_db = 8
max_speed_px_per_frame = 6
[night]
max_illuminance_lux = 0.5
dark_frames = 16
[scenario]
start = 2026-10-07T04:00:00Z
duration_s = {duration_s}
speed = {speed}
idle_speed = 100000
[[scenario.faults]]
kind = "roof_closed"
at_s = 0
for_s = 3600
[[scenario.faults]]
kind = "roof_closed"
at_s = {closes_s}
for_s = {closed_s}
every_s = 86400
times = {nights}
"""


def growth(samples: list[Usage]) -> dict[str, list[float]]:
    """The median of the run's second quarter, and of its last. The first is left to fill buffers and caches."""
    quarter = max(1, len(samples) // 4)
    parts = samples[quarter : 2 * quarter], samples[-quarter:]
    return {name: [round(median(getattr(each, name) for each in part), 1) for part in parts] for name in Usage._fields}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("soak", choices=["hour", "nights"])
    parser.add_argument("--duration", type=float, default=3600, help="seconds, for `hour`")
    parser.add_argument("--size", type=int, default=512, help="pixels a side, for `hour`")
    parser.add_argument("--nights", type=int, default=30)
    parser.add_argument("--open", type=float, default=100, help="seconds of observing a night, at 32 frames each")
    parser.add_argument("--speed", type=float, default=8, help="times real time, while the nights' frames flow")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch, "station")
        if options.soak == "hour":
            station = WatchedStation(folder, HOUR.format(size=options.size), "--duration", options.duration)
        else:
            times = {"duration_s": options.nights * DAY_S, "closes_s": 3600 + options.open}
            text = NIGHTS.format(closed_s=DAY_S - options.open, nights=options.nights, speed=options.speed, **times)
            station = WatchedStation(folder, text)
        watch_to_the_end(station)
        figures = station.figures()
    states = [state for state, _ in groupby(health["state"] for health in station.health["acquisition"])]
    usage = {process: growth(station.usage[process]) for process in PROCESSES}
    is_flat = all(
        late - early <= getattr(ALLOWED_GROWTH, name) for each in usage.values() for name, (early, late) in each.items()
    )
    print(json.dumps(figures | {"spells_observed": states.count("observe"), "early_and_late": usage, "flat": is_flat}))
    sys.exit(not (is_flat and has_lost_nothing(figures)))


if __name__ == "__main__":
    main()
