"""What the tests of calibration share: a small camera, and ways to feed it to the product."""

from contextlib import closing

import numpy as np

from acquisition import CameraCode
from calibration.sky import Sky, angle_deg
from daemon.config.settings import Settings
from daemon.pipeline.calibrating import SkyCalibration
from daemon.pipeline.pipeline import Pipeline
from daemon.pipeline.wiring import FrameSource, Outputs
from daemon.storage.catalogue import Catalogue
from daemon.storage.folder import StationFolder
from daemon.storage.listing import stored_events
from sim_camera import SimulationSettings, Simulator

CAMERA = CameraCode.parse("02F")
START = 1_791_334_812.0
SIZE = 256
FRAMES_APART = 322  # from one stack to the next
OVERCAST = {"star_limit_mag": -5}


def simulator(meteors=(), start=START, **changes):
    """A field of 7.4 degrees, which is about the least that is solved without a setting."""
    settings = {"width": SIZE, "height": SIZE, "seed": 3, "distortion": 0.01, "roll_deg": 20} | changes
    return Simulator(SimulationSettings(**settings), start, meteors)


def mean_image(camera, frames=16):
    return np.mean([frame.pixels for frame in camera.frames(frames)], axis=0)


def apart_deg(a, b):
    """Between two pairs of RA and Dec."""
    j2000 = Sky(None, None)
    return angle_deg(j2000.directions(*np.array(a, float)), j2000.directions(*np.array(b, float)))


def plate_error_deg(plate, camera, time):
    pixels = plate.grid()
    ours = Sky(plate.place, time).j2000(plate.directions(pixels))
    return rms(apart_deg(ours, camera.pixels_to_j2000(*pixels.T, time)))


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))


def calibration_in(folder, size=SIZE, **tables):
    return SkyCalibration(Settings(**tables), FrameSource(CAMERA, (size, size)), [folder / "calibration"], live=False)


def show(calibration, camera, stacks):
    """Gives it only the frames that it would look at."""
    for stack in stacks:
        for seq in range(stack * FRAMES_APART, stack * FRAMES_APART + 32):
            calibration.push(camera.frame(seq))
    return calibration.latest


def search(root, frames, camera=CAMERA, live=False, size=SIZE, **tables):
    """The folder's events, what was announced, and the last readings."""
    root.mkdir(exist_ok=True)
    folder, said = StationFolder(root), []
    settings = Settings(snippets={"enabled": False}, detection={"detector": "cluster"}, **tables)
    with closing(Catalogue(folder)) as catalogue:
        outputs = Outputs(catalogue, lambda topic, record: said.append((topic, record.to_map())))
        with closing(Pipeline(FrameSource(camera, (size, size)), outputs, settings, live=live)) as pipeline:
            for frame in frames:
                pipeline.push(frame)
            pipeline.end_stream()
            readings = pipeline.readings()
    return [event.to_map() for event in stored_events(folder)], said, readings.to_map()
