import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from detect.model.history import SEARCH_UNIT
from detect.search.cued.scan import Family, Smoothed, scan, unscanned

FRAMES, SIDE, PAD, KNOTS, STEPS, PSF_PX = 8, 96, 16, 20, 4, 1.2


@given(st.floats(6, 13), st.floats(-1.5, 1.5), st.floats(3, 9), st.floats(0, 30), st.integers(0, 99))
def test_the_best_flight_is_the_one_in_the_frames(knot, slope, speed_px, beyond_px, seed):
    """Depth runs down the rows, and the flight along them. It may leave the picture."""
    travelled = np.linspace(-1.7, 1.7, FRAMES + 1)
    heads = (12 + beyond_px + speed_px * np.arange(FRAMES + 1))[:, None] + 1j * (8 + 4 * np.arange(KNOTS))
    path = heads[:, 0] + 4j * (knot + slope * travelled)
    rows, columns = np.indices((SIDE, SIDE))
    images = np.random.default_rng(seed).integers(-2, 3, (FRAMES, SIDE, SIDE + 2 * PAD)).astype(np.int8)
    for frame in range(FRAMES):
        apart = abs((columns + 1j * rows)[..., None] - np.linspace(path[frame], path[frame + 1], 20)).min(axis=-1)
        images[frame, :, PAD:-PAD] += np.round(6 * SEARCH_UNIT * np.exp(-(apart**2) / (4 * PSF_PX**2))).astype(np.int8)
    chances = np.zeros((9, KNOTS), np.float32)
    family = Family(np.arange(FRAMES), np.full(FRAMES, FRAMES**-0.5), heads, travelled, STEPS, chances, -2.0, 0.5)
    merits, slopes = unscanned(STEPS * (KNOTS - 1) + 1)
    scan(Smoothed(images, PAD, SIDE, SIDE, PSF_PX), family, merits, slopes)
    assert merits.argmax() / STEPS == pytest.approx(knot, abs=0.3)
    assert slopes[merits.argmax()] == pytest.approx(slope, abs=0.35)
