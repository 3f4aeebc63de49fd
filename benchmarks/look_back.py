"""How soon a browser plays a moment of a running station's recordings, and whether the search loses a frame by it.

python benchmarks/look_back.py [--seconds 120] [--camera SOURCE]

The recordings are short, so that they are as many as a night's, and none of them is left in memory.
"""

import argparse
import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from playwright.sync_api import sync_playwright

from daemon.storage.folder import StationFolder
from daemon.storage.footage import reels_between
from daemon.storage.snapshots import read_snapshot

CONFIGURATION = "[recording]\nfile_length_s = 2\n"
PLAYS = "[...document.querySelectorAll('video')].some((video) => video.currentTime > 0)"


def forget(folder):
    for path in folder.recordings.iterdir():
        with path.open("rb") as file:
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def delays_s(url, folder, count):
    reels, rng = reels_between(folder, 0, time.time()), np.random.default_rng(1)
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page()
        page.goto(f"{url}/look-back")
        for moment in rng.uniform(reels[0].begin_time, reels[-1].end_time - 10, count):
            forget(folder)
            began = time.monotonic()
            page.goto(f"{url}/look-back?moment={moment:.2f}", wait_until="commit")
            page.wait_for_function(f"() => {PLAYS}", polling=20)
            yield time.monotonic() - began
            time.sleep(4)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--seconds", type=float, default=120, help="to record before the first moment is played")
    parser.add_argument("--moments", type=int, default=12)
    parser.add_argument("--camera", help="a stream, instead of the simulated camera")
    options = parser.parse_args()

    with tempfile.TemporaryDirectory() as name:
        folder, config = StationFolder(Path(name, "out")), Path(name, "station.toml")
        config.write_text(CONFIGURATION)
        places = ["--out", folder.root, "--frames", f"ipc://{name}/frames", "--events", f"ipc://{name}/events"]
        places += ["--dashboard", "127.0.0.1:0", *(["--camera", options.camera] if options.camera else [])]
        command = [sys.executable, "-m", "daemon", "run", config, *places]
        with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True) as station:
            try:
                url = next(found[1] for line in station.stderr if (found := re.search(r"is at (\S+)/", line)))
                time.sleep(options.seconds)
                before = read_snapshot(folder, "detection").health
                delays = list(delays_s(url, folder, options.moments))
                after = read_snapshot(folder, "detection").health
            finally:
                station.terminate()
    print(f"playback began after {np.median(delays):.2f} s at the median, and {max(delays):.2f} s at most")
    lost = sum(after.frames_lost.values()) - sum(before.frames_lost.values())
    searched, shed = after.frames_searched - before.frames_searched, after.frames_shed - before.frames_shed
    print(f"meanwhile {searched} frames were searched, {shed} of them at less than full depth, and {lost} were lost")


if __name__ == "__main__":
    main()
