"""The night's part of acquisition's health."""

import math
from collections.abc import Iterator

from acquisition.night.guarded import COLD_WITHIN_C
from acquisition.night.sky import DAY_S, Window, windows
from daemon.config.settings import Settings
from daemon.records import Alarm, Health, ObservingWindow
from daemon.station.acquiring.night_thread import NightThread

LOOK_AHEAD_S = 16 * DAY_S
_LOOK_AGAIN_S = 3600
_COOLING_C_PER_S = 5 / 60  # the manual's rate
_FIRST_WORD_S = 5  # for a device that was only just opened


class NightHealth:
    def __init__(self, thread: NightThread, settings: Settings) -> None:
        self._thread, self._settings = thread, settings
        self._night, self._equipment = thread.night, thread.night.equipment
        self._window: Window | None = None
        self._looked_time = -math.inf
        self._began_at = self._equipment.clock.monotonic()

    def readings(self) -> Health:
        night, status, equipment = self._night, self._night.camera.status, self._equipment
        now, conditions, is_stuck = equipment.clock.time(), equipment.permission.conditions, self._thread.is_stuck
        window = self._next_window(now)
        waits_for, until_time = (None, None) if is_stuck else self._awaited(now, window)
        return Health(
            state="safe" if is_stuck else night.state,
            state_reason="a call to the camera does not return" if is_stuck else night.reason,
            waits_for=waits_for,
            waits_until_time=until_time,
            state_seconds={state: round(seconds, 1) for state, seconds in night.state_seconds.items()},
            next_window=ObservingWindow.of(window) if window else None,
            sky_time=now,
            illuminance_lux=equipment.permission.lux(now),
            conditions=conditions.verdict() if conditions else None,
            sensor_temperature_c=round(status.temperature_c, 2) if status else None,
            em_gain=status.gain if status else None,
            shutter_open=status.shutter_open if status else None,
            clock=equipment.timekeeper.quality,
            clock_error_s=equipment.timekeeper.camera_error_s,
            host_clock_error_s=equipment.timekeeper.host_error_s(),
            frame_rate_error=equipment.timekeeper.rate_error,
            stamp_status=getattr(equipment.camera, "stamp_status", None),
            power_cycles=equipment.power.cycles if equipment.power else 0,
        ) | Health.from_map(dict(night.counts))

    def alarms(self) -> Iterator[Alarm]:
        yield from self._camera_alarms()
        yield from self._clock_alarms()
        permission, listener = self._equipment.permission, self._thread.assembly.conditions_listener
        if permission.conditions and permission.conditions.verdict() == "stale" and self._has_had_time():
            cause = f" ({listener.error})" if listener and listener.error else ""
            is_costly = self._night.state == "pause"
            yield Alarm("conditions_stale", f"the conditions signal is stale{cause}", critical=is_costly)

    def _awaited(self, now: float, window: Window | None) -> tuple[str | None, float | None]:
        """What it waits for, and when that is due, where that can be known."""
        night, status = self._night, self._night.camera.status
        if (until_s := night.rests_until_s) is not None:
            return "its next try", now + until_s - self._equipment.clock.monotonic()
        if night.state == "pause":
            return "the conditions signal to allow observing", None
        if night.state == "wait" and not night.is_allowed():
            if window is None:
                return f"a dark sky, which does not come within {LOOK_AHEAD_S // DAY_S} days", None
            return ("a dark sky", window.begin_time) if window.begin_time > now else ("the clocks to agree", None)
        if status and not night.camera.is_cold and night.state in ("cool", "safe"):
            target_c = self._settings.camera.temperature_c
            left_s = (status.temperature_c - target_c - COLD_WITHIN_C) / _COOLING_C_PER_S
            return f"the detector to cool to {target_c:g} C", now + left_s if night.state == "cool" else None
        return None, None

    def _camera_alarms(self) -> Iterator[Alarm]:
        night, power = self._night, self._equipment.power
        trouble, is_costly = night.trouble, night.is_allowed()
        if self._thread.is_stuck:
            yield Alarm("camera_hung", "a call to the camera does not return", critical=True)
        elif trouble == "camera":
            yield Alarm("camera_fault", night.reason, critical=is_costly)
            if night.camera.status is None and night.camera.may_be_exposed:
                text = "the camera is out of reach, and its shutter may be open at high gain; cover it before dawn"
                yield Alarm("camera_exposed", text, critical=True)
        elif trouble == "light":
            yield Alarm("bright_light", "bright light closed the shutter; observing resumes when it is gone")
        elif trouble == "cooling":
            yield Alarm("cooling_lost", "the detector is too warm; check its cooling", critical=is_costly)
        if power and power.error:
            yield Alarm("relay_failed", power.error)
        if self._thread.dark_error:
            yield Alarm("dark_failed", self._thread.dark_error)

    def _clock_alarms(self) -> Iterator[Alarm]:
        keeper, is_observing = self._equipment.timekeeper, self._night.state == "observe"
        if is_observing and keeper.quality == "suspect":
            yield Alarm("clock_suspect", "the camera's clock stepped, or disagrees with the others; times are suspect")
        if keeper.host_is_wrong() or len(keeper.possible_times()) > 1:
            yield Alarm("host_clock_wrong", "the computer's clock disagrees with GPS; check its time service")
        wanted = "gps" if self._settings.camera.timestamps == "gps" else "camera"
        if is_observing and keeper.quality in ("camera", "host") and keeper.quality != wanted:
            yield Alarm("gps_unlocked", "the camera has no GPS lock, or stamps no frames; times are less exact")
        if is_observing and abs(keeper.rate_error or 0) > self._settings.clock.rate_tolerance:
            pace = "slower" if (keeper.rate_error or 0) > 0 else "faster"
            yield Alarm("frame_rate_off", f"the camera runs {pace} than it is set to; times follow its stamps")
        listener = self._thread.assembly.gps_listener
        has_receiver = listener or self._settings.scenario.gps_receiver
        if has_receiver and keeper.host_error_s() is None and self._has_had_time():
            cause = f" ({listener.error})" if listener and listener.error else ""
            yield Alarm("gps_receiver_lost", f"the GPS receiver gives no fix{cause}")

    def _has_had_time(self) -> bool:
        return self._equipment.clock.monotonic() - self._began_at > _FIRST_WORD_S

    def _next_window(self, now: float) -> Window | None:
        good_until = self._window.end_time if self._window else self._looked_time + _LOOK_AGAIN_S
        if not self._looked_time <= now < good_until:
            permission = self._equipment.permission
            self._window = next(windows(permission.site, permission.max_lux, now, now + LOOK_AHEAD_S), None)
            self._looked_time = now
        return self._window
