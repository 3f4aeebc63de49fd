"""Fills both caches of kernels side by side: the one that users get, and the tests' own with bounds checks."""

import importlib
import multiprocessing


def compile_all(bounds_checked):
    if bounds_checked:
        importlib.import_module("tests.conftest")
    from detect.detector import compile_kernels
    from sim_camera import SimulationSettings, Simulator
    from sim_camera.hostile_settings import typical

    compile_kernels()
    list(
        Simulator(SimulationSettings(width=64, height=64, seed=1, hostile=typical("all", "flaws", "denoising"))).frames(
            400
        )
    )


if __name__ == "__main__":
    importlib.import_module("matplotlib.font_manager")  # or the first process to draw warns that it lists the fonts
    with multiprocessing.get_context("spawn").Pool(2, maxtasksperchild=1) as pool:
        pool.map(compile_all, [True, False], chunksize=1)
