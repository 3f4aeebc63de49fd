"""A stream that soon follows another keeps what was learnt of the sky, if that still fits."""

import numpy as np
import pytest

from detect import DetectionSettings
from detect.detector import Detector
from detect.model.reports import TrackAlert
from sim_camera import Meteor
from tests.detect.skies import HEIGHT, WIDTH, meteors_in, sky


def after_a_pause(change, late_s=0.0):
    """What is reported of the 24 frames after a pause of 3 s, before the stream ends."""
    frames = list(sky([Meteor(208, 10, 30, 30, 50, 7, 12)], pixel_scale_arcmin=4).frames(290))
    detector = Detector(DetectionSettings(), WIDTH, HEIGHT)
    for frame in frames[:100]:
        detector.push(frame.pixels, frame.seq, frame.time)
    reports, at_once = detector.finish(), []
    for seq, frame in enumerate(frames[200:]):
        reports += detector.push(change(frame.pixels), seq, frame.time + late_s)
        at_once = reports.copy() if seq == 23 else at_once
    reports += detector.finish()
    detector.close()
    return [each for each in at_once if isinstance(each, TrackAlert)], meteors_in(reports)


def test_a_meteor_just_after_a_reconnection_is_alerted_in_flight():
    alerts, meteors = after_a_pause(lambda pixels: pixels)
    assert len(alerts) == len(meteors) == 1


@pytest.mark.parametrize(
    ("change", "late_s"),
    [
        (lambda pixels: np.roll(pixels, 3, axis=1), 0),
        (lambda pixels: (pixels * 2.5).clip(0, 65535).astype(np.uint16), 0),
        (lambda pixels: pixels, 600),
    ],
    ids=["moved", "gain", "late"],
)
def test_another_sky_is_learnt_again(change, late_s):
    alerts, meteors = after_a_pause(change, late_s)
    assert not alerts and len(meteors) == 1
