"""Prints the events of frames, with no more than the detector needs: python -m tests.detect.arm_search FILE.npz"""

import json
import platform
import sys

import numpy as np

from detect import DetectionSettings
from detect.detector import Detector
from detect.model.reports import MeasuredEvent

with np.load(sys.argv[1]) as stored:
    frames, settings = stored["frames"], DetectionSettings.model_validate_json(str(stored["settings"]))
detector = Detector(settings, *frames.shape[:0:-1])
reports = [
    each for seq, frame in enumerate(frames) for each in detector.push(frame, seq, seq * settings.frame_period_s)
]
events = [each for each in reports + detector.finish() if isinstance(each, MeasuredEvent)]
detector.close()
rows = [[event.kind, event.significance, [[pick.seq, pick.x, pick.y] for pick in event.picks]] for event in events]
print(json.dumps({"machine": platform.machine(), "events": rows}))
