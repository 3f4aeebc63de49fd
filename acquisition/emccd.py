"""What the night needs of a cooled camera with a shutter and EM gain."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True, eq=False)
class Exposure:
    """A frame as the camera gives it. The pixels are the reader's to keep."""

    pixels: NDArray[np.uint16]
    time: float | None  # the start of the exposure by the camera's clock, if it stamped the frame
    gps_locked: bool
    arrived_at: float  # when its readout ended, on the monotonic clock
    overwritten: int = 0  # frames just before it that were not read in time


@dataclass(frozen=True)
class EmccdStatus:
    """What the camera itself says, not what it was last told."""

    temperature_c: float
    gain: int
    shutter_open: bool


class Emccd(Protocol):
    """Every method but `close` may raise CameraError."""

    @property
    def frame_period_s(self) -> float: ...

    @property
    def readout_s(self) -> float: ...

    def open(self) -> None:
        """Leaves it configured and cooling, with the shutter closed and gain 1, or else not open at all."""

    def close(self) -> None:
        """Safe at any time, and more than once."""

    def set_shutter(self, is_open: bool) -> None: ...

    def set_gain(self, gain: int) -> None: ...

    def set_temperature(self, target_c: float) -> None: ...

    def safe_power_off_c(self) -> float:
        """The power must not be cut while the detector is colder."""

    def status(self) -> EmccdStatus: ...

    def start(self) -> None: ...

    def stop(self) -> None: ...

    def read(self) -> Exposure:
        """The oldest unread frame. One that is a second late is an error."""


def ensure_safe(camera: Emccd) -> None:
    """Closes the shutter, drops the gain and stops. Each is tried even if the one before has failed."""
    try:
        camera.set_shutter(False)
    finally:
        try:
            camera.set_gain(1)
        finally:
            camera.stop()
