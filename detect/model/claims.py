"""Which track has claimed each pixel of the recent frames. Few are claimed, so only their tiles take memory."""

import math
from typing import NamedTuple, Self

import numpy as np

from kernels.arrays import I8_2D, I32_3D, I64_1D, U8_2D, U8_3D
from kernels.decorators import Array, clip, f32, inlined, kernel, u64

FREE, MASKED = 0, 255  # other owners are tracks
_SHIFT, _SIDE = 4, 16


class Claims(NamedTuple):
    mask: U8_2D
    patch_numbers: I32_3D  # [slot, tile row, tile column]; 0 for a tile that is as the mask is
    patches: U8_3D  # [number, slot, pixel], so that those in use lie together and the rest is never touched
    used: I64_1D  # patches, in each slot

    @classmethod
    def of(cls, mask: Array, slots: int) -> Self:
        tiles = [-(-side // _SIDE) for side in mask.shape]
        patches = np.zeros((math.prod(tiles) + 1, slots, _SIDE**2), np.uint8)
        return cls(mask, np.zeros((slots, *tiles), np.int32), patches, np.zeros(slots, np.int64))

    def clear(self, slot: int) -> None:
        if self.used[slot]:
            self.patch_numbers[slot] = self.used[slot] = 0


class FrameImages(NamedTuple):
    """Those of a frame that a claim also hides its pixels in. Any may have no rows."""

    owner: U8_2D
    upright: I8_2D
    transposed: I8_2D
    pad: int


@inlined
def if_free(owner: int) -> float:
    """1 for a free pixel, else 0; without a comparison, which would turn a vector loop's stores into masked ones."""
    return max(f32(1) - f32(owner), f32(0))


@inlined
def has_claims(claims: Claims, slot: int, y: int, left: int, last: int) -> bool:
    """Whether any may lie in a part of a row that is no wider than a tile."""
    numbers, row = claims.patch_numbers, y >> _SHIFT
    return claims.used[slot] > 0 and numbers[slot, row, left >> _SHIFT] + numbers[slot, row, last >> _SHIFT] > 0


@inlined
def owner_at(claims: Claims, slot: int, y: int, x: int) -> int:
    number = claims.patch_numbers[u64(slot), u64(y >> _SHIFT), u64(x >> _SHIFT)]
    return claims.patches[number, slot, _within_patch(y, x)] if number else claims.mask[u64(y), u64(x)]


@inlined
def _within_patch(y: int, x: int) -> int:
    return (y & _SIDE - 1) << _SHIFT | x & _SIDE - 1


@inlined
def _patch_at(claims: Claims, slot: int, y: int, x: int) -> int:
    mask, numbers, patches, used = claims
    row, column = y >> _SHIFT, x >> _SHIFT
    if not numbers[slot, row, column]:
        used[slot] += 1
        numbers[slot, row, column] = used[slot]
        for down in range(row * _SIDE, min((row + 1) * _SIDE, mask.shape[0])):
            for right in range(column * _SIDE, min((column + 1) * _SIDE, mask.shape[1])):
                patches[used[slot], slot, _within_patch(down, right)] = mask[down, right]
    return numbers[slot, row, column]


@kernel
def claim(claims: Claims, slot: int, images: FrameImages, line: tuple[complex, complex, float], owner: int) -> None:
    """Gives `owner` the free pixels around a line, which is a start, an end and a radius."""
    (owners, upright, transposed, pad), (start, end, radius), (height, width) = images, line, claims.mask.shape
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
            is_near = (px - share * dx) ** 2 + (py - share * dy) ** 2 <= radius * radius
            if is_near and owner_at(claims, slot, y, x) == FREE:
                claims.patches[_patch_at(claims, slot, y, x), slot, _within_patch(y, x)] = owner
                if len(owners):
                    owners[y, x] = owner
                if len(upright):
                    upright[y, pad + x] = transposed[x, pad + y] = 0
