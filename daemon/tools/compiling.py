"""Compiles every kernel that a station or `meteord doctor` will need, and shows how far it is."""

import time
from concurrent.futures import ThreadPoolExecutor, wait

from daemon.base.progress import LINE_EVERY_S
from daemon.base.wording import counted, duration
from daemon.errors import tell


def compile_all() -> None:
    from detect.detector import compile_kernels
    from kernels.cache import compiled_now

    tell("compiling the detector for this processor, which can take a minute.")
    began_at = time.monotonic()
    with ThreadPoolExecutor(1) as pool:
        jobs = [pool.submit(compile_kernels), pool.submit(_compile_simulator)]
        while wait(jobs, LINE_EVERY_S).not_done:
            tell(f"{counted(len(compiled_now), 'kernel')} compiled so far, in {duration(time.monotonic() - began_at)}.")
    for job in jobs:
        job.result()
    tell(f"the detector is ready; {counted(len(compiled_now), 'kernel')} had to be compiled.")


def _compile_simulator() -> None:
    from sim_camera import Meteor, SimulationSettings, Simulator

    list(Simulator(SimulationSettings(width=64, height=64, seed=1), meteors=[Meteor(2, 4, 9, 9, 30, 6, 14)]).frames(8))
