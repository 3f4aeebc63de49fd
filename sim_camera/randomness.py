"""Independent random streams from one seed.

Everything random is a function of the seed and the frame number. So frames can be skipped or made in any order,
and changing one part of the scene leaves the others as they were.
"""

from enum import IntEnum

import numpy as np


class Stream(IntEnum):
    NOISE = 1
    HOT_PIXELS = 2
    COSMIC_RAYS = 3
    METEORS = 4


def generator(seed: int, stream: Stream, seq: int = 0) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(stream, seq)))
