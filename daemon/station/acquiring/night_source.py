"""The Nuvu, real or simulated, as a source: one run, whose frames the night's routine delivers from its thread."""

from collections.abc import Iterator
from contextlib import ExitStack

from acquisition.night.guarded import COLD_WITHIN_C
from daemon.records import Alarm, Health
from daemon.station.acquiring.assembly import assembled
from daemon.station.acquiring.delivery import Delivery
from daemon.station.acquiring.night_thread import NightThread
from daemon.station.acquiring.sky_watch import SkyWatch
from daemon.station.acquiring.source import SourceState
from daemon.station.common.plan import StationPlan

_COOLING_C_PER_S = 5 / 60  # the manual's rate
_FIRST_WORD_S = 5  # for a device that was only just opened


class NightSource:
    def __init__(self, plan: StationPlan, delivery: Delivery, stack: ExitStack) -> None:
        assembly = stack.enter_context(assembled(plan.settings, plan.folder))
        self._settings, self._equipment = plan.settings, assembly.equipment
        self.ledger = ledger = self._equipment.timekeeper.ledger
        self._sky = SkyWatch(self._equipment.permission)
        self._began_at = self._equipment.clock.monotonic()
        self._told: tuple[str, bool] | None = None
        self._thread = NightThread(plan, assembly, lambda frame: delivery.pass_on(frame, sum(ledger.lost().values())))
        self._night = self._thread.night

    def step(self) -> bool:
        return self._thread.watch()

    def has_news(self) -> bool:
        """A fault must be known within seconds."""
        told, self._told = self._told, (self._night.state, self._thread.is_stuck)
        return told != self._told

    def state(self) -> SourceState:
        return SourceState(self._readings(), list(self._alarms()), is_alive=not self._thread.is_stuck)

    def close(self) -> Health:
        self._thread.close()
        return self._readings() | Health(state="safe", state_reason="the station has stopped", waits_for=None)

    def _readings(self) -> Health:
        night, status, equipment = self._night, self._night.camera.status, self._equipment
        now, is_stuck = equipment.clock.time(), self._thread.is_stuck
        is_refused = night.state in ("wait", "pause") and not is_stuck
        refusal = equipment.permission.refusal(equipment.timekeeper.possible_times()) if is_refused else None
        return (
            self._sky.readings(now, refusal)
            | (Health() if is_stuck else self._awaited(now))
            | Health(
                state="safe" if is_stuck else night.state,
                state_reason="a call to the camera does not return" if is_stuck else night.reason,
                state_seconds={state: round(seconds, 1) for state, seconds in night.state_seconds.items()},
                sensor_temperature_c=round(status.temperature_c, 2) if status else None,
                em_gain=status.gain if status else None,
                shutter_open=status.shutter_open if status else None,
                clock=equipment.timekeeper.quality,
                clock_error_s=equipment.timekeeper.camera_error_s,
                host_clock_error_s=equipment.timekeeper.host_error_s(),
                frame_rate_error=equipment.timekeeper.rate_error,
                stamp_status=getattr(equipment.camera, "stamp_status", None),
                power_cycles=equipment.power.cycles if equipment.power else 0,
            )
            | Health.from_map(dict(night.counts))
        )

    def _alarms(self) -> Iterator[Alarm]:
        yield from self._camera_alarms()
        yield from self._clock_alarms()
        permission, listener = self._equipment.permission, self._thread.assembly.conditions_listener
        if permission.conditions and permission.conditions.verdict() == "stale" and self._has_had_time():
            cause = f" ({listener.error})" if listener and listener.error else ""
            is_costly = self._night.state == "pause"
            yield Alarm("conditions_stale", f"the conditions signal is stale{cause}", critical=is_costly)

    def _awaited(self, now: float) -> Health:
        """What it waits for in the camera, and when that is due, where that can be known."""
        night, status = self._night, self._night.camera.status
        if (until_s := night.rests_until_s) is not None:
            return Health(waits_for="its next try", waits_until_time=now + until_s - self._equipment.clock.monotonic())
        if status and not night.camera.is_cold and night.state in ("cool", "safe"):
            target_c = self._settings.camera.temperature_c
            left_s = (status.temperature_c - target_c - COLD_WITHIN_C) / _COOLING_C_PER_S
            until_time = now + left_s if night.state == "cool" else None
            return Health(waits_for=f"the detector to cool to {target_c:g} C", waits_until_time=until_time)
        return Health()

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
