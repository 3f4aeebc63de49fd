from dataclasses import replace

import numpy as np
import pytest

from orbits import OrbitSettings, group
from orbits.screening import mismatch
from orbits.track import CameraTrack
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


def test_a_cued_event_pairs_with_its_cue_though_a_rival_fits_better():
    found, rival = observe(0, "02F", event_id="found"), observe(0, "01F", error_deg=0.002, name="rival")
    cue = observe(0, "01F", clock_off_s=0.4, event_id="cue")
    assert names(group([found, rival, cue])) == [["0_02F", "rival"]]
    assert names(group([replace(found, cued_by="cue"), rival, cue])) == [["0_01F", "0_02F"]]


@pytest.mark.parametrize(("clock_off_s", "window_s"), [(2, 3), (-8, 10)])
def test_a_cue_widens_the_window_though_another_pair_seems_to_prove_the_clocks(clock_off_s, window_s):
    proof = [observe(0, camera, NIGHT) for camera in ("01F", "02F")]
    cue = observe(1, "01F", NIGHT + 100, clock_off_s=clock_off_s, event_id="cue")
    observations = [*proof, cue, observe(1, "02F", NIGHT + 100, cued_by="cue")]
    assert len(group(observations).meteors) == 1
    grouping = group(observations, widen=True)
    assert names(grouping) == [["0_01F", "0_02F"], ["1_01F", "1_02F"]] and grouping.window_s == window_s


def test_a_cue_makes_no_pair_of_two_meteors():
    assert not group([observe(0, "01F", NIGHT, event_id="cue"), observe(1, "02F", NIGHT, cued_by="cue")]).meteors


@pytest.mark.parametrize(("apart_s", "unpaired"), [(1, ["4_01F", "4_02F"]), (60, [])])
def test_an_odd_clock_offset_parts_a_pair_only_in_a_crowd(apart_s, unpaired):
    observations = [
        observe(number, camera, NIGHT + number * apart_s, clock_off_s=(0.2 + 0.3 * (number == 4)) * (camera == "01F"))
        for number in range(9)
        for camera in ("01F", "02F")
    ]
    assert sorted(seen.name for seen in group(observations).unpaired) == unpaired


def test_a_known_meteor_stays_whole_and_takes_another_camera():
    known = [observe(0, "01F"), observe(0, "02F"), observe(0, "03F", clock_off_s=5)]
    assert names(group(known)) == [["0_01F", "0_02F"]]
    assert names(group(known, known=[known])) == [["0_01F", "0_02F", "0_03F"]]
    assert names(group([*known[:2], observe(0, "04F")], known=[known[:2]])) == [["0_01F", "0_02F", "0_04F"]]


@pytest.mark.parametrize("clock_off_s", [0, 0.9])
def test_the_screen_passes_every_true_pair_and_stops_most_strangers(clock_off_s):
    first, second = (
        [CameraTrack(observe(number, camera, NIGHT, error_deg=0.03, clock_off_s=off_s)) for number in range(9)]
        for camera, off_s in (("01F", 0), ("02F", clock_off_s))
    )
    guesses = [[mismatch(one, other, 1) or (99, 0) for other in second] for one in first]
    sigmas = np.array(guesses)[..., 0]
    assert sigmas.diagonal().max() < 3 < np.median(sigmas)
