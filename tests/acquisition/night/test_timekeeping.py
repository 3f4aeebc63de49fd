"""Clock steps, drift and lost GPS."""

import numpy as np
import pytest

from tests.sim_camera.scenario.support import PERIOD_S, START, fault


def qualities(frames, from_s, to_s):
    """By seq, since the times are in doubt."""
    first_s = frames[0].time - START
    return {frame.clock for frame in frames if from_s < first_s + frame.seq * PERIOD_S < to_s}


@pytest.mark.parametrize("step_s", [3600, -3600])
@pytest.mark.parametrize("has_receiver", [False, True])
def test_a_step_of_the_computers_clock_moves_no_frame(play, step_s, has_receiver):
    step = fault("host_clock_step", 5, 5, value=step_s)
    night = play(step, driver="fake-nuvu", scenario={"gps_receiver": has_receiver}).until(8)
    assert night.keeper.host_is_wrong() == has_receiver and len(night.keeper.possible_times()) > 1
    frames = night.until(14).frames
    assert np.diff([frame.time for frame in frames]) == pytest.approx(PERIOD_S, abs=1e-5)
    assert qualities(frames, 5, 9.8) == {"gps" if has_receiver else "suspect"}
    assert qualities(frames, 0, 4.8) == qualities(frames, 10, 14) == {"gps"}
    assert night.lost == {} and night.state_names[-2:] == ["cool", "observe"]


@pytest.mark.parametrize("step_s", [3600, -3600, 1, -1])
def test_times_follow_a_step_of_the_cameras_clock_and_seq_does_not(play, step_s):
    night = play(fault("camera_clock_step", 5, 15, value=step_s), driver="fake-nuvu").until(35)
    frames = night.frames
    jumps = np.diff([frame.time for frame in frames]) - PERIOD_S
    assert jumps[abs(jumps) > 1e-5] == pytest.approx([step_s, -step_s], abs=1e-4)
    assert [frame.seq for frame in frames] == list(range(len(frames))) and night.lost == {}
    assert qualities(frames, 5.2, 29) == {"suspect"} and qualities(frames, 31, 35) == {"gps"}


@pytest.mark.parametrize(("kind", "period_s"), [("slow_frames", 1.001), ("slow_clock", 1)])
def test_a_slow_camera_is_measured_and_its_stamps_are_kept(play, kind, period_s):
    night = play(fault(kind, 0), driver="fake-nuvu", simulation={"frame_period_s": 1}).until(300)
    assert night.keeper.rate_error == pytest.approx(0.001, rel=0.02)
    assert np.diff([frame.time for frame in night.frames]) == pytest.approx(period_s, abs=1e-5)
    assert night.frames[-1].clock == ("suspect" if kind == "slow_clock" else "gps") and night.lost == {}


@pytest.mark.parametrize(
    ("unlocked", "quality"),
    [("stamps_go_on", "camera"), ("no_stamps", "host"), ("no_start", "host"), ("no_frames", "camera")],
)
def test_a_lost_lock_is_flagged_and_observing_goes_on(play, unlocked, quality):
    night = play(fault("gps_lost", 5, 10), driver="fake-nuvu", nuvu={"unlocked": unlocked}).until(20)
    frames = night.frames
    assert qualities(frames, 0, 4.8) == {"gps"} and qualities(frames, 8, 14) == {quality}
    assert [frame.time - frames[0].time for frame in frames] == pytest.approx(
        [frame.seq * PERIOD_S for frame in frames], abs=1e-4
    )
    assert bool(night.lost) == (unlocked == "no_frames")
