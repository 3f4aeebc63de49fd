"""A camera whose every frame passes the light guard, and whose gain rises only by checked steps."""

import math
from collections.abc import Callable, Generator, Iterator
from typing import NamedTuple

import numpy as np

from acquisition.camera import CameraError
from acquisition.clock import Clock
from acquisition.emccd import Emccd, EmccdStatus, Exposure, ensure_safe
from acquisition.night.light import LightGuard, sample
from acquisition.night.memory import SavedNumbers
from acquisition.night.settings import NightSettings
from acquisition.nuvu.settings import EmccdSettings

COLD_WITHIN_C = 2.0
WARM_ABOVE_C = 5.0
_STATUS_EVERY_S = 1.0
_REPEATS_FOR_S = 1.0


class TooBright(Exception):
    pass


class TooWarm(Exception):
    pass


class CameraHooks(NamedTuple):
    before_step: Callable[[], None]
    on_exposure: Callable[[Exposure], None]


class GuardedCamera:
    """Its generators yield after each frame. Whoever catches an exception from it must call `make_safe`.

    `before_step` is called before each read and each rise in risk, and raises to forbid it.
    """

    def __init__(
        self,
        camera: Emccd,
        settings: EmccdSettings,
        night: NightSettings,
        clock: Clock,
        memory: SavedNumbers,
        hooks: CameraHooks,
    ) -> None:
        self.status: EmccdStatus | None = None  # None while the camera is not open
        self.is_streaming = False
        self._camera, self._settings, self._clock, self._memory = camera, settings, clock, memory
        self._before_step, self._on_exposure = hooks
        self._light = LightGuard(night, settings.saturation_counts, settings.em_gain)
        self._gain, self._shutter_open = 1, False
        self._status_at = self._fresh_at = -math.inf
        self._previous: Exposure | None = None
        self._rescued = False

    @property
    def may_be_exposed(self) -> bool:
        """Whether the shutter or the gain may be up, also from an earlier process."""
        return bool(self._memory.get("exposed"))

    @property
    def is_cold(self) -> bool:
        return self.status is not None and self.status.temperature_c <= self._settings.temperature_c + COLD_WITHIN_C

    def open(self) -> None:
        self._camera.open()
        self._confirm_safe()

    def close(self) -> None:
        self.status, self.is_streaming = None, False
        self._camera.close()

    def make_safe(self) -> None:
        self.is_streaming = False
        ensure_safe(self._camera)
        self._confirm_safe()

    def rescue(self) -> None:
        """For another thread, while ours is stuck."""
        self._rescued = True
        ensure_safe(self._camera)
        self.is_streaming = False

    def check_status(self, at_once: bool = False) -> None:
        if not at_once and self._clock.monotonic() - self._status_at < _STATUS_EVERY_S:
            return
        self.status = status = self._camera.status()
        self._status_at = self._clock.monotonic()
        if self.is_streaming and not status.temperature_c <= self._settings.temperature_c + WARM_ABOVE_C:
            raise TooWarm
        # A calibrated gain may be read back a little off.
        if abs(status.gain - self._gain) > 0.05 * self._gain or status.shutter_open != self._shutter_open:
            shutter = "open" if status.shutter_open else "closed"
            raise CameraError(f"the camera has gain {status.gain} and its shutter {shutter}, which was not asked for")

    def start(self) -> Iterator[None]:
        """Starts the frames with the shutter closed, and learns their level."""
        self._memory.set(exposed=1)
        self._previous, self._rescued, self.is_streaming = None, False, True
        self._camera.start()
        self._light.learn_bias((yield from self._settled()).pixels)

    def look(self) -> Iterator[None]:
        """Judges the sky at gain 1, at which no night's light does harm. Leaves the shutter open."""
        self._before_step()
        exposure = yield from self.set_shutter(True)
        if self._light.next_gain(exposure.pixels, 1) is None:
            raise TooBright

    def set_shutter(self, is_open: bool) -> Generator[None, None, Exposure]:
        self._camera.set_shutter(is_open)
        self._shutter_open = is_open
        return (yield from self._settled())

    def raise_gain(self) -> Iterator[None]:
        while self._gain < self._settings.em_gain:
            assert self._previous
            if (gain := self._light.next_gain(self._previous.pixels, self._gain)) is None:
                raise TooBright
            self.check_status(at_once=True)
            self._before_step()
            self._camera.set_gain(gain)
            self._gain = gain
            yield from self._settled()

    def drop_gain(self) -> Iterator[None]:
        self._camera.set_gain(1)
        self._gain = 1
        yield from self._settled()
        self.check_status(at_once=True)

    def read(self) -> tuple[Exposure, bool]:
        """The next frame, and whether it only repeats the one before."""
        self._before_step()
        self.check_status()
        exposure, previous = self._camera.read(), self._previous
        if self._rescued:
            raise CameraError("the camera did not answer for a while")
        if self._light.is_too_bright(exposure.pixels):
            raise TooBright
        self._previous = exposure
        if previous is None or not np.array_equal(sample(previous.pixels), sample(exposure.pixels)):
            self._fresh_at = exposure.arrived_at
            self._on_exposure(exposure)
            return exposure, False
        if exposure.arrived_at - self._fresh_at > _REPEATS_FOR_S + self._camera.frame_period_s:
            raise CameraError("the camera gives the same frame again and again")
        return exposure, True

    def _settled(self) -> Generator[None, None, Exposure]:
        """The first frame that began after the last change had taken effect."""
        settled_at = self._clock.monotonic() + self._settings.shutter_travel_s
        self._status_at = settled_at  # a shutter on its way may be reported either way
        while True:
            exposure, is_repeat = self.read()
            yield
            began_at = exposure.arrived_at - self._camera.readout_s - self._camera.frame_period_s
            if began_at >= settled_at and not is_repeat:
                return exposure

    def _confirm_safe(self) -> None:
        self._gain, self._shutter_open = 1, False
        self._clock.sleep(self._settings.shutter_travel_s)
        self.check_status(at_once=True)
        self._memory.set(exposed=0)
