"""Frames at full speed, with no clock and no files."""

import secrets
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from acquisition import Frame
from sim_camera.meteors import Meteor
from sim_camera.scene import Scene
from sim_camera.sensor import Sensor
from sim_camera.settings import SimulationSettings
from sim_camera.truth import TruthFile, truth

_DEFAULT_START_TIME = 1_659_074_400.0  # 2022-07-29 06:00 UTC, a moonless night in Ontario.


class Simulator:
    """A scene and a sensor. A frame depends only on the settings, the seed, the start time and its own number.

    `meteors`, if given, take the place of the random ones.
    """

    def __init__(
        self,
        settings: SimulationSettings,
        start_time: float = _DEFAULT_START_TIME,
        meteors: Sequence[Meteor] | None = None,
    ) -> None:
        self._settings = settings
        self._start_time = start_time
        seed = secrets.randbits(53) if settings.seed is None else settings.seed  # 53 bits survive any JSON reader.
        self._scene = Scene(settings, seed, start_time, meteors)
        self._sensor = Sensor(settings, seed)
        self._electrons = np.empty((settings.height, settings.width), np.float32)

    def frame(self, seq: int) -> Frame:
        """Any frame, in a new array. Frames are cheapest in order."""
        pixels = np.empty(self._electrons.shape, np.uint16)
        self._scene.illuminate(seq, self._electrons)
        self._sensor.expose(seq, self._electrons, pixels)
        return Frame(seq, self._start_time + seq * self._settings.frame_period_s, pixels)

    def frames(self, count: int) -> Iterator[Frame]:
        """The first `count` frames."""
        return map(self.frame, range(count))

    def truth(self, frames: int) -> dict[str, Any]:
        """What a truth file would hold for the first `frames` frames."""
        return truth(self._scene, frames)


def open_truth_file(path: Path, simulator: Simulator) -> TruthFile:
    return TruthFile(path, simulator._scene)
