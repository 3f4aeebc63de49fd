"""Frames at full speed, with no clock and no files."""

import secrets
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from acquisition import Frame
from sim_camera.astrometry import LocalSky
from sim_camera.hostile.denoising import Denoiser
from sim_camera.hostile.movers import Mover
from sim_camera.meteors import Floats, Meteor
from sim_camera.scene import Scene
from sim_camera.sensor import Sensor
from sim_camera.settings import SimulationSettings
from sim_camera.truth import TruthFile, meteors_starting, truth

_DEFAULT_START_TIME = 1_659_074_400.0  # 2022-07-29 06:00 UTC, a moonless night in Ontario.


class _FrameConditions(NamedTuple):
    shutter_open: bool
    gain_factor: float
    stray_electrons: float


class Simulator:
    """A scene and a sensor. A frame depends only on the settings, the seed, the start time and its own number.

    `meteors`, if given, take the place of the random ones. `movers` are traffic to add, such as a satellite or a bird.
    """

    def __init__(
        self,
        settings: SimulationSettings,
        start_time: float = _DEFAULT_START_TIME,
        meteors: Sequence[Meteor] | None = None,
        movers: Sequence[Mover] = (),
    ) -> None:
        self._settings, self._start_time = settings, start_time
        seed = secrets.randbits(53) if settings.seed is None else settings.seed  # 53 bits survive any JSON reader.
        self._scene = Scene(settings, seed, start_time, meteors, movers)
        self._sensor = Sensor(settings, seed, self._scene.faults)
        self._electrons = np.empty((settings.height, settings.width), np.float32)
        self._denoisers: dict[_FrameConditions, Denoiser] = {}

    def frame(
        self, seq: int, *, shutter_open: bool = True, gain_factor: float = 1.0, stray_electrons: float = 0.0
    ) -> Frame:
        """Any frame, in a new array. Frames are cheapest in order.

        `gain_factor` multiplies the gain, and `stray_electrons` light every pixel, as headlights or twilight do.
        A denoising camera takes the earlier frames to have had the same three conditions, so that this one repeats.
        """
        conditions = _FrameConditions(shutter_open, gain_factor, stray_electrons)
        if share := self._settings.hostile.denoising_share:
            if conditions not in self._denoisers:
                self._denoisers = {conditions: Denoiser(share, partial(self._render, conditions))}
            pixels = self._denoisers[conditions].pixels(seq)
        else:
            pixels = self._render(conditions, seq)
        return Frame(seq, self._start_time + seq * self._settings.frame_period_s, pixels)

    def frames(self, count: int) -> Iterator[Frame]:
        """The first `count` frames, less those that are dropped."""
        return (self.frame(seq) for seq in range(count) if not self.is_dropped(seq))

    def is_dropped(self, seq: int) -> bool:
        """Whether this frame is lost on its way from the camera."""
        return self._scene.faults.is_dropped(seq)

    def truth(self, frames: int) -> dict[str, Any]:
        """What a truth file would hold for the first `frames` frames."""
        return truth(self._scene, frames)

    def meteors_starting(self, first_seq: int, end_seq: int) -> list[dict[str, Any]]:
        """The whole truth of the meteors that start from frame `first_seq` up to `end_seq`."""
        return list(meteors_starting(self._scene, range(first_seq, end_seq), end_seq + self.meteor_span_frames))

    @property
    def meteor_span_frames(self) -> int:
        """No meteor touches more frames than this."""
        return self._scene.meteor_span_frames

    @property
    def flat(self) -> NDArray[np.float32]:
        """The true response of each pixel, about 1 at the centre."""
        return self._scene.flat.copy()

    def j2000_to_pixels(self, ra_deg: ArrayLike, dec_deg: ArrayLike, time: float | Floats) -> tuple[Floats, Floats]:
        """x and y of stars at these places; NaN behind the camera."""
        lens, directions = self._scene.lens, self._sky(time).to_directions(np.radians(ra_deg), np.radians(dec_deg))
        return lens.to_pixels(np.where((directions @ lens.axis > 0)[..., None], directions, np.nan))

    def pixels_to_horizon(self, x: ArrayLike, y: ArrayLike) -> tuple[Floats, Floats]:
        """Apparent azimuth and altitude in degrees."""
        east, north, up = np.moveaxis(self._to_directions(x, y), -1, 0)
        return np.degrees(np.arctan2(east, north)) % 360, np.degrees(np.arctan2(up, np.hypot(east, north)))

    def pixels_to_j2000(self, x: ArrayLike, y: ArrayLike, time: float | Floats) -> tuple[Floats, Floats]:
        """RA and Dec in degrees."""
        ra_rad, dec_rad = self._sky(time).to_j2000(self._to_directions(x, y))
        return np.degrees(ra_rad), np.degrees(dec_rad)

    def _render(self, conditions: _FrameConditions, seq: int) -> NDArray[np.uint16]:
        pixels = np.empty(self._electrons.shape, np.uint16)
        if conditions.shutter_open:
            self._scene.illuminate(seq, self._electrons, conditions.stray_electrons)
        else:
            self._electrons.fill(0)
        self._sensor.expose(seq, self._electrons, pixels, conditions.gain_factor)
        return pixels

    def _sky(self, time: float | Floats) -> LocalSky:
        return LocalSky(self._settings.site, time, self._settings.refraction)

    def _to_directions(self, x: ArrayLike, y: ArrayLike) -> Floats:
        return self._scene.lens.to_directions(np.asarray(x, float), np.asarray(y, float))


def open_truth_file(path: Path, simulator: Simulator) -> TruthFile:
    return TruthFile(path, simulator._scene)
