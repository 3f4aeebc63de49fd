"""The recent frames, in each form that a stage needs. A frame is an exposure here.

Frame `seq` lies at `seq` modulo a ring's length.
"""

import math
from typing import NamedTuple

import numpy as np

from detect.model.claims import FREE, MASKED, Claims, FrameImages, claim
from detect.model.counts_ring import CountsRing
from kernels.arrays import BOOL_1D, C128_1D, U8_3D
from kernels.decorators import Array
from kernels.lanes import LANES

MIN_SIDE_PX, MAX_SIDE_PX = 16, 4096
COUNTS_FRAMES = 128  # a leg of a track, the background before it and the wait for its end
RECENT_FRAMES = 64
SEARCH_FRAMES = 32  # over which a seed is grown
SEARCH_UNIT = 4  # counts a sigma in `search`; rounding then adds 0.3% of noise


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

    white: U8_3D
    claims: Claims
    came: BOOL_1D
    shifts: C128_1D
    sign: float = 1.0


class History:
    """Rings of frames, allocated once.

    counts: pre-processed and equalised. white: background removed, near Gaussian, as `white_codes`.
    search: white smoothed with the PSF, upright and transposed, with `pad` zero columns at each side.
    The newest frame also stands whole and in 16 bits, in arrays that each frame uses again and the cache so keeps.
    """

    def __init__(
        self,
        width: int,
        height: int,
        mask: Array,
        max_speed_px_per_frame: float,
        has_bytes: bool = False,
        search_frames: int = SEARCH_FRAMES,
    ) -> None:
        self.width, self.height = width, height
        self.pad = round_up(max(1.9 * max_speed_px_per_frame - 4, 1), LANES)
        self.mask = np.where(mask, MASKED, FREE).astype(np.uint8)
        self.counts = CountsRing.of(COUNTS_FRAMES, height, width, has_bytes)
        self.white = np.zeros((RECENT_FRAMES, height, width), np.uint8)
        self.claims = Claims.of(self.mask, RECENT_FRAMES)
        self.search = tuple(
            aligned_zeros((search_frames, round_up(rows, 32), round_up(columns, LANES) + 2 * self.pad))
            for rows, columns in ((height, width), (width, height))
        )
        self._whites = np.zeros((2, height, width), np.int16)  # the search may still read the one before
        self.newest_white = self._whites[0]
        self._widened = np.zeros((height * has_bytes, width), np.uint16)
        self._owners = np.zeros((2, height, width), np.uint8)  # in use only in frames that have claims
        self.newest_owner = self.owner_before = self.mask
        self.times = np.full(COUNTS_FRAMES, np.nan)  # NaN for a frame that never came
        self.shifts = np.zeros(COUNTS_FRAMES, complex)  # x + iy, by which the mount's shaking moved the sky
        self.stored_seqs = np.zeros(COUNTS_FRAMES, np.int64)  # of the stored frame that each began in
        self.scenes = np.zeros((COUNTS_FRAMES, 2))  # each whole frame's mean and noise, in counts
        self.frames = FrameRings(self.white, self.claims, np.zeros(COUNTS_FRAMES, bool), self.shifts)
        self.first = 0
        self.newest = -1

    def touch(self) -> None:
        """Has the system hand over the rings' memory now, which would else slow a stream's first seconds."""
        for ring in (self.counts.stored, self.white, *self.search):
            ring.fill(0)

    def restart(self, seq: int) -> None:
        self.first, self.newest, self.newest_owner = seq, seq - 1, self.mask

    def advance(self, time: float | None) -> int:
        """Open the next frame's slots; with no time, as a frame that never came."""
        seq = self.newest = self.newest + 1
        self.times[seq % COUNTS_FRAMES] = np.nan if time is None else time
        self.shifts[seq % COUNTS_FRAMES], self.frames.came[seq % COUNTS_FRAMES] = 0, time is not None
        self.claims.clear(seq % RECENT_FRAMES)
        self.owner_before, self.newest_owner = self.newest_owner, self.mask
        self.newest_white = self._whites[seq % 2]
        if time is None:
            self.newest_white[:] = 0
        return seq

    @property
    def newest_counts(self) -> Array:
        return self._widened if len(self._widened) else self.counts.wide[self.newest % COUNTS_FRAMES]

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
        if not self.oldest_recent <= seq <= self.newest or math.isnan(self.time(seq)):
            return
        if seq == self.newest and self.newest_owner is self.mask:
            self.newest_owner = self._owners[seq % 2]
            self.newest_owner[:] = self.mask
        is_searched = self.newest - seq < len(self.search[0])
        upright, transposed = (ring[seq % len(ring), : None if is_searched else 0] for ring in self.search)
        images = FrameImages(self.newest_owner[: None if seq == self.newest else 0], upright, transposed, self.pad)
        claim(self.claims, seq % RECENT_FRAMES, images, (start, end, float(radius_px)), owner)
