"""Two replayed stations at once on two cores: python benchmarks/two_stations.py [RECORDING]

The exit status is 1 if either loses a frame or sheds depth.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from watched_station import WatchedStation, has_lost_nothing, watch_to_the_end

CONFIGURATION = "[recording]\nfile_length_s = 30\nquota_gb = 4\n[snippets]\nquota_gb = 1"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("recording", type=Path, nargs="?", help="a VID file; by default one is simulated")
    parser.add_argument("--duration", type=float, default=60, help="seconds to play, at most")
    options = parser.parse_args()
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:2])
    with tempfile.TemporaryDirectory() as scratch:
        recording = options.recording or Path(scratch, "night.vid")
        if not options.recording:
            simulate = ["simulate", str(recording), "--seed", "1", "--duration", str(options.duration)]
            subprocess.run([sys.executable, "-m", "daemon", *simulate], check=True, stdout=sys.stderr)
        replay = "--replay", recording, "--duration", options.duration
        stations = [WatchedStation(Path(scratch, name), CONFIGURATION, *replay) for name in "ab"]
        watch_to_the_end(*stations)
        results = [station.figures() for station in stations]
    for figures in results:
        print(json.dumps(figures))
    sys.exit(not all(has_lost_nothing(figures) and not figures["frames_shed"] for figures in results))


if __name__ == "__main__":
    main()
