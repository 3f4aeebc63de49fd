"""The frame, and what every source of frames offers."""

import math
from dataclasses import dataclass
from typing import Literal, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

# Whence a frame's time comes, best first. docs/camera.md explains each.
ClockQuality = Literal["gps", "camera", "host", "unknown", "suspect"]
Kind = Literal["emccd", "video", "ff"]  # video may have any lens and a gamma; FF blocks are RMS's sums of it
_SAME_RATE_SHARE = 0.045


class CameraError(Exception):
    """The camera cannot deliver frames. The message is one line, fit to show to an operator."""


class LoginRefused(CameraError):
    """Trying again soon may have the camera lock us out."""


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
    kind: Kind = "emccd"

    @property
    def size(self) -> tuple[int, int]:
        return self.width, self.height

    def is_like(self, other: "FrameFormat") -> bool:
        """A period is measured, and so is never quite the same twice."""
        is_as_fast = math.isclose(self.period_s or 0, other.period_s or 0, rel_tol=_SAME_RATE_SHARE)
        return is_as_fast and self._replace(period_s=0) == other._replace(period_s=0)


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
