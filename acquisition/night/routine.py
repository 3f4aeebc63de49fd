"""The night's routine: wait, cool, dark, observe, pause and safe."""

from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Literal, get_args

from acquisition.camera import CameraError, Frame
from acquisition.clock import Clock
from acquisition.emccd import Emccd
from acquisition.night.guarded import CameraHooks, GuardedCamera, TooBright, TooWarm
from acquisition.night.memory import SavedNumbers
from acquisition.night.permission import Permission
from acquisition.night.power import PowerCycler
from acquisition.night.settings import NightSettings
from acquisition.night.sky import night_number
from acquisition.night.timekeeping import Timekeeper
from acquisition.nuvu.settings import EmccdSettings

State = Literal["wait", "cool", "dark", "observe", "pause", "safe"]
Trouble = Literal["camera", "light", "cooling"]

_MIN_DARK_FRAMES = 3
_FRAMES_TO_BE_WELL = 32
_CALM_S = 60  # of observing, after which the next light counts as the first
_MAX_RETRY_S = 30
_MAX_LIGHT_DOUBLINGS = 4
_COOLING_PATIENCE_S = 1800  # from 30 C to -60 C takes 18 minutes at the manual's rate


@dataclass(frozen=True)
class Equipment:
    camera: Emccd
    clock: Clock
    permission: Permission
    timekeeper: Timekeeper
    memory: SavedNumbers
    power: PowerCycler | None = None


class _ObservingEnds(Exception):
    """The sky, the site or a dark that is due ends the observing."""


class NightRoutine:
    """Call `step` again and again from one thread, and `close` at the end. Other threads may read the attributes.

    The routine is written as generators, which yield after each frame or short wait.
    """

    def __init__(
        self,
        equipment: Equipment,
        settings: NightSettings,
        camera_settings: EmccdSettings,
        on_frame: Callable[[Frame], None],
        on_dark: Callable[[list[Frame]], None],
    ) -> None:
        self.state: State = "wait"
        self.reason = "opening the camera"
        self.trouble: Trouble | None = None
        self.rests_until_s: float | None = None  # on the monotonic clock, while it waits to try again
        self.is_opening = False  # the next step may take a minute
        self.counts = Counter(camera_faults=0, light_trips=0, darks=0)
        self.state_seconds = dict.fromkeys(get_args(State), 0.0)
        self.equipment = equipment
        self._clock, self._timekeeper, self._memory = equipment.clock, equipment.timekeeper, equipment.memory
        hooks = CameraHooks(self._require_permission, self._timekeeper.note_stamp)
        self.camera = GuardedCamera(equipment.camera, camera_settings, settings, self._clock, self._memory, hooks)
        self._settings, self._on_frame, self._on_dark = settings, on_frame, on_dark
        self._failures = int(self._memory.get("hangs"))
        self._lights_running = 0
        self._idle_s = 0.0
        self._cold_at = self._clock.monotonic()
        self._script = self._run()

    def step(self, idle_s: float) -> None:
        """Handles one frame, or waits for about `idle_s`."""
        self._idle_s, began_at = idle_s, self._clock.monotonic()
        next(self._script)
        self.state_seconds[self.state] += self._clock.monotonic() - began_at

    def close(self) -> None:
        """Raises CameraError if the camera may be left with its shutter open or its gain up."""
        self._timekeeper.interrupt(by_fault=False)
        try:
            if self.camera.status is not None:
                with suppress(CameraError):
                    self.camera.make_safe()
            if self.camera.may_be_exposed and not self._memory.get("power_is_off"):
                self.is_opening = True
                self.camera.open()
        finally:
            self.camera.close()

    def note_hang(self) -> None:
        """The process is about to give up on a call that does not return. The next one counts that as a failure."""
        self._memory.set(hangs=self._failures + 1)

    def is_allowed(self) -> bool:
        return self.equipment.permission.refusal(self._timekeeper.possible_times()) is None

    def _run(self) -> Iterator[None]:
        while True:
            try:
                yield from self._ensure_open()
                yield from self._attend()
            except CameraError as error:
                yield from self._recover(error)

    def _attend(self) -> Iterator[None]:
        """One stretch of observing, with the wait before it. In each ending the camera is made safe first."""
        yield from self._wait_until_ready()
        try:
            yield from self._observe()
        except _ObservingEnds:
            self.camera.make_safe()
            self._timekeeper.interrupt(by_fault=False)
        except TooWarm:
            self.camera.make_safe()
            self._timekeeper.interrupt(by_fault=True)
            self.trouble = "cooling"
        except TooBright:
            self.camera.make_safe()
            self._timekeeper.interrupt(by_fault=False)
            self._enter("safe", "bright light closed the shutter", "light")
            self.counts["light_trips"] += 1
            self._lights_running += 1
            yield from self._rest(self._settings.retry_s * 2 ** min(self._lights_running - 1, _MAX_LIGHT_DOUBLINGS))

    def _wait_until_ready(self) -> Iterator[None]:
        while True:
            self.camera.check_status()
            if self.camera.is_cold:
                self._cold_at = self._clock.monotonic()
            is_late = self.trouble == "cooling" or self._clock.monotonic() - self._cold_at > _COOLING_PATIENCE_S
            refusal = self.equipment.permission.refusal(self._timekeeper.possible_times())
            if refusal:
                self._timekeeper.interrupt(by_fault=False)
                self._be_well()
            if is_late and not self.camera.is_cold:
                self._enter("safe", "the detector is too warm", "cooling")
            elif refusal:
                self._enter(*refusal)
            elif not self.camera.is_cold:
                self._enter("cool", "the detector is cooling")
            else:
                if self.state != "safe":
                    self._enter("cool", "the detector is cold; checking the sky and raising the gain")
                return
            self._clock.sleep(self._idle_s if refusal else min(self._idle_s, 1))
            yield

    def _observe(self) -> Iterator[None]:
        yield from self.camera.start()
        yield from self.camera.look()
        if self._dark_is_due():
            yield from self._take_dark()
            yield from self.camera.look()
        yield from self.camera.raise_gain()
        self._enter("observe", "")
        device, began_at, frames = self.equipment.camera, self._clock.monotonic(), 0
        while not self._dark_is_due():
            exposure, is_repeat = self.camera.read()
            if is_repeat:
                self._timekeeper.note_repeat(exposure)
            else:
                self._on_frame(self._timekeeper.frame(exposure, device.frame_period_s, device.readout_s))
                frames += 1
            self._cold_at = self._clock.monotonic()
            if frames == _FRAMES_TO_BE_WELL:
                self._be_well()
            if exposure.arrived_at - began_at > _CALM_S:
                self._lights_running = 0
            yield
        raise _ObservingEnds

    def _take_dark(self) -> Iterator[None]:
        self._enter("dark", "taking the night's dark")
        yield from self.camera.set_shutter(False)
        yield from self.camera.raise_gain()
        frames: list[Frame] = []
        while len(frames) < self._settings.dark_frames:
            exposure, is_repeat = self.camera.read()
            if not is_repeat:
                frames.append(Frame(len(frames), exposure.time or self._clock.time(), exposure.pixels))
            yield
        yield from self.camera.drop_gain()
        self._memory.set(dark_night=self._night_number())
        self.counts["darks"] += 1
        self._on_dark(frames)

    def _dark_is_due(self) -> bool:
        # A clock that steps back over noon must not ask for yesterday's dark again.
        is_taken = 0 <= self._memory.get("dark_night") - self._night_number() <= 1
        return self._settings.dark_frames >= _MIN_DARK_FRAMES and not is_taken

    def _night_number(self) -> int:
        site = self.equipment.permission.site
        assert site
        return night_number(site, self._clock.time())

    def _recover(self, error: CameraError) -> Iterator[None]:
        self._failures += 1
        self.counts["camera_faults"] += self.trouble != "camera"
        self._enter("safe", str(error), "camera")
        self._timekeeper.interrupt(by_fault=True)
        try:
            self.camera.make_safe()
        except CameraError:
            self.camera.close()
        # While light can harm it, nothing matters more than reaching it again.
        yield from self._rest(1 if self.camera.may_be_exposed else min(_MAX_RETRY_S, 2 ** (self._failures - 1) - 1))

    def _ensure_open(self) -> Iterator[None]:
        if power := self.equipment.power:
            if power.is_due(self._failures):
                yield from self._sit_through(power.cut(self.camera.may_be_exposed))
            yield from self._sit_through(power.restore())
        # Opening takes half a minute, so after a single failure a new start is tried first.
        if self.camera.status is None or (self._failures > 1 and self.trouble == "camera"):
            self.camera.close()
            self.is_opening = True
            yield
            try:
                self.camera.open()
            finally:
                self.is_opening = False
            self._cold_at = self._clock.monotonic()

    def _sit_through(self, reasons: Iterator[str]) -> Iterator[None]:
        for reason in reasons:
            self._enter("safe", reason, "camera")
            if self._memory.get("power_is_off"):
                self.camera.close()
            yield from self._rest(1)

    def _rest(self, duration_s: float) -> Iterator[None]:
        self.rests_until_s = end_at = self._clock.monotonic() + duration_s
        yield
        while (left_s := end_at - self._clock.monotonic()) > 1e-6:
            self._clock.sleep(min(left_s, self._idle_s))
            if not self.is_allowed():
                self._timekeeper.interrupt(by_fault=False)
            yield
        self.rests_until_s = None

    def _require_permission(self) -> None:
        if not self.is_allowed():
            raise _ObservingEnds

    def _be_well(self) -> None:
        self._failures = 0
        self._memory.set(hangs=0)

    def _enter(self, state: State, reason: str, trouble: Trouble | None = None) -> None:
        self.state, self.reason, self.trouble = state, reason, trouble
