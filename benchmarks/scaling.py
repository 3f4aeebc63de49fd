"""Time and memory of `meteord process` with four times the pixels and ten times the length.

python benchmarks/scaling.py needs 3.4 GB in the temporary folder.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path

METEORD = [sys.executable, "-m", "daemon"]
PERIOD_S = 0.031119
SHORT_FRAMES = 128  # Their cost, which is mostly that of starting, is taken off.


def measure(side: int, frames: int) -> tuple[float, float]:
    """CPU seconds, and the peak resident megabytes of the largest process."""
    with tempfile.TemporaryDirectory() as folder:
        path, config, log = (Path(folder, name) for name in ("night.vid", "sky.toml", "log"))
        # The same field at every size, so that the stars are the same.
        config.write_text(f"[simulation]\npixel_scale_arcmin = {1.73 * 512 / side}\n")
        sky = ["--size", str(side), "--seed", "1", "--start", "2026-10-07T05:00:00", "--config", str(config)]
        duration = ["--duration", str(frames * PERIOD_S)]
        for command in (["simulate", str(path), *sky, *duration], ["process", str(path), "--out", f"{folder}/out"]):
            with log.open("w") as file, subprocess.Popen([*METEORD, *command], stdout=file, stderr=file) as process:
                _, status, usage = os.wait4(process.pid, 0)
            if status:
                sys.exit(log.read_text())
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--frames", type=int, default=640, help=f"of the usual recording; above {SHORT_FRAMES}")
    parser.add_argument("--side", type=int, default=512, help="of the usual frame")
    parser.add_argument("--cores", type=int, default=1)
    options = parser.parse_args()
    if options.frames <= SHORT_FRAMES:
        parser.error(f"--frames must be above {SHORT_FRAMES}")
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[: options.cores])
    side, frames = options.side, options.frames

    # The least of three, since the first run fills the caches of kernels and stars, and starting varies.
    start_s = {each: min(measure(each, SHORT_FRAMES)[0] for _ in range(3)) for each in (side, 2 * side)}
    print("size         frames   CPU s  CPU ms a frame  ns a pixel  peak MB")
    for each, count in ((side, frames), (2 * side, frames), (side, 10 * frames)):
        cpu_s, peak_mb = measure(each, count)
        frame_ms = 1e3 * (cpu_s - start_s[each]) / (count - SHORT_FRAMES)
        size = f"{each} x {each}"
        print(f"{size:11} {count:7} {cpu_s:7.1f} {frame_ms:15.2f} {1e6 * frame_ms / each**2:11.1f} {peak_mb:8.0f}")


if __name__ == "__main__":
    main()
