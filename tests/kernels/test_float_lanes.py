import math

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from kernels.float_lanes import FLOATS, above, lane_sum, put, take
from tests.detect.plain import seeds


@numba.njit
def mixed(floats, words, skipped):
    value = above(take(floats, 0), 0, take(floats, 0) * take(words, 1), -9e4 / math.sqrt(max(take(words, 1), 1)))
    put(words, 1, value, skipped)
    return lane_sum(value)


@given(seeds, st.integers(0, FLOATS - 1))
def test_vectors_do_what_numpy_does_and_are_stored_rounded_and_saturated(seed, skipped):
    rng = np.random.default_rng(seed)
    floats, words = rng.normal(0, 2, FLOATS).astype(np.float32), rng.integers(-30_000, 30_000, 18, dtype=np.int16)
    values, wanted = np.where(floats > 0, floats * words[1:17], -9e4 / np.sqrt(words[1:17].clip(1))), 1.0 * words
    wanted[1 + skipped : 17] = values[skipped:].clip(-32768, 32767)
    assert mixed(floats, words, skipped) == pytest.approx(values.sum(), abs=1)
    assert words == pytest.approx(wanted, abs=0.52)
