import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from calibration.centring import centre_stars


@given(st.floats(15, 25), st.floats(15, 18), st.floats(0.8, 3), st.floats(-1, 1), st.floats(-1, 1))
def test_a_star_is_centred_from_a_pixel_away(x, y, sigma, off_x, off_y):
    rows, columns = np.mgrid[:33, :41]
    light = np.exp(-((columns - x) ** 2 + (rows - y) ** 2) / (2 * sigma**2)).astype(np.float32)
    centre_stars(light, places := np.array([[x + off_x, y + off_y]]), np.array([sigma]))
    assert places[0] == pytest.approx([x, y], abs=0.02)


def test_a_place_without_light_stays_even_in_a_corner():
    centre_stars(np.zeros((16, 16), np.float32), places := np.array([[0.0, 15.0]]), np.array([4.0]))
    assert places.tolist() == [[0, 15]]
