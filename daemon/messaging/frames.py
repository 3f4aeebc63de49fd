"""The `frame` message, and `aim`, which is its like."""

from collections.abc import Sequence

import numpy as np

from acquisition import Frame
from acquisition.camera import FrameFormat
from acquisition.coded import CodedFrame
from acquisition.vid_format import MAX_SIDE_PX, MIN_SIDE_PX
from daemon.messaging.sockets import Publisher
from daemon.messaging.topics import record_of
from daemon.records import RunPosition
from meteord_client.messages import MalformedMessage, decode

# Nothing is published under this topic. Detection asks for it after "frame", to say that it listens.
DETECTION_LISTENS = "detection-listens"


def publish_frame(publisher: Publisher, position: RunPosition, frame: Frame, topic: str = "frame") -> None:
    pixels = np.ascontiguousarray(frame.pixels, "<u2").data
    # A camera may use its buffer again, but what was decoded is the frame's own.
    publisher.publish(topic, position, pixels, copy=not isinstance(frame, CodedFrame))


def decode_frame(parts: Sequence[bytes]) -> tuple[RunPosition, Frame]:
    """The frame's pixels are a view of the message."""
    topic, body = decode(parts)
    position = record_of(RunPosition, body)
    is_usable = all(MIN_SIDE_PX <= side <= MAX_SIDE_PX for side in (position.width, position.height))
    is_frame = topic in ("frame", "aim") and len(parts) == 3
    if not (is_usable and is_frame) or len(parts[2]) != 2 * position.width * position.height:
        raise MalformedMessage("its pixels do not fit its size")
    pixels = np.frombuffer(parts[2], "<u2").reshape(position.height, position.width)
    return position, Frame(
        position.seq, position.time, pixels, clock=position.clock, time_error_s=position.time_error_s
    )


def format_of(position: RunPosition) -> FrameFormat:
    """Of a stream or a plug-in."""
    return FrameFormat(position.width, position.height, position.frame_period_s, position.top_counts, "video")
