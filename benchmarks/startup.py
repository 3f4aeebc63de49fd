"""How long the light commands take from start to end: python benchmarks/startup.py [--repeats N]"""

import argparse
import resource
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from daemon.storage.folder import StationFolder
from daemon.storage.snapshots import PROCESSES, HealthSnapshot, health_folder, write_snapshot


def report(arguments: list[str], repeats: int) -> None:
    times_s, cpu_s = [], -sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    for _ in range(repeats):
        began = time.perf_counter()
        result = subprocess.run([Path(sys.executable).with_name("meteord"), *arguments], capture_output=True)
        times_s.append(time.perf_counter() - began)
        assert result.stdout and not result.stderr, result.stderr
    cpu_s += sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    median_s = statistics.median(times_s)
    print(f"meteord {arguments[0]}: median {median_s:.2f} s, most {max(times_s):.2f} s, CPU {cpu_s / repeats:.2f} s")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=15)
    repeats = parser.parse_args().repeats
    with tempfile.TemporaryDirectory() as scratch:
        folder = StationFolder(Path(scratch))
        health_folder(folder).mkdir()
        for process in PROCESSES:
            health = {"process": process, "status": "stopped", "alarms": [], "time": time.time(), "free_disk_gb": 1.0}
            write_snapshot(folder, HealthSnapshot(station={"camera": "02F"}, health=health, kept={}, started_time=0))
        report(["--help"], repeats)
        report(["status", scratch], repeats)


if __name__ == "__main__":
    main()
