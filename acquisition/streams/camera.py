"""A stream as a camera: its packets decoded, judged, numbered and timed."""

import time
from collections import deque
from itertools import pairwise
from statistics import fmean, median
from typing import Any, NamedTuple

from acquisition.camera import CameraError, Frame, FrameFormat
from acquisition.coded import CodedFrame, Coding, counts_of
from acquisition.counts import Scale
from acquisition.luma import bits_of, top_level, values_of
from acquisition.streams.clock import StreamClock
from acquisition.streams.h264 import FrameNumbers
from acquisition.streams.receiving import Arrival, StreamReceiver
from acquisition.streams.settings import StreamSettings
from acquisition.vid_format import MAX_SIDE_PX, MIN_SIDE_PX

_WARM_UP_S, _WARM_UP_FRAMES = 1.0, 8  # to learn the rate and the clock; these frames are late, and not lost
_RATE_FRAMES, _OTHER_RATE_SHARE = 24, 0.15
_MISSING_PERIODS = 1.7  # a longer step between stamps lacks a frame
_MAX_STEP_S = 30.0  # forwards, or 1 s back; beyond that the camera has restarted its clock
_MAX_GROUP_BYTES = 64 << 20
_REORDER_FRAMES = 32
_NO_PICTURE_S = 30.0
_SLOPPY_GROUPS = 5  # that are damaged in a row, before the decoder is made lenient


class _Fed(NamedTuple):
    """A packet that is in the decoder."""

    stamp_s: float
    group: list[bytes]
    place: int


class StreamCamera:
    """One connection. It raises CameraError when that ends, and when the frames change their size or rate.

    Its size and period are known from the first frame on. A damaged picture spoils all that are built on it, so none
    is delivered until the next key frame. `seq` skips those, and those that never came.
    """

    overwritten_frames = 0

    def __init__(self, settings: StreamSettings) -> None:
        self.width = self.height = self.damaged_frames = 0
        self.frame_period_s = 0.0
        self.top_counts: int | None = None
        self._settings = settings
        self._receiver: StreamReceiver | None = None
        self._waiting: deque[Arrival] = deque()
        self._ready: deque[Frame] = deque()
        self._fed: dict[int, _Fed] = {}
        self._numbers = FrameNumbers()
        self._steps_s: deque[float] = deque(maxlen=_RATE_FRAMES)
        self._group: list[bytes] | None = None  # None until a key frame
        self._group_bytes = self._packets = self._counted = self._seq = self._spoilt_in_a_row = 0
        self._last_sent_s: float | None = None
        self._last_stamp_s: float | None = None
        self._failure: CameraError | None = None
        self._picture_at = 0.0

    def start(self) -> None:
        self._receiver = self._receiver or StreamReceiver(self._settings)

    def read(self, timeout_s: float) -> Frame | None:
        give_up_at = time.monotonic() + timeout_s
        while not self._ready:
            if self.frame_period_s and self._waiting:
                self._decode(self._waiting.popleft())
            elif self._failure:
                raise self._failure
            elif not self._receive(give_up_at - time.monotonic()):
                return None
            if time.monotonic() > give_up_at + timeout_s and not self._ready:
                return None
        return self._ready.popleft()

    def close(self) -> None:
        if self._receiver:
            self._receiver.close()

    def _receive(self, timeout_s: float) -> bool:
        if self._receiver is None:
            raise CameraError("the stream is not running; start it before reading")
        try:
            if (arrival := self._receiver.get(timeout_s)) is None:
                return False
        except CameraError as failure:
            self._failure = failure
            if len(self._waiting) >= _WARM_UP_FRAMES and not self.frame_period_s:
                self._begin(self._receiver)
            return True
        if self.frame_period_s:
            self._waiting.append(self._noted(arrival, self._receiver))
            return True
        self._waiting.append(arrival)
        if len(self._waiting) >= _WARM_UP_FRAMES and arrival.arrived_at - self._waiting[0].arrived_at > _WARM_UP_S:
            self._begin(self._receiver)
        return True

    def _begin(self, receiver: StreamReceiver) -> None:
        stamps_s = sorted(each.stamp_s for each in self._waiting if each.stamp_s is not None)
        steps_s = [later - earlier for earlier, later in pairwise(stamps_s)]
        receiver.has_stamps &= len(steps_s) > len(self._waiting) / 2 and median(steps_s) > 0
        if not receiver.has_stamps:  # FFmpeg gives the packets with which it probed all at once
            arrivals = [
                each.arrived_at for each in self._waiting if each.arrived_at > self._waiting[0].arrived_at + 0.05
            ]
            steps_s = [(arrivals[-1] - arrivals[0]) / (len(arrivals) - 1)] if arrivals[1:] else [1 / 25]
        self.frame_period_s = round(_usual_step_s(steps_s), 6)
        self._clock, self._picture_at = StreamClock(counts_frames=not receiver.has_stamps), time.monotonic()
        if self._waiting[0].stamp_s is None and receiver.has_stamps:  # as RTSP's first packet has none
            self._waiting[0] = self._waiting[0]._replace(stamp_s=stamps_s[0] - self.frame_period_s)
        self._waiting = deque(self._noted(arrival, receiver) for arrival in self._waiting)
        context = receiver.stream.codec_context
        self._coding = Coding(context.name, receiver.extradata, FrameFormat(context.width, context.height))
        self._is_raw = context.name == "rawvideo"
        self._decoder = context if self._is_raw else self._coding.decoder(strict=True)
        self._stands_alone = self._is_raw or context.codec.intra_only
        self._numbers.follows(receiver.extradata)

    def _noted(self, arrival: Arrival, receiver: StreamReceiver) -> Arrival:
        """With both stamps filled in."""
        stamp_s, sent_s = arrival.stamp_s, arrival.sent_s
        if not receiver.has_stamps:
            stamp_s = sent_s = self._counted * self.frame_period_s
        self._counted += 1
        if stamp_s is None:
            return arrival
        sent_s = stamp_s if sent_s is None else sent_s
        self._clock.note(sent_s, arrival.arrived_at)
        return arrival._replace(stamp_s=stamp_s, sent_s=sent_s)

    def _decode(self, arrival: Arrival) -> None:
        import av

        packet, data = arrival.packet, bytes(arrival.packet)
        follows = self._follows(arrival, data)
        if packet.is_keyframe or self._stands_alone:
            self._spoilt_in_a_row = 0 if self._group else self._spoilt_in_a_row + 1
            if self._spoilt_in_a_row == _SLOPPY_GROUPS and not self._is_raw:
                self._decoder = self._coding.decoder()
            self._group, self._group_bytes = [], 0
        elif not follows:
            self._group = None
        self._group_bytes += len(data)
        if packet.is_corrupt or arrival.stamp_s is None or self._group_bytes > _MAX_GROUP_BYTES:
            self._group = None
        if self._group is None:
            self._count_damage()
            return
        self._packets += 1
        self._fed[self._packets] = _Fed(arrival.stamp_s or 0, self._group, len(self._group))
        self._fed.pop(self._packets - _REORDER_FRAMES, None)
        self._group.append(data)
        packet.pts = packet.dts = self._packets  # by which its picture is known again
        try:
            pictures = self._decoder.decode(packet)
        except av.FFmpegError:
            self._spoil(self._group)
            return
        for picture in pictures:
            if (fed := self._fed.pop(picture.pts, None)) is None or picture.is_corrupt:
                self._spoil(fed.group if fed else None)
            else:
                self._deliver(picture, fed)

    def _follows(self, arrival: Arrival, data: bytes) -> bool:
        """Whether no packet is missing before it. A camera may skip a frame without harm, which only H.264 tells."""
        last_s, self._last_sent_s = self._last_sent_s, arrival.sent_s
        step_s = 0 if last_s is None or arrival.sent_s is None else arrival.sent_s - last_s
        if not -1 < step_s < _MAX_STEP_S:
            raise CameraError("its clock has jumped")
        follows = self._numbers.follows(data) if self._coding.codec == "h264" else None
        # frame_num wraps after 16 pictures at the least, so it cannot vouch for a long gap.
        most_periods = _MISSING_PERIODS if follows is None else 15
        return follows is not False and step_s < most_periods * self.frame_period_s and not arrival.follows_loss

    def _spoil(self, group: list[bytes] | None) -> None:
        self._count_damage()
        self._fed = {number: fed for number, fed in self._fed.items() if fed.group is not group}
        if group is self._group:
            self._group = None

    def _count_damage(self) -> None:
        self.damaged_frames += self._last_stamp_s is not None  # a stream is joined anywhere between key frames
        if time.monotonic() - self._picture_at > _NO_PICTURE_S:
            raise CameraError(f"no whole picture has come for {_NO_PICTURE_S:g} s; check the network")

    def _deliver(self, picture: Any, fed: _Fed) -> None:
        assert self._receiver
        if self._last_stamp_s is None:
            self._learn_format(picture)
        elif (picture.width, picture.height) != (self.width, self.height):
            raise CameraError(f"its frames now have {picture.width} x {picture.height} pixels")
        stamp_s, period_s = fed.stamp_s, self.frame_period_s
        if self._last_stamp_s is not None:
            if not self._receiver.has_stamps:  # its packets are numbered in the order of decoding
                stamp_s = max(self._last_stamp_s + period_s, stamp_s - 3 * period_s)
            if (step_s := stamp_s - self._last_stamp_s) <= 0:
                return
            self._check_rate(step_s)
            self._seq += round(step_s / period_s) if step_s > _MISSING_PERIODS * period_s else 1
        self._last_stamp_s, self._picture_at = stamp_s, time.monotonic()
        delay_s = self._settings.delay_s + (1 + self._receiver.held_frames) * period_s
        began_time = self._clock.arrival_of(stamp_s, period_s) - delay_s + time.time() - time.monotonic()
        fields: Any = (self._seq, round(began_time, 6), counts_of(picture), 0, "host", round(self._clock.error_s, 4))
        coded: Any = {"coding": self._coding, "group": fed.group, "place": fed.place}
        self._ready.append(Frame(*fields) if self._is_raw else CodedFrame(*fields, **coded))

    def _learn_format(self, picture: Any) -> None:
        self.width, self.height, sample = picture.width, picture.height, values_of(picture)
        if not MIN_SIDE_PX <= min(self.width, self.height) <= max(self.width, self.height) <= MAX_SIDE_PX:
            size = f"{self.width} x {self.height} pixels"
            raise CameraError(f"its frames have {size}, where a side must be {MIN_SIDE_PX} to {MAX_SIDE_PX}")
        self.top_counts = min(Scale().top_counts(sample, top_level(picture, sample, bits_of(picture))), 65_535)
        format = FrameFormat(self.width, self.height, self.frame_period_s, self.top_counts)
        self._coding = self._coding._replace(format=format)

    def _check_rate(self, step_s: float) -> None:
        self._steps_s.append(step_s)
        if len(self._steps_s) == _RATE_FRAMES:
            period_s = _usual_step_s(list(self._steps_s))
            if abs(period_s / self.frame_period_s - 1) > _OTHER_RATE_SHARE:
                raise CameraError("its frame rate has changed")


def _usual_step_s(steps_s: list[float]) -> float:
    """Stamps jitter, or are rounded, so it is a mean. Steps that lack a frame are left out."""
    return fmean(step_s for step_s in steps_s if step_s <= _MISSING_PERIODS * median(steps_s))
