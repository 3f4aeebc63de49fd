from itertools import pairwise

import numpy as np
import pytest

from meteord_client.steer_mount import Bearing, SimulatedMount, Steering, frames_in_field, turn_deg


def place(time):
    """It crosses north at 10 degrees a second."""
    return {"time": time, "az": (355 + 10 * (time - 100)) % 360, "alt": 20.0}


@pytest.mark.parametrize(("rate", "least", "most"), [(2, 0, 0), (30, 12, 22), (1000, 27, 29)])
def test_the_mount_keeps_to_its_rate_and_a_faster_one_sees_more(rate, least, most):
    steering = Steering(mount := SimulatedMount(rate, 0, 28), Bearing(0, 0, 28), 0.03)
    picks = [place(100 + frame / 30) for frame in range(30)]
    for pick in picks:
        steering.hear({"id": "a", "picks": [pick], "ahead": [place(pick["time"] + s) for s in (0.1, 0.2, 0.5)]})
        steering.hear({"id": "b", "picks": [pick | {"alt": 80}], "ahead": [place(pick["time"] + 1) | {"alt": 80}]})
    assert least <= sum(frames_in_field(mount, {"picks": picks}, 1)) <= most
    way = [mount.at(time) for time in np.arange(99.9, 102, 0.01)]
    assert max(abs(turn) for ends in pairwise(way) for turn in turn_deg(*ends)) <= rate * 0.01001
    assert mount.at(200)[1:] == (0, 28)
