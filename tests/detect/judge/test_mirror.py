"""The odds that hold the false rate where noise comes in bursts."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from detect import DetectionSettings
from detect.judge.mirror import MirrorRate
from detect.judge.overrating import Overrating
from detect.judge.verdict import NOTHING_LOG_ODDS
from tests.detect.plain import seeds


def watched(asked_per_hour, tracks_per_hour, rng, frames=9000, period_s=0.4):
    """The odds of noise are exponential from -8 on."""
    rate = MirrorRate(DetectionSettings(false_per_hour=asked_per_hour), Overrating())
    for seq, is_track in enumerate(rng.random(frames) < tracks_per_hour * period_s / 3600):
        rate.seeks(seq, True, period_s)
        if is_track:
            rate.count(seq, rng.exponential() - 8)
    return rate


@given(seeds, st.sampled_from([120, 600]))
def test_the_odds_let_through_the_rate_asked_for(seed, asked):
    rate = watched(asked, 4000, np.random.default_rng(seed))
    assert 1 / 2 < 4000 * np.exp(-8 - rate.least_log_odds) / asked < 2
    assert rate.per_hour(rate.least_log_odds) == pytest.approx(asked, rel=0.2)


def test_without_bursts_nothing_is_sought_and_the_usual_odds_suffice():
    rate = MirrorRate(DetectionSettings(), Overrating())
    assert not any(rate.seeks(seq, False, 0.04) for seq in range(500))
    assert (rate.least_log_odds, rate.per_hour(0)) == (NOTHING_LOG_ODDS, 0)


def test_a_few_likely_tracks_in_a_short_clip_raise_the_odds_but_never_past_certainty():
    rate = MirrorRate(DetectionSettings(), Overrating())
    for seq in range(192):
        rate.seeks(seq, True, 0.04)
    needed = []
    for log_odds in (9, 9, -5, 9):
        rate.count(100, log_odds)
        needed.append(rate.least_log_odds)
    assert needed[:2] == [NOTHING_LOG_ODDS] * 2 and 1 < needed[2] < needed[3] == 4
