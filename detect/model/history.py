"""The recent frames, in each form that a stage needs. A frame is an exposure here.

Frame `seq` lies at `seq` modulo a ring's length.
"""

import math
import mmap
from typing import NamedTuple

import numpy as np

from kernels.arrays import C128_1D, I8_2D, I16_3D, U8_2D, U8_3D
from kernels.decorators import Array, clip, f32, inlined, kernel
from kernels.lanes import LANES

MIN_SIDE_PX, MAX_SIDE_PX = 16, 4096
COUNTS_FRAMES = 192  # a leg of a track, the background before it and the wait for its end
RECENT_FRAMES = 64
SATURATED = 65535  # stands for a saturated pixel in `counts`
WHITE_UNIT = 64  # counts a sigma in `white`
SEARCH_UNIT = 4  # counts a sigma in `search`; rounding then adds 0.3% of noise
FREE, MASKED = 0, 255  # in `owner`; other values name the track that claimed the pixel


@inlined
def if_free(owner: int) -> float:
    """1 for a free pixel, else 0; without a comparison, which would turn a vector loop's stores into masked ones."""
    return max(f32(1) - f32(owner), f32(0))


def round_up(value: float, step: int) -> int:
    return math.ceil(value / step) * step


def aligned_zeros(shape: tuple[int, ...]) -> Array:
    """An int8 array that starts on a cache line."""
    size = math.prod(shape)
    room = np.zeros(size + LANES, np.int8)
    start = -room.ctypes.data % LANES
    return room[start : start + size].reshape(shape)


class FrameRings(NamedTuple):
    """The rings that the matched filter reads. With a `sign` of -1 it sees each frame mirrored about the sky."""

    white: I16_3D
    owner: U8_3D
    shifts: C128_1D
    sign: float = 1.0


class _FrameImages(NamedTuple):
    owners: U8_2D
    upright: I8_2D
    transposed: I8_2D
    pad: int


class History:
    """Rings of frames, allocated once.

    counts: pre-processed and equalised. white: background removed, in units of sigma, near Gaussian.
    search: white smoothed with the PSF, upright and transposed, with `pad` zero columns at each side.
    """

    def __init__(self, width: int, height: int, mask: Array, max_speed_px_per_frame: float) -> None:
        self.width, self.height = width, height
        self.pad = round_up(max(1.9 * max_speed_px_per_frame - 4, 1), LANES)
        self.mask = np.where(mask, MASKED, FREE).astype(np.uint8)
        self.counts = np.zeros((COUNTS_FRAMES, height, width), np.uint16)
        self.white = np.zeros((RECENT_FRAMES, height, width), np.int16)
        self.owner = np.full((RECENT_FRAMES, height, width), MASKED, np.uint8)
        for ring in (self.counts, self.white):  # touches each page now, so that the first frames do not pay for them
            ring.ravel()[:: mmap.PAGESIZE // ring.itemsize] = 0
        self.search = tuple(
            aligned_zeros((RECENT_FRAMES, round_up(rows, 32), round_up(columns, LANES) + 2 * self.pad))
            for rows, columns in ((height, width), (width, height))
        )
        self.times = np.full(COUNTS_FRAMES, np.nan)  # NaN for a frame that never came
        self.shifts = np.zeros(COUNTS_FRAMES, complex)  # x + iy, by which the mount's shaking moved the sky
        self.stored_seqs = np.zeros(COUNTS_FRAMES, np.int64)  # of the stored frame that each began in
        self.scenes = np.zeros((COUNTS_FRAMES, 2))  # each whole frame's mean and noise, in counts
        self.frames = FrameRings(self.white, self.owner, self.shifts)
        self.first = 0
        self.newest = -1

    def restart(self, seq: int) -> None:
        self.first, self.newest = seq, seq - 1

    def advance(self, time: float | None) -> int:
        """Open the next frame's slots; with no time, as a frame that never came."""
        seq = self.newest = self.newest + 1
        self.times[seq % COUNTS_FRAMES] = np.nan if time is None else time
        self.shifts[seq % COUNTS_FRAMES] = 0
        self.owner[seq % RECENT_FRAMES] = MASKED if time is None else self.mask
        return seq

    @property
    def oldest_recent(self) -> int:
        return max(self.first, self.newest - RECENT_FRAMES + 1)

    @property
    def oldest_counts(self) -> int:
        return max(self.first, self.newest - COUNTS_FRAMES + 1)

    def time(self, seq: int) -> float:
        return float(self.times[seq % COUNTS_FRAMES])

    def came(self, first: int, stop: int) -> Array:
        """Where in `counts` those of these frames lie that did come, and are still held."""
        slots = np.arange(max(first, self.oldest_counts), min(stop, self.newest + 1)) % COUNTS_FRAMES
        return slots[np.isfinite(self.times[slots])]

    def slots(self, frames: int) -> Array:
        """The same of the latest frames, the newest last."""
        return self.came(self.newest - frames + 1, self.newest + 1)

    def claim(self, seq: int, start: complex, end: complex, radius_px: float, owner: int) -> None:
        """Hide the pixels around a line from the front ends and from other tracks."""
        slot = seq % RECENT_FRAMES
        upright, transposed = self.search
        _claim(
            _FrameImages(self.owner[slot], upright[slot], transposed[slot], self.pad),
            start,
            end,
            float(radius_px),
            owner,
        )


@kernel
def _claim(slot: _FrameImages, start: complex, end: complex, radius: float, owner: int) -> None:
    (owners, upright, transposed, pad), (height, width) = slot, slot.owners.shape
    dx, dy = end.real - start.real, end.imag - start.imag
    inverse = 1 / max(dx * dx + dy * dy, 1e-9)
    top, bottom = min(start.imag, end.imag) - radius, max(start.imag, end.imag) + radius
    for y in range(max(int(top), 0), min(int(bottom) + 1, height)):
        # Only the part of the line within the radius of this row can reach it.
        near, far = 0.0, 1.0
        if abs(dy) > 1e-6:
            near, far = clip((y - radius - start.imag) / dy, 0, 1), clip((y + radius - start.imag) / dy, 0, 1)
        left, right = start.real + min(near * dx, far * dx) - radius, start.real + max(near * dx, far * dx) + radius
        for x in range(max(int(left), 0), min(int(right) + 1, width)):
            px, py = x - start.real, y - start.imag
            share = clip((px * dx + py * dy) * inverse, 0, 1)
            if (px - share * dx) ** 2 + (py - share * dy) ** 2 <= radius * radius and owners[y, x] == FREE:
                owners[y, x] = owner
                upright[y, pad + x] = transposed[x, pad + y] = 0
