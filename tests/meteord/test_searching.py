import numpy as np
import pytest

import meteord
from detect import DetectionSettings
from detect.detector import Detector
from sim_camera import Meteor
from tests.detect.skies import HEIGHT, WIDTH, meteors_in, sky

FRAMES = np.array([frame.pixels for frame in sky([Meteor(50.3, 12, 20, 30, 20, 7, 12)]).frames(80)])


@pytest.mark.parametrize(
    ("gain", "offset", "kind"), [(1 / 65_535, 0, "f4"), (1e-9, -3e-6, "f8"), (4000, -(10**7), "i8")]
)
def test_frames_of_any_type_and_scale_give_the_same_meteor(gain, offset, kind):
    frames, detector = (FRAMES * float(gain) + offset).astype(kind), Detector(DetectionSettings(), WIDTH, HEIGHT)
    pushed = [report for seq, frame in enumerate(frames) for report in detector.push(frame, seq, seq / 32)]
    (usual,), (searched,) = (meteord.search(each, fps=32) for each in (FRAMES, frames))
    (own,) = meteors_in(pushed + detector.finish())
    for event in (searched, own):
        assert event.kind == "meteor" and event.speed_px_per_frame == pytest.approx(7, abs=0.1)
        assert sum(pick.sum for pick in event.picks) == pytest.approx(gain * sum(p.sum for p in usual.picks), rel=0.1)


@pytest.mark.parametrize(
    ("frames", "words"), [(FRAMES[0], "frame, row, column"), (FRAMES * np.nan, "NaN"), (FRAMES[:2], "too few")]
)
def test_what_cannot_be_searched_is_refused(frames, words):
    with pytest.raises(meteord.UserError, match=words):
        meteord.search(frames, fps=32)
