"""Points of light that are no meteors: their paths, and how their light changes."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sim_camera.hostile.episodes import Episode
from sim_camera.meteors import Floats

_GLINT_SHARE = 0.015  # Sigma of a glint, as a share of one tumble.
_STEP_PX = 0.2
_PATH_STEPS_PER_FRAME = 8
_SWERVE_RATIO = (3 + math.sqrt(5)) / 2  # Of a flier's two rates of turning. Irrational, so its path never repeats.

Points = tuple[Floats, Floats, Floats]  # x, y, and light in units of what `mag` gives in one frame


@dataclass(frozen=True)
class Mover(Episode):
    """Starts at (x, y). Direction 0 is towards larger x, and 90 towards larger y."""

    x: float
    y: float
    direction_deg: float
    speed_px_per_frame: float
    mag: float

    def points(self, seq: int) -> Points:
        ages = self._ages(seq)
        return *self._position(ages), np.full(len(ages), 1 / len(ages))

    def position(self, frame: ArrayLike) -> tuple[Floats, Floats]:
        """x and y at moments of its flight."""
        return self._position(np.asarray(frame, np.float64) - self.start_frame)

    def _ages(self, seq: int) -> Floats:
        steps = min(max(8, math.ceil(self.speed_px_per_frame / _STEP_PX)), 20_000)
        return seq - self.start_frame + (np.arange(steps) + 0.5) / steps

    def _position(self, ages: Floats, sideways_px: float = 0) -> tuple[Floats, Floats]:
        offsets = (self.speed_px_per_frame * ages + 1j * sideways_px) * np.exp(1j * math.radians(self.direction_deg))
        return self.x + offsets.real, self.y + offsets.imag


@dataclass(frozen=True)
class Satellite(Mover):
    """In each tumble it fades by `fade_mag` and recovers, and a flat face glints `glint_mag` above `mag`."""

    kind = "satellite"
    tumble_frames: float = 1
    fade_mag: float = 0
    glint_mag: float = 0

    def points(self, seq: int) -> Points:
        x, y, light = super().points(seq)
        phase = self._ages(seq) / self.tumble_frames % 1 - 0.5
        mags = self.fade_mag * np.sin(math.pi * phase) ** 2
        glint = (10 ** (0.4 * self.glint_mag) - 1) * np.exp(-0.5 * (phase / _GLINT_SHARE) ** 2)
        return x, y, light * (10 ** (-0.4 * mags) + glint)


@dataclass(frozen=True)
class Aircraft(Mover):
    """A steady light of `mag` and a strobe on each wing tip, and a beacon between them that keeps its own time.

    The wing strobes fire again after `second_strobe_frames`, unless that is 0. A strobe is far shorter than a
    frame, so it leaves a point, as bright as a star of `strobe_mag`.
    """

    kind = "aircraft"
    span_px: float = 8
    strobe_mag: float = 1
    strobe_every_frames: float = 36
    second_strobe_frames: float = 0

    def points(self, seq: int) -> Points:
        ages, tips = self._ages(seq), (-self.span_px / 2, self.span_px / 2)
        strobe = 10 ** (0.4 * (self.mag - self.strobe_mag))
        lights = [(ages, tip, 1 / len(ages)) for tip in tips]
        for delay in sorted({0, self.second_strobe_frames}):
            lights += [(self._firings(seq, self.strobe_every_frames, delay), tip, strobe) for tip in tips]
        lights.append(
            (self._firings(seq, 0.83 * self.strobe_every_frames, self.strobe_every_frames / 2), 0, strobe / 4)
        )
        x, y, light = np.hstack([[*self._position(at, side), np.full(len(at), each)] for at, side, each in lights])
        return x, y, light

    def _firings(self, seq: int, every_frames: float, delay_frames: float) -> Floats:
        age = seq - self.start_frame - delay_frames
        counts = np.arange(math.ceil(age / every_frames), math.ceil((age + 1) / every_frames), dtype=float)
        return counts * every_frames + delay_frames


@dataclass(frozen=True)
class NearMover(Mover):
    """Too close for a lens that is focused on the stars: its image is `defocus` times as wide as theirs."""

    defocus: float = 1

    def __post_init__(self) -> None:
        if not self.defocus >= 1:
            raise ValueError(f"defocus cannot be below 1, which is in focus: {self}")


@dataclass(frozen=True)
class Raindrop(NearMover):
    kind = "raindrop"
    defocus: float = 3


@dataclass(frozen=True)
class Flier(NearMover):
    """It keeps its speed, while its heading swings up to `wander_deg` to either side of `direction_deg`.

    The slowest swing takes `wander_frames`, and `wander_phase` of them have gone by at its start.
    In each wing beat its light rises and falls by the share `beat_depth`, about what `mag` gives.
    """

    beat_frames: float = 1
    beat_depth: float = 0
    wander_deg: float = 0
    wander_frames: float = 1
    wander_phase: float = 0

    def __post_init__(self) -> None:
        super().__post_init__()
        if not (self.beat_frames > 0 and self.wander_frames > 0 and 0 <= self.beat_depth <= 1):
            raise ValueError(f"beat_frames and wander_frames must be above 0, and beat_depth from 0 to 1: {self}")

    def points(self, seq: int) -> Points:
        x, y, light = super().points(seq)
        ages = self._ages(seq)
        flying = (ages >= 0) & (ages <= self.duration_frames)
        return x, y, flying * light * (1 + self.beat_depth * np.sin(math.tau * ages / self.beat_frames))

    def _position(self, ages: Floats, sideways_px: float = 0) -> tuple[Floats, Floats]:
        offsets = np.interp(ages * _PATH_STEPS_PER_FRAME, np.arange(len(self._path)), self._path)
        return self.x + offsets.real, self.y + offsets.imag

    @cached_property
    def _path(self) -> NDArray[np.complex128]:
        """x + iy from its start, after each step."""
        ages = (np.arange(math.ceil(self.duration_frames * _PATH_STEPS_PER_FRAME)) + 0.5) / _PATH_STEPS_PER_FRAME
        phase_rad = math.tau * (self.wander_phase + ages / self.wander_frames)
        swing = 0.6 * np.sin(phase_rad) + 0.4 * np.sin(_SWERVE_RATIO * phase_rad)
        steps = np.exp(1j * np.radians(self.direction_deg + self.wander_deg * swing))
        return np.append(0, np.cumsum(steps)) * (self.speed_px_per_frame / _PATH_STEPS_PER_FRAME)


@dataclass(frozen=True)
class Insect(Flier):
    kind = "insect"
    defocus: float = 3
    beat_frames: float = 1.6
    beat_depth: float = 0.5
    wander_deg: float = 40
    wander_frames: float = 40


@dataclass(frozen=True)
class Bird(Flier):
    kind = "bird"
    defocus: float = 1.2
    beat_frames: float = 7
    beat_depth: float = 0.5
    wander_deg: float = 10
    wander_frames: float = 150
