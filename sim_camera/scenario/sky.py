"""The sky that a scenario's camera sees, and the truth about the meteors in it."""

import math
import time
from collections import deque

import numpy as np
from numpy.typing import NDArray

from acquisition.night.sky import illuminance_lux
from sim_camera.scenario.journal import LogEntry, ScenarioLog
from sim_camera.scenario.placing import placed
from sim_camera.scenario.settings import ScriptedMeteor
from sim_camera.settings import SimulationSettings
from sim_camera.simulator import Simulator

_TWILIGHT_LUX = 0.5  # below it the sky is that of [simulation], so that a meteor is as bright as it is said to be
_ELECTRONS_PER_LUX = 6000  # the default sky's 12 electrons stand for a night of 0.002 lux
_MOST_ELECTRONS = 1e7


class ScenarioSky:
    """Frames are numbered from the scenario's start, whether or not the camera runs.

    `origin` is where the station's region of interest begins in them.
    """

    def __init__(
        self,
        settings: SimulationSettings,
        script: tuple[ScriptedMeteor, ...],
        start_time: float,
        journal: ScenarioLog,
        origin: tuple[int, int] = (0, 0),
    ) -> None:
        self._settings, self._start_time, self._journal, self._origin = settings, start_time, journal, origin
        meteors = dict(zip(placed(script, settings, start_time), (each.expected for each in script), strict=True))
        self._simulator = Simulator(settings, start_time, list(meteors) or None)
        self._unexpected = {(each.start_frame, each.x, each.y) for each, expected in meteors.items() if not expected}
        starts = {math.floor(each.start_frame) for each in meteors if each.start_frame not in journal.listed_starts}
        self._scripted_starts = deque(sorted(starts)) if script else None
        self._next_start = 0
        self._in_flight: list[LogEntry] = []
        self._pick_times: dict[int, LogEntry] = {}
        self._inherited_stop = math.inf if script and journal.last else 0  # the frames of a process that was killed
        self._daylight = math.nan, 0.0

    def pixels(self, number: int, shutter_open: bool, gain_factor: float, stray_electrons: float) -> NDArray[np.uint16]:
        stray_electrons = min(_MOST_ELECTRONS, stray_electrons + self._daylight_electrons(number))
        return self._simulator.frame(
            number, shutter_open=shutter_open, gain_factor=gain_factor, stray_electrons=stray_electrons
        ).pixels

    def is_dropped(self, number: int) -> bool:
        return self._simulator.is_dropped(number)

    def note_seen(self, number: int, end_time: float) -> None:
        """This frame reached the station at full gain with the shutter open, and ended then by the camera's clock."""
        if self._scripted_starts is None:
            first = max(self._next_start, number - self._simulator.meteor_span_frames)
            self._in_flight += self._simulator.meteors_starting(first, number + 1)
            self._next_start = number + 1
        self._take_scripted(number)
        self._inherited_stop = min(self._inherited_stop, number)
        self._pick_times[number] = {"time": end_time, "delivered_time": time.time()}
        self._list([meteor for meteor in self._in_flight if meteor["picks"][-1]["seq"] <= number], number)

    def finish(self, number: int) -> None:
        self._take_scripted(number)
        self._list(list(self._in_flight), number)

    def _take_scripted(self, number: int) -> None:
        while self._scripted_starts and self._scripted_starts[0] <= number:
            start = self._scripted_starts.popleft()
            self._in_flight += self._simulator.meteors_starting(start, start + 1)

    def _list(self, ended: list[LogEntry], number: int) -> None:
        """A scripted meteor is listed even if no frame showed it: a station that never observed must not pass."""
        for meteor in ended:
            self._in_flight.remove(meteor)
            track, (left, top) = meteor["track"], self._origin
            picks = [
                pick | self._pick_times.get(pick["seq"], {}) | {"x": pick["x"] - left, "y": pick["y"] - top}
                for pick in meteor["picks"]
                if pick["seq"] in self._pick_times or pick["seq"] < self._inherited_stop
            ]
            if picks or self._scripted_starts is not None:
                expected = (track["start_frame"], track["x"], track["y"]) not in self._unexpected
                meteor |= {"picks": picks, "expected": expected, "begin_time": meteor["picks"][0]["time"]}
                self._journal.write("meteor", number * self._settings.frame_period_s, **meteor)
        while len(self._pick_times) > self._simulator.meteor_span_frames + 1:
            del self._pick_times[next(iter(self._pick_times))]

    def _daylight_electrons(self, number: int) -> float:
        when = round(self._start_time + number * self._settings.frame_period_s, -1)
        if when != self._daylight[0]:
            lux = float(illuminance_lux(self._settings.site, when))
            self._daylight = when, _ELECTRONS_PER_LUX * lux * (lux > _TWILIGHT_LUX)
        return self._daylight[1]
