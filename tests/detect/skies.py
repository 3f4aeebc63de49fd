"""Small simulated skies, and the detector's reports on them."""

import numpy as np

from detect import DetectionSettings
from detect.detector import Detector
from detect.model.reports import MeasuredEvent
from sim_camera import SimulationSettings, Simulator

WIDTH, HEIGHT = 157, 131


def sky(meteors=(), movers=(), **settings):
    settings = {"width": WIDTH, "height": HEIGHT, "seed": 3} | settings
    return Simulator(SimulationSettings(**settings), meteors=list(meteors), movers=list(movers))


def search(frames, settings=None, **images):
    frames = list(frames)
    height, width = frames[0].pixels.shape
    detector = Detector(DetectionSettings.model_validate(settings or {}), width, height, **images)
    reports = [report for frame in frames for report in detector.push(frame.pixels, frame.seq, frame.time)]
    reports += detector.finish()
    detector.close()
    return reports


def meteors_in(reports):
    return [report for report in reports if isinstance(report, MeasuredEvent) and report.kind == "meteor"]


def errors_px(event, truth):
    """Distances of an event's picks from the true leading edges of whole streaks."""
    true = {pick["seq"]: complex(pick["x"], pick["y"]) for pick in truth["picks"] if pick["whole"]}
    return np.array([abs(complex(pick.x, pick.y) - true[pick.seq]) for pick in event.picks if pick.seq in true])
