"""Measures a camera's flaws from a few seconds of its frames, without searching them."""

from collections.abc import Iterable
from itertools import islice

import numpy as np

from detect.background.first_frames import LEARNING_FRAMES, MIN_LEARNING_FRAMES
from detect.background.model import Background
from detect.model.history import MAX_SIDE_PX, MIN_SIDE_PX, History
from detect.model.settings import BackgroundSettings
from detect.sensor.correct import Correction
from detect.sensor.flaws import Flaws
from kernels.decorators import Array

SURVEY_FRAMES = 64


def measure_flaws(frames: Iterable[Array], settings: BackgroundSettings, mask: Array | None = None) -> Flaws | None:
    """All but the widening of the stars, which calibration finds. None for frames that could not be searched."""
    raw = [np.array(frame, np.uint16, order="C") for frame in islice(frames, SURVEY_FRAMES)]
    if len(raw) < MIN_LEARNING_FRAMES or not MIN_SIDE_PX <= min(raw[0].shape) <= max(raw[0].shape) <= MAX_SIDE_PX:
        return None
    height, width = raw[0].shape
    history = History(width, height, np.zeros((height, width), bool) if mask is None else mask, 2.0)
    background = Background(settings, Correction(width, height, None, None), history)
    background.start(raw[:LEARNING_FRAMES])
    history.restart(0)
    for number, frame in enumerate(raw):
        history.advance(float(number))
        background.push(frame)
    background.renew_noise()
    return background.flaws
