from dataclasses import replace

import pytest

from orbits import OrbitSettings, group
from tests.orbits.flights import NIGHT, observe


def names(grouping):
    return sorted(sorted(seen.name for seen in meteor) for meteor in grouping.meteors)


@pytest.mark.parametrize("clock_off_s", [0, 0.9, -0.9])
def test_five_meteors_in_one_second_find_their_own_partners(clock_off_s):
    observations = [
        observe(number, camera, NIGHT + number / 5, clock_off_s=clock_off_s * (camera == "01F"))
        for number in range(5)
        for camera in ("01F", "02F")
    ]
    assert names(group(observations)) == [[f"{number}_01F", f"{number}_02F"] for number in range(5)]


def test_two_cameras_at_a_site_and_three_sites_make_one_meteor():
    cameras = ("01F", "01G", "02F", "02G", "03F")
    grouping = group(observe(number, camera, NIGHT + number / 3) for number in (1, 2) for camera in cameras)
    assert names(grouping) == [[f"{number}_{camera}" for camera in cameras] for number in (1, 2)]


def test_two_cameras_at_one_site_are_no_pair():
    grouping = group([observe(0, "01F"), observe(0, "01G")])
    assert (grouping.meteors, len(grouping.unpaired)) == ([], 2)


def test_different_meteors_at_the_same_moment_are_no_pair():
    first, second = ([observe(number, camera, NIGHT) for number in range(9)] for camera in ("01F", "02F"))
    pairs = [(one, other) for k, one in enumerate(first) for j, other in enumerate(second) if k != j]
    assert [pair for pair in pairs if group(pair).meteors] == []


def test_a_meteor_reported_in_two_pieces_is_still_one():
    pieces = [observe(0, "01F", part=slice(6), name="early"), observe(0, "01F", part=slice(8, None), name="late")]
    assert names(group([*pieces, observe(0, "02F")])) == [["0_02F", "early", "late"]]


def test_of_two_records_from_one_camera_the_measured_one_is_used():
    measured = observe(0, "01F")
    smoothed = replace(measured, name="smoothed", smoothed=True, time=measured.time - 0.031)
    grouping = group([smoothed, measured, observe(0, "02F")])
    assert (names(grouping), grouping.repeats) == ([["0_01F", "0_02F"]], [smoothed])


def test_a_wild_pick_does_not_part_a_pair():
    spoilt = observe(0, "01F")
    spoilt.altitude_deg[2] += 2
    assert names(group([spoilt, observe(0, "02F")])) == [["0_01F", "0_02F"]]


def test_the_window_is_a_setting_and_widens_only_on_request():
    observations = [observe(0, "01F"), observe(0, "02F", clock_off_s=5)]
    assert not group(observations).meteors
    assert group(observations, OrbitSettings(window_s=6)).meteors
    widened = group(observations, widen=True)
    assert (len(widened.meteors), widened.window_s) == (1, 10)


def test_the_window_stays_narrow_for_cameras_whose_clocks_are_proven():
    observations = [observe(1, "01F"), observe(1, "02F"), observe(0, "01F"), observe(0, "02F", clock_off_s=5)]
    assert names(group(observations, widen=True)) == [["1_01F", "1_02F"]]
