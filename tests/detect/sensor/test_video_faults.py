"""A rolling shutter, and a picture that freezes."""

from contextlib import closing

import numpy as np
import pytest

from detect import DetectionSettings
from detect.detector import Detector
from sim_camera import Meteor
from tests.detect.skies import HEIGHT, WIDTH, meteors_in, search, sky


@pytest.mark.parametrize(("y", "direction_deg"), [(8, 80), (122, 265)])
def test_speeds_are_true_through_a_rolling_shutter(y, direction_deg):
    frames = list(sky([Meteor(50.3, 16, 70, y, direction_deg, 7, 20)], rolling_shutter=1).frames(90))
    errors = []
    for settings in ({"rolling_shutter": 1}, {}):
        (event,) = meteors_in(search(frames, settings))
        times, rows = np.array([(pick.time - frames[0].time, pick.y) for pick in event.picks[1:-1]]).T
        true_rows_per_s = 7 * np.sin(np.radians(direction_deg)) / DetectionSettings().frame_period_s
        errors += [np.polyfit(times, rows, 1)[0] / true_rows_per_s - 1, event.speed_px_per_frame / 7 - 1]
    assert abs(errors[0]) < 0.003 and abs(errors[1]) < 0.01 and abs(errors[2]) > 0.04


@pytest.mark.parametrize("first_frozen", [0, 100])
def test_a_frozen_picture_is_noticed_and_the_sky_counts_again_after_it(first_frozen):
    simulator, states = sky(), []
    still = simulator.frame(first_frozen).pixels
    with closing(Detector(DetectionSettings(), WIDTH, HEIGHT)) as detector:
        for seq in range(1500):
            detector.push(still if first_frozen <= seq < 1000 else simulator.frame(seq).pixels, seq, seq / 32)
            states.append((detector.readings().frozen, detector.readings().blinded))
    assert set(states[400:1000]) == {(True, True)} and set(states[1300:]) == {(False, False)}
