import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from detect import DetectionSettings
from detect.search.cluster.tracker import Tracker
from tests.detect.plain import angles, seeds


@given(seeds, angles, st.floats(2, 30), st.integers(0, 15))
def test_a_straight_flight_among_clutter_is_cued_with_its_motion(seed, angle, speed, clutter):
    rng, tracker = np.random.default_rng(seed), Tracker(DetectionSettings(), 1)
    velocity = speed * np.exp(1j * angle)
    for seq in range(60):
        strays = 5000 + rng.uniform(0, 500, (clutter, 2)) @ (1, 1j)
        cues = tracker.push(seq, np.r_[strays, [velocity * (seq + 0.5)] * (seq != 50)])
        own = [cue for cue in cues if cue.motion.place.real < 2500]
        assert len(own) == (seq >= DetectionSettings().min_frames - 1 and seq != 50)
    (cue,) = own
    assert (cue.first, cue.stop) == (35, 60)
    assert (cue.motion.at(0), cue.motion.heading * cue.motion.speed) == pytest.approx((0, velocity), abs=1e-6)


@pytest.mark.parametrize("place_at", [lambda seq: 9 + 9j, lambda seq: 50j * seq, lambda seq: 20 * seq + 6j * (seq % 2)])
def test_what_stands_or_races_or_weaves_is_not_cued(place_at):
    tracker = Tracker(DetectionSettings(), 1)
    assert not [cue for seq in range(30) for cue in tracker.push(seq, np.array([place_at(seq)], complex))]
