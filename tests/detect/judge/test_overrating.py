import numpy as np
import pytest

from detect.judge.overrating import Overrating


def reported_in_an_hour(asked_per_hour, true_share):
    """`true_share` of what is foretold comes."""
    overrating, rng, count = Overrating(), np.random.default_rng(1), 0
    for _ in range(3600):
        foretold_per_hour = asked_per_hour * overrating.factor
        overrating.pass_time(1, foretold_per_hour)
        for _ in range(rng.poisson(true_share * foretold_per_hour / 3600)):
            overrating.count_meteor()
            count += 1
    return count


@pytest.mark.parametrize("true_share", [1, 0.3, 0.03])
def test_the_rate_that_was_asked_for_comes_within_a_factor_of_two_however_much_the_noise_is_overrated(true_share):
    assert 30 < reported_in_an_hour(60, true_share) < 120


def test_at_one_an_hour_no_night_without_meteors_loosens_a_limit():
    overrating = Overrating()
    for _ in range(12 * 60):
        overrating.pass_time(60, 1)
    assert overrating.factor == 1
