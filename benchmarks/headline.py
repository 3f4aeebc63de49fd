"""The headline figures of docs/performance.md, with the hardware: python benchmarks/headline.py

Speeds are medians of three runs, so leave the computer alone. On two cores it takes five minutes and 4.5 GB of disk.
With --curve it prints depth against speed instead, for several settings of the blind search.
"""

import argparse
import json
import os
import platform
import re
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from statistics import median
from typing import NamedTuple

import numba
from latency import delays_s

from kernels.cores import usable_cores

RUNS, LONG_FRAMES, MINUTE_FRAMES, CLIP_FRAMES = 3, 3072, 1928, 160
PERIOD_S, START = 0.031119, "2022-07-29T06:00:00"
EMPTY = "[simulation]\nseed = 1\nmeteors_per_minute = 0\n"
CURVE = {
    "Every window, seeds from 4.1 sigma": "window_step_frames = 1\nseed_sigma = 4.1\nmax_seeds = 1000",
    "Every second window": "window_step_frames = 2",
    "The defaults": "",
    "Seeds from 4.6 sigma": "seed_sigma = 4.6",
    "Seeds from 5.2 sigma": "seed_sigma = 5.2",
}


class Cost(NamedTuple):
    wall_s: float
    cpu_s: float
    events: list[str]


def meteord(*arguments: object, **options: object) -> str:
    command = [sys.executable, "-m", "daemon", *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, **options)
    if done.returncode:
        sys.exit(done.stderr)
    return done.stdout


def children_cpu_s() -> float:
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])


def process(video: Path, *arguments: object, **options: object) -> Cost:
    with tempfile.TemporaryDirectory() as out:
        began_s, began_cpu_s = time.monotonic(), children_cpu_s()
        lines = meteord("process", video, "--out", out, *arguments, **options).splitlines()
        return Cost(time.monotonic() - began_s, children_cpu_s() - began_cpu_s, lines)


def recording(folder: Path, name: str, frames: int, *arguments: object) -> Path:
    video = folder / f"{name}.vid"
    meteord(
        "simulate", video, "--duration", frames * PERIOD_S, "--seed", 1, "--start", START, "--overwrite", *arguments
    )
    return video


def cpu_ms(searches: Sequence[tuple[Path | str, ...]]) -> list[str]:
    """Of each search. They take turns, since a shared computer's speed drifts."""
    rounds = [[process(*search).cpu_s for search in searches] for _ in range(RUNS)]
    return [f"{median(runs) / LONG_FRAMES * 1e3:.1f} ms" for runs in zip(*rounds, strict=True)]


def depth(folder: Path, meteors: int, *arguments: object) -> str:
    study = "study", "sensitivity", "--out", folder / "study", "--json"
    found = json.loads(meteord(*study, "--seed", 1, "--meteors", meteors, *arguments))
    return "{half_at_ideal_snr:.2f} ± {half_at_ideal_snr_error:.2f}, with {false} false".format(**found)


def headline(folder: Path, meteors: int) -> Iterator[tuple[str, str]]:
    clip, minute = recording(folder, "clip", CLIP_FRAMES), recording(folder, "minute", MINUTE_FRAMES)
    colds = (os.environ | {"NUMBA_CACHE_DIR": str(folder / f"cache_{run}")} for run in range(RUNS))
    yield "Depth", depth(folder, meteors)
    skies = {"an empty sky": (), "every flaw of the camera": ("--hostile", "flaws")}
    videos = [
        (recording(folder, name, LONG_FRAMES, "--config", folder / "empty.toml", *skies[name]),) for name in skies
    ]
    yield from zip((f"CPU a frame with {name}" for name in skies), cpu_ms(videos), strict=True)
    pairs = [(process(minute, "--workers", 1), process(minute)) for _ in range(RUNS)]
    alone_s, shared_s = (median(cost.wall_s for cost in costs) for costs in zip(*pairs, strict=True))
    same = "the same" if all(one.events == other.events for one, other in pairs) else "DIFFERENT"
    yield "A file of 60 s", f"{alone_s:.1f} s on one core and {shared_s:.1f} s on all, with {same} events"
    yield "A clip of 5 s", f"{median(process(clip).wall_s for _ in range(RUNS)):.1f} s"
    yield "That clip with nothing compiled", f"{median(process(clip, env=cold).wall_s for cold in colds):.0f} s"
    for topic, seconds in delays_s(60)[1].items():
        ordered = sorted(seconds)
        yield (
            f"Delay of an {topic}",
            f"{1e3 * median(seconds):.0f} ms, and 95% within {1e3 * ordered[int(0.95 * len(ordered))]:.0f} ms",
        )


def curve(folder: Path, meteors: int) -> Iterator[tuple[str, str]]:
    video = recording(folder, "long", LONG_FRAMES, "--config", folder / "empty.toml")
    configs = [folder / f"blind_{number}.toml" for number in range(len(CURVE))]
    for config, settings in zip(configs, CURVE.values(), strict=True):
        config.write_text(f"[detection.blind]\n{settings}\n")
    costs = cpu_ms([(video, "--config", config) for config in configs])
    for name, config, cost in zip(CURVE, configs, costs, strict=True):
        yield name, f"{depth(folder, meteors, '--config', config)}; {cost} a frame"


def hardware() -> str:
    text = Path("/proc/cpuinfo").read_text()
    model = next(iter(re.findall(r"model name\s*: (.*)", text)), platform.machine())
    vectors = next(
        (name for flag, name in (("avx512bw", "AVX-512"), ("avx2", "AVX2"), ("asimd", "NEON")) if flag in text),
        "no wide vectors",
    )
    software = f"Python {platform.python_version()}, numba {numba.__version__}"
    return f"{usable_cores()} cores of {model} with {vectors}; {software}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--meteors", type=int, default=960, help="for each depth")
    parser.add_argument("--curve", action="store_true")
    options = parser.parse_args()
    print(f"{hardware()}\n\n| Figure | Result |\n|---|---|", flush=True)
    with tempfile.TemporaryDirectory() as scratch:
        Path(scratch, "empty.toml").write_text(EMPTY)
        for name, result in (curve if options.curve else headline)(Path(scratch), options.meteors):
            print(f"| {name} | {result} |", flush=True)


if __name__ == "__main__":
    main()
