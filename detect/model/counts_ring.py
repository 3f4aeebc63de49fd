"""The counts of the latest frames, in one byte where the camera has no more."""

from typing import NamedTuple, Self

import numpy as np

from kernels.arrays import U8_3D, U16_3D
from kernels.decorators import Array, inlined

SATURATED = 65535  # stands for a saturated pixel
NARROW_TOP = 255  # stands for it in one byte


class CountsRing(NamedTuple):
    """[slot, row, column]. One of the two has no slots."""

    wide: U16_3D
    narrow: U8_3D

    @classmethod
    def of(cls, frames: int, height: int, width: int, is_narrow: bool) -> Self:
        wide = np.zeros((frames * (not is_narrow), height, width), np.uint16)
        return cls(wide, np.zeros((frames * is_narrow, height, width), np.uint8))

    @property
    def stored(self) -> Array:
        return self.narrow if len(self.narrow) else self.wide

    def read(self, where: object) -> Array:
        """In 16 bits, at any index."""
        counts = np.asarray(self.stored[where], np.uint16)  # type: ignore[call-overload]
        return np.where(counts == NARROW_TOP, np.uint16(SATURATED), counts) if len(self.narrow) else counts

    def write(self, where: object, counts: Array) -> None:
        self.stored[where] = np.clip(counts, 0, NARROW_TOP if len(self.narrow) else SATURATED)  # type: ignore[call-overload]


@inlined
def count_at(ring: CountsRing, slot: int, y: int, x: int) -> int:
    if len(ring.wide):
        return np.int64(ring.wide[slot, y, x])  # type: ignore[return-value]
    count = np.int64(ring.narrow[slot, y, x])
    return SATURATED if count == NARROW_TOP else count  # type: ignore[return-value]
