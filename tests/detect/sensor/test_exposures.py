"""Repeated pictures and interlaced fields."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from acquisition import Frame
from detect import DetectionSettings, Retraction
from detect.detector import Detector
from detect.model.reports import TrackAlert
from detect.sensor.changes import Change, ChangeMeter
from detect.sensor.interlacing import Interlacing
from detect.sensor.repeats import Repeats
from sim_camera import Meteor
from sim_camera.clips.video import compressed, woven
from tests.detect.plain import counts, seeds, sides
from tests.detect.skies import meteors_in, search, sky


def video(meteors, period_s, count):
    frames = sky(meteors, width=192, height=128, frame_period_s=period_s, cosmic_rays_per_s=0).frames(count)
    return np.array([(frame.pixels / 12).clip(0, 255) for frame in frames], np.uint8)


def stored(pictures, period_s):
    return [Frame(seq, seq * period_s, pixels.astype(np.uint16)) for seq, pixels in enumerate(pictures)]


def late_s(event, meteor, period_s):
    """Of the picks between its ends."""
    ways = np.array([abs(complex(pick.x - meteor.x, pick.y - meteor.y)) for pick in event.picks[1:-1]])
    true = (meteor.start_frame + ways / meteor.speed_px_per_frame) * period_s
    return np.abs([pick.time for pick in event.picks[1:-1]] - true).max()


@given(seeds, sides, sides)
def test_the_change_is_that_of_plain_numpy(seed, width, height):
    before, now = counts(seed, height, width) // 64, counts(seed + 1, height, width) // 64
    mask = np.zeros((height, width), np.uint8)
    mask[0] = 255
    steps = ((now.astype(float) - before) * (mask == 0))[: height // 4 * 4, : width // 4 * 4]
    bins = steps.reshape(height // 4, 4, -1, 4).sum(axis=(1, 3))
    assert ChangeMeter(mask).measure(before, now).size == pytest.approx(np.mean(bins**4) ** 0.25, rel=1e-3)
    assert ChangeMeter(mask).measure(now, now)[:2] == pytest.approx((0, 1))


@pytest.mark.parametrize(("first_field", "first_row"), [(0, 0), (1, None)])
def test_three_blotches_in_a_line_do_not_prove_interlacing(first_field, first_row):
    interlacing, frames = Interlacing(), np.zeros((3, 64, 128), np.uint16)
    for field in range(first_field, 4):
        frames[1 + field // 2, 30 + field % 2, 40 + 12 * field :][:3] = 100
    for seq in (1, 2):
        interlacing.look(seq, frames[0], frames[seq], Change(1, 0, 60 + 30j, 99))
    assert interlacing.first_row == first_row


@given(seeds, st.sampled_from([1.2, 2, 2.4, 3, 4.8]), st.floats(0, 1))
def test_each_picture_is_counted_once(seed, period, phase):
    rng, repeats, begins = np.random.default_rng(seed), Repeats(), []
    pictures = (np.arange(400) / period + phase).astype(int)
    for seq, is_new in enumerate(np.diff(pictures) > 0, 1):
        size = (40 if is_new else 4) * rng.lognormal(0, 0.15)
        if repeats.look(seq, size):
            repeats.rewind(seq)
        if repeats.frames_per_picture > 1 and repeats.new_picture_at(seq, size) is not None:
            begins.append(seq)
    assert repeats.frames_per_picture == pytest.approx(period, rel=0.02)
    assert np.all(np.diff(pictures[begins][2:]) == 1) and begins[0] < 60


@given(seeds, st.integers(12, 100))
def test_key_frames_and_noise_are_no_repeats(seed, key_frames):
    rng, repeats = np.random.default_rng(seed), Repeats()
    assert not any(
        repeats.look(seq, (30 if seq % key_frames == 0 else 3) * rng.lognormal(0, 0.3)) for seq in range(300)
    )


def test_a_codecs_rhythm_is_given_up_when_something_moves_in_every_frame():
    repeats, changes = Repeats(), []
    for seq in range(1, 80):
        size = 60 if seq >= 60 else 10 if seq % 4 == 0 else 1
        if repeats.look(seq, size):
            repeats.rewind(seq)
            changes.append((seq, round(repeats.frames_per_picture)))
        if repeats.frames_per_picture > 1:
            repeats.new_picture_at(seq, size)
    assert [period for _, period in changes] == [4, 1] and changes[1][0] < 68


@pytest.mark.parametrize("copies", [1.2, 3, 4.8])
def test_a_meteor_in_repeated_pictures_is_one_event_on_time(copies):
    meteor, period_s = Meteor(50.3, 12, 20, 25, 25, 11, 12), copies / 50
    pictures = video([meteor], period_s, 90)[(np.arange(int(90 * copies)) / copies + 1e-6).astype(int)]
    frames = stored(compressed(pictures, "libx264", 0, {"crf": "18", "bf": "0", "preset": "veryfast"}), 0.02)
    (event,) = meteors_in(search(frames))
    assert event.frame_period_s == pytest.approx(period_s, rel=0.03)
    assert 11 <= len(event.picks) <= 14 and late_s(event, meteor, period_s) < 0.02
    assert abs(event.picks[0].seq - 50 * copies) <= 1 + copies


@pytest.mark.parametrize(("first_row", "start", "fields"), [(0, 120, 4), (1, 121, 4), (0, 120.6, 14), (1, 30, 14)])
def test_fields_are_searched_at_their_own_times(first_row, start, fields):
    meteor = Meteor(start, fields, 20, 25, 25, 11, 14)
    reports = search(stored(woven(video([meteor], 0.02, 200), first_row), 0.04))
    (event,) = meteors_in(reports)
    assert event.frame_period_s == pytest.approx(0.02) and late_s(event, meteor, 0.02) < 0.003
    assert [pick.seq for pick in event.picks] == [int((pick.time - 0.01) / 0.04) for pick in event.picks]
    ended = {report.track for report in reports if isinstance(report, Retraction)} | {event.track}
    assert {report.track for report in reports if isinstance(report, TrackAlert)} <= ended


def test_whole_frames_stay_whole_and_every_frame_is_counted_once():
    meteors = [Meteor(40 + 25 * k, 8, 96, 64, 50 * k, 4 + 2 * k, 16) for k in range(6)]
    for pictures, per_exposure in ((video(meteors, 0.04, 200), 1), (woven(video(meteors, 0.02, 400), 0), 0.5)):
        detector, reports = Detector(DetectionSettings(frame_period_s=0.04), 192, 128), []
        for frame in stored(pictures, 0.04):
            reports += detector.push(frame.pixels, frame.seq, frame.time)
        assert len(meteors_in(reports + detector.finish())) == 6
        assert (detector.readings().frames_per_exposure, detector.readings().frames_searched) == (per_exposure, 200)


def test_the_setting_splits_fields_from_the_first_frame():
    meteor = Meteor(100, 14, 20, 25, 25, 6, 4)
    (event,) = meteors_in(search(stored(woven(video([meteor], 0.02, 160), 1), 0.04), {"interlacing": "bottom"}))
    assert late_s(event, meteor, 0.02) < 0.01 and event.frame_period_s == pytest.approx(0.02)
