"""Takes a stream's packets off the network in a thread, so that the moment of each arrival is known."""

import queue
import threading
import time
from typing import Any, NamedTuple

from acquisition.camera import CameraError
from acquisition.luma import NO_RATE
from acquisition.streams.address import SCHEMES, is_device
from acquisition.streams.settings import StreamSettings

_QUEUE_BYTES = 128 << 20
_OPENING_S = 8.0  # FFmpeg may have to wait for a key frame
_NO_TIMESTAMPS = 0x80  # AVFMT_NOTIMESTAMPS
_PROTOCOLS = ",".join([*SCHEMES, "rtp", "tls", "crypto"])  # and not `file`, to which a playlist could lead
# FFmpeg knows that a frame is whole only when the next begins: once in the parser, and in MPEG-TS once before it.
_HELD_FRAMES = {"rtsp": 1, "mpegts": 2, "h264": 1, "hevc": 1}
_ADVICE = {
    401: "check the name and password in its address",
    404: "check the path in its address",
}


class Arrival(NamedTuple):
    packet: Any
    stamp_s: float | None  # when it is to be shown
    sent_s: float | None  # when it is to be decoded, which is the order of sending
    arrived_at: float
    follows_loss: bool


class StreamReceiver:
    """It connects once. `get` raises CameraError when that has failed or ended, and all that came has been taken."""

    def __init__(self, settings: StreamSettings) -> None:
        self.stream: Any = None
        self.extradata, self.held_frames, self.has_stamps = b"", 0, True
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
        self._bytes_out += arrival.packet.size
        return arrival

    def close(self) -> None:
        """A thread that waits for the network ends by itself, at its time limit."""
        self._closing.set()
        self._thread.join(0.5)

    def _receive(self) -> None:
        import av

        reason = "the stream has ended"
        try:
            with self._open() as container:
                try:
                    self._pass_on(container)
                except Exception as error:
                    reason = _in_words(error, self._settings)
                self._arrivals.put(CameraError(reason))
                self._closing.wait()  # the packets that wait refer to this container
        except (av.FFmpegError, OSError, ValueError) as error:
            self._arrivals.put(CameraError(_in_words(error, self._settings)))

    def _open(self) -> Any:
        import av

        settings, source = self._settings, self._settings.source or ""
        options = {name: str(value) for name, value in settings.options.items()}
        if is_device(source):
            return av.open(source, format="v4l2", options=options)
        ours = {"protocol_whitelist": _PROTOCOLS, "analyzeduration": "500000", "fpsprobesize": "0"}
        ours |= {"rtsp_transport": settings.transport, "allowed_media_types": "video", "framerate": str(NO_RATE)}
        ours |= {"overrun_nonfatal": "1", "buffer_size": str(4 << 20)}
        lenient: Any = {"metadata_errors": "replace"} if int(av.__version__.partition(".")[0]) < 19 else {}
        return av.open(source, options=ours | options, timeout=(_OPENING_S, settings.stall_s), **lenient)

    def _pass_on(self, container: Any) -> None:
        import av

        if not container.streams.video or container.streams.video[0].codec_context is None:
            raise ValueError("it holds no video that FFmpeg can decode")
        stream = container.streams.video[0]
        codec, extradata = stream.codec_context.name, stream.codec_context.extradata or b""
        # With start codes, the packets are a stream that any player reads.
        has_lengths = codec in ("h264", "hevc") and extradata.startswith(b"\1")
        recoder = av.BitStreamFilterContext(f"{codec}_mp4toannexb", stream) if has_lengths else None
        self.extradata = b"" if has_lengths else extradata
        self.held_frames = _HELD_FRAMES.get(container.format.name, 0) * (codec != "mjpeg")
        self.has_stamps = not (int(container.format.flags) & _NO_TIMESTAMPS or stream.time_base == 1 / NO_RATE)
        self.has_stamps &= container.format.name != "mpjpeg"
        self.stream, tick_s, follows_loss = stream, float(stream.time_base or 0), False
        for taken in container.demux(stream):
            arrived_at = time.monotonic()
            if self._closing.is_set() or not taken.size:
                return
            if self._bytes_in - self._bytes_out > _QUEUE_BYTES:
                follows_loss = True
                continue
            stamps = [None if ticks is None else ticks * tick_s for ticks in (taken.pts, taken.dts)]
            for packet in recoder.filter(taken) if recoder else [taken]:
                self._bytes_in += packet.size
                self._arrivals.put(Arrival(packet, stamps[0], stamps[1], arrived_at, follows_loss))
            follows_loss = False


def _in_words(error: Exception, settings: StreamSettings) -> str:
    """Never the error's whole text, which repeats the address."""
    if type(error).__name__ == "ExitError":
        return "it sends nothing; check the camera and the network"
    reason = getattr(error, "strerror", None) or (str(error) if type(error) is ValueError else type(error).__name__)
    usual = (
        "check the device, and the group video" if is_device(settings.source or "") else "check its address and power"
    )
    advice = next((advice for status, advice in _ADVICE.items() if str(status) in reason), usual)
    return f"{reason[:1].lower()}{reason[1:]}; {advice}"
