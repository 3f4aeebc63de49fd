"""A camera's recursive temporal filter, known for any frame without running through all those before."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from kernels.cache import cached_kernel

Pixels = NDArray[np.uint16]

_FORGOTTEN_SHARE = 0.5 / 65_535  # Less than this of the brightest frame is lost in rounding.


class Denoiser:
    """Each frame keeps `share` of the filtered frame before it. `render` gives a frame without the filter.

    A filter that ran from wherever reading began would round differently after each jump. So frames are cut into
    blocks, each long enough to forget in, and a frame's filter always begins at the start of the block before its
    own. Two filters run at once: the one in use, and the one that settles for the next block.
    """

    def __init__(self, share: float, render: Callable[[int], Pixels]) -> None:
        self._share, self._render = np.float32(share), render
        self._block_frames = math.ceil(math.log(_FORGOTTEN_SHARE) / math.log(share))
        self._in_use: NDArray[np.float32] = np.empty((0, 0), np.float32)
        self._settling: NDArray[np.float32] = self._in_use
        self._last_seq: int | None = None

    def pixels(self, seq: int) -> Pixels:
        """A filtered frame, in a new array. The next frame costs one rendering, and a jump up to two blocks."""
        first_seq = max(0, seq // self._block_frames - 1) * self._block_frames
        if self._last_seq is None or not first_seq <= self._last_seq <= seq:
            self._restart(first_seq)
            self._last_seq = first_seq
        while self._last_seq < seq:
            self._take(self._last_seq + 1)
            self._last_seq += 1
        return np.rint(self._in_use).astype(np.uint16)

    def _restart(self, seq: int) -> None:
        pixels = self._render(seq)
        self._in_use = np.zeros(pixels.shape, np.float32)
        # Through the kernel, so that a camera's trial frame compiles it before the clock runs.
        _blend(self._in_use, pixels, np.float32(0))
        self._settling = self._in_use.copy()

    def _take(self, seq: int) -> None:
        pixels = self._render(seq)
        if seq % self._block_frames:
            _blend(self._settling, pixels, self._share)
        else:
            self._in_use, self._settling = self._settling, pixels.astype(np.float32)
        _blend(self._in_use, pixels, self._share)


@cached_kernel()
def _blend(filtered: NDArray[np.float32], pixels: Pixels, share: np.float32) -> None:
    for j in range(pixels.shape[0]):
        for i in range(pixels.shape[1]):
            new = np.float32(pixels[j, i])
            filtered[j, i] = new + share * (filtered[j, i] - new)
