"""A V4L2 device, behind a stand-in for FFmpeg's demuxer that behaves as its v4l2.c does."""

from contextlib import closing, nullcontext
from fractions import Fraction
from time import monotonic
from types import SimpleNamespace

import av
import pytest

from acquisition import CameraError
from acquisition.streams.camera import StreamCamera
from acquisition.streams.receiving import StreamReceiver
from acquisition.streams.settings import StreamSettings


class Device:
    """It has one buffer, gives frame 30 spoilt, and hangs after 60 frames at 100 a second."""

    def __init__(self):
        context = av.CodecContext.create("rawvideo", "r")
        context.width, context.height, context.pix_fmt = 32, 16, "gray"
        self.format = SimpleNamespace(name="video4linux2,v4l2", flags=0)
        self.streams = SimpleNamespace(video=[SimpleNamespace(codec_context=context, time_base=Fraction(1, 100))])
        self._buffer, self._number, self._began_at = av.Packet(32 * 16), 0, monotonic()

    def demux(self, stream):
        while self._number < min(100 * (monotonic() - self._began_at), 60):
            self._buffer.update(bytes([self._number]) * 32 * 16)
            packet = av.Packet() if self._number == 30 else self._buffer
            packet.pts, self._number = self._number, self._number + 1
            yield packet
        raise BlockingIOError


def test_a_spoilt_frame_is_no_end_and_a_stall_is(monkeypatch):
    monkeypatch.setattr(StreamReceiver, "_open", lambda self: nullcontext(Device()))
    frames = []
    with closing(StreamCamera(StreamSettings(source="/dev/video0", stall_s=0.5))) as camera:
        camera.start()
        with pytest.raises(CameraError, match="sends nothing"):
            while True:
                frames += filter(None, [camera.read(0.2)])
    assert [frame.pixels[0, 0] for frame in frames] == [frame.seq for frame in frames] == [*range(30), *range(31, 60)]
    assert camera.damaged_frames == 1
