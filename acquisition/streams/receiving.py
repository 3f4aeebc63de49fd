"""Takes a stream's packets off the network in a thread, so that the moment of each arrival is known."""

import queue
import threading
import time
from collections import deque
from collections.abc import Iterator
from typing import Any, NamedTuple

from acquisition.camera import CameraError, LoginRefused
from acquisition.luma import NO_RATE
from acquisition.streams.address import RARE_SCHEMES, SCHEMES, escaped, is_device
from acquisition.streams.settings import StreamSettings

_QUEUE_BYTES = 128 << 20
_OPENING_S = 8.0  # FFmpeg may have to wait for a key frame
_NO_TIMESTAMPS = 0x80  # AVFMT_NOTIMESTAMPS
_PROTOCOLS = ",".join(
    [*SCHEMES, *RARE_SCHEMES, "rtp", "tls", "crypto"]
)  # and not `file`, to which a playlist could lead
# FFmpeg knows that a frame is whole only when the next begins: once in the parser, and in MPEG-TS once before it.
_HELD_FRAMES = {"rtsp": 1, "mpegts": 2, "h264": 1, "hevc": 1}
_POLL_S = 0.001


class Arrival(NamedTuple):
    data: bytes  # empty for a frame that came damaged
    is_key: bool
    stamp_s: float | None  # in the order of sending
    arrived_at: float


class StreamReceiver:
    """It connects once. `get` raises CameraError when that has failed or ended, and all that came has been taken."""

    def __init__(self, settings: StreamSettings) -> None:
        self.context: Any = None  # of the stream's codec
        self.extradata = b""
        self._settings = settings
        self._arrivals: queue.SimpleQueue[Arrival | CameraError] = queue.SimpleQueue()
        self._bytes_in = self._bytes_out = 0
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._receive, name="stream", daemon=True)
        self._thread.start()

    def get(self, timeout_s: float) -> Arrival | None:
        try:
            arrival = self._arrivals.get(timeout=max(timeout_s, 0))
        except queue.Empty:
            return None
        if isinstance(arrival, CameraError):
            self._arrivals.put(arrival)
            raise arrival
        self._bytes_out += len(arrival.data)
        return arrival

    def close(self) -> None:
        """A thread that waits for the network ends by itself, at its time limit."""
        self._closing.set()
        self._thread.join(0.5)

    def _receive(self) -> None:
        try:
            with self._open() as container:
                try:
                    self._pass_on(container)
                    self._arrivals.put(CameraError("the stream has ended"))
                except Exception as error:
                    self._arrivals.put(_failure(error, self._settings))
                self._closing.wait()  # raw frames are decoded by this container's own codec
        except Exception as error:
            self._arrivals.put(_failure(error, self._settings))

    def _open(self) -> Any:
        import av

        settings, source = self._settings, self._settings.source or ""
        options = {name: str(value) for name, value in settings.options.items()}
        if is_device(source):
            return av.open(source, format="v4l2", options={"fflags": "nonblock"} | options, timeout=(_OPENING_S, None))
        ours = {"protocol_whitelist": _PROTOCOLS, "analyzeduration": "500000", "fpsprobesize": "0"}
        ours |= {"rtsp_transport": settings.transport, "allowed_media_types": "video", "framerate": str(NO_RATE)}
        ours |= {"overrun_nonfatal": "1", "buffer_size": str(4 << 20)}
        lenient: Any = {"metadata_errors": "replace"} if int(av.__version__.partition(".")[0]) < 19 else {}
        return av.open(escaped(source), options=ours | options, timeout=(_OPENING_S, settings.stall_s), **lenient)

    def _pass_on(self, container: Any) -> None:
        import av

        if not container.streams.video or container.streams.video[0].codec_context is None:
            raise ValueError("it holds no video that FFmpeg can decode")
        stream, form = container.streams.video[0], container.format
        codec, extradata = stream.codec_context.name, stream.codec_context.extradata or b""
        # With start codes, the packets are a stream that any player reads.
        has_lengths = codec in ("h264", "hevc") and extradata.startswith(b"\1")
        recoder = av.BitStreamFilterContext(f"{codec}_mp4toannexb", stream) if has_lengths else None
        self.context, self.extradata = stream.codec_context, b"" if has_lengths else extradata
        is_bare = int(form.flags) & _NO_TIMESTAMPS or stream.time_base == 1 / NO_RATE or form.name == "mpjpeg"
        given_at = deque[float](maxlen=1 + _HELD_FRAMES.get(form.name, 0) * (codec != "mjpeg"))
        for taken in self._packets(container, stream):
            # The first packet may bear the last stamp that FFmpeg saw while it probed.
            ticks = None if is_bare or not given_at else taken.pts if taken.dts is None else taken.dts
            given_at.append(time.monotonic())
            is_whole = taken.size and not taken.is_corrupt and self._bytes_in - self._bytes_out < _QUEUE_BYTES
            is_key, stamp_s = taken.is_keyframe, None if ticks is None else ticks * float(stream.time_base)
            # A copy, since a device's packet is one of its few buffers.
            data = b"".join(map(bytes, recoder.filter(taken) if recoder else [taken])) if is_whole else b""
            self._bytes_in += len(data)
            self._arrivals.put(Arrival(data, is_key, stamp_s, given_at[0]))

    def _packets(self, container: Any, stream: Any) -> Iterator[Any]:
        """A device is polled, as FFmpeg's time limit does not reach it. It gives a spoilt frame as an empty packet."""
        heard_at = time.monotonic()
        while not self._closing.is_set():
            try:
                for packet in container.demux(stream):
                    if self._closing.is_set() or (not packet.size and packet.pts is None):
                        return
                    heard_at = time.monotonic()
                    yield packet
                return
            except BlockingIOError:
                if time.monotonic() - heard_at > self._settings.stall_s:
                    raise TimeoutError from None
                time.sleep(_POLL_S)


def _failure(error: Exception, settings: StreamSettings) -> CameraError:
    """Never with the error's whole text, which repeats the address."""
    name = type(error).__name__
    if name == "ExitError" or (name == "TimeoutError" and not error.args):
        return CameraError("it sends nothing; check the camera and the network")
    if name in ("HTTPUnauthorizedError", "HTTPForbiddenError"):
        return LoginRefused("it refused the login; check the name and password in its address")
    reason = getattr(error, "strerror", None) or (str(error) if type(error) is ValueError else name)
    advice = "check the path in its address" if name == "HTTPNotFoundError" else "check its address and power"
    advice = "check the device, and the group video" if is_device(settings.source or "") else advice
    return CameraError(f"{reason[:1].lower()}{reason[1:]}; {advice}")
