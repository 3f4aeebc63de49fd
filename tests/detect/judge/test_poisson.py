import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from detect.judge.poisson import chance_of_fewer, least_mean


@given(st.integers(0, 2000), st.floats(0, 3000))
def test_the_chance_of_fewer_is_the_poisson_distribution(count, mean):
    assert chance_of_fewer(count, mean) == pytest.approx(stats.poisson.cdf(count - 1, mean), abs=1e-8)


def test_the_least_mean_is_a_quantile_of_the_gamma_distribution():
    counts = np.arange(3, 2000)
    assert least_mean(counts, 0.05) == pytest.approx(stats.gamma.ppf(0.05, counts), rel=0.01)
