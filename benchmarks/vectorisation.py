"""Whether the kernels of the frame loop are vectorised, for AVX2 and for AVX-512: python benchmarks/vectorisation.py

Each kernel is compiled for each processor and never run, so this works on any x86 machine.
The exit status is 1 if one has no arithmetic on full-width registers.
"""

import os
import re
import subprocess
import sys
from importlib import import_module

import numba

from kernels.compiling import signature_of

KERNELS = {
    "detect.sensor.correct": ["_correct"],
    "detect.background.equalise": ["excess_sums"],
    "detect.background.whiten": ["whiten_and_learn"],
    "detect.background.first_look": ["first_look"],
    "detect.background.finish": ["finish"],
    "detect.sensor.changes": ["_compare"],
    "detect.background.streak_noise": ["_add_up_bins"],
    "detect.background.ripples": ["_bin_means", "_add_to_mean"],
    "detect.sensor.correlation": ["_filter_in_time", "_filter_in_image"],
    "detect.sensor.pickup": ["_remove_tones"],
    "calibration.trail": ["_undo"],
    "detect.sensor.shake": ["_take_out"],
    "detect.search.cluster.exceedances": ["halve", "exceed_maxpixel", "find_tuplets"],
    "detect.search.blind.smooth": ["smooth"],
    "detect.search.blind.search": ["search_band"],
    "detect.search.blind.grow": ["grow"],
    "detect.tracks.template": ["template_sums"],
}
# LLVM keeps to 256 bits in the loops that it vectorises itself for Intel's AVX-512, so AMD's stands for that.
PROCESSORS = {"AVX2": ("haswell", "ymm"), "AVX-512": ("znver4", "zmm")}


def kernels() -> dict:
    return {name: getattr(import_module(module), name) for module, names in KERNELS.items() for name in names}


def count(register: str) -> None:
    """Runs in a process of its own, since numba chooses its processor once."""
    arithmetic = re.compile(rf"^\s*vp?(add|sub|mul|fn?m|max|min).*%{register}", re.M)
    for name, kernel in kernels().items():
        uncached = numba.jit(signature := signature_of(kernel), **kernel.targetoptions)(kernel.py_func)
        print(name, len(arithmetic.findall(uncached.inspect_asm(signature))))


def main() -> int:
    failed = False
    for title, (processor, register) in PROCESSORS.items():
        settings = os.environ | {"NUMBA_CPU_NAME": processor, "NUMBA_CPU_FEATURES": ""}
        command = [sys.executable, __file__, register]
        lines = subprocess.run(command, env=settings, stdout=subprocess.PIPE, check=True)
        for name, instructions in map(str.split, lines.stdout.decode().splitlines()):
            print(f"{title:8} {name:18} {instructions:>4} instructions of arithmetic on {register} registers")
            failed |= instructions == "0"
    return int(failed)


if __name__ == "__main__":
    sys.exit(count(sys.argv[1]) if len(sys.argv) > 1 else main())
