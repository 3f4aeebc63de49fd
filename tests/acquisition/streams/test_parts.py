"""The parts of a stream: its address, its clock, its frame numbers and its segments."""

import random
from fractions import Fraction

import av
import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from acquisition import RecordingSettings, read_recorded
from acquisition.camera import FrameFormat
from acquisition.coded import CodedFrame, Coding, counts_of
from acquisition.readers import Labels, find_recordings
from acquisition.recordings import recordings
from acquisition.runs import RecordedRuns
from acquisition.segments import times_path
from acquisition.streams.address import without_secrets
from acquisition.streams.clock import StreamClock
from acquisition.streams.h264 import FrameNumbers
from acquisition.streams.recorder import SegmentRecorder
from tests.daemon.support import CAMERA, START


@given(st.text("@:/?#&=%. ab1", max_size=8), st.text("@:/?#&=%. ab1", max_size=8))
@example("", "@")
def test_no_password_is_shown(before, after):
    password = f"{before}secret{after}"
    for address in (f"rtsp://me:{password}@host:554/sky", f"rtsp://host:554/user=me&password={password}&channel=1"):
        assert without_secrets(address) in ("rtsp://host:554", "rtsp://...")


def test_the_host_is_shown_where_it_is_plain():
    assert without_secrets("rtsp://me:p@ss@[::1]:554/sky?token=1") == "rtsp://[::1]:554"


def time_errors_s(seed, ppm, jitter_s, frames, stamp_step_s=0.0):
    chance, clock, arrived_at, errors_s = random.Random(seed), StreamClock(), 0.0, []
    stamps_s = [0.04 * seq * (1 + ppm * 1e-6) - stamp_step_s * (seq > 1000) for seq in range(frames)]
    for seq, stamp_s in enumerate(stamps_s):
        arrived_at = max(arrived_at, 0.04 * seq + chance.uniform(0, jitter_s))  # in order, as over TCP
        clock.note(stamp_s, arrived_at)
        if seq >= 25:  # the first second is held back
            late = range(26) if seq == 25 else [seq]
            errors_s += [clock.arrival_of(stamps_s[each], 0.04) - 0.04 * each for each in late]
    return np.array(errors_s)


@pytest.mark.parametrize(("seed", "ppm"), [(1, 100), (2, -100), (3, 0)])
def test_jitter_and_drift_leave_the_times_within_10_ms(seed, ppm):
    errors_s = time_errors_s(seed, ppm, 0.1, 25 * 900)
    assert np.abs(errors_s[250:]).max() < 0.01 and np.abs(errors_s[2500:]).max() < 0.003
    assert np.diff(errors_s).min() > -0.02  # so times always rise


def test_the_clock_follows_a_step_of_the_stamps():
    assert np.abs(time_errors_s(1, 0, 0.02, 2000, stamp_step_s=0.6)[-400:]).max() < 0.01


def encoded(frames, **options):
    encoder = av.CodecContext.create("libx264", "w")
    encoder.width, encoder.height, encoder.pix_fmt, encoder.time_base = 64, 48, "yuv420p", Fraction(1, 25)
    encoder.options = {"x264-params": "log=-1:scenecut=0:keyint=24:" + ":".join(f"{k}={v}" for k, v in options.items())}
    rng, packets = np.random.default_rng(0), []
    for seq in range(frames):
        picture = av.VideoFrame.from_ndarray(rng.integers(60, 90, (72, 64), np.uint8), "yuv420p")
        picture.pts = seq
        packets += encoder.encode(picture)
    return packets + encoder.encode(None)


@pytest.mark.parametrize(
    "options", [{"bframes": 0}, {"bframes": 3, "b-adapt": 0}, {"bframes": 0, "cqm": "jvt"}], ids=str
)
def test_a_missing_reference_picture_is_noticed(options):
    packets = [bytes(packet) for packet in encoded(60, **options)]
    whole, cut = FrameNumbers(), FrameNumbers()
    assert all(map(whole.follows, packets))
    assert [cut.follows(packet) for packet in (packets[0], *packets[2:4])] == [True, False, True]


@given(st.binary(max_size=60))
def test_any_bytes_give_an_answer(data):
    numbers = FrameNumbers()
    assert all(numbers.follows(b"\0\0\1" + kind + data) in (True, False, None) for kind in (b"\x67", b"\x41"))


@pytest.fixture(params=[0, 2], ids="{} B-frames".format)
def recorded(request, tmp_path):
    coding, frames, places = Coding("h264", b"", FrameFormat(64, 48, 0.04, 235)), [], {}
    decoder = coding.decoder()
    with SegmentRecorder(tmp_path, CAMERA, RecordingSettings(file_length_s=1.5), 64, 48) as recorder:
        for packet in [*encoded(80, bframes=request.param, **{"b-adapt": 0}), None]:
            if packet is not None:
                group = [] if packet.is_keyframe else places[max(places)][0]
                places[packet.pts] = group, len(group)
                group.append(bytes(packet))
            for picture in decoder.decode(packet):
                own, place = places[picture.pts]
                fields = picture.pts, START + 0.04 * picture.pts, counts_of(picture), 0, "host", 0.002
                frames.append(CodedFrame(*fields, coding=coding, group=own, place=place))
                recorder.submit(frames[-1])
    return frames, recorder.run


def assert_same(read, frames):
    assert [(frame.seq, round(frame.time, 5)) for frame in read] == [
        (frame.seq, round(frame.time, 5)) for frame in frames
    ]
    assert all(np.array_equal(one.pixels, other.pixels) for one, other in zip(read, frames, strict=True))


def test_segments_give_back_the_very_frames_from_anywhere(recorded, tmp_path):
    frames, run = recorded
    assert len(recordings(tmp_path, CAMERA)) == 3
    for indexes in (range(80), range(30, 50), range(39, 40)):
        assert_same(
            [frame for _, frame in RecordedRuns(tmp_path, CAMERA).read(run, indexes)],
            frames[indexes.start : indexes.stop],
        )
    assert_same(list(read_recorded(tmp_path, CAMERA, frames[9].time, frames[60].time)), frames[10:60])
    found = find_recordings([tmp_path], Labels())
    assert_same([frame for recording in found.recordings for _, frame in recording.read()], frames)
    with av.open(str(recordings(tmp_path, CAMERA)[0])) as player:
        assert len(list(player.decode())) >= 38


def test_a_crash_or_a_bad_sector_costs_only_the_frames_that_it_touches(recorded, tmp_path):
    frames, run = recorded
    first, _, last = recordings(tmp_path, CAMERA)
    times_path(last).write_bytes(times_path(last).read_bytes()[:-9] + bytes(100))
    content = bytearray(first.read_bytes())
    content[len(content) // 4 : len(content) // 4 + 700] = bytes(700)
    first.write_bytes(content)
    read = dict(RecordedRuns(tmp_path, CAMERA).read(run, range(80)))
    assert {0, *range(24, 79)} <= read.keys() <= set(range(79)) - {20}
    assert_same(list(read.values()), [frames[index] for index in read])
