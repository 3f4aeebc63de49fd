import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from orbits.chance import NullScores
from orbits.cues import SkyTrack, allowed_flights
from orbits.earth import from_angles
from orbits.meetings import Meeting, clock_offset, meeting
from tests.orbits.flights import NIGHT, PERIOD_S, observe

PIXEL_RAD = math.radians(0.03)


def sky_track(seen):
    picks = np.column_stack([seen.time, seen.azimuth_deg, seen.altitude_deg, 10 ** (-0.4 * seen.mag)])
    return SkyTrack.through(seen.site, picks, PERIOD_S, (3e-5, 1e-4), 2e-5)


def pixels_of(directions):
    return directions[..., :2] / PIXEL_RAD


@given(st.integers(0, 29))
def test_the_true_flight_is_among_those_that_a_cue_allows(number):
    cue, other = (observe(number, camera, error_deg=0) for camera in ("01F", "02F"))
    flights = allowed_flights(sky_track(cue), other.site, pixels_of)
    true = pixels_of(from_angles(other.azimuth_deg, other.altitude_deg)[:, [1, 0, 2]]) @ [1, 1j]
    core, fine = np.flatnonzero(abs(flights.travelled) < 1.2), np.arange(0, flights.places.shape[1] - 1, 0.005)
    depths = []
    for at in core:
        line = np.interp(fine, np.arange(flights.places.shape[1]), flights.places[at])
        misses_px = abs(line - np.interp(flights.times[at], other.time, true))
        assert misses_px.min() < 1
        depths.append(fine[misses_px.argmin()])
    slope, depth = np.polyfit(flights.travelled[core], depths, 1)
    assert abs(depths - (depth + slope * flights.travelled[core])).max() < 0.03
    assert flights.chances[round(depth), abs(flights.slopes - slope).argmin()] > 1e-3 * flights.chances.max()


@given(st.integers(0, 29), st.floats(-1, 1))
def test_two_sites_of_one_meteor_tell_their_clocks_apart(number, offset_s):
    first, second = observe(number, "01F"), observe(number, "02F", clock_off_s=offset_s)
    met = meeting(sky_track(first), sky_track(second), 0, 3)
    assert abs(met.offset_s - offset_s) < 4 * met.error_s + 0.002


def test_strangers_at_the_same_moment_seldom_meet():
    pairs = [(observe(number, "01F", NIGHT), observe(number + 1, "02F", NIGHT)) for number in range(30)]
    assert sum(meeting(sky_track(first), sky_track(second), 0, 0.01) is not None for first, second in pairs) <= 1


def test_the_clock_is_what_most_meteors_agree_on():
    strangers = [Meeting(0, offset_s, 0.002) for offset_s in (-2.1, -0.3, 1.4, 2.9)]
    assert clock_offset(strangers) is None
    found = clock_offset(strangers + [Meeting(0, 0.7 + 0.001 * step, 0.002) for step in (-1, 0, 1)])
    assert (found.offset_s, found.meteors) == (pytest.approx(0.7), 3) and found.error_s < 0.005


@pytest.mark.parametrize(("middle", "scale"), [(-2.5, 1), (3, 2)])
def test_the_chance_of_a_score_is_that_of_the_nulls_however_wild_they_are(middle, scale):
    null = NullScores.fitted(np.random.default_rng(1).gumbel(middle, scale, 3000).tolist())
    for chance in (0.3, 1e-2, 1e-3):
        score = middle - scale * math.log(-math.log1p(-chance))
        assert 0.5 < null.chance(np.array(score)) / chance < 2
        assert null.chance(np.array(null.score_at(chance))) == pytest.approx(chance)
