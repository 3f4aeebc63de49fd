import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.speed_bias import errors
from orbits import group, solve
from orbits.plate_errors import PlateErrors
from orbits.track import CameraTrack
from tests.orbits.flights import PLACES, meteor, observe, radiant_error_deg, through_a_plate


@given(st.integers(0, 999))
def test_whitening_gives_the_chi_square_of_the_full_covariance(seed):
    rng, track = np.random.default_rng(seed), CameraTrack(observe(0, "01F"))
    error_rad, misses = rng.uniform(1e-5, 1e-3, track.error_rad.shape), rng.normal(0, 1e-3, track.error_rad.shape)
    whitened = PlateErrors([track], error_rad, np.ones(1)).whitened(misses / error_rad)
    for axis in range(2):
        slope = (track.travelled_rad - np.average(track.travelled_rad, weights=error_rad[:, axis] ** -2)) / np.radians(
            40
        )
        covariance = np.diag(error_rad[:, axis] ** 2) + np.radians(0.03) ** 2 * (1 + np.outer(slope, slope))
        expected = misses[:, axis] @ np.linalg.solve(covariance, misses[:, axis])
        assert np.square(whitened[:, axis]).sum() == pytest.approx(expected)


@pytest.mark.parametrize("bad", [[], ["03F"], ["01F", "05G"]])
@pytest.mark.parametrize("number", [0, 1])
def test_twelve_cameras_give_one_orbit_and_outvote_the_bad_ones(number, bad):
    rng = np.random.default_rng(number)
    cameras = [site + letter for site in PLACES for letter in "FG"]
    shifts_deg = {camera: rng.normal(0, 0.03, 2) + 0.6 * (camera in bad) for camera in cameras}
    seen = [
        through_a_plate(observe(number, camera, clock_off_s=rng.normal(0, 0.03)), *shifts_deg[camera])
        for camera in cameras
    ]
    (members,) = group(seen).meteors
    solution = solve(members)
    assert len(members) == 12 and [each["camera"] for each in solution["observations"] if each["outvoted"]] == bad
    assert radiant_error_deg(solution, meteor(number)[0].orbit()) < 0.15


def test_short_noisy_tracks_give_an_unbiased_speed_within_its_errors():
    shares, sigmas = errors(60, 1, 0.01, 0.03)
    assert abs(shares.mean()) < 0.004 and np.mean(abs(sigmas) < 2) >= 0.9
