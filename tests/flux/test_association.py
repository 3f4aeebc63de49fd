import math

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from calibration.sky import Sky, angle_deg, from_horizontal
from flux.association import SkyPath, align, name_shower
from flux.radiants import radiant_of
from orbits.showers import Shower
from tests.flux.skies import PLACE, RADIANT, TIME, flight, path

DIRECTIONS = st.builds(from_horizontal, st.floats(0, 360), st.floats(20, 89))


@given(DIRECTIONS)
def test_a_perseid_is_named_but_not_if_it_flies_backwards_or_too_slowly(direction):
    assume(angle_deg(direction, RADIANT.direction) > 12)
    directions, times = flight(direction)
    assert name_shower(path(direction), PLACE).shower == "PER"
    assert not align(SkyPath.through(directions[::-1], times, 0.01), RADIANT, PLACE).is_member
    assert not align(path(direction, speed_km_s=35), RADIANT, PLACE).is_member


def test_the_stated_chance_and_the_sidebands_match_how_often_a_random_heading_passes():
    member = path(from_horizontal(300.0, 70.0))
    aside = np.cross(member.middle, member.heading)
    turns = np.linspace(0, 2 * math.pi, 3600, endpoint=False)
    turned = [
        align(member._replace(heading=member.heading * math.cos(t) + aside * math.sin(t)), RADIANT, PLACE)
        for t in turns
    ]
    share = np.mean([each.is_member for each in turned])
    assert share == pytest.approx(name_shower(member, PLACE).chance, rel=0.03)
    assert share == pytest.approx(np.mean([each.chance_members for each in turned]), rel=0.03)


def test_the_earth_lifts_a_slow_radiant():
    """At 20 km/s, one that appears 60 degrees from the zenith truly lies 4.4 degrees lower."""
    ra, dec = Sky(PLACE, TIME).j2000(from_horizontal(0.0, 30 - 4.43))
    slow = Shower(1, "XXX", "", 0, 140, 360, float(ra), float(dec), 0, 0, 20.0)
    assert math.degrees(math.asin(radiant_of(slow, PLACE, TIME).direction[2])) == pytest.approx(30, abs=0.1)


def test_a_point_that_stays_has_no_path():
    assert SkyPath.through(np.tile([0.0, 0.6, 0.8], (5, 1)), np.arange(5.0), 0.01) is None
