"""The threshold that holds the user's rate of false meteors."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from detect import DetectionSettings
from detect.detector import Detector
from detect.judge.null_tail import LOWEST_SIGMA, DecoyCounts, NullTail
from sim_camera import Meteor
from tests.detect.skies import HEIGHT, WIDTH, meteors_in, search, sky

PIXELS, HOURLY = 512**2, 1 / 115_000


def watch_of(tail, frames, rng):
    """Decoys drawn from a known tail."""
    per_frame = tail.per_frame(LOWEST_SIGMA)
    count = rng.poisson(per_frame * frames)
    significances = [tail.significance_at(per_frame * share) for share in rng.random(count)]
    return DecoyCounts(rng.uniform(0, frames, count), np.array(significances), frames)


def readings_after(frames, **settings):
    detector = Detector(DetectionSettings(**settings), WIDTH, HEIGHT)
    for frame in frames:
        detector.push(frame.pixels, frame.seq, frame.time)
    return detector.readings()


@given(st.integers(0, 2**32 - 1), st.floats(-3.5, -2), st.sampled_from([1.0, 1.6, 2.5]))
def test_the_fitted_tail_gives_the_rate_asked_for(seed, log_per_frame, stretch):
    true = NullTail(log_per_frame, stretch)
    fitted = NullTail.fitted(watch_of(true, 10_000, np.random.default_rng(seed)), PIXELS, 0)
    assert 1 / 3 < true.per_frame(fitted.significance_at(60 * HOURLY)) / (60 * HOURLY) < 3


def test_a_sky_that_turns_noisy_raises_the_threshold_at_once():
    rng = np.random.default_rng(0)
    calm, noisy = watch_of(NullTail(-4.2, 1), 10_000, rng), watch_of(NullTail(-1, 1), 96, rng)
    both = DecoyCounts(*(np.r_[a, b] for a, b in zip(calm[:2], noisy[:2], strict=True)), calm.frames)
    before, after = (NullTail.fitted(watch, PIXELS, 0) for watch in (calm, both))
    assert after.per_frame(8) > 10 * before.per_frame(8)


def test_a_few_strong_decoys_by_chance_cost_little_depth():
    watch = DecoyCounts(np.array([10, 100, 150]), np.array([7.3, 7.5, 7.4]), 200)
    assert NullTail.fitted(watch, PIXELS, 0).significance_at(HOURLY) < 8.35


def test_a_lower_rate_costs_depth_and_health_tells_both():
    frames = list(sky().frames(100))
    rare, common = (readings_after(frames, false_per_hour=rate) for rate in (0.01, 10))
    assert (rare.false_per_hour, common.false_per_hour) == pytest.approx((0.01, 10), rel=0.1)
    assert rare.threshold_sigma > common.threshold_sigma + 0.5
    assert rare.faintest_sum_counts > common.faintest_sum_counts


def test_accept_sigma_alone_still_fixes_the_threshold():
    frames = list(sky().frames(60))
    assert readings_after(frames, accept_sigma=11).threshold_sigma == 11
    assert readings_after(frames, accept_sigma=11, false_per_hour=2).threshold_sigma < 9


def test_settings_that_are_written_out_at_their_defaults_change_nothing():
    frames = list(sky([Meteor(40, 40, 20, 30, 20, 1.5, 13), Meteor(60.2, 22, 140, 20, 140, 6, 0.5)]).frames(130))
    written = DetectionSettings().model_dump()
    assert search(frames, written) == search(frames)
    assert len(meteors_in(search(frames, written))) == 2
    assert readings_after(frames, **written) == readings_after(frames)


def test_each_event_says_how_often_noise_gives_its_like():
    pair = [Meteor(60.2, 22, 140, 20, 140, 6, 0.5), Meteor(100, 12, 20, 25, 35, 9, 10)]
    faint, bright = meteors_in(search(sky(pair).frames(150)))
    assert bright.false_per_hour < 1e-9 * faint.false_per_hour < 1e-9


def test_a_new_stream_of_spiky_noise_is_doubted_until_it_has_decoys_of_its_own():
    watch = watch_of(NullTail(-2, 1), 10_000, np.random.default_rng(0))
    old, new, plain = (
        NullTail.fitted(watch, PIXELS, kurtosis, frames).significance_at(HOURLY)
        for kurtosis, frames in ((1, 10_000), (1, 50), (0, 50))
    )
    assert new > old + 0.5 and plain <= old


def test_an_empty_sky_gives_about_the_false_meteors_that_were_asked_for():
    frames = 4000  # so small a frame gives no higher rate, even at the lowest threshold
    asked = 350 * frames * DetectionSettings().frame_period_s / 3600
    false = len(meteors_in(search(sky(width=256, height=256).frames(frames), DetectionSettings(false_per_hour=350))))
    assert asked / 3 < false < 2 * asked
