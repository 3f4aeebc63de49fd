"""The meteors that a study puts in the sky."""

import numpy as np

from daemon.errors import UserError
from sim_camera import Meteor, SimulationSettings
from sim_camera.meteors import random_meteor

LEAD_IN_FRAMES = 96
MIN_WHOLE_FRAMES = 3  # No detector could take less for motion.
_ATTEMPTS = 2000


def spacing_frames(width: int, height: int) -> int:
    """From one meteor's start to the next: close enough to be quick, and far enough that they seldom meet."""
    return int(np.clip(12 * 512 / min(width, height), 12, 36))


def meteor_in_view(sky: SimulationSettings, rng: np.random.Generator, seq: int) -> Meteor:
    """A random meteor that starts in this frame, and leaves at least MIN_WHOLE_FRAMES whole streaks."""
    for _ in range(_ATTEMPTS):
        meteor = random_meteor(sky, rng, seq)
        x, y = meteor.position(np.arange(np.ceil(meteor.start_frame), np.floor(meteor.end_frame) + 1))
        if np.count_nonzero((x >= 0) & (x <= sky.width - 1) & (y >= 1) & (y <= sky.height - 1)) > MIN_WHOLE_FRAMES:
            return meteor
    raise UserError(
        f"meteors of these speeds and durations hardly ever stay for {MIN_WHOLE_FRAMES} whole frames in "
        f"{sky.width} x {sky.height} pixels. Give lower speeds or longer durations."
    )
