"""A mount that sways in the wind."""

import math

import numpy as np

from sim_camera.randomness import Stream, generator
from sim_camera.settings import SimulationSettings

# Guesses for a camera on a post.
_SWAY_HZ = (1.5, 6.0)
_GUST_PERIOD_S = (3.0, 12.0)
_MODES = 6
_GUST_DEPTHS = np.array([0.55, 0.35])  # Their sum is under 1, so the mount is never quite still.


class Shake:
    """Each axis rings at several frequencies, and the wind swells and slackens for both at once."""

    def __init__(self, settings: SimulationSettings, seed: int) -> None:
        rng = generator(seed, Stream.SHAKE)
        self._period_s = settings.frame_period_s
        self._sway_hz, self._sway_turns = _spread(rng, *_SWAY_HZ, (2, _MODES)), rng.random((2, _MODES))
        self._gust_hz, self._gust_turns = 1 / _spread(rng, *_GUST_PERIOD_S, (2,)), rng.random(2)
        mean_square = _MODES / 2 * (1 + float(np.square(_GUST_DEPTHS).sum()) / 2)
        self._amplitude_px = settings.hostile.shake_px / math.sqrt(mean_square)

    def offset_px(self, seq: int) -> tuple[float, float]:
        """How far the sky has moved in x and y, at the middle of an exposure."""
        if not self._amplitude_px:
            return 0, 0
        at_s = (seq + 0.5) * self._period_s
        wind = 1 + (_GUST_DEPTHS * np.sin(math.tau * (self._gust_hz * at_s + self._gust_turns))).sum()
        x, y = self._amplitude_px * wind * np.sin(math.tau * (self._sway_hz * at_s + self._sway_turns)).sum(axis=1)
        return float(x), float(y)


def _spread(rng: np.random.Generator, low: float, high: float, shape: tuple[int, ...]) -> np.ndarray:
    """One value from each equal part of a range: two close tones would beat slowly, and spoil a short run's rms."""
    return low + (high - low) * (np.arange(shape[-1]) + rng.uniform(0.2, 0.8, shape)) / shape[-1]
