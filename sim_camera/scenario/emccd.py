"""A cooled camera with a shutter and EM gain, and all that a scenario can do to it."""

import math
from collections import Counter, deque
from dataclasses import replace
from typing import NamedTuple

from acquisition import CameraError
from acquisition.emccd import EmccdStatus, Exposure
from acquisition.nuvu.settings import EmccdSettings
from sim_camera.scenario.journal import ScenarioLog
from sim_camera.scenario.settings import FaultKind, ScenarioSettings
from sim_camera.scenario.sky import ScenarioSky
from sim_camera.scenario.timeline import FaultTimeline, ScenarioClock

_AMBIENT_C = 20.0
_COOLING_C_PER_S = 5 / 60
_HANG_POLL_S = 0.02


class NoAnswer(CameraError):
    pass


class NoFrame(CameraError):
    pass


class _Setting(NamedTuple):
    since_s: float
    shutter_open: bool
    gain: int


class SimulatedEmccd:
    """It protects itself from nothing, and keeps its shutter and gain when its process dies. So would a real one.

    `lost` counts the frames that it made and did not deliver, by cause.
    """

    def __init__(
        self,
        settings: EmccdSettings,
        scenario: ScenarioSettings,
        sky: ScenarioSky,
        faults: FaultTimeline,
        clock: ScenarioClock,
        journal: ScenarioLog,
    ) -> None:
        self.frame_period_s = self._grid_s = settings.exposure_s
        self.readout_s = scenario.nuvu.readout_ms / 1000 if scenario.nuvu.readout_ms else min(0.02, self._grid_s / 2)
        self.timeout_s = self.frame_period_s + self.readout_s + 1
        self.ring_frames = settings.ring_frames
        self.lost = Counter(overwritten=0, never_delivered=0, repeated=0)
        self.handles = 0
        self._settings, self._switches = settings, scenario.nuvu
        self._sky, self._faults, self._clock, self._journal = sky, faults, clock, journal
        left = journal.last.get("camera", {})
        kept = {} if scenario.nuvu.kill_makes_safe else left
        self._history = deque([_Setting(-math.inf, kept.get("shutter_open", False), kept.get("gain", 1))], maxlen=64)
        self._target_c = settings.temperature_c
        first_c = self._target_c if scenario.temperature_c is None else scenario.temperature_c
        self._temperature_c, self._temperature_at_s = left.get("temperature_c", first_c), clock.monotonic()
        self._powered, self._power_cut_s = left.get("powered", True), left.get("power_cut_s", -1.0)
        self._connected_s = 0.0
        self._number, self._end_s = 0, self._grid_s
        self._previous: Exposure | None = None

    def is_reachable(self) -> bool:
        return self._powered and not self._suffers("dead") and not self._faults.level("unplugged", self._now_s)

    def connect(self) -> None:
        if not self.is_reachable():
            raise NoAnswer("the camera is not found")
        self.handles, self._connected_s = self.handles + 1, self._now_s
        self._note("open")

    def open(self) -> None:
        self.close()
        self.connect()
        try:
            self.set_shutter(False)
            self.set_gain(1)
            self.set_temperature(self._settings.temperature_c)
        except CameraError:
            self.close()
            raise

    def close(self) -> None:
        self._clock.frames_flow = False
        if self.handles:
            self.handles -= 1
            self._note("close")

    def set_shutter(self, is_open: bool) -> None:
        self._require_link()
        self._change(is_open, self._history[-1].gain)

    def set_gain(self, gain: int) -> None:
        self._require_link()
        self._change(self._history[-1].shutter_open, gain)

    def set_temperature(self, target_c: float) -> None:
        self._require_link()
        self._detector_c()
        self._target_c = target_c

    def safe_power_off_c(self) -> float:
        self._require_link()
        return self._switches.safe_shutdown_c

    def set_power(self, on: bool) -> None:
        """The relay's part. A cut ends the faults that come from within the camera."""
        self._detector_c()
        self._powered = on
        if not on:
            self._power_cut_s = self._now_s
            self._change(False, 1)
        self._note("power_on" if on else "power_off")

    def status(self) -> EmccdStatus:
        self._require_link()
        return EmccdStatus(self._detector_c(), self._history[-1].gain, self._history[-1].shutter_open)

    def has_gps_lock(self) -> bool:
        return not self._faults.level("gps_lost", self._now_s)

    def start(self) -> None:
        self._require_link()
        skipped = max(0, math.ceil((self._now_s - self._end_s) / self._grid_s) + 1)
        self._number, self._end_s = self._number + skipped, self._end_s + skipped * self._grid_s
        self._clock.frames_flow, self._previous = True, None

    def stop(self) -> None:
        self._clock.frames_flow = False
        self._require_link()

    def unread_frames(self) -> int:
        return max(0, math.floor((self._now_s - self._end_s - self.readout_s) / self.frame_period_s) + 1)

    def read(self) -> Exposure:
        while self._suffers("hangs") and (self._clock.frames_flow or not self._switches.abort_wakes_read):
            self._clock.sleep(_HANG_POLL_S)
        # After a start, the first exposure waits for its place among the scenario's frames.
        deadline_s = max(self._now_s, self._end_s - self.frame_period_s) + self.timeout_s
        overwritten = max(0, self.unread_frames() - self.ring_frames)
        self.lost["overwritten"] += overwritten
        self._advance(overwritten)
        while True:
            self._require_link()
            if not self._clock.frames_flow or self._suffers("fails"):
                raise CameraError("the camera fails to give a frame")
            number, end_s = self._number, self._end_s
            if end_s + self.readout_s > deadline_s:
                self._clock.sleep(deadline_s - self._now_s)
                raise NoFrame("no frame came from the camera")
            self._advance(1)
            exposure = self._expose(number, end_s, overwritten)
            if exposure is not None:
                return exposure

    def _expose(self, number: int, end_s: float, overwritten: int) -> Exposure | None:
        faults, begin_s, arrived_s = self._faults, end_s - self.frame_period_s, end_s + self.readout_s
        self._clock.sleep(arrived_s - self._now_s)
        if faults.level("blocks", end_s, self._power_cut_s):
            return None
        if faults.level("drops", end_s) or self._sky.is_dropped(number):
            self.lost["never_delivered"] += 1
            return None
        if self._previous and faults.level("repeats", end_s):
            self.lost["repeated"] += 1
            return replace(self._previous, arrived_at=arrived_s, overwritten=overwritten)
        time = self._clock.start_time + begin_s + faults.level("camera_clock_step", begin_s)
        time -= faults.integral("slow_clock", begin_s)
        shutter_open = self._setting_at(begin_s - self._switches.shutter_travel_s).shutter_open
        gain_factor = self._setting_at(begin_s).gain / self._settings.em_gain
        pixels = self._sky.pixels(number, shutter_open, gain_factor, faults.level("light", end_s))
        if shutter_open and gain_factor == 1:
            self._sky.note_seen(number, time + self.frame_period_s)
        is_locked = self._settings.timestamps == "gps" and not faults.level("gps_lost", end_s)
        self._previous = Exposure(pixels, time, is_locked, arrived_s, overwritten)
        return self._previous

    def _advance(self, frames: int) -> None:
        slower = self._faults.level("slow_clock", self._end_s) + self._faults.level("slow_frames", self._end_s)
        self._number += frames
        self._end_s += frames * self.frame_period_s * (1 + min(0.5, max(-0.5, slower)))

    @property
    def _now_s(self) -> float:
        return self._clock.monotonic()

    def _suffers(self, kind: FaultKind) -> bool:
        return bool(self._faults.level(kind, self._now_s, self._power_cut_s))

    def _require_link(self) -> None:
        """A handle does not survive the briefest unplugging."""
        was_cut = self._power_cut_s > self._connected_s or self._faults.touches(
            "unplugged", self._connected_s, self._now_s
        )
        if not self.handles or was_cut or not self.is_reachable():
            raise NoAnswer("the camera does not answer")

    def _setting_at(self, at_s: float) -> _Setting:
        return next((each for each in reversed(self._history) if each.since_s <= at_s), self._history[0])

    def _change(self, shutter_open: bool, gain: int) -> None:
        if (shutter_open, gain) != self._history[-1][1:]:
            self._history.append(_Setting(self._now_s, shutter_open, gain))
            self._note("set")

    def _detector_c(self) -> float:
        now_s = self._now_s
        while (at_s := self._temperature_at_s) < now_s:
            self._temperature_at_s = min(now_s, self._faults.next_change_s(at_s))
            warming_c_per_s = self._faults.level("cooling_fails", at_s) / 60
            goal_c = _AMBIENT_C if warming_c_per_s or not self._powered else self._target_c
            most_c = (warming_c_per_s or _COOLING_C_PER_S) * (self._temperature_at_s - at_s)
            self._temperature_c += min(most_c, max(-most_c, goal_c - self._temperature_c))
        return self._temperature_c

    def _note(self, action: str) -> None:
        _, shutter_open, gain = self._history[-1]
        self._journal.write(
            "camera",
            self._now_s,
            action=action,
            shutter_open=shutter_open,
            gain=gain,
            temperature_c=self._detector_c(),
            handles=self.handles,
            powered=self._powered,
            power_cut_s=self._power_cut_s,
        )
