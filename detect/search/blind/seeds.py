"""The seeds that wait to be grown, and how many may."""

from collections import deque

import numpy as np

from detect.model.motion import ZIGZAG_PX, Cue, Motion
from detect.search.blind.grow import Grid
from detect.search.blind.search import FIRST, SCORE, STOP, TIME, VX, VY, Sought, X, Y
from kernels.decorators import Array

# Each stage waits for the frames that it may grow into, and drops what falls behind.
GRIDS = (Grid(4, 6.0, 0.2, 5.55), Grid(9, 8.0, 0.06, 6.8))
_PLACE_PX, _FREE_SEEDS = 64, 4  # a faint meteor sows no more in one place and window
_SIGMA_PER_LOG = 0.5


class SeedQueue:
    """Of one kind, and of the tracks that run mostly down the rows of one ring of images."""

    def __init__(self, images: Array, pad: int, transposed: bool, sought: Sought) -> None:
        self.images, self.transposed, self.sought = images, transposed, sought
        self.sign = -1 if sought == Sought.DARK else 1
        self.origins = pad + np.array(ZIGZAG_PX if sought == Sought.ZIGZAG else (0,))
        self.waiting: list[deque[tuple[int, Array]]] = [deque() for _ in GRIDS]  # (frame when due, seeds)

    def cue(self, seed: list[float]) -> Cue:
        place, velocity = complex(seed[X], seed[Y]), complex(seed[VX], seed[VY])
        zigzag = complex(self.sought == Sought.ZIGZAG)
        if self.transposed:
            place, velocity, zigzag = complex(seed[Y], seed[X]), complex(seed[VY], seed[VX]), 1j * zigzag
        motion = Motion(place, velocity / abs(velocity), seed[TIME], abs(velocity), zigzag=zigzag)
        return Cue(motion, int(seed[FIRST]), int(seed[STOP]), "blind")


def likeliest(seeds: Array, room: int) -> Array:
    """No more than there is room for, which bounds the work under any sky. Their order must not matter.

    Where cloud, a tree or a codec sows many seeds, each is worth less than a lone one of its score.
    """
    if len(seeds) <= room:
        return seeds
    columns, rows = (seeds[:, [X, Y]].T.clip(0) // _PLACE_PX).astype(int)
    places = rows * (columns.max() + 1) + columns
    worth = seeds[:, SCORE] - _SIGMA_PER_LOG * np.log(np.maximum(np.bincount(places)[places] / _FREE_SEEDS, 1))
    return strongest(seeds, room, worth)


def strongest(seeds: Array, count: int, worth: Array | None = None) -> Array:
    """The best first. Scores are coarse, so the motion decides among equals, and not the order of the seeds."""
    worth = seeds[:, SCORE] if worth is None else worth
    if len(seeds) > count:
        is_high = worth >= np.partition(worth, -count)[-count]
        seeds, worth = seeds[is_high], worth[is_high]
    return seeds[np.lexsort((*seeds.T[X:TIME], -worth))[:count]]
