"""Accuracy and cost of calibration, against the simulator's truth: python benchmarks/plates.py --help"""

import argparse
import json
import math
import tempfile
import time
from pathlib import Path

import numpy as np

from acquisition import VidReader
from daemon.config.settings import Settings
from daemon.pipeline.wiring import FrameSource
from sim_camera import SimulationSettings, Simulator

START = 1_791_334_812.0
STACK_FRAMES, FRAMES_APART = 32, 322  # calibration looks at no others


def calibration_of(camera, size, folder):
    from daemon.pipeline.calibrating import SkyCalibration

    return SkyCalibration(Settings(), FrameSource(camera, size), [Path(folder)], live=False)


def watch(sky: SimulationSettings, stacks: int, start: float = START):
    """The simulator, and the calibration after each stack."""
    simulator = Simulator(sky, start)
    with tempfile.TemporaryDirectory() as folder:
        calibration = calibration_of(sky.camera_code, (sky.width, sky.height), folder)
        for first in range(0, stacks * FRAMES_APART, FRAMES_APART):
            for seq in range(first, first + STACK_FRAMES):
                calibration.push(simulator.frame(seq))
            yield simulator, calibration.latest


def pointings(options) -> None:
    """Blind solves from one second of frames, with other pointings, lenses and skies each time."""
    from calibration.sky import Sky, angle_deg

    rng, errors_deg = np.random.default_rng(options.seed), []
    ranges = {"azimuth_deg": (0, 360), "altitude_deg": (12, 90), "roll_deg": (-180, 180), "distortion": (-0.04, 0.04)}
    ranges |= {"psf_sigma_px": (0.6, 2), "zero_point_mag": (15, 18), "sky_electrons": (3, 60)}
    for seed in range(options.count):
        drawn = {name: round(rng.uniform(*limits), 3) for name, limits in ranges.items()}
        sky = SimulationSettings(seed=seed, pixel_scale_arcmin=rng.uniform(1.1, 2.6), **drawn)
        ((simulator, found),) = watch(sky, 1, START + rng.uniform(0, 3e7))
        if found.plate is None:
            print(f"unsolved: {drawn}")
            continue
        pixels, j2000 = rng.uniform(0, 511, (500, 2)), Sky(None, None)
        ours = Sky(found.plate.place, found.time).j2000(found.plate.directions(pixels))
        true = simulator.pixels_to_j2000(*pixels.T, found.time)
        errors_deg.append(_rms(angle_deg(j2000.directions(*ours), j2000.directions(*true))))
        if errors_deg[-1] > 0.003:
            print(f"{errors_deg[-1]:.4f} degrees with {found.plate.stars} stars: {drawn}")
    print(f"solved {len(errors_deg)} of {options.count}; rms error over the field in degrees: ", end="")
    print(f"median {np.median(errors_deg):.5f}, worst {max(errors_deg):.5f}")


def flat(options) -> None:
    """The flat's error as a station learns it."""
    sky = SimulationSettings(seed=options.seed, pixel_response_sigma=0.03, **json.loads(options.sky))
    name, stacks = None, round(options.minutes * 6)
    for stack, (simulator, found) in enumerate(watch(sky, stacks), start=1):
        if found.flat and (found.flat.name != name or stack == stacks):
            name, true = found.flat.name, simulator.flat / np.median(simulator.flat)
            print(f"{stack / 6:5.1f} min: {name}, {_rms(found.flat.response / true - 1):.2%} rms")


def errors(options) -> None:
    """True errors over reported ones, for the events of a folder and the truth file of its recording."""
    from daemon.storage.folder import StationFolder
    from daemon.storage.listing import stored_events

    true = {}
    for meteor in json.loads(options.truth.read_text())["meteors"]:
        ends = [complex(pick["x"], pick["y"]) for pick in (meteor["picks"][0], meteor["picks"][-1])]
        for pick in meteor["picks"]:
            if pick["whole"] and ends[0] != ends[1]:
                true.setdefault(pick["seq"], []).append((pick, (ends[1] - ends[0]) / abs(ends[1] - ends[0])))
    ratios = {"along": [], "across": [], "on the sky": [], "magnitude": []}
    for pick in (pick for event in stored_events(StationFolder(options.folder)) for pick in event.to_map()["picks"]):
        for real, heading in true.get(pick["seq"], []) if pick["measured_ra"] and pick["mag_error"] else []:
            if math.hypot(pick["x"] - real["x"], pick["y"] - real["y"]) < 3:
                miss = complex(pick["measured_x"] - real["x"], pick["measured_y"] - real["y"]) / heading
                east = ((pick["measured_ra"] - real["ra"] + 180) % 360 - 180) * math.cos(math.radians(real["dec"]))
                apart_deg = math.hypot(east, pick["measured_dec"] - real["dec"])
                ratios["along"].append(miss.real / pick["along_error_px"])
                ratios["across"].append(miss.imag / pick["across_error_px"])
                ratios["on the sky"].append(apart_deg / math.hypot(pick["along_error_deg"], pick["across_error_deg"]))
                ratios["magnitude"].append((pick["mag"] - real["mag"]) / pick["mag_error"])
    for name, values in ratios.items():
        print(f"{name}: rms of true over reported error {_rms(values):.2f}, in {len(values)} picks")


def cost(options) -> None:
    """CPU that calibration adds to the search of a VID file, imports included."""
    with VidReader(options.recording) as reader, tempfile.TemporaryDirectory() as folder:
        import detect.detector  # noqa: F401 (the search has paid for numba already)

        spent_s = -time.process_time()
        calibration = calibration_of(reader.camera, (reader.width, reader.height), folder)
        spent_s, frames = spent_s + time.process_time(), 0
        for frame in reader:
            began = time.process_time()
            calibration.push(frame)
            spent_s, frames = spent_s + time.process_time() - began, frames + 1
    print(f"{spent_s:.2f} CPU s, {1e3 * spent_s / frames:.2f} ms a frame; {calibration.readings()}")


def _rms(values) -> float:
    return float(np.sqrt(np.mean(np.square(values))))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    commands = parser.add_subparsers(required=True)
    arguments = {
        pointings: {"--count": {"type": int, "default": 60}, "--seed": {"type": int, "default": 1}},
        flat: {
            "--minutes": {"type": float, "default": 30},
            "--seed": {"type": int, "default": 1},
            "--sky": {"default": "{}", "help": "settings of the simulator, as JSON"},
        },
        errors: {"folder": {"type": Path}, "truth": {"type": Path}},
        cost: {"recording": {"type": Path}},
    }
    for run, names in arguments.items():
        command = commands.add_parser(run.__name__, help=run.__doc__)
        command.set_defaults(run=run)
        for name, how in names.items():
            command.add_argument(name, **how)
    options = parser.parse_args()
    options.run(options)
