"""The parts of a stream: its address, its frame numbers and its segments."""

from fractions import Fraction

import av
import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from acquisition import Recorder, RecordingSettings, read_recorded
from acquisition.camera import FrameFormat
from acquisition.coded import CodedFrame, Coding, counts_of
from acquisition.containers import SegmentContainer
from acquisition.readers import Labels, find_recordings
from acquisition.recordings import recordings
from acquisition.runs import RecordedRuns
from acquisition.segments import times_path
from acquisition.streams.address import checked_source, escaped, without_secrets
from acquisition.streams.gaps import FrameNumbers, PictureOrders
from tests.daemon.support import CAMERA, START


@given(st.text("@:/?#&=%. ab1", max_size=8), st.text("@:/?#&=%. ab1", max_size=8))
@example("", "@")
def test_no_password_is_shown(before, after):
    password = f"{before}secret{after}"
    for address in (f"rtsp://me:{password}@host:554/sky", f"rtsp://host:554/user=me&password={password}&channel=1"):
        assert without_secrets(address) in ("rtsp://host:554", "rtsp://...")


def test_the_host_is_shown_where_it_is_plain():
    assert without_secrets("rtsp://me:p@ss@[::1]:554/sky?token=1") == "rtsp://[::1]:554"


@pytest.mark.parametrize(
    ("typed", "sent"),
    [
        ("me:a#b?c@d e@10.0.0.2/sky", "me:a%23b%3Fc%40d%20e@10.0.0.2/sky"),
        ("me:554#x@camera", "me:554%23x@camera"),
        ("me:a/b@10.0.0.2:554/sky?a=1", "me:a%2Fb@10.0.0.2:554/sky?a=1"),
        ("me:a%23b!@camera/sky", "me:a%23b!@camera/sky"),
        ("camera:554/user=me&password=a@b.c", "camera:554/user=me&password=a@b.c"),
        ("camera/sky?mail=me@example.org", "camera/sky?mail=me@example.org"),
    ],
)
def test_a_login_may_be_typed_as_it_is(typed, sent):
    assert escaped(f"rtsp://{typed}") == f"rtsp://{sent}"


def test_a_protocol_that_ffmpeg_lacks_is_refused_at_once():
    with pytest.raises(ValueError, match="begins with rtsp"):
        checked_source("srt://127.0.0.1:9000")


def encoded(frames, codec="libx264", **options):
    encoder = av.CodecContext.create(codec, "w")
    encoder.width, encoder.height, encoder.pix_fmt, encoder.time_base = 64, 48, "yuv420p", Fraction(1, 25)
    quiet = "log=-1" if codec == "libx264" else "log-level=none:pools=none"
    parameters = [quiet, "scenecut=0:keyint=24", *(f"{key}={value}" for key, value in options.items())]
    encoder.options = {f"{codec[3:]}-params": ":".join(parameters)}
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


def test_a_missing_picture_of_h265_is_noticed_unless_pictures_are_reordered():
    packets = [bytes(packet) for packet in encoded(30, "libx265", bframes=0)]
    whole, cut, reordered = PictureOrders(), PictureOrders(), PictureOrders()
    assert all(map(whole.follows, packets))
    assert [cut.follows(packet) for packet in (*packets[:2], *packets[3:5])] == [True, True, False, True]
    assert {reordered.follows(bytes(packet)) for packet in encoded(12, "libx265", bframes=3)} == {None}


@given(st.binary(max_size=60))
def test_any_bytes_give_an_answer(data):
    for counter, kinds in ((FrameNumbers(), (b"\x67", b"\x41")), (PictureOrders(), (b"\x42\1", b"\x44\1", b"\2\1"))):
        assert all(counter.follows(b"\0\0\1" + kind + data) in (True, False, None) for kind in kinds)


@pytest.fixture(params=[0, 2], ids="{} B-frames".format)
def recorded(request, tmp_path):
    coding, frames, places = Coding("h264", b"", FrameFormat(64, 48, 0.04, 235)), [], {}
    decoder = coding.decoder()
    with Recorder(tmp_path, CAMERA, RecordingSettings(file_length_s=1.5), 64, 48, (), SegmentContainer(10)) as recorder:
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
