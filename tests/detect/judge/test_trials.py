from contextlib import closing

import numpy as np

from detect import DetectionSettings
from detect.detector import Detector
from detect.model.trials import FOUND, SNR, cells_at
from sim_camera import Meteor, SimulationSettings, Simulator
from tests.flux.skies import plate

SIDE_PX, FRAMES = 128, 900
METEORS = [Meteor(start + 0.3, 10, 10, 20 + start / 10, 10, 10, 3) for start in range(70, FRAMES - 30, 53)]


def searched(frames, **settings):
    with closing(Detector(DetectionSettings(**settings), SIDE_PX, SIDE_PX)) as detector:
        detector.set_plate(plate())
        reports = [report for frame in frames for report in detector.push(frame.pixels, frame.seq, frame.time)]
        return detector.take_trials(), sorted(map(repr, reports + detector.finish()))


def test_trials_are_found_as_they_grow_brighter_and_leave_no_trace():
    sky = SimulationSettings(width=SIDE_PX, height=SIDE_PX, seed=4)
    frames = list(Simulator(sky, 1.6e9, METEORS).frames(FRAMES))
    ((gains, trials), reports), (none, plain_reports) = searched(frames), searched(frames, measure_completeness=False)
    assert reports == plain_reports and len(reports) >= len(METEORS) and none is None
    assert trials[trials[:, SNR] < 6, FOUND].mean() < 0.2 and trials[trials[:, SNR] > 12, FOUND].mean() > 0.8
    noise_counts = np.median(np.std([frame.pixels for frame in frames[:64]], axis=0))
    assert 0.8 < np.median(gains) * noise_counts < 1.1


def test_what_lies_outside_the_frame_has_a_cell_of_its_own():
    pixels = np.array([(0, 0), (99.4, 49.4), (-0.6, 3), (3, 49.6), (np.nan, np.nan)])
    assert cells_at(pixels, (100, 50), (2, 4)).tolist() == [0, 7, 8, 8, 8]
