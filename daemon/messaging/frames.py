"""The `frame` message."""

from collections.abc import Sequence

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from acquisition import ClockQuality, Frame
from acquisition.vid_format import MAX_SIDE_PX, MIN_SIDE_PX
from daemon.messaging.messages import MalformedMessage, decode
from daemon.messaging.sockets import Publisher

# Nothing is published under this topic. Detection asks for it after "frame", to say that it listens.
DETECTION_LISTENS = "detection-listens"


class RunPosition(BaseModel):
    """A frame's place in a run: all that one acquisition process publishes.

    `index` counts the frames published, so a gap in it is the socket's and can be filled from the recordings.
    `skipped` counts the numbers that the camera itself left out of `seq`.
    """

    model_config = ConfigDict(strict=True, frozen=True, allow_inf_nan=False)

    run: str = Field(max_length=64)
    first_time: float
    index: int = Field(ge=0, lt=1 << 48)
    skipped: int = Field(ge=0)
    seq: int = Field(ge=0, lt=1 << 48)
    time: float = Field(ge=0, lt=1 << 32)
    width: int = Field(ge=MIN_SIDE_PX, le=MAX_SIDE_PX)
    height: int = Field(ge=MIN_SIDE_PX, le=MAX_SIDE_PX)
    published_time: float
    clock: ClockQuality = "unknown"


def publish_frame(publisher: Publisher, position: RunPosition, frame: Frame) -> None:
    publisher.publish("frame", position.model_dump(), np.ascontiguousarray(frame.pixels, "<u2").data)


def decode_frame(parts: Sequence[bytes]) -> tuple[RunPosition, Frame]:
    """The frame's pixels are a read-only view of the message."""
    topic, body = decode(parts)
    try:
        position = RunPosition.model_validate(body)
    except ValidationError as error:
        raise MalformedMessage("its body is not that of a frame") from error
    if topic != "frame" or len(parts) != 3 or len(parts[2]) != 2 * position.width * position.height:
        raise MalformedMessage("its pixels do not fit its size")
    pixels = np.frombuffer(parts[2], "<u2").reshape(position.height, position.width)
    return position, Frame(position.seq, position.time, pixels, clock=position.clock)
