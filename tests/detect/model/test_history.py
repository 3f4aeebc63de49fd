"""Each kernel against plain NumPy, at odd sizes."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from detect.model.history import FREE
from tests.detect.plain import empty_history, sides


@given(sides, sides, st.complex_numbers(max_magnitude=120), st.complex_numbers(max_magnitude=120), st.floats(1, 9))
def test_a_claim_covers_the_pixels_near_a_line(width, height, start, end, radius):
    history = empty_history(width, height)
    history.advance(0.0)
    history.claim(0, start, end, radius, 9)
    y, x = np.mgrid[:height, :width]
    share = np.clip(((x + 1j * y - start) * np.conj(end - start)).real / max(abs(end - start) ** 2, 1e-9), 0, 1)
    distance = np.abs(x + 1j * y - start - share * (end - start))
    assert (history.owner[0][distance < radius - 1e-3] == 9).all()
    assert (history.owner[0][distance > radius + 1e-3] == FREE).all()
