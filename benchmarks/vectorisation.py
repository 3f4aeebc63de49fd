"""Whether the kernels of the frame loop are vectorised, for AVX2 and for AVX-512: python benchmarks/vectorisation.py

Each kernel is compiled for each processor and never run, so this works on any x86 machine.
The exit status is 1 if one has no arithmetic on full-width registers.
"""

import os
import pickle
import re
import subprocess
import sys
from importlib import import_module

import numba

from detect.background.equalise import FrameView

KERNELS = {
    "detect.background.correct": ["_correct"],
    "detect.background.equalise": ["excess_sums"],
    "detect.background.whiten": ["relative_variance", "whiten_and_learn"],
    "detect.background.streak_noise": ["_add_up_bins", "_scale"],
    "detect.background.ripples": ["_bin_means", "_add_to_mean"],
    "detect.sensor.correlation": ["_filter_in_time", "_filter_in_image"],
    "detect.sensor.pickup": ["_remove_tones"],
    "detect.sensor.shake": ["_take_out"],
    "detect.cluster.exceedances": ["downscale", "exceed_maxpixel", "find_tuplets"],
    "detect.blind.smooth": ["smooth"],
    "detect.blind.search": ["double", "search"],
    "detect.blind.grow": ["grow"],
    "detect.tracks.template": ["draw", "frame_sums"],
}
# LLVM keeps to 256 bits in the loops that it vectorises itself for Intel's AVX-512, so AMD's stands for that.
PROCESSORS = {"AVX2": ("haswell", "ymm"), "AVX-512": ("znver4", "zmm")}


def kernels() -> dict:
    return {name: getattr(import_module(module), name) for module, names in KERNELS.items() for name in names}


def count(register: str) -> None:
    """Runs in a process of its own, since numba chooses its processor once."""
    signatures, arithmetic = (
        pickle.load(sys.stdin.buffer),
        re.compile(rf"^\s*vp?(add|sub|mul|fn?m|max|min).*%{register}", re.M),
    )
    for name, kernel in kernels().items():
        uncached = numba.jit(signatures[name], **kernel.targetoptions)(kernel.py_func)
        print(name, len(arithmetic.findall(uncached.inspect_asm(signatures[name]))))


def main() -> int:
    from detect.detector import compile_kernels

    compile_kernels()
    signatures = {name: kernel.signatures[0] for name, kernel in kernels().items() if kernel.signatures}
    signatures |= inner_signatures()
    failed = False
    for title, (processor, register) in PROCESSORS.items():
        settings = os.environ | {"NUMBA_CPU_NAME": processor, "NUMBA_CPU_FEATURES": ""}
        command = [sys.executable, __file__, register]
        lines = subprocess.run(
            command, input=pickle.dumps(signatures), env=settings, stdout=subprocess.PIPE, check=True
        )
        for name, instructions in map(str.split, lines.stdout.decode().splitlines()):
            print(f"{title:8} {name:18} {instructions:>4} instructions of arithmetic on {register} registers")
            failed |= instructions == "0"
    return int(failed)


def inner_signatures() -> dict:
    """These are called only by other kernels, which a warm cache holds whole."""
    import numpy as np

    from detect.background.equalise import Sums
    from detect.tracks.motion import Motion
    from detect.tracks.template import Swath

    single, double = np.zeros(1, np.float32), np.zeros(1)
    swath, motion = Swath(single, single, single, single, single, np.zeros(1, np.int64)), Motion.linear(0, 1, 0)
    calls = {"draw": (swath, motion, double, 1.0, single), "frame_sums": (swath, single, double, double)}
    image = np.zeros((1, 1), np.float32)
    sums = Sums(np.zeros((1, 1, 1), np.float32), image, image)
    calls["excess_sums"] = FrameView(image, image, image, image.astype(np.uint8)), image, 1.0, sums
    return {name: tuple(map(numba.typeof, arguments)) for name, arguments in calls.items()}


if __name__ == "__main__":
    sys.exit(count(sys.argv[1]) if len(sys.argv) > 1 else main())
