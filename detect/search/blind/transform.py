"""The fast Radon transform of a window of frames. Arrays are int8 with padded rows."""

from typing import Any, NamedTuple

from detect.search.blind.plan import WINDOW_FRAMES
from kernels.arrays import F64_1D, I8_1D, I8_3D, I64_1D
from kernels.decorators import Array, inlined, inlined_owner
from kernels.lanes import LANES, add, filled, load, mean, store


class SearchWindow(NamedTuple):
    """Four frames of images [frame slot, row, column], with `pad` zero columns at each side."""

    images: I8_3D
    first: int
    pad: int
    seed_sigmas: F64_1D  # for each `Sought`, and 0 for noise that is not
    jogs: I64_1D  # of decoys in each frame, in columns


class Segments(NamedTuple):
    """One slope of one level of a band's transform. Each frame's [block, column] begins at its start."""

    sums: I8_1D
    starts: tuple[int, int, int, int]
    blocks: int
    stride: int
    pad: int


@inlined_owner
def segments_of(window: SearchWindow, room: Array, top: int, rows: int, level: int) -> Segments:
    (slots, height, stride), first, blocks = window.images.shape, window.first, rows >> level
    if level:
        at, size = WINDOW_FRAMES * (rows - 2 * blocks) * stride, blocks * stride
        return Segments(room, (at, at + size, at + 2 * size, at + 3 * size), blocks, stride, window.pad)
    at, size = top * stride, height * stride
    a, b, c, d = first % slots, (first + 1) % slots, (first + 2) % slots, (first + 3) % slots
    starts = at + a * size, at + b * size, at + c * size, at + d * size
    return Segments(window.images.reshape(-1), starts, blocks, stride, window.pad)


@inlined
def double(fine: Segments, level: Any, slope: int, coarse: Segments) -> None:
    """One step of the transform: sums over twice the rows."""
    (sums, fine_starts, _, stride, pad), (out, starts, blocks, _, _) = fine, coarse
    halves, upper, lower = level.halved[slope], level.shifts[slope, 0], stride + level.shifts[slope, 1]
    zeros = filled(load(out, 0), 0)
    for frame in range(WINDOW_FRAMES):
        for block in range(blocks):
            source, row = fine_starts[frame] + 2 * block * stride, starts[frame] + block * stride
            for x in range(0, pad, LANES):
                store(out, row + x, zeros)
                store(out, row + stride - pad + x, zeros)
            for x in range(pad, stride - pad, LANES):
                a, b = load(sums, source + upper + x), load(sums, source + lower + x)
                store(out, row + x, mean(a, b) if halves else add(a, b))
