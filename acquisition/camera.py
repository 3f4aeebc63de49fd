"""The frame, and what every source of frames offers."""

from dataclasses import dataclass
from typing import Literal, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

# Whence a frame's time comes, best first. docs/night.md explains each.
ClockQuality = Literal["gps", "camera", "host", "unknown", "suspect"]


class CameraError(Exception):
    """The camera cannot deliver frames. The message is one line, fit to show to an operator."""


class EndOfStream(Exception):
    """A finite source has delivered its last frame."""


@dataclass(frozen=True, eq=False)
class Frame:
    """One exposure. `time` is its start in Unix seconds, and `pixels` is indexed [row, column]."""

    seq: int
    time: float
    pixels: NDArray[np.uint16]
    flags: int = 0
    clock: ClockQuality = "unknown"
    time_error_s: float | None = None  # where the clock can tell, and apart from a fixed delay


class FrameFormat(NamedTuple):
    """What the frames of one run have in common. None leaves a value to the settings."""

    width: int
    height: int
    period_s: float | None = None
    top_counts: int | None = None  # at which its pixels saturate


class Camera(Protocol):
    """A source of frames: real, simulated or replayed."""

    @property
    def width(self) -> int: ...

    @property
    def height(self) -> int: ...

    @property
    def frame_period_s(self) -> float: ...

    @property
    def overwritten_frames(self) -> int:
        """Frames lost so far because they were not read in time. `seq` skips them."""

    def start(self) -> None:
        """Begin exposing."""

    def read(self, timeout_s: float) -> Frame | None:
        """The oldest unread frame, or None if none came in time.

        The camera owns the pixels, which are valid until the next read. Raises EndOfStream or CameraError.
        """

    def close(self) -> None:
        """Stop and release the camera. Safe at any time, and more than once."""
