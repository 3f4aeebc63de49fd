import numpy as np
import pytest

from orbits.earth import dot, unit
from orbits.motion import SURGES
from orbits.track import CameraTrack
from orbits.trajectory import rough_fit
from tests.orbits.flights import observe


@pytest.fixture(params=[False, True], ids=["lawful", "surging"])
def fitted(request):
    cameras = {"01F": 0, "02F": 0.1, "03F": -0.05, "04F": 0}
    flight, parameters = rough_fit([CameraTrack(observe(0, name, clock_off_s=off)) for name, off in cameras.items()], 1)
    if request.param:
        flight.allow_surges(parameters)
        parameters[SURGES] = 0.5
    return flight, parameters


def test_the_misses_are_those_of_the_modelled_positions(fitted):
    flight, parameters = fitted
    modelled = unit(flight.positions_km(parameters, flight.times_s(parameters)) - flight.site_km)
    axes = np.concatenate([track.axes for track in flight.tracks])
    assert flight.misses_rad(parameters) == pytest.approx(-dot(axes, modelled[:, None]), abs=1e-10)


def test_stepping_all_clocks_at_once_gives_the_slope_by_each(fitted):
    flight, parameters = fitted
    residuals, jacobian = flight.linearised(parameters)
    plain = (
        np.array([flight.residuals(parameters + step) - residuals for step in 1e-6 * np.eye(len(parameters))]).T / 1e-6
    )
    is_used = np.ones(len(parameters), bool)
    is_used[SURGES] = parameters[SURGES] != 0
    assert jacobian[:, is_used] == pytest.approx(plain[:, is_used], abs=0.01)
