"""Joins a camera, its clock and the devices beside it, each real or simulated."""

from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

from acquisition import CameraError
from acquisition.clock import SYSTEM_CLOCK, Clock
from acquisition.devices.conditions import ConditionsSignal
from acquisition.devices.gps import GpsReceiver
from acquisition.devices.listening import Listener, file_versions, serial_lines, topic_messages
from acquisition.devices.relay import Relay, SerialRelay
from acquisition.emccd import Emccd
from acquisition.night.memory import SavedNumbers
from acquisition.night.permission import Permission
from acquisition.night.power import PowerCycler, PowerRules
from acquisition.night.routine import Equipment
from acquisition.night.timekeeping import Timekeeper
from acquisition.nuvu.binding import Library
from acquisition.nuvu.driver import NuvuCamera
from daemon.config.camera import ClockSettings, ConditionsSettings
from daemon.config.settings import Settings
from daemon.config.source import camera_settings, site_of
from daemon.errors import UserError
from daemon.station.common.library import library_path
from daemon.storage.folder import StationFolder

if TYPE_CHECKING:
    from sim_camera.rig import ScenarioRig

IDLE_S = 0.1


@dataclass(frozen=True)
class CameraAssembly:
    equipment: Equipment
    rig: "ScenarioRig | None"
    conditions_listener: Listener | None
    gps_listener: Listener | None

    def prepare_step(self) -> float:
        """Returns how long the night's next step may idle."""
        if self.rig is None:
            return IDLE_S
        self.rig.tick()
        return self.rig.clock.idle_s()

    def has_ended(self) -> bool:
        return self.rig is not None and self.rig.clock.has_ended()


@contextmanager
def assembled(settings: Settings, folder: StationFolder) -> Iterator[CameraAssembly]:
    """A device that the settings name is real, and runs in real time even beside a scenario."""
    with ExitStack() as stack:
        camera, clock, rig = make_camera(settings, folder)
        memory = SavedNumbers(folder.root / "night.json", forget=rig is not None and not rig.is_resumed)
        conditions = receiver = conditions_listener = gps_listener = power = None
        relay: Relay | None = None
        if rig:
            stack.callback(rig.finish)
            conditions, receiver = rig.conditions(settings.conditions.stale_s), rig.receiver
            relay = rig.camera if settings.scenario.relay else None
        if settings.conditions.source:
            conditions, conditions_listener = listen_to_conditions(settings.conditions)
            stack.enter_context(closing(conditions_listener))
        if settings.clock.gps_port:
            receiver, gps_listener = listen_to_gps(settings.clock)
            stack.enter_context(closing(gps_listener))
        if (wiring := settings.relay).port:
            relay = SerialRelay(wiring.port, wiring.baud, bytes.fromhex(wiring.on_hex), bytes.fromhex(wiring.off_hex))
        if relay:
            power = PowerCycler(relay, PowerRules(wiring.after_failures, wiring.cut_when_cold), camera, clock, memory)
        permission = Permission(site_of(settings), settings.night.max_illuminance_lux, conditions)
        timekeeper = Timekeeper(clock, receiver, settings.clock.tolerance_s)
        equipment = Equipment(camera, clock, permission, timekeeper, memory, power)
        yield CameraAssembly(equipment, rig, conditions_listener, gps_listener)


def make_camera(settings: Settings, folder: StationFolder) -> tuple[Emccd, Clock, "ScenarioRig | None"]:
    camera, path = camera_settings(settings), library_path(settings)
    library = path and Library(path)
    if library and camera.driver == "nuvu":
        return NuvuCamera(library, camera), SYSTEM_CLOCK, None
    from sim_camera.rig import ScenarioRig  # it brings numba, which a real camera can do without

    site = site_of(settings)
    place = {"latitude_deg": site.latitude_deg, "longitude_deg": site.longitude_deg, "height_m": site.height_m}
    rig = ScenarioRig(settings.scenario, settings.simulation.model_copy(update=place), camera, folder.scenario_log)
    if path and library:
        rig.plug_into(path)
        return NuvuCamera(library, camera, rig.clock), rig.clock, rig
    return rig.camera, rig.clock, rig


def make_camera_safe(settings: Settings, folder: StationFolder) -> None:
    """Opens the camera, which closes its shutter and drops its gain. For after a kill."""
    if settings.camera.tells_its_format:
        return  # it has no shutter or gain of ours
    if settings.camera.is_simulated:
        from sim_camera.scenario.journal import ScenarioLog

        if not (settings.keeps_the_night and ScenarioLog(folder.scenario_log, settings.scenario).last):
            return  # no scenario was cut short, and a new one would overwrite the truth
    try:
        camera, _, _ = make_camera(settings, folder)
        camera.open()
        camera.close()
    except CameraError as error:
        raise UserError(f"the camera could not be made safe: {error}. Cover its lens until it answers.") from error
    SavedNumbers(folder.root / "night.json").set(exposed=0)


def listen_to_conditions(settings: ConditionsSettings) -> tuple[ConditionsSignal, Listener]:
    if settings.port:
        source = partial(serial_lines, settings.port, settings.baud)
    elif settings.file:
        source = partial(file_versions, settings.file)
    else:
        source = partial(topic_messages, settings.endpoint or "", settings.topic)
    conditions = ConditionsSignal(settings.yes_words, settings.stale_s)
    return conditions, Listener(str(settings.source), source, conditions.hear)


def listen_to_gps(settings: ClockSettings) -> tuple[GpsReceiver, Listener]:
    assert settings.gps_port
    receiver, source = GpsReceiver(), partial(serial_lines, settings.gps_port, settings.gps_baud)
    return receiver, Listener(str(settings.gps_port), source, receiver.hear)
