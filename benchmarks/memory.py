"""Accounts for every large array of a live search: python benchmarks/memory.py [--size 1280x720] [--video]

Only the pages that have been touched count, as only they take memory.
"""

import argparse
import ctypes
import mmap
import tempfile
from collections import Counter, deque
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import numpy as np
import psutil

from acquisition import CameraCode
from acquisition.camera import FrameFormat
from daemon.base.memory import give_back_freed_memory
from daemon.config.settings import Settings
from daemon.pipeline.fitting import fitted_to
from daemon.pipeline.pipeline import Pipeline
from daemon.pipeline.wiring import FrameSource, Outputs
from daemon.storage.catalogue import Catalogue
from daemon.storage.folder import StationFolder
from sim_camera import SimulationSettings, Simulator
from sim_camera.ip_camera.camera import wide_sky

OURS = ("detect", "calibration", "daemon", "acquisition")


def resident_bytes(array: np.ndarray) -> int:
    first = array.ctypes.data // mmap.PAGESIZE * mmap.PAGESIZE
    size = array.ctypes.data + array.nbytes - first
    pages = np.zeros(-(-size // mmap.PAGESIZE), np.uint8)
    ctypes.CDLL(None).mincore(ctypes.c_void_p(first), ctypes.c_size_t(size), ctypes.c_void_p(pages.ctypes.data))
    return min(int((pages & 1).sum()) * mmap.PAGESIZE, array.nbytes)


def arrays_of(root: object) -> Counter[str]:
    """Bytes, by the first class and field that are found to hold them."""
    sizes: Counter[str] = Counter()
    seen, waiting = set(), deque([("", root)])
    while waiting:
        name, value = waiting.popleft()
        while isinstance(value, np.ndarray) and isinstance(value.base, np.ndarray):
            value = value.base
        if id(value) in seen:
            continue
        seen.add(id(value))
        if isinstance(value, np.ndarray):
            sizes[name] += resident_bytes(value)
        elif isinstance(value, list | tuple | deque):
            waiting += ((name, each) for each in value)
        elif type(value).__module__.startswith(OURS) and hasattr(value, "__dict__"):
            waiting += ((f"{type(value).__name__}.{field}", each) for field, each in vars(value).items())
    return sizes


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", default="512x512")
    parser.add_argument("--video", action="store_true", help="of 8 bits")
    parser.add_argument("--frames", type=int, default=600)
    options = parser.parse_args()
    width, height = map(int, options.size.split("x"))
    sky = SimulationSettings(width=width, height=height, seed=1)
    sky = wide_sky(sky) if options.video else sky
    format = FrameFormat(width, height, sky.frame_period_s, *((255, "video") if options.video else (None, "emccd")))
    levels = np.rint(255 * np.linspace(0, 1, 2**16) ** 0.45) if options.video else np.arange(2**16)
    source = FrameSource(CameraCode.parse("01A"), format.size, kind=format.kind)
    with (
        tempfile.TemporaryDirectory() as folder,
        closing(Catalogue(StationFolder(Path(folder)))) as catalogue,
        closing(Pipeline(source, Outputs(catalogue), fitted_to(format, Settings()), live=True)) as pipeline,
    ):
        for frame in Simulator(sky, meteors=[]).frames(options.frames):
            pipeline.push(replace(frame, pixels=levels.astype(np.uint16)[frame.pixels]))
        give_back_freed_memory()
        sizes, whole = arrays_of(pipeline), psutil.Process().memory_info().rss
    print("    MB  bytes a pixel")
    rest = "Python, libraries, kernels, the star catalogue and the simulator", whole - sizes.total()
    for name, size in [*sizes.most_common(), ("All arrays", sizes.total()), rest]:
        if size >= width * height:
            print(f"{size / 1e6:6.1f} {size / width / height:6.0f}  {name}")


if __name__ == "__main__":
    main()
