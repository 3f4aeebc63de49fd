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
    PIXEL_RESPONSE = 5
    WEATHER = 6
    FLASHES = 7
    TWINKLING = 8
    BRIGHT_STARS = 9
    SATELLITES = 10
    AIRCRAFT = 11
    FIREBALLS = 12
    UNSTABLE_PIXELS = 13
    PIXEL_FLARES = 14
    COSMIC_TRACKS = 15
    BANDING = 16
    DROPS = 17
    PICKUP = 18
    SHAKE = 19
    INSECTS = 20
    BIRDS = 21
    RAINDROPS = 22
    RAIN_DIRECTION = 23


def generator(seed: int, stream: Stream, seq: int = 0) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(stream, seq)))


def log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return low * (high / low) ** rng.random()
