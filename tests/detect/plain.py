"""What the comparisons of kernels with plain NumPy share."""

import numpy as np
from hypothesis import strategies as st
from scipy import special

from detect.model.history import History
from detect.model.sky_maps import SkyMaps
from detect.model.white_codes import SIGMAS_OF_CODES, WHITE_UNIT, codes_of

seeds = st.integers(0, 2**32 - 1)


sides = st.integers(17, 90)


angles = st.floats(0, 2 * np.pi)


def counts(seed, *shape):
    return np.random.default_rng(seed).integers(0, 65535, shape, dtype=np.uint16)


def empty_history(width, height):
    history = History(width, height, np.zeros((height, width), bool), 35)
    history.restart(0)
    return history


def add_frames(history, sigmas):
    """Returns them as the history holds them."""
    for frame in sigmas:
        seq = history.advance(float(history.newest + 1))
        history.newest_white[:], history.white[seq] = frame * WHITE_UNIT, codes_of(frame)
    return SIGMAS_OF_CODES[history.white[: history.newest + 1]]


def even_noise(width, height):
    return SkyMaps(*np.ones((3, height, width), np.float32), np.zeros((height, width), np.uint8))


def streak(width, height, motion, frame, sigma=1.0):
    y, x = np.mgrid[:height, :width]
    local = (x + 1j * y - motion.place) / motion.heading
    tail, head = ((local.real - motion.distance(frame + end)) / sigma for end in (0, 1))
    return (special.ndtr(tail) - special.ndtr(head)) * np.exp(-0.5 * (local.imag / sigma) ** 2)
