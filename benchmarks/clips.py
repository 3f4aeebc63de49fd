"""CPU and memory of `meteord process` on your files: python benchmarks/clips.py FILE... [--against OTHER_METEORD]

With --cores it times one core against all instead. Searches take turns, since a shared computer's speed drifts.
"""

import argparse
import os
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median
from typing import NamedTuple


class Cost(NamedTuple):
    cpu_ms_a_frame: float
    wall_s: float
    largest_mb: float


def search(command: list[str], files: list[Path]) -> tuple[Cost, str]:
    """With the events that it prints."""
    with tempfile.TemporaryDirectory() as folder:
        said, found, began = Path(folder, "said"), Path(folder, "found"), time.monotonic()
        with said.open("w") as errors, found.open("w") as output:
            arguments = [*command, *(file.absolute() for file in files), "--out", Path(folder, "out")]
            with subprocess.Popen(arguments, stdout=output, stderr=errors, cwd=folder) as process:
                _, status, usage = os.wait4(process.pid, 0)
        wall_s, frames = time.monotonic() - began, re.search(r"searched ([\d,]+) frames", said.read_text())
        if status or not frames:
            sys.exit(said.read_text())
        cpu_ms = 1e3 * (usage.ru_utime + usage.ru_stime) / int(frames[1].replace(",", ""))
        return Cost(cpu_ms, wall_s, usage.ru_maxrss / 1024), found.read_text()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("files", nargs="+", type=Path)
    parser.add_argument("--against", type=Path, help="the command of another release")
    parser.add_argument("--cores", action="store_true")
    parser.add_argument("--runs", type=int, default=3)
    options = parser.parse_args()
    commands = {"this one": [sys.executable, "-m", "daemon", "process"]}
    if options.cores:
        commands["one core"] = [*commands["this one"], "--workers", "1"]
    if options.against:
        commands["the other"] = [str(options.against.absolute()), "process"]
    rounds = [[search(command, options.files) for command in commands.values()] for _ in range(options.runs)]
    for name, runs in zip(commands, zip(*rounds, strict=True), strict=True):
        columns = zip(Cost._fields, zip(*(cost for cost, _ in runs), strict=True), strict=True)
        figures = (f"{field} {median(each):.2f} ({min(each):.1f} to {max(each):.1f})" for field, each in columns)
        print(f"{name}: {', '.join(figures)}; {'the same' if runs[0][1] == rounds[0][0][1] else 'other'} events")


if __name__ == "__main__":
    main()
