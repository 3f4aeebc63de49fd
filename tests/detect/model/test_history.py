"""Each kernel against plain NumPy, at odd sizes."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from detect.model.claims import FREE
from detect.model.counts_ring import SATURATED, CountsRing
from detect.model.history import RECENT_FRAMES, History
from detect.model.motion import Motion
from detect.tracks.matching import Corridor, gather
from tests.detect.plain import add_frames, empty_history, even_noise, seeds, sides


@given(sides, sides, st.complex_numbers(max_magnitude=120), st.complex_numbers(max_magnitude=120), st.floats(1, 9))
def test_a_claim_covers_the_pixels_near_a_line(width, height, start, end, radius):
    history = empty_history(width, height)
    history.advance(0.0)
    history.claim(0, start, end, radius, 9)
    y, x = np.mgrid[:height, :width]
    share = np.clip(((x + 1j * y - start) * np.conj(end - start)).real / max(abs(end - start) ** 2, 1e-9), 0, 1)
    distance = np.abs(x + 1j * y - start - share * (end - start))
    assert (history.newest_owner[distance < radius - 1e-3] == 9).all()
    assert (history.newest_owner[distance > radius + 1e-3] == FREE).all()
    history.advance(1.0)
    assert history.owner_before.any() == (distance <= radius).any() or abs(distance - radius).min() < 1e-3
    assert not history.newest_owner.any()


@given(seeds, sides, sides)
def test_claims_in_old_frames_hide_their_pixels_from_all_but_their_owner_until_the_slot_is_used_again(
    seed, width, height
):
    rng, motion = np.random.default_rng(seed), Motion.linear(8 + 8j, 200, 0.5)
    mask, (start, end) = rng.random((height, width)) < 0.1, rng.uniform(0, 17, (2, 2)) @ (1, 1j)
    history = History(width, height, mask, 35)
    add_frames(history, np.zeros((1, height, width)))
    history.claim(0, start, end, 3, 9)
    claimed, whole = history.newest_owner == 9, Corridor(0, 1, 100.0)
    add_frames(history, np.zeros((40, height, width)))
    history.search[0][:] = 1
    history.claim(0, start, end, 3, 7)
    assert claimed.any() and not (claimed & mask).any() and history.search[0].all()

    def pixels(me):
        return len(gather(history.frames, me, motion, whole, even_noise(width, height)).value)

    assert pixels(9) == (~mask).sum() and pixels(7) == pixels(FREE) == (~mask & ~claimed).sum()
    while history.newest < RECENT_FRAMES:
        history.advance(1.0)
    assert pixels(FREE) == (~mask).sum()


@pytest.mark.parametrize("is_narrow", [False, True])
def test_counts_come_back_as_they_were_written(is_narrow):
    ring, counts = CountsRing.of(2, 1, 4, is_narrow), np.array([[0, 17, 254, SATURATED]])
    ring.write(1, counts)
    assert np.array_equal(ring.read(1), counts) and ring.stored.itemsize == 2 - is_narrow
