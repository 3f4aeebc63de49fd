"""Where the CPU of `meteord process` goes, beside what the memory allows: python benchmarks/time_budget.py night.vid

A kernel's floor is the time that the memory needs for the bytes which it reads and writes.
"""

import os
import sys
import tempfile
import time
from collections import Counter
from contextlib import redirect_stdout, suppress
from pkgutil import resolve_name

# What is timed, with its bytes for each pixel. Time within another part counts only there.
PARTS = {
    "Transforming and searching windows": (["detect.search.blind.front_end:search_band"], 5),
    "Smoothing and transposing": (["detect.search.blind.front_end:smooth"], 9),
    "Growing seeds": (["detect.search.blind.front_end:grow"], 0),
    "Whitening and learning": (["detect.background.model:whiten_and_learn", "detect.background.model:finish"], 38),
    "Following the sky, the sensor and the noise": (["detect.background.model:Background.push"], 8),
    "Comparing frames": (["detect.sensor.exposures:Exposures.look"], 5),
    "The cluster front end": (["detect.search.cluster.front_end:ClusterFrontEnd.cues"], 17),
    "Tracks, decoys, and Python between kernels": (["detect.detector:Detector._step"], 0),
    "Trials for the flux": (["detect.judge.trials:TrialRunner.run_if_due"], 0),
    "Calibration": (["daemon.pipeline.calibrating:SkyCalibration.push"], 0),
    "Reading": (["acquisition.vid_reader:VidReader.frame_at"], 4),
    "Loading kernels, and starting each part": (
        [
            "daemon.tools.process.cores:compile_kernels",
            "detect.detector:Detector.__init__",
            "detect.background.model:Background.start",
        ],
        0,
    ),
}
spent_s: Counter[str] = Counter()


def time_calls(part: str, name: str) -> None:
    module, path = name.split(":")
    owner, _, attribute = path.rpartition(".")
    holder = resolve_name(f"{module}:{owner}")
    function = getattr(holder, attribute)

    def timed(*arguments, **options):
        began_s = time.thread_time() - spent_s.total()
        result = function(*arguments, **options)
        spent_s[part] += time.thread_time() - spent_s.total() - began_s
        return result

    setattr(holder, attribute, timed)


def bytes_per_s() -> float:
    import numpy as np

    block, times_s = np.ones(64 << 20, np.int32), []
    for _ in range(9):
        began = time.perf_counter()
        block.max()
        times_s.append(time.perf_counter() - began)
    return block.nbytes / np.median(times_s)


def main(video: str) -> None:
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    for part, (names, _) in PARTS.items():
        for name in names:
            time_calls(part, name)
    app, reader = resolve_name("daemon.cli:app"), resolve_name("acquisition:VidReader")
    spent_s["Imports"] = time.process_time()
    with tempfile.TemporaryDirectory() as out, redirect_stdout(sys.stderr), suppress(SystemExit):
        app(["process", video, "--out", out, "--workers", "1"])
    spent_s["Refinement, writing and the rest"] = time.process_time() - spent_s.total()
    with reader(video) as recording:
        frames, pixels, rate = len(recording), recording.layout.width * recording.layout.height, bytes_per_s()
    print(f"The memory gives {rate / 1e9:.0f} GB a second.\n\n| Part | ms a frame | Floor |\n|---|---|---|")
    for part, seconds in [*spent_s.most_common(), ("All", spent_s.total())]:
        size = sum(size for _, size in PARTS.values()) if part == "All" else PARTS.get(part, (0, 0))[1]
        print(f"| {part} | {1e3 * seconds / frames:.2f} | {f'{1e3 * size * pixels / rate:.2f}' if size else ''} |")


if __name__ == "__main__":
    main(sys.argv[1])
