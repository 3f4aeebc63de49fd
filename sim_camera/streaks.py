"""What a meteor leaves in each frame."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from sim_camera.meteors import Floats, Meteor
from sim_camera.psf import Psf

_STEP_PX = 0.2  # Points this close merge into a smooth line under the narrowest PSF allowed.
_MIN_STEPS = 8  # Follows the light curve of a meteor that hardly moves.


@dataclass(frozen=True)
class Streak:
    """A meteor's light in one frame, before vignetting. `electrons` covers `window` of the frame."""

    seq: int
    window: tuple[slice, slice]
    electrons: NDArray[np.float32]
    total_electrons: float  # With the light that fell outside the frame.
    whole: bool  # The meteor shone, inside the frame, for the whole exposure.

    def scaled(self, scale: float) -> "Streak":
        return replace(self, electrons=self.electrons * scale, total_electrons=self.total_electrons * scale)


def streaks(
    meteor: Meteor, psf: Psf, snr_per_electron: NDArray[np.float32], magnitude_0_electrons: float, rolling: float = 0
) -> tuple[list[Streak], float]:
    """A meteor's streaks, scaled to its `peak_db` or `peak_mag`, and the electrons a frame at its brightest."""
    height, width = snr_per_electron.shape
    lit = range(max(0, math.floor(meteor.start_frame - rolling)), math.ceil(meteor.end_frame))
    unscaled = [streak for seq in lit if (streak := unscaled_streak(meteor, seq, psf, width, height, rolling))]
    peak = max((float((s.electrons * snr_per_electron[s.window]).max()) for s in unscaled), default=0.0)
    if peak == 0:
        return [], 0
    if meteor.peak_db is not None:
        scale = 10 ** (meteor.peak_db / 10) / peak
    else:
        scale = magnitude_0_electrons * 10 ** (-0.4 * (meteor.peak_mag or 0))
    return [streak.scaled(scale) for streak in unscaled], scale


def unscaled_streak(meteor: Meteor, seq: int, psf: Psf, width: int, height: int, rolling: float = 0) -> Streak | None:
    """In units of `Meteor.brightness`. None if the meteor is out of view. The bottom row is `rolling` frames late."""
    opens, closes = np.array([seq, seq + 1.0])
    for _ in range(6 * bool(rolling)):  # until the shutter's edges have met the meteor
        opens, closes = (seq, seq + 1) + rolling * np.clip(meteor.position([opens, closes])[1] / height, 0, 1)
    begin, end = max(float(opens), meteor.start_frame), min(float(closes), meteor.end_frame)
    if rolling and end <= begin:
        return None
    steps = max(_MIN_STEPS, math.ceil(meteor.speed_px_per_frame * (end - begin) / _STEP_PX))
    moments = begin + (np.arange(steps) + 0.5) * ((end - begin) / steps)
    x, y = meteor.position(moments)
    light = meteor.brightness(moments) * ((end - begin) / steps)
    inside = (x >= -0.5) & (x <= width - 0.5) & (y >= -0.5) & (y <= height - 0.5)
    if not (inside.any() and light.any()):
        return None
    return drawn_streak(
        seq, (x, y, light), psf, (width, height), bool((begin, end) == (opens, closes) and inside.all())
    )


def drawn_streak(seq: int, points: Sequence[Floats], psf: Psf, size: tuple[int, int], whole: bool) -> Streak:
    """`points` are x, y and light, of which some lie in the frame."""
    (x, y, light), (width, height) = points, size
    left, right = max(0, round(x.min()) - psf.radius_px), min(width, round(x.max()) + psf.radius_px + 1)
    top, bottom = max(0, round(y.min()) - psf.radius_px), min(height, round(y.max()) + psf.radius_px + 1)
    electrons = np.zeros((bottom - top, right - left), np.float32)
    psf.draw(electrons, x, y, light, (left, top))
    return Streak(seq, (slice(top, bottom), slice(left, right)), electrons, float(light.sum()), whole)
