"""A scenario's devices, wired together."""

import math
import time
from datetime import UTC, datetime
from pathlib import Path

from pynmeagps import GET, NMEAMessage

from acquisition.devices.conditions import ConditionsSignal
from acquisition.devices.gps import GpsReceiver
from acquisition.nuvu.settings import EmccdSettings
from sim_camera.fake_nuvu.bridge import FakeNuvu
from sim_camera.scenario.emccd import SimulatedEmccd
from sim_camera.scenario.journal import ScenarioLog
from sim_camera.scenario.settings import KILLS, ScenarioSettings
from sim_camera.scenario.sky import ScenarioSky
from sim_camera.scenario.timeline import FaultTimeline, ScenarioClock
from sim_camera.settings import SimulationSettings
from sim_camera.simulator import Simulator

_MARK_EVERY_S = 1.0  # of real time


class ScenarioRig:
    """Its clock runs from the moment it is made. Call `tick` before each step of the night."""

    def __init__(
        self, scenario: ScenarioSettings, simulation: SimulationSettings, camera: EmccdSettings, journal_path: Path
    ) -> None:
        simulation = simulation.model_copy(update={"frame_period_s": camera.exposure_s})
        Simulator(simulation).frame(0)  # compiles the kernels and loads the stars before the clock runs
        self._journal = journal = ScenarioLog(journal_path, scenario)
        self.is_resumed = bool(journal.last)
        if self.is_resumed:
            start_time = journal.last["start"]["start_time"]
            # A fast clock may have gone on after its last mark, and no frame's time may come twice.
            elapsed_s = journal.last["any"]["at_s"] + journal.away_s + (scenario.speed - 1) * _MARK_EVERY_S
        else:
            start_time, elapsed_s = scenario.start.timestamp() if scenario.start else time.time(), 0.0
            due_s = [meteor.at_s for meteor in scenario.meteors if meteor.expected]
            journal.begin(start_time=start_time, period=camera.exposure_s, speed=scenario.speed, meteors_at_s=due_s)
        self._scenario, self._simulation, self._camera_settings = scenario, simulation, camera
        self._sky = ScenarioSky(simulation, scenario.meteors, start_time, journal, (camera.left, camera.top))
        self._faults = FaultTimeline(scenario.faults)
        self.clock = ScenarioClock(scenario, self._faults, start_time, elapsed_s)
        self.camera = SimulatedEmccd(camera, scenario, self._sky, self._faults, self.clock, journal)
        self.receiver = GpsReceiver(self.clock) if scenario.gps_receiver else None
        self.library: FakeNuvu | None = None
        self._conditions: ConditionsSignal | None = None
        self._second = -1
        self._killed_s = {kind: journal.last.get(kind, {}).get("at_s", -1) for kind in KILLS}
        self._link_is_cut: bool | None = None if "link_cut" in journal.last else False  # None: to be said again
        self._marked_at = time.monotonic()

    def conditions(self, stale_s: float) -> ConditionsSignal | None:
        """A scenario has a roof if it does something to it."""
        if any(fault.kind in ("roof_closed", "conditions_silent") for fault in self._scenario.faults):
            self._conditions = ConditionsSignal(["yes"], stale_s, self.clock)
        return self._conditions

    def plug_into(self, library: Path) -> None:
        settings, size = self._camera_settings, (self._simulation.width, self._simulation.height)
        self.library = FakeNuvu(library, self._scenario.nuvu)
        self.library.plug(settings.serial, self.camera, self.clock, size, settings.binning)

    def tick(self) -> None:
        """The roof and the receiver speak, in the words and sentences of real ones."""
        at_s, conditions, receiver = self.clock.monotonic(), self._conditions, self.receiver
        if conditions and not self._faults.level("conditions_silent", at_s):
            conditions.hear(b"no" if self._faults.level("roof_closed", at_s) else b"yes")
        true_time = self.clock.start_time + at_s
        if receiver and (second := math.floor(true_time)) != self._second:
            self._second = second
            receiver.hear(_rmc(second, self.camera.has_gps_lock()), true_time - second)
        self._call_for_faults(at_s)
        if time.monotonic() - self._marked_at > _MARK_EVERY_S:
            self._marked_at = time.monotonic()
            self._journal.write("mark", at_s)

    def finish(self) -> None:
        at_s = self.clock.monotonic()
        self._sky.finish(math.floor(at_s / self._simulation.frame_period_s))
        self._journal.write("end", at_s, frames_lost=self.camera.lost)

    def _call_for_faults(self, at_s: float) -> None:
        """Those that lie outside the camera are played by whoever runs the station and follows the journal."""
        for kind in KILLS:
            if self._faults.latest_begin_s(kind, at_s) > self._killed_s[kind]:
                self._killed_s[kind] = at_s
                self._journal.write("fault", at_s, kind=kind, is_on=True)
        if (is_cut := bool(self._faults.level("link_cut", at_s))) != self._link_is_cut:
            self._link_is_cut = is_cut
            self._journal.write("fault", at_s, kind="link_cut", is_on=is_cut)


def _rmc(second: int, has_fix: bool) -> bytes:
    when = datetime.fromtimestamp(second, UTC)
    status = "A" if has_fix else "V"
    return bytes(NMEAMessage("GP", "RMC", GET, time=when.time(), date=when.date(), status=status).serialize())
