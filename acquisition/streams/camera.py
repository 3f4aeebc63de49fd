"""A stream as a camera: its packets timed, judged and decoded."""

import time
from collections import deque
from typing import Any, NamedTuple

from acquisition.camera import CameraError, Frame, FrameFormat
from acquisition.coded import CodedFrame, Coding, counts_of
from acquisition.counts import Scale
from acquisition.luma import bits_of, top_level, values_of
from acquisition.streams.gaps import FrameNumbers, PictureOrders
from acquisition.streams.receiving import Arrival, StreamReceiver
from acquisition.streams.settings import StreamSettings
from acquisition.times.live import LiveClock, Tick
from acquisition.vid_format import MAX_SIDE_PX, MIN_SIDE_PX

_MAX_GROUP_BYTES = 64 << 20
_REORDER_FRAMES = 32
_WRAPS_AFTER_FRAMES = 16  # a codec's count of its pictures, at the least
_NO_PICTURE_S = 90.0  # some cameras send a key frame only once a minute
_SLOPPY_GROUPS = 5  # that are damaged in a row, before the decoder is made lenient


class _Fed(NamedTuple):
    """A packet that is in the decoder."""

    group: list[bytes]
    place: int


class StreamCamera:
    """One connection. It raises CameraError when that ends, and when the frames change their size.

    Its size and period are those of the frame that was read last. A damaged picture spoils all that are built on it,
    so none is delivered until the next key frame. `seq` skips those, and those that never came.
    """

    overwritten_frames = 0

    def __init__(self, settings: StreamSettings) -> None:
        self.width = self.height = self.damaged_frames = 0
        self.frame_period_s = 0.0
        self.top_counts: int | None = None
        self._settings, self._clock = settings, LiveClock()
        self._receiver: StreamReceiver | None = None
        self._decoder: Any = None
        self._arrivals: deque[Arrival] = deque()
        self._ticks: deque[Tick] = deque()  # of the first of those
        self._ready: deque[tuple[Frame, float]] = deque()
        self._fed: dict[int, _Fed] = {}
        self._unshown: deque[Tick] = deque(maxlen=_REORDER_FRAMES)
        self._group: list[bytes] | None = None  # None until a key frame
        self._group_bytes = self._spoilt_in_a_row = 0
        self._first_number = self._last_number = -1
        self._failure: CameraError | None = None
        self._picture_at = time.monotonic()

    def start(self) -> None:
        self._receiver = self._receiver or StreamReceiver(self._settings)

    def read(self, timeout_s: float) -> Frame | None:
        give_up_at = time.monotonic() + timeout_s
        while not self._ready:
            if self._ticks:
                self._decode(self._arrivals.popleft(), self._ticks.popleft())
            elif self._failure:
                raise self._failure
            elif not self._receive(give_up_at - time.monotonic()):
                return None
            if time.monotonic() > give_up_at + timeout_s and not self._ready:
                return None
        frame, self.frame_period_s = self._ready.popleft()
        return frame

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
            self._ticks += self._clock.flush()
            return True
        if self._decoder is None:
            self._begin(self._receiver)
        self._arrivals.append(arrival)
        self._ticks += self._clock.add(arrival.stamp_s, arrival.arrived_at)
        return True

    def _begin(self, receiver: StreamReceiver) -> None:
        context = receiver.context
        self._coding = Coding(context.name, receiver.extradata, FrameFormat(context.width, context.height))
        self._is_raw = context.name == "rawvideo"
        self._decoder = context if self._is_raw else self._coding.decoder(strict=True)
        self._stands_alone = self._is_raw or context.codec.intra_only
        counters: dict[str, FrameNumbers | PictureOrders] = {"h264": FrameNumbers(), "hevc": PictureOrders()}
        self._counter = counters.get(context.name)
        if self._counter:
            self._counter.follows(receiver.extradata)

    def _decode(self, arrival: Arrival, tick: Tick) -> None:
        import av

        follows = self._follows(arrival, tick)
        if arrival.is_key or self._stands_alone:
            self._spoilt_in_a_row = 0 if self._group else self._spoilt_in_a_row + 1
            if self._spoilt_in_a_row == _SLOPPY_GROUPS and not self._is_raw:
                self._decoder = self._coding.decoder()
            self._group, self._group_bytes = [], 0
        elif not follows:
            self._group = None
        self._group_bytes += len(arrival.data)
        if not arrival.data or self._group_bytes > _MAX_GROUP_BYTES:
            self._group = None
        if self._group is None:
            self._count_damage()
            return
        self._fed = {number: fed for number, fed in self._fed.items() if number > tick.number - _REORDER_FRAMES}
        self._fed[tick.number] = _Fed(self._group, len(self._group))
        self._unshown.append(tick)
        self._group.append(arrival.data)
        packet = av.Packet(arrival.data)
        packet.pts = packet.dts = tick.number  # by which its picture is known again
        try:
            pictures = self._decoder.decode(packet)
        except av.FFmpegError:
            self._spoil(self._group)
            return
        for picture in pictures:
            if (fed := self._fed.pop(picture.pts, None)) is None or picture.is_corrupt:
                self._spoil(fed.group if fed else None)
            elif shown := self._tick_of(picture):
                self._deliver(picture, fed, shown)

    def _follows(self, arrival: Arrival, tick: Tick) -> bool:
        """Whether no packet is missing before it. A camera may skip a frame without harm, which its codec may tell."""
        step, self._last_number = tick.number - self._last_number, tick.number
        follows = self._counter.follows(arrival.data) if self._counter else None
        return step == 1 if follows is None else follows and step < _WRAPS_AFTER_FRAMES

    def _tick_of(self, picture: Any) -> Tick | None:
        """Pictures that are sent out of their order take the ticks in turn."""
        waiting = len(self._fed) + 1 if self._decoder.has_b_frames else None
        while self._unshown and (len(self._unshown) > waiting if waiting else self._unshown[0].number < picture.pts):
            self._unshown.popleft()
        return self._unshown.popleft() if self._unshown else None

    def _spoil(self, group: list[bytes] | None) -> None:
        self._count_damage()
        self._fed = {number: fed for number, fed in self._fed.items() if fed.group is not group}
        if group is self._group:
            self._group = None

    def _count_damage(self) -> None:
        self.damaged_frames += bool(self.width)  # a stream is joined anywhere between key frames
        if time.monotonic() - self._picture_at > _NO_PICTURE_S:
            raise CameraError(f"no whole picture has come for {_NO_PICTURE_S:g} s; check the network")

    def _deliver(self, picture: Any, fed: _Fed, tick: Tick) -> None:
        if not self.width:
            self._learn_format(picture)
            self._first_number = tick.number
        elif (picture.width, picture.height) != (self.width, self.height):
            raise CameraError(f"its frames now have {picture.width} x {picture.height} pixels")
        format = FrameFormat(self.width, self.height, tick.period_s, self.top_counts, "video")
        self._coding, self._picture_at = self._coding._replace(format=format), time.monotonic()
        began_time = round(tick.at - self._settings.delay_s - tick.period_s + time.time() - time.monotonic(), 6)
        fields: Any = (
            tick.number - self._first_number,
            began_time,
            counts_of(picture),
            0,
            "host",
            round(tick.error_s, 4),
        )
        coded: Any = {"coding": self._coding, "group": fed.group, "place": fed.place}
        self._ready.append((Frame(*fields) if self._is_raw else CodedFrame(*fields, **coded), tick.period_s))

    def _learn_format(self, picture: Any) -> None:
        self.width, self.height, sample = picture.width, picture.height, values_of(picture)
        if not MIN_SIDE_PX <= min(self.width, self.height) <= max(self.width, self.height) <= MAX_SIDE_PX:
            size = f"{self.width} x {self.height} pixels"
            raise CameraError(f"its frames have {size}, where a side must be {MIN_SIDE_PX} to {MAX_SIDE_PX}")
        self.top_counts = min(Scale().top_counts(sample, top_level(picture, sample, bits_of(picture))), 65_535)
