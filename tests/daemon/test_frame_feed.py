from functools import partial

import pytest

from acquisition import read_recorded
from daemon.messaging.frames import RunPosition
from daemon.station import frame_feed
from daemon.station.frame_feed import LEAD_IN_FRAMES, FrameFeed
from tests.daemon.support import CAMERA, write_vid


@pytest.fixture
def record(tmp_path):
    return partial(write_vid, tmp_path / "dump_6AC5999C_02F.vid")


@pytest.fixture
def recorded(tmp_path):
    return partial(read_recorded, tmp_path, CAMERA)


def position(published, index, run="run"):
    frame = published[index]
    place = {"run": run, "first_time": published[0].time, "index": index, "skipped": frame.seq - index}
    return RunPosition(**place, seq=frame.seq, time=frame.time, width=128, height=128, published_time=0.0)


def fed(feed, published, indices, run="run"):
    """The seq of each frame that comes out, and None for each wait."""
    frames = (frame for k in indices for frame in feed.frames_up_to(position(published, k, run), published[k]))
    return [frame and frame.seq for frame in frames]


def test_gaps_at_the_start_middle_and_end_are_filled(scene, record, recorded):
    record(scene[:30])
    feed = FrameFeed(recorded, None)
    assert fed(feed, scene, [3, 4, 4, 2, 20]) == list(range(21))
    assert [frame.seq for frame in feed.frames_up_to(position(scene, 29), None)] == list(range(21, 30))
    assert (feed.at.received, feed.at.filled, feed.at.lost_unrecorded) == (3, 27, 0)


def test_a_gap_of_the_camera_is_not_waited_for(scene, recorded):
    feed = FrameFeed(recorded, None)
    assert fed(feed, scene[:2] + scene[9:], range(4)) == [0, 1, 9, 10]
    assert (feed.at.lost_in_camera, feed.at.lost_unrecorded) == (7, 0)


def test_losses_are_counted_by_cause(scene, record, recorded):
    published = scene[:3] + scene[5:20]
    record([frame for frame in published if frame.seq not in (6, 7, 9)])
    feed = FrameFeed(recorded, None)
    assert fed(feed, published, [0, 8]) == [0, 1, 2, 5, 8, 10]
    assert (feed.at.lost_in_camera, feed.at.lost_unrecorded) == (2, 3)


def test_a_slow_recorder_is_waited_for(scene, record, recorded):
    frames = FrameFeed(recorded, None).frames_up_to(position(scene, 3), scene[3])
    assert next(frames) is None
    record(scene[:3])
    assert [frame.seq for frame in frames] == [0, 1, 2, 3]


@pytest.mark.parametrize("recording_is_on", [True, False])
def test_frames_that_are_never_recorded_are_given_up(scene, recorded, monkeypatch, recording_is_on):
    monkeypatch.setattr(frame_feed, "RECORDER_PATIENCE_S", 0.05)
    feed = FrameFeed(recorded if recording_is_on else None, None)
    assert [seq for seq in fed(feed, scene, [0, 6]) if seq is not None] == [0, 6]
    assert feed.at.lost_unrecorded == 5


def test_a_new_feed_resumes_well_before_what_was_settled(scene, record, recorded):
    record(scene)
    first = FrameFeed(recorded, None)
    fed(first, scene, range(200))
    bookmark = first.safe_bookmark(scene[150].time)
    second = FrameFeed(recorded, bookmark)
    again = fed(second, scene, [250])
    assert again == list(range(again[0], 251))
    assert 0 < again[0] <= 150 - LEAD_IN_FRAMES
    assert second.at.received + second.at.filled == 251
    assert fed(FrameFeed(recorded, bookmark), scene, [1], run="another") == [0, 1]
